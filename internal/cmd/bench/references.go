package main

import (
	"math"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("references", "infer.Posterior against long runs of CmdStan, on the real models that have no reference; parts: their names",
		compareWithLongRuns)
}

// longRuns holds the draws a chain, and the target acceptance, at which CmdStan gives each model a reference.
var longRuns = []struct {
	name       string
	draws      int
	acceptance float64
}{
	{"election88", 1000, 0.99}, {"glmm_poisson", 5000, 0.95}, {"irt", 2500, 0.9}, {"pilots", 2500, 0.8},
	{"radon_all", 1000, 0.8}, {"seeds", 5000, 0.95}, {"seeds_centred", 5000, 0.95}, {"uk_drivers", 10000, 0.9},
}

func compareWithLongRuns(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Posterior against long runs of CmdStan", Columns: []string{
		"Model", "Its least ESS", "R-hat", "Divergences", "Greatest gap in a mean, sds", "Greatest ratio of sds", "In",
	}}
	for _, run := range longRuns {
		if !b.Wants(run.name) {
			continue
		}
		m, err := realTwin(run.name, false)
		if err != nil {
			return nil, err
		}
		p, err := m.compile()
		if err != nil {
			return nil, err
		}
		j := newJob(m)
		j.Draws, j.Acceptance, j.Seconds = b.size(run.draws, j.Draws), run.acceptance, math.Inf(1)
		long, err := b.runChains(stanChains, j, p.Latents())
		if errors.Is(err, errMissing) {
			break
		}
		var ours, theirs figures
		var result *infer.Result
		if err == nil {
			theirs, err = moments(long.Draws)
		}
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
		t.AddNumbers(run.name, long.leastESS, long.mostRHat, float64(long.Stats().Divergences), gap, ratio)
		t.Rows[len(t.Rows)-1] = append(t.Rows[len(t.Rows)-1], experiment.Text(worst))
	}
	return []experiment.Table{t}, nil
}

// moments returns each latent's mean and sd.
func moments(draws *sampler.Draws) (figures, error) {
	f := figures{}
	for _, name := range draws.Latents() {
		v, err := draws.Var(name)
		if err != nil {
			return nil, err
		}
		f["mean."+name], f["sd."+name] = v.Mean(), v.SD()
	}
	return f, nil
}

// meanGap returns the greatest distance of a mean in any turn from a peer's, in the peer's sds, and the latent that has it.
func meanGap(ours record, theirs figures) (gap float64, worst string) {
	for _, f := range ours.turns {
		for key, want := range theirs {
			name, isMean := strings.CutPrefix(key, "mean.")
			if got, ok := f[key]; isMean && ok && math.Abs(got-want)/theirs["sd."+name] > gap {
				gap, worst = math.Abs(got-want)/theirs["sd."+name], name
			}
		}
	}
	return gap, worst
}
