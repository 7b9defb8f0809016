package sampler

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

func (d *Draws) variable(name string, values []float64) Variable {
	v := Variable{draws: d, name: name, values: values}
	if marginal, ok := d.exact[name]; ok {
		v.exact = &marginal
	}
	return v
}

// Exact reports whether Mean and SD come from algebra, and so have no Monte Carlo error.
// infer.Posterior gives such variables where it needs no sampler for them. Values and
// Quantile are always those of the draws.
func (v Variable) Exact() bool { return v.exact != nil }

// Prob returns the posterior probability that a discrete variable is x. It is exact for a
// latent that infer.Posterior has summed out exactly, and otherwise the share of the draws.
func (v Variable) Prob(x float64) float64 {
	if v.exact != nil && v.exact.Probabilities != nil {
		if k, ok := ir.Option(x-v.exact.Least, len(v.exact.Probabilities)); ok {
			return v.exact.Probabilities[k]
		}
		return 0
	}
	values, weights, total := v.counted()
	share := 0.0
	for i, value := range values {
		if value == x && weights == nil {
			share++
		} else if value == x {
			share += weights[i]
		}
	}
	return share / total
}

// aliased returns marginals under the names of the Expr that a Program was compiled from,
// for the variables that each of its runs has just once.
func aliased(marginals map[string]table.Marginal, origin *ir.Origin) map[string]table.Marginal {
	if origin == nil || marginals == nil {
		return marginals
	}
	renamed, seen := map[string]table.Marginal{}, map[string]bool{}
	for _, aliases := range [][]ir.Alias{origin.Choices, origin.Results} {
		for _, a := range aliases {
			if marginal, ok := marginals[a.Value]; ok && a.Guard == "" && !seen[a.Label] {
				renamed[a.Label] = marginal
			} else {
				delete(renamed, a.Label)
			}
			seen[a.Label] = true
		}
	}
	return renamed
}

// withLogs returns the columns of a flat graph's latents. It turns each logarithm of a latent whose log
// is kept into one more latent, so the graph must be the caller's own.
func (d *Draws) withLogs(g *ir.Graph) [][]float64 {
	columns := slices.Clip(d.columns)
	for i := 0; i < len(g.Nodes) && len(d.logs) > 0; i++ {
		n := &g.Nodes[i]
		base := table.LogBase(n)
		if base == 0 {
			continue
		}
		arg := &g.Nodes[n.Args[0]]
		for arg.Op == ir.Copy {
			arg = &g.Nodes[arg.Args[0]]
		}
		if logs := d.logs[arg.Slot]; arg.Op == ir.Sample && logs != nil {
			column := make([]float64, len(logs))
			vec.Div(column, logs, []float64{base})
			*n = ir.Node{Op: ir.Sample, Family: dist.Flat, Slot: int32(g.Latents), Name: arg.Name}
			columns, g.Latents = append(columns, column), g.Latents+1
		}
	}
	return columns
}
