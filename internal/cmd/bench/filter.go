package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() { register("filter", "the bootstrap particle filter against NumPy", raceFilter) }

// stateSpace is a series of observations of a hidden autoregression.
type stateSpace struct {
	name string
	// emission is the distribution of an observation given x[t], and emit
	// draws from it, given standard normal noise.
	emission string
	emit     func(x, noise float64) float64
}

var (
	linearSeries     = stateSpace{"linear", "normal(x[t], 1)", func(x, noise float64) float64 { return x + noise }}
	volatilitySeries = stateSpace{"volatility", "normal(0, exp(x[t] / 2))", func(x, noise float64) float64 { return math.Exp(x/2) * noise }}

	nsPerStep = measure{key: "ns_per_step", unit: "ns/particle/step"}
)

// simulate returns the program bound to a series drawn from it.
func (s stateSpace) simulate(steps int) (*ppl.Program, []float64, error) {
	r, x, y := par.Rand(1, 0), 0.0, make([]float64, steps)
	for t := range y {
		x = 0.9*x + 0.5*r.NormFloat64()
		y[t] = s.emit(x, r.NormFloat64())
	}
	p, err := bound(fmt.Sprintf(`data y
for t in range(len(y)) {
  x[t] ~ normal(if (t > 0) 0.9 * x[t - 1] else 0, 0.5)
  obs(%s, y[t])
}`, s.emission), ppl.Data{"y": y})
	return p, y, err
}

// kalman returns the exact log evidence of linearSeries.
func kalman(series []float64) (logEvidence float64) {
	var mean, variance float64
	for _, y := range series {
		mean, variance = 0.9*mean, 0.81*variance+0.25
		total := variance + 1
		logEvidence -= ((y-mean)*(y-mean)/total + math.Log(2*math.Pi*total)) / 2
		mean, variance = mean+variance/total*(y-mean), variance/total
	}
	return logEvidence
}

func raceFilter(b *bench) ([]experiment.Table, error) {
	const particles, steps = 10_000, 100
	t := newVersus("The bootstrap filter with 10,000 particles and 100 steps")
	for _, s := range []stateSpace{linearSeries, volatilitySeries} {
		p, y, err := s.simulate(steps)
		if err != nil {
			return nil, err
		}
		series, _ := json.Marshal(y)
		peer := func(keep string) entrant {
			e := b.script(numPy, "filter.py", s.name, keep, fmt.Sprint(particles), string(series))
			e.name += ", " + keep
			return e
		}
		records, err := b.byTurns(5, b.filter(p, particles, steps), peer("paths"), peer("evidence"))
		if err != nil {
			return nil, err
		}
		want := records[0].median("log_evidence")
		if s.name == linearSeries.name {
			want = kalman(y)
		}
		// Both tolerances are some six standard errors.
		err = cmp.Or(agree("log_evidence", want, 0.6, records...), agree("mean_last", records[0].median("mean_last"), 0.08, records...))
		if err != nil {
			return nil, errors.WithMessage(err, s.name)
		}
		compare(&t, s.name, nsPerStep, records, 3, 0)
	}
	return []experiment.Table{t}, nil
}

func (b *bench) filter(p *ppl.Program, particles, steps int) entrant {
	return library(func(seed uint64) (figures, error) {
		var draws *sampler.Draws
		seconds, err := b.cpuSeconds(200*time.Millisecond, func() (err error) {
			draws, err = sampler.SMC(b.ctx, p, sampler.SMCConfig{Particles: particles, Seed: seed})
			return err
		})
		if err != nil {
			return nil, err
		}
		last, err := draws.Var(fmt.Sprintf("x[%d]", steps-1))
		logEvidence, _ := draws.LogEvidence()
		return figures{nsPerStep.key: 1e9 * seconds / float64(particles*steps), "log_evidence": logEvidence, "mean_last": last.Mean()}, err
	})
}
