package oracle

import (
	"context"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Size says how a sampler is to be run.
type Size struct {
	Draws, Workers int
	Seed           uint64
}

// Sampler draws from one model's posterior.
type Sampler func(context.Context, Size) (*sampler.Draws, error)

// Method is a sampler with its settings.
type Method struct {
	Name string
	// On returns nil if the method does not apply to the model.
	On func(ppl.Model) Sampler
}

// Methods are the samplers that need no gradients.
var Methods = []Method{
	importance("likelihood weighting", nil),
	importance("importance, proposal map", widened),
	smc("SMC", sampler.SMCConfig{}),
	smc("SMC, proposal map, multinomial", sampler.SMCConfig{Proposal: widened, Resampling: sampler.Multinomial, Threshold: 1}),
	mh("single-site MH", sampler.MHConfig{}),
	mh("independent MH", sampler.MHConfig{Kernel: sampler.Independent}),
	mh("independent MH, proposal map", sampler.MHConfig{Proposal: widened}),
	mh("prefix MH", sampler.MHConfig{Kernel: sampler.Prefix}),
	mh("random walk", sampler.MHConfig{Kernel: sampler.RandomWalk}),
	mh("Gibbs", sampler.MHConfig{Kernel: sampler.Gibbs}),
	{"tempered SMC", tempered},
	{"BBVI, then importance", variational},
}

// widened is a proposal that differs from nearly every prior.
var widened = sampler.ProposalMap(func(_ string, prior ppl.Dist) ppl.Dist {
	switch p := prior.Params(); prior.Name() {
	case "normal", "N":
		return ppl.StudentT(4, p[0]+prior.SD()/2, 1.3*prior.SD())
	case "bernoulli":
		return ppl.Bernoulli(0.05 + 0.8*p[0])
	case "poisson":
		return ppl.NegBinomial(p[0], 6)
	case "gamma":
		return ppl.Gamma(p[0]/1.5, p[1]/1.5)
	case "categorical":
		p[0] *= 1.5
		return ppl.Categorical(p...)
	}
	return prior
})

func importance(name string, q sampler.Proposal) Method {
	return Method{name, func(model ppl.Model) Sampler {
		return func(ctx context.Context, s Size) (*sampler.Draws, error) {
			return sampler.Importance(ctx, model, sampler.ImportanceConfig{Samples: s.Draws, Proposal: q, Seed: s.Seed, Workers: s.Workers})
		}
	}}
}

func smc(name string, base sampler.SMCConfig) Method {
	return Method{name, func(model ppl.Model) Sampler {
		return func(ctx context.Context, s Size) (*sampler.Draws, error) {
			cfg := base
			cfg.Particles, cfg.Seed, cfg.Workers = s.Draws, s.Seed, s.Workers
			return sampler.SMC(ctx, model, cfg)
		}
	}}
}

func mh(name string, base sampler.MHConfig) Method {
	return Method{name, func(model ppl.Model) Sampler {
		return func(ctx context.Context, s Size) (*sampler.Draws, error) {
			cfg := base
			cfg.Samples, cfg.Chains, cfg.Warmup, cfg.Seed, cfg.Workers = s.Draws, 1, s.Draws/2, s.Seed, s.Workers
			return sampler.MH(ctx, model, cfg)
		}
	}}
}

func tempered(model ppl.Model) Sampler {
	p, ok := model.(*ppl.Program)
	if !ok {
		return nil
	}
	return func(ctx context.Context, s Size) (*sampler.Draws, error) {
		return sampler.Tempered(ctx, p, sampler.TemperedConfig{Particles: s.Draws, Sweeps: 2, Seed: s.Seed, Workers: s.Workers})
	}
}

// variational fits once, briefly, on the first call.
func variational(model ppl.Model) Sampler {
	var fit *sampler.Variational
	return func(ctx context.Context, s Size) (_ *sampler.Draws, err error) {
		if fit == nil {
			cfg := sampler.BBVIConfig{Steps: min(s.Draws/2, 300), Samples: 16, Seed: s.Seed, Workers: s.Workers}
			fit, err = sampler.BBVI(ctx, model, cfg)
			if err != nil {
				return nil, err
			}
		}
		return importance("", fit).On(model)(ctx, s)
	}
}
