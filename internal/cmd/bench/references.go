package main

import (
	"math"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() {
	register("references", "infer.Posterior against long runs of CmdStan, on the real models that have no reference; parts: their names",
		compareWithLongRuns)
}

// longRuns holds the draws a chain, and the target acceptance, at which CmdStan gives each model a reference.
var longRuns = []struct{ name, draws, acceptance string }{
	{"election88", "1000", "0.99"}, {"glmm_poisson", "5000", "0.95"}, {"irt", "2500", "0.9"}, {"pilots", "2500", "0.8"},
	{"radon_all", "1000", "0.8"}, {"seeds", "5000", "0.95"}, {"seeds_centred", "5000", "0.95"}, {"uk_drivers", "10000", "0.9"},
}

func compareWithLongRuns(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Posterior against long runs of CmdStan", Columns: []string{
		"Model", "Its least ESS", "R-hat", "Divergences", "Greatest gap in a mean, sds", "Greatest ratio of sds", "In",
	}}
	for _, run := range longRuns {
		twins, err := b.realTwins([]string{run.name})
		if err != nil {
			return nil, err
		} else if twins == nil {
			continue
		}
		p, err := twins[0].compile()
		if err != nil {
			return nil, err
		}
		theirs, err := b.cmdStan(twins[0], p, run.draws, run.acceptance)
		if errors.Is(err, errMissing) {
			break
		}
		var ours figures
		var result *infer.Result
		if err == nil {
			result, err = infer.Posterior(b.ctx, p, infer.Config{})
		}
		if err == nil {
			ours, err = moments(result.Draws)
		}
		if err != nil {
			return []experiment.Table{t}, errors.WithMessage(err, run.name)
		}
		gap, _ := meanGap(record{turns: []figures{ours}}, theirs)
		ratio, worst := 1.0, ""
		for key, sd := range ours {
			if own := math.Max(sd/theirs[key], theirs[key]/sd); strings.HasPrefix(key, "sd.") && own > ratio {
				ratio, worst = own, strings.TrimPrefix(key, "sd.")
			}
		}
		t.AddNumbers(run.name, theirs["ess"], theirs["rhat"], theirs["divergences"], gap, ratio)
		t.Rows[len(t.Rows)-1] = append(t.Rows[len(t.Rows)-1], experiment.Text(worst))
	}
	return []experiment.Table{t}, nil
}
