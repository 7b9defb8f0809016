package sampler

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// translation gives the draws of a Program that was compiled from an Expr the
// variables that the Expr's own draws would have. The Program's names still work,
// but are not listed.
type translation struct {
	program *Draws
	results []string
	aliases map[string]ir.Alias // of the results
}

func translated(program *Draws, origin *ir.Origin) *Draws {
	t := &translation{program: program, aliases: map[string]ir.Alias{}}
	d := &Draws{n: program.n, logWeights: program.logWeights, derived: t}
	visits := map[string]*labelVisits{}
	for _, a := range origin.Choices {
		if visits[a.Label] == nil {
			visits[a.Label] = new(labelVisits)
		}
		column, err := t.guarded(a)
		if err != nil {
			fault.Throw(err)
		}
		visits[a.Label].add(d, a, column)
	}
	for _, a := range origin.Results {
		if _, repeated := t.aliases[a.Label]; !repeated {
			t.results = append(t.results, a.Label)
		}
		t.aliases[a.Label] = a
	}
	return d
}

func isPresent(x float64) bool { return !math.IsNaN(x) }

// labelVisits sorts a label's choices into its first visit, its second and so on.
type labelVisits struct {
	columns [][]float64
	// counts holds each draw's visits so far, once those differ.
	counts []int
}

func (v *labelVisits) add(d *Draws, a ir.Alias, values []float64) {
	extend := func(column []float64) {
		d.names = append(d.names, ppl.Site{Label: a.Label, Visit: len(v.columns)}.String())
		d.columns, v.columns = append(d.columns, column), append(v.columns, column)
	}
	if v.counts == nil && a.Guard == "" {
		extend(values)
		return
	}
	if v.counts == nil {
		v.counts = slices.Repeat([]int{len(v.columns)}, d.n)
	}
	for i, x := range values {
		if !isPresent(x) {
			continue
		}
		if v.counts[i] == len(v.columns) {
			column := make([]float64, d.n)
			vec.Fill(column, math.NaN())
			extend(column)
		}
		v.columns[v.counts[i]][i] = x
		v.counts[i]++
	}
}

// guarded returns a variable of the Program, with NaN where the Expr lacks it.
func (t *translation) guarded(a ir.Alias) ([]float64, error) {
	v, err := t.program.Var(a.Value)
	if err != nil || a.Guard == "" {
		return v.values, err
	}
	guard, err := t.program.Var(a.Guard)
	column := slices.Clone(v.values)
	for i, holds := range guard.values {
		if holds == 0 || t.program.logWeights != nil && math.IsInf(t.program.logWeights[i], -1) {
			column[i] = math.NaN()
		}
	}
	return column, err
}

func (t *translation) names() []string { return t.results }

func (t *translation) column(name string) ([]float64, error) {
	if a, ok := t.aliases[name]; ok {
		return t.guarded(a)
	}
	if k, ok := t.program.find(name); ok {
		return t.program.columns[k], nil
	}
	return nil, nil
}

// ownVariables returns draws whose stored variables are those of the model that
// was run: for a Program, a column per slot. Only their values and weights are set.
func (d *Draws) ownVariables() *Draws {
	if t, ok := d.derived.(*translation); ok {
		return t.program
	}
	return d
}
