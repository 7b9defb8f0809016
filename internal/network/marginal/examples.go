package marginal

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// Examples holds runs of a model, encoded for training.
type Examples struct {
	arch     architecture // without its Shape
	codes    []code       // a row for each run, and a column for each site
	weights  []float32    // the prior over what each run was drawn from; nil if all 1
	blankets []blanket    // of the latents
	// Effective is the effective number of runs.
	Effective float64
}

// Request says how to draw Examples.
type Request struct {
	// Runs is how many to draw. If it is 0 the number follows the model's size,
	// up to Useful unless that is 0 too.
	Runs, Useful int
	// PriorOnly turns exploration off.
	PriorOnly bool
	Seed      uint64
	Workers   int
	Progress  func(done, total int)
}

const (
	blockRuns = 2048
	// Observations that leave this share of the runs effective become weights.
	leastEffectiveShare = 0.05
	// leastEffectiveRuns is the fewest weighted runs that are worth training on.
	leastEffectiveRuns = 500
)

// The random streams of a Request's seed. Stream 0 makes the first weights.
const pilotStream, runStream, searchStream, encodeStream = 1, 2, 3, 4

// Draw runs a model, describes its sites and encodes the runs.
func Draw(ctx context.Context, model ppl.Model, req Request) (_ *Examples, err error) {
	defer fault.Recover(&err)
	g, err := flatGraph(ctx, model)
	if err != nil {
		return nil, err
	}
	t, err := drawTable(ctx, model, g, req)
	if err != nil {
		return nil, err
	}
	e := &Examples{arch: architecture{Weighted: t.weighted}, Effective: t.effectiveRuns()}
	if e.Effective == 0 {
		return nil, fault.Errorf(fault.ErrZeroWeight,
			"%v: the model's observations, factors or invalid parameters rule out all %d training runs",
			fault.ErrZeroWeight, len(t.logWeights))
	}
	if runs := float64(len(t.logWeights)); e.Effective < min(leastEffectiveRuns, leastEffectiveShare*runs) {
		return nil, fault.Errorf(fault.ErrLimit, "the model's observations, factors and invalid parameters leave only %.0f "+
			"effective training runs of %.0f: raise Runs, or use a sampler", e.Effective, runs)
	}
	if err := e.encode(ctx, t, req); err != nil {
		return nil, err
	}
	latents := e.arch.Sites[:e.Count(Latent)]
	switch {
	case len(latents) == 0:
		return nil, fault.Errorf(fault.ErrModel, "the model has no random choice to learn")
	case g != nil:
		e.arch.Constraints = graphConstraints(ctx, g, latents)
	case slices.ContainsFunc(latents, func(s Site) bool { return s.Optional }):
		err = checkBounded(ctx, model, len(latents), par.Rand(req.Seed, searchStream))
	default:
		e.arch.Constraints = jointConstraint(ctx, model, latents)
	}
	if err = cmp.Or(err, e.tabulateBlankets(ctx, g, req.Workers), e.findContrasts(ctx, req.Workers), ctx.Err()); err != nil {
		return nil, err
	}
	return e, nil
}

// flatGraph returns a Program's flat graph, and nil for another kind of model.
func flatGraph(ctx context.Context, model ppl.Model) (*ir.Graph, error) {
	switch m := model.(type) {
	case nil:
		return nil, fault.Errorf(fault.ErrModel, "the model is nil")
	case *ppl.Program:
		g, err := (*program.Program)(m).FlatWithin(ctx)
		if err == nil && g.Latents > maxSites {
			return nil, tooManySites()
		}
		return g, err
	}
	return nil, nil
}

// drawTable chooses a scheme from a few prior runs, then draws the training runs.
func drawTable(ctx context.Context, model ppl.Model, g *ir.Graph, req Request) (*table, error) {
	sourceFor, mostRuns := func(s scheme) source { return modelSource(model, s) }, 1<<18
	if g != nil {
		sourceFor, mostRuns = func(s scheme) source { return graphSource(g, s) }, 1<<20
	}
	pilot, err := sourceFor(scheme{})(ctx, par.Split(req.Seed, pilotStream), blockRuns)
	if err != nil {
		return nil, err
	}
	// About one site in each run explores, which keeps the weights below e.
	var s scheme
	categorical := 0
	for _, c := range pilot.columns {
		categorical += count(c.categories)
	}
	if !req.PriorOnly {
		s.explore = 1 / float64(categorical+2)
	}
	draw := func(s scheme, columns int) (*table, error) {
		runs := cmp.Or(req.Runs, min(max(1<<23/(columns+1), 1<<15), mostRuns, max(cmp.Or(req.Useful, mostRuns), 1<<15)))
		if err := limit.Memory(2*columns+4, runs, 0); err != nil {
			return nil, fault.Errorf(fault.ErrLimit, "%d training runs of %d variables need too much memory: lower Runs",
				runs, columns)
		}
		return drawBlocks(ctx, sourceFor(s), runs, req)
	}
	if pilot.observations > 0 && pilot.observations <= maxSites && pilot.effectiveRuns() < leastEffectiveShare*blockRuns {
		simulated := scheme{explore: s.explore / (1 + s.explore*float64(pilot.observations)), simulate: true}
		if t, err := draw(simulated, len(pilot.columns)+pilot.observations); !errors.Is(err, errIrregular) {
			return t, err
		}
	}
	return draw(s, len(pilot.columns))
}

