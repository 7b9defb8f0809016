package sampler

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

// namedColumns holds a column for each name.
type namedColumns struct {
	names   []string
	columns [][]float64
}

// Draw is one of some Draws, as Derive's function sees it. It is valid only during that call.
// A name that the draws lack ends Derive with the error of Var or Array.
type Draw struct {
	row   int
	cache *drawCache
}

type drawCache struct {
	draws   *Draws
	scalars map[string][]float64
	arrays  map[string][]Variable
}

// Value returns a variable's value in this draw, or NaN if this run of the model lacks it.
func (d Draw) Value(name string) float64 {
	column, ok := d.cache.scalars[name]
	if !ok {
		v, err := d.cache.draws.Var(name)
		if err != nil {
			fault.Throw(err)
		}
		column, d.cache.scalars[name] = v.values, v.values
	}
	return column[d.row]
}

// Array returns a new slice with the values in this draw of a vector, or of a row such as "L[1]".
func (d Draw) Array(name string) []float64 {
	elements, ok := d.cache.arrays[name]
	if !ok {
		var err error
		elements, err = d.cache.draws.Array(name)
		if err != nil {
			fault.Throw(err)
		}
		d.cache.arrays[name] = elements
	}
	values := make([]float64, len(elements))
	for i, v := range elements {
		values[i] = v.values[d.row]
	}
	return values
}

// Derive returns the draws with one more variable, whose value in each draw is f's: the
// best arm, a loss or a total. It has the draws' weights or chains, so its Mean, MCSE and
// Prob are right, and reports, plots and files include it.
//
// f is called in order, on the caller's goroutine, for each draw that has weight. Where it
// returns NaN the draw lacks the variable, as Presence tells.
func (d *Draws) Derive(name string, f func(Draw) float64) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if d.Len() == 0 || f == nil || name == "" {
		return nil, errors.New("Derive needs draws, a name and a function")
	}
	if _, taken, err := d.lookup(d.labels.Resolve(name)); taken || err != nil {
		return nil, errors.Errorf("the draws already have a variable named %s", name)
	}
	column := make([]float64, d.n)
	cache := &drawCache{draws: d, scalars: map[string][]float64{}, arrays: map[string][]Variable{}}
	for i := range column {
		if d.logWeights != nil && math.IsInf(d.logWeights[i], -1) {
			column[i] = math.NaN()
		} else {
			column[i] = f(Draw{i, cache})
		}
	}
	out := d.copied()
	out.added.names = append(slices.Clip(d.added.names), d.labels.Resolve(name))
	out.added.columns = append(slices.Clip(d.added.columns), column)
	return out, nil
}

// copied returns draws that share d's columns, and that the caller may add to.
func (d *Draws) copied() *Draws {
	return &Draws{
		n: d.n, names: d.names, columns: d.columns, derived: d.derived, added: d.added, naming: d.naming,
		logWeights: d.logWeights, chains: d.chains, worth: d.worth, sources: d.sources,
		logEvidence: d.logEvidence, hasEvidence: d.hasEvidence, stats: d.stats, warnings: d.warnings, logs: d.logs, exact: d.exact,
	}
}
