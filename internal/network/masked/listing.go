package masked

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
)

const (
	// maxTokens is the longest sequence that a network reads.
	maxTokens = 512
	// plateRows is how many of a plate's rows become tokens.
	plateRows = 5
	// maxCommands bounds the unrolled program, over which frames are computed.
	maxCommands = 1 << 19
)

// listing is a bound program, laid out for the tokeniser. It is immutable.
type listing struct {
	graph, flat *ir.Graph
	// entries lists the latents, the observations and factors outside plates,
	// and the plates, in the order of a run.
	entries []entry
	latents []ir.ID
}

// entry is one command of the flat graph, or a plate that ends at it.
type entry struct {
	id ir.ID
	// scores holds, for each observation or factor of a plate, its rows.
	scores [][]ir.ID
}

// newListing lays out the bound program g.
func newListing(g *ir.Graph) (*listing, error) {
	commands := 0
	for i := range g.Nodes {
		commands += g.Rows(ir.ID(i))
	}
	if commands > maxCommands {
		return nil, fault.Errorf(fault.ErrLimit, "the program unrolls to %d commands, over the masked network's limit of %d",
			commands, maxCommands)
	}
	flat, err := g.Flat()
	if err != nil {
		return nil, err
	}
	l := &listing{graph: g, flat: flat}
	if g, err = g.Unrolled(context.Background()); err != nil {
		return nil, err
	}
	if _, err := g.Flat(); err != nil {
		return nil, err
	}
	plates := make([][][]ir.ID, len(g.Plates))
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if !n.Scores() {
			continue
		}
		rows := []ir.ID{ir.ID(i)}
		if len(g.Plates) > 1 {
			rows = g.FlatRows(ir.ID(i))
		}
		if n.Op != ir.Sample && len(rows) > 1 {
			plates[n.Plate] = append(plates[n.Plate], rows)
			continue
		}
		for _, id := range rows {
			l.entries = append(l.entries, entry{id: id})
			if n.Op == ir.Sample {
				l.latents = append(l.latents, id)
			}
		}
	}
	for _, scores := range plates {
		if scores != nil {
			l.entries = append(l.entries, entry{slices.Max(scores[len(scores)-1]), scores})
		}
	}
	slices.Sort(l.latents)
	slices.SortFunc(l.entries, func(a, b entry) int { return cmp.Compare(a.id, b.id) })
	return l, nil
}

// minibatch returns k different rows out of n in ascending order, or all n if
// there are no more. With a nil r they are evenly spaced.
func minibatch(n, k int, r *rand.Rand) []int {
	k = min(k, n)
	rows := make([]int, 0, k)
	for j := n - k; j < n; j++ {
		if r == nil {
			rows = append(rows, (2*len(rows)+1)*n/(2*k))
			continue
		}
		// Floyd's algorithm: j exceeds every row chosen so far.
		row := r.IntN(j + 1)
		if at, taken := slices.BinarySearch(rows, row); taken {
			rows = append(rows, j)
		} else {
			rows = slices.Insert(rows, at, row)
		}
	}
	return rows
}
