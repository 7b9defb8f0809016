package ppl

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
)

// Run runs the program once, a command at a time.
func (p *Program) Run(ctx context.Context, h Handler) error {
	g, err := p.inner().FlatWithin(ctx)
	if err != nil {
		return err
	}
	if h.Sample == nil && g.Latents > 0 {
		return fault.Errorf(ErrModel, "the handler has no Sample function")
	}
	return runFlat(ctx, g, h)
}

type labels []string

func nodeLabels(g *ir.Graph) labels {
	all := make(labels, len(g.Nodes))
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Name != nil {
			all[i] = n.Label(0)
		}
	}
	return all
}

const (
	// cancelStride is how many commands run between looks at the context.
	cancelStride = 4096
	// simulateAttempts is how many invalid runs in a row make Simulate give up.
	simulateAttempts = 100
)

func runFlat(ctx context.Context, g *ir.Graph, h Handler) (err error) {
	defer fault.Recover(&err)
	values, label, factors := make([]float64, len(g.Nodes)), ir.Memo(g, nodeLabels), 0
	for i := range g.Nodes {
		// A handler may take long over a choice, as a network's proposal does.
		n := &g.Nodes[i]
		if (n.Op == ir.Sample || i%cancelStride == 0) && ctx.Err() != nil {
			return ctx.Err()
		}
		if n.Op == ir.Sample {
			if values[i], err = h.Sample(Site{Label: label[i]}, Dist(n.Dist(values))); err != nil {
				return err
			}
			continue
		}
		values[i] = n.Eval(values)
		switch {
		case n.Op == ir.Observe && h.Observe != nil:
			err = h.Observe(Site{Label: label[i]}, Dist(n.Dist(values)), values[i])
		case n.Op == ir.Factor && h.Factor != nil:
			err = h.Factor(Site{Label: "factor", Visit: factors}, values[i])
			factors++
		}
		if err != nil {
			return err
		}
		if n.Name != nil && n.Name.Variable && h.Record != nil {
			h.Record(label[i], values[i])
		}
	}
	return nil
}

// LogDensity returns the log of the joint density of the latents and the
// observations. latents needs a value for every latent; other keys are ignored.
// Where a parameter is invalid the density is zero.
func (p *Program) LogDensity(latents map[string]float64) (float64, error) {
	total := 0.0
	err := p.Run(context.Background(), Handler{
		Sample: func(site Site, prior Dist) (float64, error) {
			x, ok := latents[site.Label]
			if !ok || math.IsNaN(x) {
				return 0, fault.Errorf(ErrData, "the latent %s has no value", site.Label)
			}
			total += prior.LogProb(x)
			return x, nil
		},
		Observe: func(_ Site, d Dist, x float64) error { total += d.LogProb(x); return nil },
		Factor:  func(_ Site, logWeight float64) error { total += logWeight; return nil },
	})
	if err != nil || math.IsNaN(total) {
		return math.Inf(-1), err
	}
	return total, nil
}

// Simulate runs the program forward, drawing the observations too. It returns
// the program with the drawn observations in place of its own, and the value of
// every variable and observation in that run. The latents among them are an
// exact draw from the returned program's posterior.
//
// A program with a factor or an improper prior cannot be simulated.
func (p *Program) Simulate(r *rand.Rand) (*Program, map[string]float64, error) {
	if r == nil {
		return nil, nil, errors.New("Simulate needs a random generator")
	}
	scored, err := p.inner().Graph()
	if err != nil {
		return nil, nil, err
	}
	improper := scored.Find(func(n *ir.Node) bool { return n.Scores() && !n.Family.Proper() })
	if n := cmp.Or(scored.Weighing(), improper); n != nil {
		return nil, nil, n.Pos.Errorf(ErrModel, "%s cannot be simulated", n.Describe(0))
	}
	g, err := p.inner().Generative(lower.Simulate, nil)
	if err == nil {
		g, err = g.Flat()
	}
	if err != nil {
		return nil, nil, err
	}
	values := make(map[string]float64)
	h := Handler{
		Sample: func(site Site, prior Dist) (float64, error) {
			x := prior.Sample(r)
			values[site.Label] = x
			if math.IsNaN(x) {
				return 0, fault.Errorf(fault.ErrZeroWeight, "%s is drawn from %v, whose parameters are invalid", site.Label, prior)
			}
			return x, nil
		},
		Record: func(name string, x float64) { values[name] = x },
	}
	// A run with an invalid parameter has weight zero, so another takes its place.
	for range simulateAttempts {
		err = runFlat(context.Background(), g, h)
		if err == nil {
			break
		}
	}
	if err != nil {
		return nil, nil, err
	}
	observations := make(map[string]float64)
	for i, label := range ir.Memo(g, nodeLabels) {
		if label != "" && g.Nodes[i].Name.Observed {
			observations[label] = values[label]
		}
	}
	simulated, err := wrapProgram(p.inner().WithObservations(observations))
	return simulated, values, err
}
