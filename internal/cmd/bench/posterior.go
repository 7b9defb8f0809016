package main

import (
	"cmp"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() { register("posterior", "infer.Posterior on pgm19", racePosterior) }

// wantedESS is the effective sample size that an answer is timed to.
const wantedESS = 1000

var msTo1000 = measure{key: "ms_to_1000", unit: "ms"}

// posterior times whole calls, each from the model's text and with a seed of its own. A call that is flagged is noted, and
// its time is charged to those that pass. answers summarises the last of those.
func (b *bench) posterior(work string, compile func() (*ppl.Program, error), answers func(*infer.Result) (figures, error)) entrant {
	return library(func(seed uint64) (figures, error) {
		var result *infer.Result
		var flag error
		calls, passes := 0, 0
		seconds, err := b.cpuSeconds(200*time.Millisecond, func() error {
			p, err := compile()
			if err != nil {
				return err
			}
			calls++
			r, err := infer.Posterior(b.ctx, p, infer.Config{MinESS: wantedESS, Seed: par.Split(seed, calls)})
			if errors.Is(err, infer.ErrUnreliable) {
				flag = err
				return nil
			}
			result, passes = r, passes+1
			return err
		})
		if err != nil || passes == 0 {
			return nil, cmp.Or(err, flag)
		}
		if flag != nil {
			b.note("On %s, %d of the %d calls of round %d were flagged.", work, calls-passes, calls, seed)
		}
		f, err := answers(result)
		if err == nil {
			f[msTo1000.key] = 1e3 * seconds * float64(calls) / float64(passes)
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
	records, err := b.byTurns(5, b.posterior("pgm19", parse, b.noting("pgm19", pgm19Answers)))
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
