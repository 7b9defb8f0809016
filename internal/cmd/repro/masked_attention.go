package main

import (
	"maps"
	"path/filepath"
	"slices"

	"github.com/metappl/metappl/diag/plot"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
)

// attentionQuery masks some variables of a run, and follows the first of them.
type attentionQuery struct {
	label  string
	masked []string
}

// attentionPrograms are those of the paper's Figure 2. Without queries, each
// variable is masked in turn.
var attentionPrograms = []struct {
	name, source string
	queries      []attentionQuery
}{
	{"independent", "y1 ~ normal(0, 2); y2 ~ normal(y1, 1); z1 ~ normal(0, 2); z2 ~ normal(z1, 1)", nil},
	{"conditional", `z ~ bernoulli(0.5); a ~ normal(if (z) 2 else -2, 1); b ~ normal(if (z) -1 else 1, 1)
		x ~ normal(a, 1); y ~ normal(b, 1)`, nil},
	{"common-effect", "x ~ bernoulli(0.3); y ~ bernoulli(0.3); z ~ bernoulli(if (x || y) 0.99 else 0.01)",
		[]attentionQuery{{"x given z", []string{"x", "y"}}, {"x given z, y", []string{"x"}}}},
}

// attention is Figure 3, for the shipped network.
func (m maskedRun) attention() (tables []experiment.Table, err error) {
	for _, c := range attentionPrograms {
		p, err := ppl.Parse(c.source)
		if err != nil {
			return nil, err
		}
		variables, queries := p.Latents(), c.queries
		if queries == nil {
			for _, name := range variables {
				queries = append(queries, attentionQuery{name, []string{name}})
			}
		}
		t := experiment.Table{Title: "Figure 3: attention in " + c.name, Columns: append([]string{"Unmasking"}, variables...)}
		var weights [][]float64
		var labels []string
		for _, query := range queries {
			row, err := m.meanAttention(p, query.masked)
			if err != nil {
				return nil, err
			}
			weights, labels = append(weights, row), append(labels, query.label)
			t.Add(experiment.Text(query.label))
			for _, w := range row {
				t.Rows[len(t.Rows)-1] = append(t.Rows[len(t.Rows)-1], rounded(w))
			}
		}
		tables = append(tables, t)
		if m.Out == "" {
			continue
		}
		figure, err := plot.Attention(weights, labels, variables)
		if err == nil {
			err = figure.Save(filepath.Join(m.Out, "attention-"+c.name+".svg"))
		}
		if err != nil {
			return tables, err
		}
	}
	return tables, nil
}

// meanAttention averages, over runs of p, the attention to each variable's line.
// The intermediate results of a line count towards it.
func (m maskedRun) meanAttention(p *ppl.Program, masked []string) ([]float64, error) {
	variables, runs, r := p.Latents(), m.Size(200, 1), par.Rand(1, 0)
	mean := make([]float64, len(variables))
	for range runs {
		_, shown, err := p.Simulate(r)
		if err != nil {
			return nil, err
		}
		maps.DeleteFunc(shown, func(name string, _ float64) bool { return slices.Contains(masked, name) })
		a, err := infer.Foundation().Attention(p, shown)
		if err != nil {
			return nil, err
		}
		line := 0
		for j, w := range a.Weights[slices.Index(a.Latents, masked[0])] {
			mean[line] += w / float64(runs)
			if a.Names[j] == variables[line] {
				line++
			}
		}
	}
	return mean, nil
}
