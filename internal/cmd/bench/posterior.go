package main

import (
	"math"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() { register("posterior", "infer.Posterior on pgm19", racePosterior) }

// posterior times whole calls, each from the model's text and with a seed of its
// own. answers summarises the last call's draws.
func (b *bench) posterior(compile func() (*ppl.Program, error), answers func(*infer.Result) (figures, error)) entrant {
	return library(func(seed uint64) (figures, error) {
		var result *infer.Result
		calls := 0
		seconds, err := b.cpuSeconds(200*time.Millisecond, func() error {
			p, err := compile()
			calls++
			if err == nil {
				result, err = infer.Posterior(b.ctx, p, infer.Config{MinESS: 1000, Seed: par.Split(seed, calls)})
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		f, err := answers(result)
		if err == nil {
			f[msTo1000.key] = 1e3 * seconds
		}
		return f, err
	})
}

// noting returns answers that also note the method.
func (b *bench) noting(work string, answers func(*sampler.Draws) (figures, error)) func(*infer.Result) (figures, error) {
	return func(r *infer.Result) (figures, error) {
		b.note("Posterior's method on %s: %s.", work, r.Method)
		return answers(r.Draws)
	}
}

func racePosterior(b *bench) ([]experiment.Table, error) {
	parse := func() (*ppl.Program, error) { return ppl.Parse(pgm19) }
	records, err := b.byTurns(5, b.posterior(parse, b.noting("pgm19", pgm19Answers)))
	if err != nil {
		return nil, err
	}
	t := experiment.Table{Title: "infer.Posterior: time to 1,000 effective samples, with parsing and checks",
		Columns: []string{"Work", "ms", "Range", "Target"}}
	times := records[0].series(msTo1000.key)
	t.Add(experiment.Text("pgm19"), experiment.Number(median(times)), spread(times), verdict("under 0.5", median(times) < 0.5))
	return []experiment.Table{t}, agreeOnPgm19(records)
}

func pgm19Answers(draws *sampler.Draws) (figures, error) {
	z1, err := draws.Var("z1")
	logEvidence, ok := draws.LogEvidence()
	if !ok {
		logEvidence = math.NaN()
	}
	return figures{"mean_z1": z1.Mean(), "log_evidence": logEvidence}, err
}
