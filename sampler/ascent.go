package sampler

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/limit"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// learner holds the factors while BBVI fits them.
type learner struct {
	cfg     BBVIConfig
	fit     *Variational
	factors []*learning
	byKey   map[factorKey]*learning
}

// learning is a factor with its state in Adam. It is not nn.Adam's, because the
// gradients overflow float32 and a factor steps only when some run has met it.
type learning struct {
	factor
	number                 int
	met                    bool
	steps                  int
	gradient, mean, square []float64
	// reach is the unit of a continuous factor's location. It is the factor's sd,
	// but grows for as long as the gradient keeps its sign, so that a narrow factor
	// can still travel far.
	reach float64
}

func newLearner(cfg BBVIConfig, samples int) *learner {
	cfg.Samples = samples
	return &learner{cfg: cfg, fit: &Variational{factors: map[factorKey]factor{}}, byKey: map[factorKey]*learning{}}
}

// afford returns an ErrLimit unless there is room for that many choices.
func (l *learner) afford(choices int) error {
	const wordsPerChoice = 16
	return limit.Memory(wordsPerChoice, choices, l.cfg.MaxMemory)
}

// meet returns the factor of a choice, and makes it if it is new.
func (l *learner) meet(site ppl.Site, prior dist.Dist) *learning {
	k := keyOf(site, prior)
	f := l.byKey[k]
	if f == nil {
		state := make([]float64, 3*k.size)
		f = &learning{factor: newFactor(k, prior), number: len(l.factors), gradient: state[:k.size], mean: state[k.size : 2*k.size], square: state[2*k.size:]}
		l.factors, l.byKey[k], l.fit.factors[k] = append(l.factors, f), f, f.factor
	}
	return f
}

// ascend takes the steps. estimate adds to the factors' gradients and returns the
// bound, which is -Inf if no run had weight. The fit is nil until some run has.
func (l *learner) ascend(ctx context.Context, estimate func(context.Context) (float64, error)) (fit *Variational, _ error) {
	rate, recent := nn.CosineSchedule(l.cfg.LearningRate, 0), 0.0
	for step := range l.cfg.Steps {
		elbo, err := estimate(ctx)
		if err != nil {
			if ctx.Err() == nil {
				fit = nil
			}
			return fit, err
		}
		if !math.IsInf(elbo, -1) {
			// The mean starts afresh until the last twentieth of the steps.
			if fit, recent = l.fit, recent+1; step < l.cfg.Steps-l.cfg.Steps/20 {
				fit.elbo, recent = elbo, 1
			}
			fit.elbo += (elbo - fit.elbo) / recent
		}
		for _, f := range l.factors {
			if f.met {
				f.step(rate(step, l.cfg.Steps))
			}
		}
		if l.cfg.Progress != nil {
			l.cfg.Progress(step+1, l.cfg.Steps)
		}
	}
	return fit, nil
}

// step is Adam's, with a short memory of the gradient's size, which falls by many
// orders of magnitude as a factor narrows.
func (f *learning) step(rate float64) {
	const beta1, beta2 = 0.8, 0.9
	f.steps++
	first, second := 1-math.Pow(beta1, float64(f.steps)), 1-math.Pow(beta2, float64(f.steps))
	for k, g := range f.gradient {
		if !(math.Abs(g) < 1e150) {
			continue
		}
		unit, agrees := 1.0, g*f.mean[k] > 0
		f.mean[k], f.square[k] = beta1*f.mean[k]+(1-beta1)*g, beta2*f.square[k]+(1-beta2)*g*g
		if k == 0 && !f.family.Discrete() {
			if f.reach *= 0.7; agrees {
				f.reach *= 1.1 / 0.7
			}
			if f.reach = max(f.reach, math.Exp(f.theta[1])); f.family != dist.Normal {
				f.reach = min(f.reach, 4)
			}
			unit = f.reach
		}
		// A gradient too small to matter over one unit is left to fade.
		f.theta[k] += rate * unit * f.mean[k] / first / (math.Sqrt(f.square[k]/second) + 1e-3/unit)
		if f.family != dist.Normal {
			f.theta[k] = min(max(f.theta[k], -300), 300)
		}
	}
	clear(f.gradient)
	f.met = false
}
