package algebra

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// Grouping pays for a command of at least leastRows rows, which it shrinks by
// leastShrinkage or more. Below that a plate is scored as fast as it is searched.
const (
	leastRows      = 256
	leastShrinkage = 4
)

// Groupable reports whether some observation or factor of g has many rows that
// share their parameters. g must be covered.
func Groupable(g *ir.Graph) bool {
	if !slices.ContainsFunc(g.Plates, func(p ir.Plate) bool { return p.Rows >= leastRows }) {
		return false
	}
	r := newGrouper(g)
	for i := range g.Nodes {
		if _, ok := r.groups(ir.ID(i)); ok {
			return true
		}
	}
	return false
}

// groups stands for all the rows of a node by a few points.
type groups struct {
	node ir.ID
	// density says that the node is an Observe or a LogPDF, to be scored at the
	// points' values in place of its own.
	density bool
	points  []point
}

// point is weight times scale times a row of a node. Only the scale can be 0 or less.
type point struct {
	row                  int
	weight, scale, value float64
}

// partition sorts the rows of a node into cells, in each of which its value is the same.
type partition struct {
	cell  []int32 // nil for one cell
	cells int     // a bound on them, or 0 if they are too many
}

// grouper finds the groups of a graph's scores, once.
type grouper struct {
	graph      *ir.Graph
	partitions map[ir.ID]partition
	found      map[ir.ID][]groups
}

type groupsByScore map[ir.ID][]groups

func newGrouper(g *ir.Graph) *grouper {
	if !slices.ContainsFunc(g.Plates, func(p ir.Plate) bool { return p.Rows >= leastRows }) {
		return &grouper{}
	}
	return &grouper{found: ir.Memo(g, func(g *ir.Graph) groupsByScore {
		r, found := grouper{graph: g, partitions: map[ir.ID]partition{}}, groupsByScore{}
		for i := range g.Nodes {
			if all := r.search(ir.ID(i)); all != nil {
				found[ir.ID(i)] = all
			}
		}
		return found
	})}
}

func (r *grouper) groups(id ir.ID) ([]groups, bool) {
	all, ok := r.found[id]
	return all, ok
}

// search returns the groups whose sum is an Observe or Factor, or nil if they are
// no saving.
func (r *grouper) search(id ir.ID) []groups {
	n := &r.graph.Nodes[id]
	s := sumOfRows{grouper: r}
	switch {
	case n.Op == ir.Observe && r.graph.Rows(id) >= leastRows:
		s.add(id, nil, nil)
	case n.Op == ir.Factor && n.Plate == r.graph.Nodes[n.Args[0]].Plate:
		s.add(n.Args[0], nil, nil)
	}
	if s.failed || s.rows < leastRows || s.points*leastShrinkage > s.rows {
		return nil
	}
	return s.all
}

// sumOfRows takes apart the sum that a score adds to the density.
type sumOfRows struct {
	*grouper
	all          []groups
	rows, points int
	failed       bool
}

// mostSummands keeps a search out of a long unrolled sum.
const mostSummands = 64

// add takes in the rows of a node, each counted so many times and multiplied by
// its scale. Either column may be nil for ones.
func (s *sumOfRows) add(id ir.ID, counts, scales []float64) {
	g := s.graph
	n := &g.Nodes[id]
	s.failed = s.failed || len(s.all) > mostSummands
	inPlate := func(arg ir.ID) bool { return g.Nodes[arg].Plate == n.Plate }
	switch isCall := n.Op == ir.Call; {
	case s.failed:
	case n.Op == ir.Copy && inPlate(n.Args[0]):
		s.add(n.Args[0], counts, scales)
	case n.Op == ir.Sum && counts == nil && scales == nil:
		s.add(n.Args[0], nil, nil)
	case isCall && n.Proc == proc.Add && inPlate(n.Args[0]) && inPlate(n.Args[1]):
		s.add(n.Args[0], counts, scales)
		s.add(n.Args[1], counts, scales)
	case isCall && n.Proc == proc.Mul && scales == nil && g.Nodes[n.Args[0]].Known() && inPlate(n.Args[1]):
		s.add(n.Args[1], counts, g.Values(n.Args[0]))
	case isCall && n.Proc == proc.Mul && scales == nil && g.Nodes[n.Args[1]].Known() && inPlate(n.Args[0]):
		s.add(n.Args[0], counts, g.Values(n.Args[1]))
	case n.Op == ir.Gather && scales == nil:
		total := 0
		for _, arg := range n.Args {
			total += g.Rows(arg)
		}
		taken := make([]float64, total)
		for row, i := range n.Table.Index {
			taken[i] += orOne(counts, row)
		}
		for _, arg := range n.Args {
			s.add(arg, taken[:g.Rows(arg)], nil)
			taken = taken[g.Rows(arg):]
		}
	default:
		s.leaf(id, counts, scales)
	}
}