func drawBlocks(ctx context.Context, draw source, runs int, req Request) (*table, error) {
	parts, meter := make([]*table, (runs+blockRuns-1)/blockRuns), par.NewMeter(runs, req.Progress)
	_, err := par.Do(ctx, req.Workers, len(parts), func(_, i int) (err error) {
		size := min(blockRuns, runs-i*blockRuns)
		parts[i], err = draw(ctx, par.Split(par.Split(req.Seed, runStream), i), size)
		if err == nil {
			meter.Add(size)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	t, err := join(parts, func(t *table) error {
		if t.count(Latent) > maxSites || len(t.columns) > 2*maxSites+maxDerived {
			return tooManySites()
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	for _, c := range t.columns {
		if c.role != Observed {
			continue
		}
		for i, x := range c.values {
			if possible(t.logWeights[i]) && (math.IsNaN(x) || c.interval && (c.categories || c.counts)) {
				return nil, errIrregular
			}
		}
	}
	return t, nil
}

// resampled returns the runs to keep: in random order and in proportion to their
// weights, or just those that have weight if it is the same for all.
func (t *table) resampled(r *rand.Rand) (kept []int) {
	top, even := vec.MaxOf(t.logWeights), true
	for i, w := range t.logWeights {
		if possible(w) {
			kept, even = append(kept, i), even && w == top
		}
	}
	if even {
		return kept
	}
	total, _ := vec.SumExp(t.logWeights, top)
	live, owed := kept, r.Float64()
	kept = make([]int, 0, len(live)+1)
	for _, i := range live {
		for owed += math.Exp(t.logWeights[i]-top) / total * float64(len(live)); owed >= 1; owed-- {
			kept = append(kept, i)
		}
	}
	r.Shuffle(len(kept), func(i, j int) { kept[i], kept[j] = kept[j], kept[i] })
	return kept
}

// encode describes the table's variables, and fills in the codes and weights.
func (e *Examples) encode(ctx context.Context, t *table, req Request) error {
	kept := t.resampled(par.Rand(req.Seed, encodeStream))
	var columns []*column
	taken := map[string]bool{}
	for _, role := range []Role{Latent, Derived, Observed} {
		first := len(columns)
		for _, c := range t.columns {
			if c.role != role || !slices.ContainsFunc(kept, func(i int) bool { return possible(c.values[i]) }) {
				continue
			}
			switch {
			case role == Latent && taken[c.site.String()]:
				return fault.Errorf(fault.ErrModel, "two sites are named %v", c.site)
			case role == Derived &&
				(taken[c.site.String()] || len(columns)-first == maxDerived || t.index[columnKey{c.site, Observed}] != nil):
				continue
			}
			for taken[c.site.String()] {
				c.site.Label += "'" // an observation's name is only for messages
			}
			columns, taken[c.site.String()] = append(columns, c), true
		}
	}
	e.arch.Sites = make([]Site, len(columns))
	codes := make([][]code, len(columns))
	if _, err := par.Do(ctx, req.Workers, len(columns), func(_, j int) error {
		e.arch.Sites[j], codes[j] = columns[j].describe(kept, par.Rand(par.Split(req.Seed, encodeStream), j))
		return nil
	}); err != nil {
		return err
	}
	e.codes = make([]code, 0, len(kept)*len(columns))
	for i := range kept {
		if i%blockRuns == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		for _, column := range codes {
			e.codes = append(e.codes, column[i])
		}
	}
	ratios := make([]float64, len(kept))
	for k, i := range kept {
		ratios[k] = t.logRatios[i]
	}
	if slices.ContainsFunc(ratios, func(r float64) bool { return math.Abs(r) > 1e-6 }) {
		total, _ := vec.ExpShift(ratios, ratios, vec.MaxOf(ratios))
		for _, r := range ratios {
			e.weights = append(e.weights, float32(r/total*float64(len(ratios))))
		}
	}
	return nil
}

// Count returns the number of sites of a role.
func (e *Examples) Count(role Role) (n int) {
	for i := range e.arch.Sites {
		n += count(e.arch.Sites[i].Role == role)
	}
	return n
}

// Heads returns the number of variables that the network predicts.
func (e *Examples) Heads() int { return e.Count(Latent) + e.Count(Derived) }

// Continuous returns the number of latents whose values lie on a Scale.
func (e *Examples) Continuous() (n int) {
	for i := range e.Count(Latent) {
		n += count(e.arch.Sites[i].Scale != nil)
	}
	return n
}

// SkipWeights returns about how many weights Shape.Skip would add.
func (e *Examples) SkipWeights(components int) float64 {
	inputs, outputs := contrastInputs*len(e.arch.Contrasts), 0
	for _, s := range e.arch.Sites {
		s.components = min(components, maxComponents) * count(s.Scale != nil)
		inputs, outputs = inputs+s.inputs(), outputs+s.outputs()
	}
	return float64(inputs) * float64(outputs)
}

// Size measures how much there is to learn: the number of sites that can be
// inputs, where one with many values counts as up to three.
func (e *Examples) Size() (n int) {
	for i := range e.arch.Sites {
		if s := &e.arch.Sites[i]; s.Role != Derived {
			n += min(max(len(s.Atoms)/2, 1)+2*count(s.Scale != nil), 3)
		}
	}
	return n
}
