package sampler

import (
	"cmp"
	"context"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// BBVIConfig configures BBVI. The zero value works.
type BBVIConfig struct {
	// Steps is the number of gradient steps. The default is 1,000.
	Steps int
	// Samples is the number of runs per step. The default is 8 for the
	// reparameterised gradient, and 64 for the score function, which needs two.
	Samples int
	// Rate is Adam's first rate, which falls to 0 along half a cosine.
	// A location moves in units of its factor's sd. The default is 0.1.
	Rate float64
	// MaxMemory caps the runs of one step, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many steps are done.
	Progress func(done, total int)
}

// BBVI is black-box variational inference. It fits a distribution to each choice
// of any model by Adam's stochastic gradient ascent on the evidence lower bound.
// The families include the conjugate ones: normal, gamma, inverse gamma and beta.
//
// On a Program whose latents are continuous and whose density has no jumps, the
// gradient is reparameterised. Otherwise it is the score function's, which is
// noisier. If ctx ends, BBVI returns the fit so far with the context's error.
func BBVI(ctx context.Context, model ppl.Model, cfg BBVIConfig) (_ *Variational, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Steps", &cfg.Steps, 1000}, setting{"Samples", &cfg.Samples, 0}); err != nil {
		return nil, err
	}
	cfg.Rate = cmp.Or(cfg.Rate, 0.1)
	if !(cfg.Rate > 0 && cfg.Rate <= 1) {
		return nil, errors.Errorf("Rate is %v, and must be between 0 and 1", cfg.Rate)
	}
	g, err := graphOf(model)
	if err != nil {
		return nil, err
	}
	if smooth(g) {
		l := newLearner(cfg, cmp.Or(cfg.Samples, 8))
		var v *Variational
		p, err := newPathwise(ctx, l, model, g)
		if err == nil {
			v, err = l.ascend(ctx, p.estimate)
		}
		if !errors.Is(err, errNotSmooth) {
			return v, err
		}
	}
	s, err := newScorer(ctx, newLearner(cfg, max(cmp.Or(cfg.Samples, 64), 2)), model)
	if err != nil {
		return nil, err
	}
	v, err := s.ascend(ctx, s.estimate)
	if v == nil && err == nil {
		err = trace.Blame(model, s.flaws)
	}
	return v, err
}

// scorer is the score-function gradient of Yang's section 8, with the mean log
// weight of the other runs as a baseline. It leaves out the runs of weight zero,
// which makes it the gradient for the fit conditioned on positive weight.
type scorer struct {
	*learner
	runners []*trace.Runner
	runs    []trace.Trace
	flaws   []*trace.Flaw
}

// runsPerStream is the number of a step's runs that one job makes.
const runsPerStream = 32

func newScorer(ctx context.Context, l *learner, model ppl.Model) (*scorer, error) {
	if err := l.afford(l.cfg.Samples); err != nil {
		return nil, err
	}
	s := &scorer{learner: l, runs: make([]trace.Trace, l.cfg.Samples), flaws: make([]*trace.Flaw, l.cfg.Samples)}
	for at := 0; at < len(s.runs); at += runsPerStream {
		r := trace.NewRunner(ctx, model, par.Rand(l.cfg.Seed, at))
		r.MaxMemory, s.runners = l.cfg.MaxMemory, append(s.runners, r)
	}
	return s, nil
}

func (s *scorer) estimate(ctx context.Context) (got tally, err error) {
	guide := func(site ppl.Site, prior ppl.Dist, _ []trace.Choice) trace.Distribution {
		return s.fit.Approximation(site, prior)
	}
	_, err = par.Do(ctx, s.cfg.Workers, len(s.runners), func(_, job int) error {
		held := 0
		for i := job * runsPerStream; i < min((job+1)*runsPerStream, len(s.runs)); i++ {
			if err := s.runners[job].Generate(&s.runs[i], guide); err != nil {
				return err
			}
			s.flaws[i], held = s.runs[i].Flaw, held+cap(s.runs[i].Choices)
			if err := s.afford(held * len(s.runners)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return got, err
	}
	for i := range s.runs {
		if s.flaws[i] == nil {
			got.add(s.runs[i].LogWeight(), len(s.runs[i].Choices))
		}
	}
	if got.alive == 0 {
		return got, nil
	}
	known := len(s.factors)
	for i := range s.runs {
		if err := ctx.Err(); err != nil {
			return got, err
		}
		if s.flaws[i] != nil {
			continue
		}
		advantage := (s.runs[i].LogWeight() - got.mean) / max(got.alive-1, 1)
		for k := range s.runs[i].Choices {
			c := &s.runs[i].Choices[k]
			// A factor that is new in this step did not draw the choice.
			if f := s.meet(c.Site, dist.Dist(c.Prior)); f.number < known && got.alive > 1 {
				f.addScore(f.gradient, advantage, dist.Dist(c.Prior), c.Value)
				f.met = true
			}
		}
	}
	return got, s.afford(3 * len(s.factors))
}
