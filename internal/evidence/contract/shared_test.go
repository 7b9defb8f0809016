package contract

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// uses holds ways to use some values, by name.
type uses map[string]func() any

// addSamplers adds the samplers that take any model and any proposal.
func (u uses) addSamplers(ctx context.Context, name string, model ppl.Model, q sampler.Proposal) {
	u["Importance, "+name] = func() any {
		return must(sampler.Importance(ctx, model, sampler.ImportanceConfig{Samples: 40, Proposal: q}))
	}
	u["SMC, "+name] = func() any { return must(sampler.SMC(ctx, model, sampler.SMCConfig{Particles: 40, Proposal: q})) }
	u["MH, "+name] = func() any {
		return must(sampler.MH(ctx, model, sampler.MHConfig{Samples: 10, Warmup: 10, Chains: 2, Proposal: q}))
	}
}

// newUses makes every value afresh, so that what it computes lazily is still to do.
func newUses(ctx context.Context) uses {
	unbound, program, plate, expr := must(ppl.Parse(plateText)), newProgram(), newPlate(), must(ppl.ParseExpr(exprText))
	draws, other := newDraws(newPlate()), must(weighting(ctx, plate, 1))
	class := gen.Augmented(gen.Mixture(newClass(), gen.Hierl(), gen.Structures(3)), 2)
	whiteBox, sweep := networks["WhiteBox"].fresh().(*infer.WhiteBox), networks["Sweep"].fresh().(*infer.Sweep)
	masked, marginaliser := networks["Masked"].fresh().(*infer.Masked), networks["Marginaliser"].fresh().(*infer.Marginaliser)
	evidence := map[string]float64{"b": 0.5}
	annealed := diag.Annealed(diag.Tempered(program, 0.5), nil, 1, diag.RandomWalk(1), diag.Resimulation())
	reference := diag.FromInference(diag.ParticleFilter(program, nil, 8))
	u := uses{
		"Bind":       func() any { return newDraws(must(unbound.Bind(ppl.Data{"y": []int{3}}))) },
		"Condition":  func() any { return newDraws(must(plate.Condition(map[string]float64{"mu": 1}))) },
		"printing":   func() any { return plate.String() + must(plate.Atomic()) + must(plate.DOT()) },
		"Simulate":   func() any { _, values, err := plate.Simulate(newRand()); return must(values, err) },
		"Expr":       func() any { return newDraws(must(expr.Program())) },
		"Class":      func() any { return must(class.Sample(newRand())).String() },
		"NUTS":       func() any { return must(sampler.NUTS(ctx, plate, sampler.NUTSConfig{Samples: 5, Warmup: 20})) },
		"Tempered":   func() any { return must(sampler.Tempered(ctx, plate, sampler.TemperedConfig{Particles: 50})) },
		"Check":      func() any { return diag.Check(draws) },
		"WriteCSV":   func() any { return draws },
		"JSON":       func() any { return must(draws.MarshalJSON()) },
		"Merge":      func() any { return must(sampler.Merge(draws, other)) },
		"Predictive": func() any { return must(sampler.Predictive(ctx, plate, draws, sampler.PredictiveConfig{})) },
		"LOO":        func() any { return must(diag.LOO(ctx, plate, draws, diag.LOOConfig{})) },
		"Subjective": func() any { return must(diag.Subjective(ctx, annealed, reference, diag.SubjectiveConfig{Runs: 4})) },
		"Posterior":  func() any { return must(infer.Posterior(ctx, program, infer.Config{MinESS: 100, Network: whiteBox})) },
		"Infer":      func() any { return must(whiteBox.Infer(program)) },
		"Attention":  func() any { return must(masked.Attention(program, evidence)) },
		"Marginals":  func() any { return must(marginaliser.Marginals(evidence))["a"].Quantile(0.3) },
		"FineTune":   func() any { return must(meta.FineTune(ctx, masked, program, meta.FineTuneConfig{Steps: 2})) },
		"TrainSweep": func() any {
			return must(meta.TrainSweep(ctx, gen.RB(), meta.SweepConfig{From: sweep, Steps: 1, Batch: 2}))
		},
	}
	u.addSamplers(ctx, "Program", plate, nil)
	u.addSamplers(ctx, "Expr", expr, nil)
	u.addSamplers(ctx, "Fitted", program, must(sampler.Fit(ctx, program, sampler.FitConfig{Rounds: 1})))
	u.addSamplers(ctx, "Variational", expr, must(sampler.BBVI(ctx, expr, sampler.BBVIConfig{Steps: 5})))
	conditioned, guide, err := marginaliser.Guide(program, evidence)
	u.addSamplers(ctx, "Marginaliser", conditioned, must(guide, err))
	u.addSamplers(ctx, "Marginaliser, a run at a time", opaque{conditioned}, guide)
	for _, network := range []infer.Network{whiteBox, sweep, masked, masked.Autoregressive()} {
		name, q := fmt.Sprintf("%T", network), must(network.Propose(program))
		u[name] = func() any { return must(network.Propose(program)) }
		u.addSamplers(ctx, name, program, q)
		u.addSamplers(ctx, name+", a run at a time", opaque{program}, q)
	}
	return u
}

// opaque keeps a Program from the column engine.
type opaque struct{ ppl.Model }

func TestSharedValuesAnswerAsIfAlone(t *testing.T) {
	alone, shared := newUses(t.Context()), newUses(t.Context())
	var all sync.WaitGroup
	for _, name := range slices.Sorted(maps.Keys(alone)) {
		want := sync.OnceValue(func() string { return describe(alone[name]()) })
		for range 3 {
			all.Go(func() {
				if describe(shared[name]()) != want() {
					t.Errorf("%s: sharing changed the result", name)
				}
			})
		}
	}
	all.Wait()
}