func orOne(column []float64, row int) float64 {
	if column == nil {
		return 1
	}
	return proc.At(column, row)
}

func (s *sumOfRows) leaf(id ir.ID, counts, scales []float64) {
	g := s.graph
	n, rows := &g.Nodes[id], g.Rows(id)
	made := groups{node: id, density: (n.Op == ir.Observe || n.Op == ir.LogPDF) && g.Nodes[n.Last()].Known()}
	cells, values := byValue(scales), []float64(nil)
	if made.density {
		values = g.Values(n.Last())
		for _, arg := range n.Params() {
			cells = cells.cross(s.partition(arg))
		}
	} else {
		cells = cells.cross(s.partition(id))
	}
	if cells.cells == 0 {
		s.failed = true
		return
	}
	summary, summarised := summaries[n.Family]
	summarised = summarised && made.density && len(values) == rows
	if summarised {
		made.points, summarised = summary.points(cells, values, counts)
	}
	if !summarised && counts == nil && len(values) == rows {
		made.points, summarised = cells.countWhole(values)
	}
	if !summarised {
		cells = cells.cross(byValue(values))
		if cells.cells == 0 {
			s.failed = true
			return
		}
		made.points = cells.tally(rows, counts)
		for k := range made.points {
			made.points[k].value = proc.At(values, made.points[k].row)
		}
	}
	made.points = slices.DeleteFunc(made.points, func(p point) bool { return p.weight == 0 })
	for k := range made.points {
		made.points[k].scale = orOne(scales, made.points[k].row)
	}
	s.all, s.rows, s.points = append(s.all, made), s.rows+rows, s.points+len(made.points)
}

func (p partition) of(row int) int32 {
	if p.cell == nil {
		return 0
	}
	return p.cell[row]
}

// tally returns a point for each cell, with one of its rows and their total count.
func (p partition) tally(rows int, counts []float64) []point {
	points := make([]point, p.cells)
	for row := range rows {
		if count := orOne(counts, row); count > 0 {
			cell := &points[p.of(row)]
			cell.row, cell.weight = row, cell.weight+count
		}
	}
	return points
}

// countWhole returns a point for each value in each cell, from one pass over the rows. It reports false unless the values
// are whole numbers from 0, and few.
func (p partition) countWhole(values []float64) (points []point, ok bool) {
	top := vec.MaxOf(values)
	if !(top >= 0 && (top+1)*float64(p.cells) <= float64(mostCells(len(values)))) {
		return nil, false
	}
	width := int(top) + 1
	tallies := make([]struct{ count, row int }, p.cells*width)
	for row, x := range values {
		k := int(x)
		if float64(k) != x || k < 0 || k >= width {
			return nil, false
		}
		t := &tallies[int(p.of(row))*width+k]
		t.count, t.row = t.count+1, row
	}
	for at, t := range tallies {
		if t.count > 0 {
			points = append(points, point{row: t.row, weight: float64(t.count), value: float64(at % width)})
		}
	}
	return points, true
}

var oneCell = partition{cells: 1}

// mostCells is where a search of so many rows gives up.
func mostCells(rows int) int { return max(rows/leastShrinkage, leastRows/leastShrinkage) }

