package diag

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// ParticleFilter returns the inference program that runs sampler.SMC, with
// multinomial resampling at every step, and picks one particle's history in
// proportion to its weight. Its meta-inference program is conditional SMC. A nil
// proposal is the prior.
func ParticleFilter(model ppl.Model, proposal sampler.Proposal, particles int) Inference {
	return particleFilter{population{model, proposal, particles}}
}

// In both directions, the weight is the filter's estimate of the evidence.
type particleFilter struct{ population }

func (f particleFilter) Infer(ctx context.Context, r *rand.Rand) (_ map[string]float64, _ float64, err error) {
	defer fault.Recover(&err)
	if err := f.check(); err != nil {
		return nil, 0, err
	}
	draws, err := f.smc(ctx, f.proposal, r.Uint64())
	return pickParticle(ctx, r, draws, err)
}

func (f particleFilter) MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (_ float64, err error) {
	defer fault.Recover(&err)
	run, own, err := f.replay(ctx, output, guideFor(f.proposal))
	if err != nil || math.IsInf(own, 0) {
		return own, err
	}
	return logEvidenceOf(f.smc(ctx, retaining{f.proposal, run}, r.Uint64()))
}

func (f particleFilter) smc(ctx context.Context, proposal sampler.Proposal, seed uint64) (*sampler.Draws, error) {
	return sampler.SMC(ctx, f.model, sampler.SMCConfig{
		Particles: f.particles, Proposal: proposal, Resampling: sampler.Multinomial, Threshold: 1, Seed: seed, Workers: 1,
	})
}

// retaining is the proposal that makes sampler.SMC conditional on a run.
type retaining struct {
	sampler.Proposal
	run *trace.Trace
}

func (r retaining) Retained() (*trace.Trace, sampler.Proposal) { return r.run, r.Proposal }
