package lower

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/syntax"
)

// lengthUse records that a loop's counter, as it stands, indexes data.
type lengthUse struct {
	loop      *syntax.Stmt
	array     *entity
	dimension int
}

func (l *lowerer) noteLength(array *entity, dimension int, index *syntax.Expr) {
	if array.data == nil || index.Kind != syntax.Ref {
		return
	}
	// A cap keeps the search short; a program past it goes partly unchecked.
	const most = 256
	if counter := l.scope[index.Name]; counter != nil && counter.loop != nil && len(l.lengths) < most {
		if use := (lengthUse{counter.loop, array, dimension}); !slices.Contains(l.lengths, use) {
			l.lengths = append(l.lengths, use)
		}
	}
}

// checkLengths rejects columns that one loop reads side by side when one is
// read to its end and a longer one never is. Dropping the rest in silence would
// hide columns that are out of step.
func (l *lowerer) checkLengths() {
	for _, long := range l.lengths {
		for _, short := range l.lengths {
			n, m := long.array.shape[long.dimension], short.array.shape[short.dimension]
			if long.loop == short.loop && n > m && long.array.reach[long.dimension] == m && short.array.reach[short.dimension] == m {
				fault.Throw(long.loop.Pos.Errorf(fault.ErrData, "%s has length %d but %s, which this loop reads beside it, has length %d: %s[%d] would never be read",
					long.array.name, n, short.array.name, m, long.array.name, m))
			}
		}
	}
}