// numberKeys gives each distinct key a cell. Keys below direct skip the hashing.
func numberKeys(rows, direct int, key func(row int) uint64) partition {
	p, most := partition{cell: make([]int32, rows)}, mostCells(rows)
	small, large := make([]int32, direct), map[uint64]int32{}
	for row := range p.cell {
		k := key(row)
		var cell int32
		if k < uint64(direct) {
			cell = small[k]
		} else {
			cell = large[k]
		}
		if cell == 0 {
			// Rows that are all different, as most covariates are, show it early.
			p.cells++
			if p.cells > most || p.cells > row && p.cells > min(most, 32+rows/16, 4096) && direct <= smallValues {
				return partition{}
			}
			cell = int32(p.cells)
			if k < uint64(direct) {
				small[k] = cell
			} else {
				large[k] = cell
			}
		}
		p.cell[row] = cell - 1
	}
	return p
}

// smallValues bounds the whole numbers that byValue sorts without hashing.
const smallValues = 256

func byValue(column []float64) partition {
	if len(column) <= 1 {
		return oneCell
	}
	return numberKeys(len(column), smallValues, func(row int) uint64 {
		x := column[row]
		if k := int(x); float64(k) == x && uint(k) < smallValues {
			return uint64(k)
		}
		return math.Float64bits(x) ^ 1<<62
	})
}

// cross returns the partition whose cells are those of p cut by those of q.
func (p partition) cross(q partition) partition {
	switch {
	case p.cells == 0 || q.cells == 0:
		return partition{}
	case p.cells == 1:
		return q
	case q.cells == 1 || &p.cell[0] == &q.cell[0] || slices.Equal(p.cell, q.cell):
		return p
	}
	return numberKeys(len(p.cell), min(p.cells*q.cells, 4*len(p.cell)), func(row int) uint64 {
		return uint64(p.cell[row])*uint64(q.cells) + uint64(q.cell[row])
	})
}

func (r *grouper) partition(id ir.ID) partition {
	n, rows := &r.graph.Nodes[id], r.graph.Rows(id)
	if rows == 1 {
		return oneCell
	}
	p, ok := r.partitions[id]
	if ok {
		return p
	}
	p = oneCell
	switch n.Op {
	case ir.Sample, ir.Sum:
		p = partition{}
	case ir.Gather:
		p = r.gathered(n)
	default:
		for _, arg := range n.Args {
			p = p.cross(r.partition(arg))
		}
		for k := 0; n.Table != nil && k < len(n.Table.Columns) && p.cells > 0; k++ {
			p = p.cross(byValue(n.Table.Columns[k]))
		}
	}
	r.partitions[id] = p
	return p
}

func (r *grouper) gathered(n *ir.Node) partition {
	var keys []int32
	next := int32(0)
	for _, arg := range n.Args {
		p, rows := r.partition(arg), r.graph.Rows(arg)
		for row := range rows {
			if p.cells == 0 {
				keys = append(keys, next+int32(row))
			} else {
				keys = append(keys, next+p.of(row))
			}
		}
		next += int32(p.cells)
		if p.cells == 0 {
			next += int32(rows)
		}
	}
	// If no two of a few sources are alike, the index is itself the partition. Some of its cells may be empty.
	distinct := len(keys) <= leastRows/leastShrinkage
	for k, key := range keys {
		distinct = distinct && int(key) == k
	}
	if distinct {
		return partition{cell: n.Table.Index, cells: len(keys)}
	}
	return numberKeys(len(n.Table.Index), int(next)+smallValues+1, func(row int) uint64 { return uint64(keys[n.Table.Index[row]]) })
}

// means returns the mean of a column in each cell, given the cells' tallies. It
// measures from one of each cell's own rows, so that an offset costs no digits.
func (p partition) means(tallies []point, column, counts []float64) []float64 {
	means := make([]float64, p.cells)
	for row, x := range column {
		cell := p.of(row)
		means[cell] += orOne(counts, row) * (x - column[tallies[cell].row])
	}
	for cell, t := range tallies {
		means[cell] = column[t.row] + means[cell]/max(t.weight, 1)
	}
	return means
}

func mapped(op func(dst, a []float64), column []float64) []float64 {
	dst := vec.Uncleared(len(column))
	op(dst, column)
	return dst
}
