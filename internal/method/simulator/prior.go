package simulator

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/dist"
)

const (
	// MaxLatents is the most latents of a prior. A mixture has outputs for their square.
	MaxLatents = 50
	// MostTries is how often scores are drawn for one valid run of the prior.
	MostTries = 10_000
	// farthestScore has a probability that is still below 1 as a float64.
	farthestScore = 8
)

// Prior maps normal scores to the variables of a program. It is immutable.
type Prior struct {
	Program *program.Program
	// Names lists the latents by slot, which is the order of their scores.
	Names       []string
	Fingerprint uint64
	// Discrete says that some latent is.
	Discrete bool
	// whole is the flat graph, and drawn the part of it that the latents need.
	whole, drawn *ir.Graph
	variables    map[string]ir.ID // in whole
}

// NewPrior accepts a bound program that only draws and computes.
func NewPrior(ctx context.Context, p *program.Program) (*Prior, error) {
	g, err := p.Graph()
	if err != nil {
		return nil, err
	}
	if n := g.Find(func(n *ir.Node) bool { return n.Op == ir.Observe || n.Op == ir.Factor }); n != nil {
		return nil, n.Pos.Errorf(fault.ErrModel, "a simulator's prior can have no observation, condition or factor, and has %s",
			n.Describe(0))
	}
	if n := g.Improper(); n != nil {
		return nil, n.Pos.Errorf(fault.ErrModel, "%s is improper and cannot be simulated: give it a proper distribution", n.Describe(0))
	}
	switch {
	case g.Origin != nil:
		return nil, fault.Errorf(fault.ErrUnsupported, "a simulator's prior cannot be compiled from an Expr: write it as program text")
	case g.Latents < 1 || g.Latents > MaxLatents:
		return nil, fault.Errorf(fault.ErrUnsupported, "a simulator's prior has from 1 to %d latents, and not %d", MaxLatents, g.Latents)
	}
	prior := &Prior{Program: p, Names: g.LatentNames(), Fingerprint: g.Fingerprint(), variables: map[string]ir.ID{}}
	prior.Discrete = g.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && n.Family.Discrete() }) != nil
	if prior.whole, err = g.FlatWithin(ctx); err != nil {
		return nil, err
	}
	prior.drawn, _ = prior.whole.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Sample })
	for i := range prior.whole.Nodes {
		if n := &prior.whole.Nodes[i]; n.Op == ir.Sample || n.Name != nil && n.Name.Variable {
			prior.variables[n.Label(0)] = ir.ID(i)
		}
	}
	return prior, nil
}

// quantile returns the value at a normal score. It is NaN if d is invalid.
func quantile(d dist.Dist, score float64) float64 {
	x := d.Quantile(math.Erfc(-min(max(score, -farthestScore), farthestScore)/math.Sqrt2) / 2)
	if d.Family().Discrete() || d.Family().Mixed() || !number.Finite(x) {
		return x
	}
	// A value that rounds to an end of the support may have no density.
	lo, hi := d.Support()
	if x <= lo || x >= hi {
		return min(max(x, math.Nextafter(lo, hi)), math.Nextafter(hi, lo))
	}
	return x
}

// evaluate sets the latents, and the values of g's nodes. It stops at a latent that has an invalid
// parameter or overflows, and returns it.
func evaluate(g *ir.Graph, latents, scores, values []float64) (invalid *ir.Node) {
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Sample {
			values[i] = n.Eval(values)
			continue
		}
		values[i] = quantile(n.Dist(values), scores[n.Slot])
		if !number.Finite(values[i]) {
			return n
		}
		latents[n.Slot] = values[i]
	}
	return nil
}

// NewWork returns the working memory for Latents.
func (p *Prior) NewWork() []float64 { return make([]float64, len(p.drawn.Nodes)) }

// Latents sets the latents that have those scores, and reports whether they are valid.
func (p *Prior) Latents(latents, scores, work []float64) bool {
	return evaluate(p.drawn, latents, scores, work) == nil
}

// draw returns a run that has only its scores and latents, and all the variables by name. An invalid
// parameter gives a run weight zero, so such a run is drawn again.
func (p *Prior) draw(r *rand.Rand) (run Run, variables map[string]float64, err error) {
	run = Run{Scores: make([]float64, len(p.Names)), Latents: make([]float64, len(p.Names))}
	values := make([]float64, len(p.whole.Nodes))
	for tries := 1; ; tries++ {
		for k := range run.Scores {
			run.Scores[k] = r.NormFloat64()
		}
		invalid := evaluate(p.whole, run.Latents, run.Scores, values)
		if invalid == nil {
			break
		}
		if tries == MostTries {
			return run, nil, invalid.Pos.Errorf(fault.ErrModel,
				"none of %d draws from the prior was valid: %s has an invalid parameter, or overflows", tries, invalid.Describe(0))
		}
	}
	variables = make(map[string]float64, len(p.variables))
	for name, id := range p.variables {
		variables[name] = values[id]
	}
	return run, variables, nil
}

// spell writes latents in full, so that a run can be repeated from a message.
func (p *Prior) spell(latents []float64) string {
	parts := make([]string, len(latents))
	for k, x := range latents {
		parts[k] = fmt.Sprintf("%s = %v", p.Names[k], x)
	}
	return strings.Join(parts, ", ")
}

// concentration is the factor by which Concentrated shrinks the scores of a discrete value.
const concentration = 4

// Concentrated returns other scores that give the same latents, and the log of the factor by which that raises their
// density. Each value of a discrete latent has an interval of scores, and they are drawn in toward its median. A
// smooth density that is fitted to the result spills far less into the neighbouring values.
func (p *Prior) Concentrated(run *Run) (scores []float64, logFactor float64) {
	if !p.Discrete {
		return run.Scores, 0
	}
	scores, values := slices.Clone(run.Scores), p.NewWork()
	for i := range p.drawn.Nodes {
		n := &p.drawn.Nodes[i]
		if n.Op != ir.Sample {
			values[i] = n.Eval(values)
			continue
		}
		values[i] = run.Latents[n.Slot]
		if !n.Family.Discrete() {
			continue
		}
		d := n.Dist(values)
		middle := (math.Exp(d.LogCDF(values[i]-1)) + math.Exp(d.LogCDF(values[i]))) / 2
		if middle > 0 && middle < 1 {
			median := mathext.NormalQuantile(middle)
			scores[n.Slot], logFactor = median+(scores[n.Slot]-median)/concentration, logFactor+math.Log(concentration)
		}
	}
	return scores, logFactor
}
