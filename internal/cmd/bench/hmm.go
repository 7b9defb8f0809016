package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("hmm", "MH and SMC on an Expr against WebPPL, and SMC's time by length; parts: webppl, length", raceHMM)
}

// hmmText is peers/hmm.wppl, line for line, for any series.
const hmmText = `(def ys %v)
(def move [(categorical 0.1 0.5 0.4) (categorical 0.2 0.2 0.6) (categorical 0.15 0.15 0.7)])
(def emit [(normal -1 1) (normal 1 1) (normal 0 1)])
(defn step [t dist]
  (let [z (sample dist)]
    (observe (nth emit z) (nth ys t))
    (if (= (inc t) (count ys)) z (step (inc t) (nth move z)))))
(step 0 (categorical 1 1 1))`

// The answers for hmmSeries are by the forward algorithm.
const hmmLastIs2, hmmLogEvidence = 0.684411, -44.536297

var hmmSeries = []float64{0.9, 0.8, 0.7, 0, -0.025, -5, -2, -0.1, 0, 0.13, 0.45, 6, 0.2, 0.3, -1, -1}

func raceHMM(b *bench) (tables []experiment.Table, _ error) {
	for _, part := range []struct {
		name string
		run  func() (experiment.Table, error)
	}{{"webppl", b.hmmAgainstWebPPL}, {"length", b.hmmByLength}} {
		if b.Wants(part.name) {
			t, err := part.run()
			tables = append(tables, t)
			if err != nil {
				return tables, err
			}
		}
	}
	return tables, nil
}

func (b *bench) hmmAgainstWebPPL() (experiment.Table, error) {
	t := newVersus("A hidden Markov model of 16 observations, as an Expr")
	records, err := b.byTurns(3, library(b.sampleHMM), b.script(webPPL, "hmm.wppl"))
	if err != nil {
		return t, err
	}
	compare(&t, "MH, against incremental MH", measure{"incremental_mh_steps_per_s", "steps/s", true}, records, 3)
	compare(&t, "SMC", measure{"smc_particle_steps_per_s", "particle-steps/s", true}, records, 20)
	b.note("MH keeps every state of each of its 100,000 steps, and its warm-up is timed but not counted.")
	// Each tolerance is some six standard errors.
	for _, key := range []string{"p_last_is_2.mh", "p_last_is_2.smc"} {
		if err := agree(key, hmmLastIs2, 0.06, records...); err != nil {
			return t, err
		}
	}
	return t, agree("log_evidence.smc", hmmLogEvidence, 0.25, records...)
}

func (b *bench) sampleHMM(seed uint64) (figures, error) {
	const steps, particles = 100_000, 10_000
	e, err := ppl.ParseExpr(fmt.Sprintf(hmmText, hmmSeries))
	if err != nil {
		return nil, err
	}
	var chain, population *sampler.Draws
	mh, err := b.cpuSeconds(500*time.Millisecond, func() (err error) {
		chain, err = sampler.MH(b.ctx, e, sampler.MHConfig{Samples: steps, Chains: 1, Seed: seed})
		return err
	})
	if err != nil {
		return nil, err
	}
	smc, err := b.cpuSeconds(500*time.Millisecond, func() (err error) {
		population, err = sampler.SMC(b.ctx, e, sampler.SMCConfig{Particles: particles, Seed: seed})
		return err
	})
	if err != nil {
		return nil, err
	}
	logEvidence, _ := population.LogEvidence()
	return figures{
		"incremental_mh_steps_per_s": steps / mh, "smc_particle_steps_per_s": float64(particles*len(hmmSeries)) / smc,
		"p_last_is_2.mh": chanceOfLast(chain), "p_last_is_2.smc": chanceOfLast(population), "log_evidence.smc": logEvidence,
	}, nil
}

// chanceOfLast returns the probability that the result is 2. On the values 0, 1 and
// 2, that is the mean of x(x - 1)/2.
func chanceOfLast(d *sampler.Draws) float64 {
	v, _ := d.Var("result")
	return (math.Pow(v.SD(), 2) + v.Mean()*(v.Mean()-1)) / 2
}

func hmmFunc(series []float64) ppl.Func {
	move := []ppl.Dist{ppl.Categorical(0.1, 0.5, 0.4), ppl.Categorical(0.2, 0.2, 0.6),
		ppl.Categorical(0.15, 0.15, 0.7), ppl.Categorical(1, 1, 1)}
	emit := []ppl.Dist{ppl.Normal(-1, 1), ppl.Normal(1, 1), ppl.Normal(0, 1)}
	return func(r *ppl.Run) {
		z := 3
		for _, y := range series {
			z = int(r.Sample("z", move[z]))
			r.Observe("y", emit[z], y)
		}
	}
}

func (b *bench) hmmByLength() (experiment.Table, error) {
	const particles, longestFunc = 500, 1000
	t := experiment.Table{
		Title:   "SMC on the hidden Markov model with 500 particles, in ns per particle and observation",
		Columns: []string{"Observations", "Program", "Expr", "Func"},
		Notes:   []string{"A constant figure means linear time. The Program is the Expr, compiled."},
	}
	for length := 10; length <= b.size(10_000, 100); length *= 10 {
		series := slices.Repeat(hmmSeries, length/len(hmmSeries)+1)[:length]
		e, err := ppl.ParseExpr(fmt.Sprintf(hmmText, series))
		if err != nil {
			return t, err
		}
		p, err := e.Program()
		if err != nil {
			return t, err
		}
		models := []ppl.Model{p, e, hmmFunc(series)}
		row := []experiment.Cell{experiment.Number(float64(length)), {}, {}, {}}
		if length > longestFunc {
			models = models[:2]
		}
		for k, model := range models {
			seconds, err := b.cpuSeconds(200*time.Millisecond, func() error {
				_, err := sampler.SMC(b.ctx, model, sampler.SMCConfig{Particles: particles})
				return err
			})
			if err != nil {
				return t, err
			}
			row[1+k] = experiment.Number(1e9 * seconds / float64(particles*length))
		}
		t.Add(row...)
	}
	return t, nil
}
