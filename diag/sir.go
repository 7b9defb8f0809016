package diag

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Assessable returns the inference program whose output is one draw from a
// proposal, such as a variational approximation or a network's. Its density is
// known, so with an exact reference its divergence is the symmetrised KL
// divergence of proposal and posterior. A nil proposal is the prior.
func Assessable(model ppl.Model, proposal sampler.Proposal) Inference {
	return SIR(model, proposal, 1)
}

// SIR returns sampling importance resampling: it runs sampler.Importance, and
// picks one particle in proportion to its weight. Its meta-inference program
// puts the output in place of one particle. A nil proposal is the prior.
func SIR(model ppl.Model, proposal sampler.Proposal, particles int) Inference {
	return sir{population{model, proposal, particles}}
}

type sir struct{ population }

func (s sir) Infer(ctx context.Context, r *rand.Rand) (_ map[string]float64, _ float64, err error) {
	defer fault.Recover(&err)
	if err := s.check(); err != nil {
		return nil, 0, err
	}
	draws, err := s.importance(ctx, s.particles, r.Uint64())
	return pickParticle(ctx, r, draws, err)
}

func (s sir) MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (_ float64, err error) {
	defer fault.Recover(&err)
	_, own, err := s.replay(ctx, output, guideFor(s.proposal))
	if err != nil || s.particles == 1 || math.IsInf(own, 0) {
		return own, err
	}
	others, err := logEvidenceOf(s.importance(ctx, s.particles-1, r.Uint64()))
	if err != nil {
		return 0, err
	}
	n := float64(s.particles)
	return floats.LogSumExp([]float64{own, others + math.Log(n-1)}) - math.Log(n), nil
}

func (s sir) importance(ctx context.Context, samples int, seed uint64) (*sampler.Draws, error) {
	return sampler.Importance(ctx, s.model, sampler.ImportanceConfig{Samples: samples, Proposal: s.proposal, Seed: seed,
		Workers: 1})
}

// population is what SIR and the particle filter have in common.
type population struct {
	model     ppl.Model
	proposal  sampler.Proposal
	particles int
}

func (p population) check() error {
	if p.particles < 1 {
		return errors.Errorf("there are %d particles, and there must be at least one", p.particles)
	}
	return nil
}

// replay returns the run that has an output's values, and its log importance
// weight, which is +Inf if the proposal cannot reach it.
func (p population) replay(ctx context.Context, output map[string]float64, guide trace.Guide) (*trace.Trace, float64, error) {
	if err := p.check(); err != nil {
		return nil, 0, err
	}
	run, err := replayOutput(ctx, p.model, output, guide)
	return run, run.LogWeight(), err
}

func (p population) whyUnreachable(ctx context.Context, output map[string]float64) (why string) {
	guide := guideFor(p.proposal)
	if guide == nil {
		return ""
	}
	// An error leaves the explanation without its detail.
	_, _, _ = p.replay(ctx, output, func(site ppl.Site, prior ppl.Dist, earlier []trace.Choice) trace.Distribution {
		q, x := guide(site, prior, earlier), output[site.String()]
		if why == "" && !trace.Finite(q.LogProb(x)) {
			why = fmt.Sprintf(", as the proposal has no density at %v = %.4g", site, x)
		}
		return q
	})
	return why
}

// logEvidenceOf returns a sampler's estimate, which is -Inf if no run had weight.
func logEvidenceOf(draws *sampler.Draws, err error) (float64, error) {
	if errors.Is(err, sampler.ErrZeroWeight) {
		return math.Inf(-1), nil
	} else if err != nil {
		return 0, err
	}
	logEvidence, _ := draws.LogEvidence()
	return logEvidence, nil
}

// pickParticle turns what a sampler returned into what Infer returns.
func pickParticle(ctx context.Context, r *rand.Rand, draws *sampler.Draws, err error) (map[string]float64, float64, error) {
	logWeight, err := logEvidenceOf(draws, err)
	if err != nil || math.IsInf(logWeight, -1) {
		return nil, logWeight, err
	}
	output, err := FromDraws(draws).Draw(ctx, r)
	return output, logWeight, err
}

// guideFor returns a proposal in the form that one run takes.
func guideFor(proposal sampler.Proposal) trace.Guide {
	if proposal == nil {
		return nil
	}
	return trace.Guided(proposal.Propose)
}

// replayOutput returns the run of a model that has an output's values.
func replayOutput(ctx context.Context, model ppl.Model, output map[string]float64, guide trace.Guide) (*trace.Trace, error) {
	run := new(trace.Trace)
	if model == nil {
		return run, fault.Errorf(fault.ErrModel, "the model is nil")
	}
	return run, trace.NewRunner(ctx, model, nil).Replay(run, func(site ppl.Site) (float64, bool) {
		x, ok := output[site.String()]
		return x, ok && !math.IsNaN(x)
	}, guide)
}
