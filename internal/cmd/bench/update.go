package main

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("update", "infer.Config.From after a 1% change in the data of hierarchies; parts: the models' names", raceUpdate)
}

// earlierData turns each hierarchy's data into what they were before they grew by 1%.
var earlierData = map[string]func(ppl.Data){
	"eight_schools": func(d ppl.Data) { scale(d, "sigma", math.Sqrt(1.01), false) },
	"surgical":      func(d ppl.Data) { scale(d, "n", 0.99, true); scale(d, "r", 0.99, true) },
	"seeds":         func(d ppl.Data) { scale(d, "N", 0.99, true); scale(d, "n", 0.99, true) },
	"glmm_poisson":  func(d ppl.Data) { scale(d, "C", 0.99, true) },
	"lsat":          func(d ppl.Data) { scale(d, "culm", 0.99, true); d["N"] = 990 },
	"pilots":        withoutRows("N"),
	"rats":          withoutRows("Npts"),
	"glmm":          withoutRows("nobs"),
	"radon_mn":      withoutRows("N"),
	"radon_slopes":  withoutRows("N"),
	"radon_all":     withoutRows("N"),
	"election88":    withoutRows("N"),
	"irt": func(d ppl.Data) {
		var items []any
		for _, answers := range d["y"].([]any) {
			items = append(items, answers.([]float64)[:99])
		}
		d["J"], d["y"] = 99, items
	},
}

func scale(d ppl.Data, name string, factor float64, whole bool) {
	values := slices.Clone(d[name].([]float64))
	for i := range values {
		values[i] *= factor
		if whole {
			values[i] = math.Round(values[i])
		}
	}
	d[name] = values
}

// withoutRows drops every hundredth row, from the first, of the table whose length has that name.
func withoutRows(length string) func(ppl.Data) {
	return func(d ppl.Data) {
		rows := int(d[length].(float64))
		for name, value := range d {
			column, _ := value.([]float64)
			if len(column) != rows {
				continue
			}
			var kept []float64
			for part := range slices.Chunk(column, 100) {
				kept = append(kept, part[1:]...)
			}
			d[name], d[length] = kept, float64(len(kept))
		}
	}
}

func raceUpdate(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{
		Title:   "infer.Posterior after a 1% change in the data, with Bind and the checks",
		Columns: []string{"Model", "Method", "Fresh, ms", "With From, ms", "Share of the time", "Range", "Target"},
	}
	for _, name := range slices.Sorted(maps.Keys(earlierData)) {
		if !b.Wants(name) {
			continue
		}
		m, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		data := maps.Clone(m.Data)
		earlierData[name](data)
		before, err := m.Program.Bind(data)
		if err != nil {
			return nil, err
		}
		earlier, err := infer.Posterior(b.ctx, before, infer.Config{TimeLimit: 10 * time.Second})
		if err != nil {
			b.note("%s is left out, since it had no checked answer to start from within 10 s.", name)
			continue
		}
		var method infer.Method
		records, err := b.byTurns(3, b.updating(m, nil, new(infer.Method)), b.updating(m, earlier.Draws, &method))
		if err != nil {
			return nil, err
		}
		shares := records[1].series("ms")
		for k, fresh := range records[0].series("ms") {
			shares[k] /= fresh
		}
		t.Add(experiment.Text(name), experiment.Text(string(method)), experiment.Number(records[0].median("ms")),
			experiment.Number(records[1].median("ms")), experiment.Number(median(shares)), spread(shares),
			verdict("0.2", median(shares) <= 0.2))
	}
	return []experiment.Table{t}, nil
}

// updating times answers from some earlier draws, which may be nil, and compares the last with the reference.
func (b *bench) updating(m posteriordb.Model, from *sampler.Draws, method *infer.Method) entrant {
	return library(func(seed uint64) (figures, error) {
		var result *infer.Result
		calls := 0
		seconds, err := b.repeat(experiment.CPUTime, time.Duration(b.size(300, 30))*time.Millisecond, func() error {
			p, err := m.Program.Bind(m.Data)
			calls++
			if err == nil {
				result, err = infer.Posterior(b.ctx, p, infer.Config{From: from, Seed: par.Split(seed, calls)})
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		*method = result.Method
		return figures{"ms": 1e3 * seconds}, m.Agrees(result.Draws)
	})
}
