package main

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// eachReal calls visit on the named real models, unless their data are missing.
func (m maskedRun) eachReal(names []string, visit func(posteriordb.Model) error) error {
	for _, name := range names {
		model, err := posteriordb.Load(name)
		if errors.Is(err, posteriordb.ErrUnset) {
			fmt.Fprintf(m.Log, "the real models are skipped: %v\n", err)
			return nil
		}
		if err == nil {
			err = visit(model)
		}
		if err != nil {
			return errors.WithMessage(err, name)
		}
	}
	return nil
}

// worstMean returns the largest error of a mean, in reference standard deviations.
func worstMean(model posteriordb.Model, draws *sampler.Draws) (worst float64) {
	for name, want := range model.Reference {
		if v, err := draws.Var(name); err == nil {
			worst = max(worst, math.Abs(v.Mean()-want.Mean)/want.SD)
		}
	}
	return worst
}

// zeroShot tries the shipped network on every real model, as it is and fine-tuned.
func (m maskedRun) zeroShot() ([]experiment.Table, error) {
	t := experiment.Table{Title: "The shipped network as a proposal: ESS of 10,000 draws",
		Columns: []string{
			"Model", "Latents", "Untrained", "Zero-shot", "Fine-tuned",
			"`sampler.Fit`", "Zero-shot ms", "Fine-tuning ms", "`Fit` ms",
		}}
	blank, err := untrained(infer.Foundation())
	if err != nil {
		return nil, err
	}
	err = m.eachReal(posteriordb.Names(), func(model posteriordb.Model) error {
		const calls = 20
		start := experiment.CPUTime()
		for range calls {
			if _, err := infer.Foundation().Propose(model.Program); errors.Is(err, infer.ErrUnsupported) {
				t.Notes = append(t.Notes, fmt.Sprintf("%s is past the token limit.", model.Name))
				return nil
			}
		}
		proposed := experiment.CPUTime()
		tuned, err := meta.FineTune(m.ctx, infer.Foundation(), model.Program, meta.FineTuneConfig{Steps: m.steps(1000)})
		if err != nil {
			return err
		}
		spent := experiment.CPUTime() - proposed
		before, err1 := m.networkESS(infer.Foundation(), model.Program)
		after, err2 := m.networkESS(tuned, model.Program)
		first, err3 := m.networkESS(blank, model.Program)
		fitted, fitting, err4 := m.fittedESS(model.Program)
		t.AddNumbers(model.Name, float64(len(model.Program.Latents())), first, before, after, fitted,
			1000*(proposed-start).Seconds()/calls, 1000*spent.Seconds(), 1000*fitting.Seconds())
		return cmp.Or(err1, err2, err3, err4)
	})
	return []experiment.Table{t}, err
}

// fittedESS is networkESS for a proposal that has no weights, with the time to make it.
func (m maskedRun) fittedESS(p *ppl.Program) (float64, time.Duration, error) {
	start := experiment.CPUTime()
	fitted, err := sampler.Fit(m.ctx, p, sampler.FitConfig{Workers: 1})
	if err != nil {
		return 0, 0, err
	}
	spent := experiment.CPUTime() - start
	draws, err := sampler.Importance(m.ctx, p,
		sampler.ImportanceConfig{Samples: maskedDraws, Proposal: fitted, Workers: m.Workers})
	return draws.ESS(), spent, err
}

// contender is a point of Figure 5: a method that gives unweighted draws.
type contender struct {
	name  string
	steps int
	draw  func() (*sampler.Draws, error)
}

// figure5 sets the quality of each method's draws against their cost.
func (m maskedRun) figure5() (tables []experiment.Table, err error) {
	err = m.eachReal([]string{"kidiq", "earnings", "mesquite"}, func(model posteriordb.Model) error {
		// The references are only means and sds, so the test needs draws that match them.
		gold, err := sampler.NUTS(m.ctx, model.Program,
			sampler.NUTSConfig{Samples: maskedDraws / 4, Seed: 1 << 40, Workers: m.Workers})
		if err == nil {
			err = model.Agrees(gold)
		}
		contenders, err2 := m.contenders(model)
		if err := cmp.Or(err, err2); err != nil {
			return err
		}
		t := experiment.Table{
			Title:   "Figure 5: " + model.Name,
			Columns: []string{"Method", "Steps", "CPU seconds", "Worst mean (sd)", "Mean KS statistic", "Median p"},
		}
		for _, c := range contenders {
			start := experiment.CPUTime()
			draws, err := c.draw()
			if err != nil {
				return err
			}
			spent := experiment.CPUTime() - start
			var statistics, ps series
			for _, name := range model.Program.Latents() {
				ks, err := diag.KolmogorovSmirnov(draws, gold, name)
				if err != nil {
					return err
				}
				statistics, ps = append(statistics, ks.Statistic), append(ps, ks.P)
			}
			t.Add(experiment.Text(c.name), experiment.Number(float64(c.steps)), rounded(spent.Seconds()),
				rounded(worstMean(model, draws)), rounded(statistics.mean()), rounded(ps.median()))
		}
		tables = append(tables, t)
		return nil
	})
	return tables, err
}

func (m maskedRun) contenders(model posteriordb.Model) (all []contender, err error) {
	p := model.Program
	blank, err := untrained(infer.Foundation())
	for k, start := range []*infer.Masked{infer.Foundation(), blank} {
		for _, steps := range []int{0, 10, 100, m.Size(1000, 1)} {
			all = append(all, contender{[]string{"Foundation", "From scratch"}[k], steps, func() (_ *sampler.Draws, err error) {
				network := start
				if steps > 0 {
					if network, err = meta.FineTune(m.ctx, start, p, meta.FineTuneConfig{Steps: steps}); err != nil {
						return nil, err
					}
				}
				return m.marginalDraws(network, p)
			}})
		}
	}
	for _, warmup := range []int{10, 100, 1000} {
		all = append(all, contender{"NUTS", warmup, func() (*sampler.Draws, error) {
			return sampler.NUTS(m.ctx, p,
				sampler.NUTSConfig{Warmup: warmup, Samples: m.Size(maskedDraws/4, 1), Workers: m.Workers})
		}})
	}
	for _, steps := range []int{100, 1000, m.Size(30_000, 1)} {
		all = append(all, contender{"BBVI", steps, func() (*sampler.Draws, error) { return m.variationalDraws(model, steps) }})
	}
	return all, err
}

// variationalDraws returns draws from BBVI's fit.
func (m maskedRun) variationalDraws(model posteriordb.Model, steps int) (*sampler.Draws, error) {
	fit, err := sampler.BBVI(m.ctx, model.Program, sampler.BBVIConfig{Steps: steps, Workers: m.Workers})
	if err != nil {
		return nil, err
	}
	// The fit has an independent factor for each latent, so one run meets them all.
	var table sampler.Table
	r := par.Rand(1, 0)
	err = model.Program.Run(m.ctx, ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
		column := drawColumn(fit.Propose(site, prior, sampler.History{}), r)
		table.Names, table.Columns = append(table.Names, site.Label), append(table.Columns, column)
		return column[0], nil
	}})
	if err != nil {
		return nil, err
	}
	return sampler.NewDraws(table)
}
