package simplify

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// completion draws the latents that were removed, given those that were not.
type completion struct {
	terms    *algebra.Algebra
	networks []*network
	// steps are in the order of removal, and are run backwards, after the networks.
	steps    []step
	compiled *compiled
}

// step draws a variable from a family, or if assigned is set gives it params[0].
type step struct {
	v        variable
	family   dist.Family
	params   []term
	assigned bool
	// gaussian is set for a normal whose mean is linear in other such.
	gaussian *gaussian
}

// gaussian is a normal with mean offset + the sum of slopes times parents.
type gaussian struct {
	offset, variance term
	parents          []variable
	slopes           []term
}

func (s *simplifier) newCompletion() completion {
	return completion{terms: s.Algebra, compiled: new(compiled)}
}

func (c *completion) empty() bool { return len(c.steps) == 0 && len(c.networks) == 0 }

func (c *completion) draw(v variable, family dist.Family, params ...term) {
	c.steps = append(c.steps, step{v: v, family: family, params: params})
}

func (c *completion) assign(v variable, value term) {
	c.steps = append(c.steps, step{v: v, params: []term{value}, assigned: true})
}

// compiled is the steps as a program whose other latents are given.
type compiled struct {
	once  sync.Once
	plan  *engine.Plan
	slots []variable
	given []bool // by slot
	// read holds the commands of the assigned variables.
	read     []ir.ID
	assigned []variable
}

func (c *completion) compile() {
	made := c.compiled
	var f *algebra.Flattener
	f = c.terms.Flattener(func(v variable) {
		f.Draw(v, ir.Node{Family: dist.Flat})
		made.given = append(made.given, true)
	})
	for _, step := range slices.Backward(c.steps) {
		if step.assigned {
			made.read, made.assigned = append(made.read, f.Assign(step.v, step.params[0])), append(made.assigned, step.v)
			continue
		}
		f.Draw(step.v, ir.Node{Family: step.family}, step.params...)
		made.given = append(made.given, false)
	}
	made.plan, made.slots = engine.Compile(f.Graph, nil, made.read...), f.Slots
}

// ErrOverflow means that a removed latent could not be drawn, since in floating point a
// parameter of its distribution was invalid.
var ErrOverflow = errors.New("a parameter overflowed as the simplified latents were drawn")

// complete adds the removed latents to some draws. A draw in which a parameter overflows
// gets no weight, as it would in the program as written.
func (c *completion) complete(ctx context.Context, d *draws, defensive float64, seed uint64, workers int) error {
	var r vec.Rand
	r.Seed(par.Split(seed, 0))
	for k, n := range c.networks {
		columns := engine.UnclearedColumns(len(n.vars), d.Len)
		if n.logProbabilities != nil && defensive > 0 && d.Chains == 0 {
			d.reweigh(n.drawDefensively(columns, defensive, par.Rand(seed, 3+k)))
		} else if err := n.tree.Draw(ctx, columns, &r); err != nil {
			return err
		}
		for k, column := range columns {
			vec.Add(column, column, n.least[k:k+1])
			d.columns[n.vars[k]] = column
		}
	}
	if len(c.steps) == 0 {
		return nil
	}
	made := c.compiled
	made.once.Do(c.compile)
	job := engine.Job{Runs: d.Len, Seed: par.Split(seed, 1), Workers: workers, Read: made.read}
	job.Given = make([][]float64, len(made.slots))
	for slot, v := range made.slots {
		if made.given[slot] {
			job.Given[slot] = d.columns[v]
		}
	}
	batch, err := made.plan.Run(ctx, job)
	if err != nil {
		return err
	}
	for slot, v := range made.slots {
		d.columns[v] = batch.Latents[slot]
	}
	for k, v := range made.assigned {
		d.columns[v] = batch.Read[k]
	}
	if batch.Invalid == 0 {
		return nil
	}
	return d.discard(batch.LogWeights)
}

// discard takes the weight from each draw whose given log weight is -Inf.
func (d *draws) discard(logWeights []float64) error {
	kept := logWeights
	if d.LogWeights != nil {
		vec.Add(kept, kept, d.LogWeights)
	}
	before, after := math.Log(float64(d.Len)), logSum(kept)
	if d.LogWeights != nil {
		before = logSum(d.LogWeights)
	}
	// More than a rare draw means that the validity of the parameters shapes the posterior.
	const mostLost = 1e-3
	if d.Chains > 0 || !(before-after < mostLost) {
		return errors.WithStack(ErrOverflow)
	}
	d.LogWeights, d.LogEvidence = kept, d.LogEvidence+after-before
	return nil
}

func logSum(logs []float64) float64 {
	top := vec.MaxOf(logs)
	if math.IsInf(top, 0) {
		return top
	}
	sum, _ := vec.SumExp(logs, top)
	return top + math.Log(sum)
}
