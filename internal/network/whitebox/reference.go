package whitebox

import (
	"context"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Solver makes reference answers, on one goroutine. A linear-Gaussian program is
// solved exactly, and any other by importance sampling.
type Solver struct {
	// Samples is the number of weighted draws. If under one in 128 of them is
	// effective, the solver tries harder.
	Samples int
	// Layered takes them from a mixture placed by NUTS chains, not the prior.
	Layered bool
	// Swept first tries a sweep without weights as the proposal.
	Swept bool
}

// Solve returns the reference answer of a bound program.
func (s Solver) Solve(ctx context.Context, p *ppl.Program, seed uint64) (Answer, error) {
	exact, err := gaussian.Solve(p)
	if err == nil {
		a := Answer{exact.Mean, make([]float64, len(exact.Mean)), exact.LogEvidence}
		for i := range a.SD {
			a.SD[i] = exact.SD(i)
		}
		return a, nil
	}
	if !errors.Is(err, gaussian.ErrNotLinear) {
		return Answer{}, err
	}
	draws, err := s.sample(ctx, p, seed)
	if err != nil {
		return Answer{}, err
	}
	a, err := Summarise(p, draws)
	if err == nil && !a.usable() {
		err = fault.Errorf(fault.ErrZeroWeight, "all the weight of %d draws is on one", draws.Len())
	}
	return a, err
}

func (s Solver) sample(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
	if s.Layered {
		return sampler.LAIS(ctx, p, sampler.LAISConfig{Samples: s.Samples, Seed: seed, Workers: 1})
	}
	if s.Swept {
		if draws := s.sweep(ctx, p, seed); draws != nil {
			return draws, nil
		}
	}
	cfg, enough := sampler.ImportanceConfig{Samples: s.Samples, Seed: seed, Workers: 1}, max(float64(s.Samples)/128, 4)
	draws, err := sampler.Importance(ctx, p, cfg)
	const more = 8
	if err == nil && draws.ESS() < enough && more*draws.ESS() >= enough {
		cfg.Samples *= more
		draws, err = sampler.Importance(ctx, p, cfg)
	}
	if err != nil || draws.ESS() >= enough {
		return draws, err
	}
	// The prior misses a sharp posterior. Tempering reaches it by stages, and
	// unlike a proposal fitted at the modes, it keeps their shares.
	return sampler.Tempered(ctx, p, sampler.TemperedConfig{Particles: max(s.Samples/32, 64), Seed: seed, Workers: 1})
}

var sweeper = sync.OnceValues(func() (*sweep.Network, error) { return sweep.NewEM(10) })

// sweep returns nil unless the sweep has seen the whole range of every nonlinear
// command, so that it misses no mode, and most of its draws are effective.
func (s Solver) sweep(ctx context.Context, p *ppl.Program, seed uint64) *sampler.Draws {
	g, err1 := (*program.Program)(p).Graph()
	network, err2 := sweeper()
	if err1 != nil || err2 != nil {
		return nil
	}
	proposal, err := network.Propose(ctx, g)
	if err != nil || proposal.Local() {
		return nil
	}
	cfg := sampler.ImportanceConfig{Samples: s.Samples, Proposal: proposal, Seed: seed, Workers: 1}
	draws, err := sampler.Importance(ctx, p, cfg)
	if err != nil || draws.ESS() < max(float64(s.Samples)/2, 4) {
		return nil
	}
	return draws
}

// Summarise returns the moments of p's latents in some draws, and their evidence
// if they have any.
func Summarise(p *ppl.Program, draws *sampler.Draws) (Answer, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return Answer{}, err
	}
	names := g.LatentNames()
	a := Answer{Mean: make([]float64, len(names)), SD: make([]float64, len(names))}
	a.LogEvidence, _ = draws.LogEvidence()
	for slot, name := range names {
		v, err := draws.Var(name)
		if err != nil {
			return Answer{}, err
		}
		a.Mean[slot], a.SD[slot] = v.Mean(), v.SD()
	}
	return a, nil
}
