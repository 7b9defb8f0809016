package strength

import (
	"math"
	"math/bits"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// leastMerged is the fewest rows whose merging repays the commands that it adds.
	leastMerged = 128
	// mostTotal keeps the counts of a cell within the range of the kernels.
	mostTotal = 50_000
	// allDistinct is the number of rows with no repeat after which the predictors are taken to be continuous.
	allDistinct = 2048
)

// mergeRows scores once the rows of an observation that are sure to have the same parameters, by their
// sufficient statistics: a mean and a sum of squares, or a total count.
func mergeRows(g *ir.Graph, n *ir.Node) func(*builder) {
	count := g.Plates[n.Plate].Rows
	if n.Op != ir.Observe || count < leastMerged || g.Nodes[n.Last()].Op != ir.Data {
		return nil
	}
	outcomes := g.Values(n.Last())
	var merge func(*selection, *cells)
	greatest := float64(mostTotal)
	switch n.Family {
	case dist.Normal, dist.NormalVar:
		if g.Nodes[n.Args[1]].Plate != 0 || !vec.AllFinite(outcomes) {
			return nil
		}
		merge = (*selection).mergeNormals
	case dist.Poisson, dist.PoissonLog:
		merge = (*selection).mergePoissons
	case dist.Bernoulli, dist.BernoulliLogit:
		merge, greatest = (*selection).mergeBernoullis, 1
	default:
		return nil
	}
	// A row of the merged form costs up to two of the old.
	c := cellsOf(keysOf(g, n.Args[0]), count, count/2)
	if c == nil {
		return nil
	}
	c.outcomes, c.totals = outcomes, make([]float64, len(c.first))
	vec.ScatterAdd(c.totals, outcomes, c.of)
	noCount := func(y float64) bool { return !(y >= 0 && y <= greatest && y == math.Floor(y)) }
	if n.Family.Discrete() && (slices.ContainsFunc(outcomes, noCount) || max(slices.Max(c.totals), slices.Max(c.sizes)) > mostTotal) {
		return nil
	}
	return func(b *builder) { merge(b.selectRows(c.first), c) }
}

// mergeFactors is mergeRows for a factor, whose equal terms are counted.
func mergeFactors(g *ir.Graph, n *ir.Node) func(*builder) {
	count := g.Plates[n.Plate].Rows
	if n.Op != ir.Factor || count < leastMerged {
		return nil
	}
	c := cellsOf(keysOf(g, n.Args[0]), count, count/2)
	if c == nil {
		return nil
	}
	return func(b *builder) {
		s := b.selectRows(c.first)
		s.factor(s.call(proc.Mul, s.take(n.Args[0]), s.data(c.sizes)))
	}
}

// key is a column that a value depends on, or an index. rows, unless it is nil, says which elements.
type key struct {
	column []float64
	index  []int32
	rows   []int32
}

func (k *key) at(row int) uint64 {
	if k.rows != nil {
		row = int(k.rows[row])
	}
	switch {
	case k.column != nil:
		return math.Float64bits(k.column[row])
	case k.index != nil:
		return uint64(k.index[row])
	}
	return uint64(row)
}

// keysOf returns keys such that rows of a node which agree in all of them have one value.
func keysOf(g *ir.Graph, id ir.ID) (keys []key) {
	var visit func(id ir.ID, rows []int32, seen map[ir.ID]bool, depth int)
	visit = func(id ir.ID, rows []int32, seen map[ir.ID]bool, depth int) {
		n := &g.Nodes[id]
		if n.Plate == 0 || seen[id] {
			return
		}
		switch seen[id] = true; {
		case n.Op == ir.Data || n.Op == ir.Linear:
			for _, column := range n.Table.Columns {
				if varies(column) {
					keys = append(keys, key{column: column, rows: rows})
				}
			}
		case byRow(n):
			for _, arg := range n.Args {
				visit(arg, rows, seen, depth)
			}
		case n.Op == ir.Gather && len(n.Args) == 1 && g.Rows(n.Args[0]) >= g.Rows(id) && depth < mostDepth:
			index := n.Table.Index
			if rows != nil {
				index = ir.Compose(index, rows)
			}
			visit(n.Args[0], index, map[ir.ID]bool{}, depth+1)
		case n.Op == ir.Gather:
			keys = append(keys, key{index: n.Table.Index, rows: rows})
		default:
			keys = append(keys, key{rows: rows})
		}
	}
	visit(id, nil, map[ir.ID]bool{}, 0)
	return keys
}

