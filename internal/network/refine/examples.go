package refine

import (
	"context"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/nn"
)

// Covers reports whether a network is for a graph's posterior.
func Covers(g *ir.Graph) bool {
	return g.Latents >= adapt.LeastRuleLatents && g.Latents <= adapt.MostRuleLatents &&
		engine.Continuous(g) == nil && g.Reduced().Jumps() == nil
}

// Guide gives a sampler the network's rule, if the network is for the posterior that was surveyed.
func (n *Network) Guide(a *adapt.Sampler, survey *fit.Survey) {
	// A mode of leastShare of the heaviest one's mass could matter to a variance.
	const leastShare = 1e-6
	modes := survey.Modes(leastShare)
	if n.Empty() || !Covers(a.Mixture.Graph()) || modes > adapt.MostRuleModes {
		return
	}
	a.Rule = n.Rule
	if modes > 1 {
		a.Modes = survey.MixtureOfModes()
	}
}

// Example is one refit, and the posterior that it aims at.
type Example struct {
	*adapt.Moments
	reference *adapt.Reference
}

// Examples returns refits that the network meets on its way to a posterior. The sample that it ends with is their
// reference. There are none if the posterior needs no refit, or is out of reach. The only error is the context's.
func (n *Network) Examples(ctx context.Context, g *ir.Graph, seed uint64) (examples []Example, err error) {
	const searchEvaluations, need, mostPerRun = 15_000, 600, 3
	// A first round above easyEfficiency has little to teach, and above fairEfficiency it is seldom refitted.
	const easyEfficiency, fairEfficiency = 0.7, 0.55
	if !Covers(g) {
		return nil, ctx.Err()
	}
	survey, err := fit.Explore(ctx, g, nil, searchEvaluations, seed)
	if err != nil || survey.Empty() || survey.Improper != "" {
		return nil, ctx.Err()
	}
	// A sampler that has made mostDraws is stopped, and one sample may have no more.
	const mostDraws = 16_000
	limited, stop := context.WithCancel(ctx)
	defer stop()
	sampler := func(run int) *adapt.Sampler {
		a := &adapt.Sampler{Mixture: survey.Mixture(), Seed: par.Split(seed, run), Workers: 1}
		a.MaxMemory = int64(mostDraws * 8 * (2*g.Latents + 3))
		n.Guide(a, survey)
		a.Rule = func(m *adapt.Moments) []float32 {
			if a.Ruled < mostPerRun {
				examples = append(examples, Example{Moments: m})
			}
			if a.Draws > mostDraws {
				stop()
			}
			return n.Rule(m)
		}
		return a
	}
	whole := sampler(0)
	sample, _ := whole.Sample(limited, need) // a sample that was cut short may still be good enough
	if sample == nil || sample.ESS() < need/3 || whole.FirstEfficiency > easyEfficiency && whole.Ruled == 0 {
		return nil, ctx.Err()
	}
	// More refits cost far less than the search and the reference did.
	rounds := mostPerRun
	if whole.FirstEfficiency > fairEfficiency {
		rounds = 1
	}
	if _, err := sampler(1).Fit(ctx, rounds, func() {}); err != nil {
		return nil, ctx.Err()
	}
	reference := whole.Mixture.Reference(sample)
	for i := range examples {
		examples[i].reference = reference
	}
	return examples, nil
}

// Params returns the weights, for training.
func (n *Network) Params() *nn.Params { return n.params }

// Loss returns an example's loss. If learn is set, it gives the tape the gradient.
func (n *Network) Loss(t *nn.Tape, e Example, learn bool) float64 {
	coefficients := n.forward(t, e.Moments)
	var gradient []float32
	if learn {
		gradient = t.Grad(coefficients)
	}
	return e.Loss(e.reference, t.Data(coefficients), gradient)
}
