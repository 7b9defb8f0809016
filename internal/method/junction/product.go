package junction

import (
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// A product is the tables and messages that one bucket multiplies.
type product struct {
	tables []Table[float64]
	// plain says that they hold, in place of logarithms, the values themselves over a common scale.
	plain    bool
	logScale float64
}

// widestPlain is the greatest range of logarithms whose exponentials, up to 1, are all far from underflow.
const widestPlain = 600

// newProduct makes a large bucket's tables plain if no term of their product could underflow, which saves an
// exponential for each of its cells. It may overwrite all but the first few.
func newProduct(tables []Table[float64], few int) product {
	p, tops, width := product{tables: slices.Clone(tables)}, make([]float64, len(tables)), 0.0
	for k, table := range tables {
		tops[k] = vec.MaxOf(table.Values)
		least := tops[k]
		for _, x := range table.Values {
			if x < least && isPossible(x) {
				least = x
			}
		}
		width += tops[k] - least
	}
	if !(width < widestPlain) { // NaN if a table is impossible throughout
		return p
	}
	p.plain, p.logScale = true, vec.Sum(tops)
	for k, table := range tables {
		if k < few {
			p.tables[k].Values = vec.Uncleared(len(table.Values))
		}
		vec.Sub(p.tables[k].Values, table.Values, tops[k:k+1])
		vec.Exp(p.tables[k].Values, p.tables[k].Values)
	}
	return p
}
