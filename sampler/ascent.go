package sampler

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/running/dist"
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
	site                   ppl.Site
	prior                  dist.Dist // the first that was met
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
		f = &learning{factor: newFactor(k, prior), site: site, prior: prior, number: len(l.factors),
			gradient: state[:k.size], mean: state[k.size : 2*k.size], square: state[2*k.size:]}
		l.factors, l.byKey[k], l.fit.factors[k] = append(l.factors, f), f, f.factor
	}
	return f
}

// tally sums up the log weights of the runs that have weight.
type tally struct{ alive, mean, squares, choices float64 }

func (t *tally) add(logWeight float64, choices int) {
	t.merge(tally{1, logWeight, 0, float64(choices)})
}

func (t *tally) merge(other tally) {
	gap, share := other.mean-t.mean, other.alive/max(t.alive+other.alive, 1)
	t.squares += other.squares
	if t.alive > 0 {
		t.squares += gap * gap * t.alive * share
	}
	t.alive, t.mean, t.choices = t.alive+other.alive, t.mean+gap*share, t.choices+other.choices
}

// finish completes the fit from the tally of its last steps. It is nil if no run
// has had weight.
func (l *learner) finish(recent tally, steps int) *Variational {
	if recent.alive == 0 {
		return nil
	}
	v := l.fit
	v.elbo = recent.mean + math.Log(recent.alive/float64(steps*l.cfg.Samples))
	v.spread, v.length, v.typical = math.Sqrt(recent.squares/recent.alive), recent.choices/recent.alive, map[ppl.Site]defended{}
	for _, f := range slices.Backward(l.factors) {
		if f.prior.Family().Proper() {
			v.typical[f.site] = defended{fit: f.distribution(f.prior), prior: ppl.Dist(f.prior)}
		}
	}
	return v
}

// ascend takes the steps. estimate adds to the factors' gradients.
func (l *learner) ascend(ctx context.Context, estimate func(context.Context) (tally, error)) (*Variational, error) {
	var recent tally
	rate, tallied := nn.CosineSchedule(l.cfg.Rate, 0), 0
	for step := range l.cfg.Steps {
		got, err := estimate(ctx)
		if err != nil && ctx.Err() == nil {
			return nil, err
		} else if err != nil {
			return l.finish(recent, tallied), err
		}
		// The tally starts afresh until the last twentieth of the steps.
		if got.alive > 0 && step < l.cfg.Steps-l.cfg.Steps/20 {
			recent, tallied = tally{}, 0
		}
		recent.merge(got)
		tallied++
		for _, f := range l.factors {
			if f.met {
				f.step(rate(step, l.cfg.Steps))
			}
		}
		if l.cfg.Progress != nil {
			l.cfg.Progress(step+1, l.cfg.Steps)
		}
	}
	return l.finish(recent, tallied), nil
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
			f.reach *= 0.7
			if agrees {
				f.reach *= 1.1 / 0.7
			}
			f.reach = max(f.reach, math.Exp(f.theta[1]))
			if f.family != dist.Normal {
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
