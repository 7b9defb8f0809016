package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// mixing is Figure 6: independent Metropolis-Hastings from the network and from
// the prior.
func (m maskedRun) mixing() ([]experiment.Table, error) {
	t := experiment.Table{Title: "R-hat of independent MH",
		Columns: []string{"Class", "Proposal", "R-hat", "Median", "Share above 1.05"},
		Notes:   []string{fmt.Sprintf("%d programs; 4 chains of 250 draws after 100 of warm-up.", m.Size(100, 1))}}
	blank, err := untrained(infer.Foundation())
	if err != nil {
		return nil, err
	}
	names := []string{"Foundation", "Untrained", "Exact, by algebra", "Prior"}
	networks := []infer.Network{infer.Foundation(), blank, (*infer.Sweep)(weightlessSweep), nil}
	for k, class := range []gen.Class{gen.Gauss(), gen.Hierl()} {
		rHats := make([]series, len(networks))
		for i := range m.Size(100, 1) {
			p, err := class.Sample(par.Rand(1<<40, i))
			if err != nil {
				return nil, err
			}
			for j, network := range networks {
				var q sampler.Proposal
				if network != nil {
					if q, err = network.Propose(p); err != nil {
						return nil, err
					}
				}
				draws, err := sampler.MH(m.ctx, p, sampler.MHConfig{
					Samples: 250, Warmup: 100, Kernel: sampler.Independent, Proposal: q, Seed: uint64(i), Workers: m.Workers,
				})
				if err != nil {
					return nil, err
				}
				rHats[j] = append(rHats[j], diag.Check(draws).RHat)
			}
		}
		for j, s := range rHats {
			unmixed := floats.Count(func(x float64) bool { return !(x <= 1.05) }, s)
			t.Add(experiment.Text(maskedClasses[k].name), experiment.Text(names[j]), s.withSD(),
				experiment.Text(fmt.Sprintf("%.3f", s.median())), experiment.Number(float64(unmixed)/float64(len(s))))
		}
	}
	return []experiment.Table{t}, nil
}

const itemResponseModel = `
for p in range(30) { ability[p] ~ normal(0, 1) }
for i in range(20) { difficulty[i] ~ normal(0, 1) }
for p in range(30) {
  for i in range(20) { obs(bernoulli_logit(ability[p] - difficulty[i]), 1) }
}`

// itemResponse fits a Rasch model, whose 600 answers are one plate.
func (m maskedRun) itemResponse() ([]experiment.Table, error) {
	p, err := ppl.Parse(itemResponseModel)
	if err != nil {
		return nil, err
	}
	p, truth, err := p.Simulate(par.Rand(1<<40, 0))
	if err != nil {
		return nil, err
	}
	gold, err := sampler.NUTS(m.ctx, p, sampler.NUTSConfig{Samples: m.Size(2500, 1), Workers: m.Workers})
	if err != nil {
		return nil, err
	}
	t := experiment.Table{Title: "Item response theory: 30 people, 20 items",
		Columns: []string{"Method", "Correlation with the truth",
			"RMS error of means (sd)", "Mean sd / NUTS's", "ESS of 10,000"}}
	add := func(name string, draws *sampler.Draws, ess float64) {
		var means, truths, squares, ratios series
		for _, latent := range p.Latents() {
			v, _ := draws.Var(latent)
			want, _ := gold.Var(latent)
			means, truths = append(means, v.Mean()), append(truths, truth[latent])
			squares, ratios = append(squares, math.Pow((v.Mean()-want.Mean())/want.SD(), 2)), append(ratios, v.SD()/want.SD())
		}
		t.AddNumbers(name, stat.Correlation(means, truths, nil), math.Sqrt(squares.mean()), ratios.mean(), ess)
	}
	add("NUTS", gold, diag.Check(gold).ESS)
	blank, err := untrained(infer.Foundation())
	if err != nil {
		return nil, err
	}
	for _, row := range []struct {
		name    string
		network *infer.Masked
		rows    int
	}{
		{"Untrained", blank, 0}, {"Zero-shot", infer.Foundation(), 0},
		{"Fine-tuned", infer.Foundation(), 5}, {"Fine-tuned", infer.Foundation(), 50}, {"Fine-tuned", infer.Foundation(), 600},
	} {
		name, network := row.name, row.network
		if row.rows > 0 {
			name += fmt.Sprintf(", %d rows a step", row.rows)
			if network, err = meta.FineTune(m.ctx, network, p,
				meta.FineTuneConfig{Steps: m.steps(1000), Minibatch: row.rows}); err != nil {
				return nil, err
			}
		}
		draws, err1 := m.marginalDraws(network, p)
		ess, err2 := m.networkESS(network, p)
		if err := cmp.Or(err1, err2); err != nil {
			return nil, err
		}
		add(name, draws, ess)
	}
	return []experiment.Table{t}, nil
}

const maskedDraws = 10_000

func drawColumn(from sampler.Distribution, r *rand.Rand) []float64 {
	column := make([]float64, maskedDraws)
	for i := range column {
		column[i] = from.Sample(r)
	}
	return column
}

// marginalDraws draws each latent from the network's marginal, without weights.
func (m maskedRun) marginalDraws(network *infer.Masked, p *ppl.Program) (*sampler.Draws, error) {
	table, r := sampler.Table{Names: p.Latents()}, par.Rand(1, 0)
	for _, name := range table.Names {
		marginal, err := network.Marginal(p, name)
		if err != nil {
			return nil, err
		}
		table.Columns = append(table.Columns, drawColumn(marginal, r))
	}
	return sampler.NewDraws(table)
}

func (m maskedRun) networkESS(network *infer.Masked, p *ppl.Program) (float64, error) {
	proposal, err := network.Propose(p)
	if err != nil {
		return 0, err
	}
	draws, err := sampler.Importance(m.ctx, p,
		sampler.ImportanceConfig{Samples: maskedDraws, Proposal: proposal, Workers: m.Workers})
	if err != nil {
		return 0, err
	}
	return draws.ESS(), nil
}