// cells are the sets of rows that agree in every key.
type cells struct {
	of       []int32 // the cell of each row
	first    []int32 // row of each cell
	outcomes []float64
	// sizes and totals have the number of each cell's rows, and the sum of their outcomes.
	sizes, totals []float64
}

// cellsOf returns nil if there are more than most.
func cellsOf(keys []key, count, most int) *cells {
	const golden = 0x9e3779b97f4a7c15
	c, shift := &cells{of: make([]int32, count)}, 64-bits.Len(uint(2*most))
	table := make([]int32, 1<<(64-shift)) // of cells, from 1, by open addressing
	agree := func(a, b int) bool {
		for k := range keys {
			if keys[k].at(a) != keys[k].at(b) {
				return false
			}
		}
		return true
	}
	for row := range count {
		hash := uint64(0)
		for k := range keys {
			hash = (bits.RotateLeft64(hash, 29) ^ bits.RotateLeft64(keys[k].at(row), 17)) * golden
		}
		at := int(hash >> shift)
		for table[at] != 0 && !agree(row, int(c.first[table[at]-1])) {
			at = (at + 1) & (len(table) - 1)
		}
		if table[at] == 0 {
			if len(c.first) == most || len(c.first) == row && row == allDistinct {
				return nil
			}
			c.first, c.sizes = append(c.first, int32(row)), append(c.sizes, 0)
			table[at] = int32(len(c.first))
		}
		c.of[row] = table[at] - 1
		c.sizes[c.of[row]]++
	}
	return c
}

func mapped(f func(dst, a []float64), a []float64) []float64 {
	dst := make([]float64, len(a))
	f(dst, a)
	return dst
}

// mergeNormals scales each cell's mean and parameter by the root of its size. The other degrees of freedom
// score as if each had the root mean square of the residuals within the cells.
func (s *selection) mergeNormals(c *cells) {
	// Differences from an outcome of the cell's own are exact where the outcomes are large and close.
	means, gaps, shifts := pick(c.outcomes, c.first), make([]float64, len(c.of)), make([]float64, len(c.first))
	vec.Gather(gaps, means, c.of)
	vec.Sub(gaps, c.outcomes, gaps)
	vec.ScatterAdd(shifts, gaps, c.of)
	vec.Div(shifts, shifts, c.sizes)
	vec.Add(means, means, shifts)
	vec.Sub(gaps, gaps, pick(shifts, c.of))

	n, others, zero := s.score, float64(len(c.of)-len(c.first)), s.constant(0)
	residuals := s.call(proc.Mul, s.call(proc.Sub, s.take(n.Args[0]), s.data(means)), s.data(mapped(vec.Sqrt, c.sizes)))
	s.observe(n.Family, residuals, n.Args[1], s.data(make([]float64, len(means))))
	typical := s.constant(math.Sqrt(vec.Dot(gaps, gaps) / others))
	s.factor(s.call(proc.Mul, s.constant(others), s.add(ir.Node{Op: ir.LogPDF, Family: n.Family}, zero, n.Args[1], typical)))
}

func logFactorials(counts []float64) (sum float64) {
	for _, k := range counts {
		if k > 1 {
			term, _ := math.Lgamma(k + 1)
			sum += term
		}
	}
	return sum
}

func (s *selection) mergePoissons(c *cells) {
	n, logSizes := s.score, mapped(vec.Log, c.sizes)
	if n.Family == dist.PoissonLog {
		s.observe(n.Family, s.call(proc.Add, s.take(n.Args[0]), s.data(logSizes)), s.data(c.totals))
	} else {
		s.observe(n.Family, s.call(proc.Mul, s.take(n.Args[0]), s.data(c.sizes)), s.data(c.totals))
	}
	s.factor(s.constant(logFactorials(c.totals) - vec.Dot(c.totals, logSizes) - logFactorials(c.outcomes)))
}

func (s *selection) mergeBernoullis(c *cells) {
	family, failures := dist.Binomial, make([]float64, len(c.sizes))
	if s.score.Family == dist.BernoulliLogit {
		family = dist.BinomialLogit
	}
	s.observe(family, s.data(c.sizes), s.take(s.score.Args[0]), s.data(c.totals))
	vec.Sub(failures, c.sizes, c.totals)
	s.factor(s.constant(logFactorials(c.totals) + logFactorials(failures) - logFactorials(c.sizes)))
}
