package sampler

import (
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/ppl"
)

// affordChains returns an ErrLimit unless there is room for the chains' counts,
// which take as much as several values each.
func affordChains(chains int, maxMemory int64) error {
	return errors.Wrap(limit.Memory(8, chains, maxMemory), "there are too many chains")
}

func init() {
	table.Draws = func(model ppl.Model, t table.Table, maxMemory int64) any { return tableDraws(model, t, maxMemory) }
	table.Values = func(variable any) []float64 { return variable.(Variable).values }
}

// tableDraws returns nil if t has no rows.
func tableDraws(model ppl.Model, t table.Table, maxMemory int64) *Draws {
	if t.Rows == 0 {
		return nil
	}
	var d *Draws
	if g, _ := graphOf(model); g != nil && t.Names == nil {
		d = programDraws(g, t.Rows, t.Columns, t.LogWeights, maxMemory)
		d.exact, d.ownVariables().logs = aliased(t.Exact, g.Origin), t.Logs
		if t.Divergences != nil {
			d.divergences, d.slotNames = t.Divergences, g.LatentNames()
		}
	} else {
		d = runDraws(model, t.Rows, t.Names, t.Columns, t.LogWeights, maxMemory)
	}
	d.chains, d.stats, d.worth = t.Chains, Stats(t.Stats), t.Worth
	d.logEvidence, d.hasEvidence = t.LogEvidence, t.Chains == 0 && !math.IsNaN(t.LogEvidence)
	return d
}
