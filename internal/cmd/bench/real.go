package main

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("real", "NUTS and infer.Posterior against Stan and JAGS; parts: eight_schools, kidiq, wells, radon", raceReal)
	register("bind", "parsing and binding the twelve real models", raceBind)
}

// realModel is a posterior that Stan and JAGS have too.
type realModel struct {
	// name is the peers' name for it, and source that of package posteriordb.
	name, source string
	// checked maps latents to the peers' names for them.
	checked map[string]string
	// The speed-ups over Stan to reach, or 0.
	nutsTarget, posteriorTarget float64
}

var realModels = []realModel{
	{"eight_schools", "eight_schools", map[string]string{"mu": "mu", "tau": "tau"}, 3, 10},
	{"kidiq", "kidiq", map[string]string{"beta[0]": "a", "beta[1]": "b", "sigma": "sigma"}, 8, 300},
	{"wells", "wells_data", map[string]string{"a": "a", "b[0]": "b[1]", "b[1]": "b[2]"}, 8, 300},
	{"radon", "radon_mn", map[string]string{"mu": "mu", "b": "b", "tau": "tau", "sigma": "sigma"}, 8, 5},
}

var (
	essPerSecond = measure{key: "ess_per_s", unit: "least bulk ESS/s", rate: true}
	msTo1000     = measure{key: "ms_to_1000", unit: "ms"}
)

func raceReal(b *bench) ([]experiment.Table, error) {
	nuts := newVersus("NUTS with its defaults, warm-up included")
	detail := experiment.Table{Title: "NUTS in detail", Columns: []string{
		"Model", "µs per gradient", "Stan's", "Divergences in 4,000 draws", "Stan's", "Stan's compilation, s",
	}}
	posterior := newVersus("infer.Posterior: time to 1,000 effective samples")
	tables := func() []experiment.Table { return []experiment.Table{nuts, detail, posterior} }
	for _, r := range realModels {
		if !b.Wants(r.name) {
			continue
		}
		m, err := posteriordb.Load(r.source)
		if err != nil {
			return tables(), err
		}
		records, err := b.byTurns(3, b.nuts(r, m), b.script(stan, "stan.R", r.name, m.DataFile),
			b.script(jags, "jags.R", r.name, m.DataFile),
			b.posterior(m.Compile, b.noting(r.name, r.means)))
		if err != nil {
			return tables(), err
		}
		for ours, theirs := range r.checked {
			want := m.Reference[ours]
			if err := agree("mean."+theirs, want.Mean, 0.25*want.SD, records...); err != nil {
				return tables(), errors.WithMessage(err, r.name)
			}
		}
		compare(&nuts, r.name, essPerSecond, records[:3], r.nutsTarget, 2)
		compare(&posterior, r.name, msTo1000, []record{records[3], records[1], records[2]}, r.posteriorTarget, 0)
		if ours, theirs := records[0], records[1]; theirs.turns != nil {
			detail.AddNumbers(r.name, ours.median("us_per_gradient"), theirs.median("us_per_gradient"),
				ours.median("divergences"), theirs.median("divergences"), theirs.median("compile_s"))
		}
	}
	return tables(), nil
}

// means returns the posterior means under the peers' names.
func (r realModel) means(draws *sampler.Draws) (figures, error) {
	f := figures{}
	for ours, theirs := range r.checked {
		v, err := draws.Var(ours)
		if err != nil {
			return nil, err
		}
		f["mean."+theirs] = v.Mean()
	}
	return f, nil
}

// nuts times several runs, each from the model's text and data, and pools them.
func (b *bench) nuts(r realModel, m posteriordb.Model) entrant {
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
		f, err := r.means(runs[0])
		if err != nil {
			return nil, err
		}
		var ess, gradients, divergences float64
		for _, draws := range runs {
			ess += leastESS(m.Program, draws)
			gradients, divergences = gradients+float64(draws.Stats().Gradients), divergences+float64(draws.Stats().Divergences)
		}
		count := float64(len(runs))
		f[essPerSecond.key], f["us_per_gradient"], f["divergences"] = ess/count/seconds, 1e6*seconds*count/gradients, divergences/count
		return f, nil
	})
}

// leastESS is the least bulk ESS of the latents, which is what the peers report.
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
