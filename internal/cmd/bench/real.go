package main

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("real", "NUTS and infer.Posterior on four real models, with no peer; parts: eight_schools, kidiq, wells, radon", raceReal)
	register("bind", "parsing and binding the twelve real models", raceBind)
}

// realModels have the names and tables that they have in the last release, so that "bench release" can compare them.
var realModels = []struct{ name, source string }{
	{"eight_schools", "eight_schools"}, {"kidiq", "kidiq"}, {"wells", "wells_data"}, {"radon", "radon_mn"},
}

var essPerSecond = measure{key: "ess_per_s", unit: "least bulk ESS/s", rate: true}

func raceReal(b *bench) ([]experiment.Table, error) {
	nuts := newVersus("NUTS with its defaults, warm-up included")
	posterior := newVersus("infer.Posterior: time to 1,000 effective samples")
	for _, r := range realModels {
		if !b.Wants(r.name) {
			continue
		}
		m, err := posteriordb.Load(r.source)
		if err != nil {
			return nil, err
		}
		agrees := func(draws *sampler.Draws) (figures, error) { return figures{}, m.Agrees(draws) }
		records, err := b.byTurns(3, b.nuts(m), b.posterior(r.name, m.Compile, b.noting(r.name, agrees)))
		if err != nil {
			return []experiment.Table{nuts, posterior}, err
		}
		compare(&nuts, r.name, essPerSecond, records[:1])
		compare(&posterior, r.name, msTo1000, records[1:])
	}
	return []experiment.Table{nuts, posterior}, nil
}

// nuts times several runs, each from the model's text and data, and pools them.
func (b *bench) nuts(m posteriordb.Model) entrant {
	return library(func(seed uint64) (figures, error) {
		var runs []*sampler.Draws
		seconds, err := b.cpuSeconds(200*time.Millisecond, func() error {
			p, err := m.Compile()
			if err != nil {
				return err
			}
			draws, err := sampler.NUTS(b.ctx, p, sampler.NUTSConfig{Seed: par.Split(seed, len(runs))})
			runs = append(runs, draws)
			return err
		})
		if err != nil {
			return nil, err
		}
		ess := 0.0
		for _, draws := range runs {
			ess += leastESS(m.Program, draws)
		}
		return figures{essPerSecond.key: ess / float64(len(runs)) / seconds}, m.Agrees(runs[0])
	})
}

// leastESS is the least bulk ESS of the latents.
func leastESS(p *ppl.Program, draws *sampler.Draws) float64 {
	least, latents := math.Inf(1), p.Latents()
	for _, v := range diag.Check(draws).Variables {
		if slices.Contains(latents, v.Name) {
			least = min(least, v.BulkESS)
		}
	}
	return least
}

func raceBind(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Parsing and binding (target: under 2 ms), and one gradient", Columns: []string{
		"Model", "Latents", "Parse and bind, ms", "Up to the first gradient, ms", "Gradient, µs",
	}}
	for _, name := range posteriordb.Names() {
		m, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		var gradient func() error
		bind, bindErr := b.cpuSeconds(100*time.Millisecond, func() error {
			_, err := m.Compile()
			return err
		})
		first, err := b.cpuSeconds(100*time.Millisecond, func() error {
			p, err := m.Compile()
			if err == nil {
				gradient, err = gradientOf(p)
			}
			return err
		})
		if err := cmp.Or(bindErr, err); err != nil {
			return nil, err
		}
		each, err := b.cpuSeconds(50*time.Millisecond, gradient)
		if err != nil {
			return nil, err
		}
		t.AddNumbers(name, float64(len(m.Program.Latents())), 1e3*bind, 1e3*first, 1e6*each)
	}
	return []experiment.Table{t}, nil
}
