package main

import (
	"fmt"
	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"
	"math"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
)

func init() {
	register("natural", "posteriordb's workarounds against the same models in today's language; parts: their names", raceNatural)
}

// mostGap is how far, in sds, a mean of 1,000 effective samples may be from the truth.
const mostGap = 0.15

func raceNatural(b *bench) ([]experiment.Table, error) {
	const rounds = 30 // since one seed's time can be twice another's
	t := experiment.Table{Title: "Time to 1,000 effective samples of the worst latent", Columns: []string{
		"Model", "By hand, ms", "Natural, ms", "Method", "Speed-up", "Its 95% interval",
	}}
	for _, name := range posteriordb.Workarounds() {
		if !b.Wants(name) {
			continue
		}
		byHand, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		natural, err := byHand.Natural()
		if err != nil {
			return nil, err
		}
		var method infer.Method
		agrees := func(r *infer.Result) (figures, error) {
			method = r.Method
			if err := natural.Agrees(r.Draws); err != nil {
				return nil, err
			}
			return moments(r.Draws)
		}
		records, err := b.byTurns(rounds, b.posterior(name, byHand.Compile, agrees), b.posterior(name, natural.Compile, agrees))
		if err != nil {
			return []experiment.Table{t}, errors.WithMessage(err, name)
		}
		// That is the only check of a model without a reference. Both sides have Monte Carlo error.
		if gap, latent := meanGap(records[1], records[0].turns[0]); gap > 2*mostGap && len(byHand.Reference) == 0 {
			return []experiment.Table{t}, errors.Errorf("%s: the means of %s are %.2g sd apart", name, latent, gap)
		}
		before, after := records[0].series(msTo1000.key), records[1].series(msTo1000.key)
		logRatios := make([]float64, len(before))
		for k := range logRatios {
			logRatios[k] = math.Log(before[k] / after[k])
		}
		mean, sd := stat.MeanStdDev(logRatios, nil)
		margin := 2 * stat.StdErr(sd, float64(len(logRatios)))
		t.Add(experiment.Text(name), experiment.Number(stat.GeometricMean(before, nil)), experiment.Number(stat.GeometricMean(after, nil)),
			experiment.Text(string(method)), experiment.Number(math.Exp(mean)),
			experiment.Text(fmt.Sprintf("%.2f to %.2f", math.Exp(mean-margin), math.Exp(mean+margin))))
	}
	return []experiment.Table{t}, nil
}
