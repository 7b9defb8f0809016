package lower

import (
	"iter"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// key holds an element's indices, and then zeros.
type key [syntax.MaxRank]int32

// element is a row of a node.
type element struct {
	node ir.ID
	row  int32
}

// elements holds the defined elements of an array, which may have any holes.
type elements struct {
	count int
	// lines holds, for the first few values of the second index, the elements
	// whose later indices are 0, by their first. Most arrays are of that kind, and
	// a map would take most of the time of lowering them.
	lines  [8][]element
	others map[key]element
}

// hole stands in a line for an element that is not there.
var hole = element{node: noNode}

// line returns the line that may hold k, or nil.
func (e *elements) line(k key) *[]element {
	if int(k[1]) >= len(e.lines) || k[2] != 0 || k[3] != 0 {
		return nil
	}
	return &e.lines[k[1]]
}

func (e *elements) get(k key) (element, bool) {
	if line := e.line(k); line != nil && int(k[0]) < len(*line) && (*line)[k[0]] != hole {
		return (*line)[k[0]], true
	}
	if e.others == nil {
		return hole, false
	}
	found, ok := e.others[k]
	return found, ok
}

// put defines an element. Its line is to get about so many more, this included.
func (e *elements) put(k key, at element, coming int) {
	const slack = 16 // holes that a line may have beyond one for each element
	e.count++
	line := e.line(k)
	if line == nil || int(k[0]) > 2*e.count+slack {
		if e.others == nil {
			e.others = map[key]element{}
		}
		e.others[k] = at
		return
	}
	if int(k[0]) >= cap(*line) {
		*line = slices.Grow(*line, int(k[0])-len(*line)+coming)
	}
	for int(k[0]) >= len(*line) {
		*line = append(*line, hole)
	}
	(*line)[k[0]] = at
}

func (e *elements) keys() iter.Seq[key] {
	return func(yield func(key) bool) {
		for second, line := range e.lines {
			for first, at := range line {
				if at != hole && !yield(key{int32(first), int32(second)}) {
					return
				}
			}
		}
		for k := range e.others {
			if !yield(k) {
				return
			}
		}
	}
}
