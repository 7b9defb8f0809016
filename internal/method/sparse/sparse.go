// Package sparse factorises symmetric matrices of one sparse pattern as LDLᵀ. It writes each operation out
// once, as a program for vec.SumProducts, which then does it for several matrices at a time.
//
// On the banded matrix of a series, the factorisation and its solves are a Kalman filter and smoother.
package sparse

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/junction"
	"github.com/metappl/metappl/internal/running/vec"
)

// Var numbers a row and its column.
type Var = junction.Var

// Pattern says where a factor has entries. Rows and columns go by their places in the order of elimination.
// An entry has a slot: the diagonal's come first, and then those below it, column by column.
type Pattern struct {
	// Place gives each variable's place.
	Place []int32
	// below lists the rows of each column's entries, and start gives the slot of its first.
	below [][]int32
	start []int32
	// left lists the entries of each row.
	left [][]entry
}

type entry struct{ column, slot int32 }

// Analyse orders so many variables, of which those in one scope have entries with each other. It returns nil
// if a factorisation would take over mostWork products.
func Analyse(vars int, scopes [][]Var, mostWork int) *Pattern {
	order := junction.SparseOrder(vars, scopes, int(math.Cbrt(6*float64(mostWork))))
	if order == nil {
		return nil
	}
	p := &Pattern{Place: make([]int32, vars), below: make([][]int32, vars), start: make([]int32, vars+1), left: make([][]entry, vars)}
	for place, v := range order {
		p.Place[v] = int32(place)
	}
	// A scope's entries all follow from those of its first column, by fill.
	for _, scope := range scopes {
		first := p.Place[slices.MinFunc(scope, func(u, v Var) int { return int(p.Place[u] - p.Place[v]) })]
		for _, v := range scope {
			if p.Place[v] != first {
				p.below[first] = append(p.below[first], p.Place[v])
			}
		}
	}
	p.start[0] = int32(vars)
	for j := range int32(vars) {
		slices.Sort(p.below[j])
		rows := slices.Compact(p.below[j])
		p.below[j], p.start[j+1] = rows, p.start[j]+int32(len(rows))
		mostWork -= len(rows) * (len(rows) + 1) / 2
		if mostWork < 0 {
			return nil
		}
		for k, i := range rows {
			p.left[i] = append(p.left[i], entry{j, p.start[j] + int32(k)})
		}
		if len(rows) > 1 {
			p.below[rows[0]] = append(p.below[rows[0]], rows[1:]...)
		}
	}
	return p
}

// Slots returns the number of entries on and below the diagonal.
func (p *Pattern) Slots() int { return int(p.start[len(p.below)]) }

// Slot returns the slot of an entry that the pattern has, from either side of the diagonal.
func (p *Pattern) Slot(i, j int32) int32 {
	if i == j {
		return i
	}
	k, _ := slices.BinarySearch(p.below[min(i, j)], max(i, j))
	return p.start[min(i, j)] + int32(k)
}

// Cells gives the first cell of each matrix, which has one for each slot.
type Cells struct {
	// One is a cell that holds 1.
	One    int32
	Matrix int32
	// Factor has the reciprocals of D on its diagonal, and L below it.
	Factor int32
	// Work is overwritten by Factorise, and is where Invert puts its result.
	Work int32
}

// Factorise appends the factorisation to a program. The matrix is positive definite if all of D is positive.
func (p *Pattern) Factorise(s *vec.Sums, c Cells) {
	// Work holds LD. pending holds the products that each row of the column is owed.
	pending := make([][][2]int32, len(p.below))
	for j := range int32(len(p.below)) {
		s.Add(1, c.Matrix+j, c.One)
		for _, e := range p.left[j] {
			s.Add(-1, c.Work+e.slot, c.Factor+e.slot)
			for slot := e.slot + 1; slot < p.start[e.column+1]; slot++ {
				i := p.below[e.column][slot-p.start[e.column]]
				pending[i] = append(pending[i], [2]int32{slot, e.slot})
			}
		}
		s.StoreReciprocal(c.Factor + j)
		for k, i := range p.below[j] {
			slot := p.start[j] + int32(k)
			s.Add(1, c.Matrix+slot, c.One)
			for _, pair := range pending[i] {
				s.Add(-1, c.Work+pair[0], c.Factor+pair[1])
			}
			pending[i] = pending[i][:0]
			s.Store(c.Work + slot)
		}
		for slot := p.start[j]; slot < p.start[j+1]; slot++ {
			s.Add(1, c.Work+slot, c.Factor+j)
			s.Store(c.Factor + slot)
		}
	}
}

// Forward appends the solution of Lx = b, for the vectors that begin at those cells. They may be the same.
func (p *Pattern) Forward(s *vec.Sums, c Cells, x, b int32) {
	for i, left := range p.left {
		s.Add(1, b+int32(i), c.One)
		for _, e := range left {
			s.Add(-1, c.Factor+e.slot, x+e.column)
		}
		s.Store(x + int32(i))
	}
}

// Backward appends the solution of Lᵀx = b times scale, element by element. x and b may be the same.
func (p *Pattern) Backward(s *vec.Sums, c Cells, x, b, scale int32) {
	for j := int32(len(p.below)) - 1; j >= 0; j-- {
		s.Add(1, b+j, scale+j)
		for k, i := range p.below[j] {
			s.Add(-1, c.Factor+p.start[j]+int32(k), x+i)
		}
		s.Store(x + j)
	}
}

// Invert appends the entries of the inverse that are in the pattern (Takahashi, Fagan and Chin, "Formation of a
// Sparse Bus Impedance Matrix and Its Application to Short Circuit Study").
func (p *Pattern) Invert(s *vec.Sums, c Cells) {
	for j := int32(len(p.below)) - 1; j >= 0; j-- {
		rows, first := p.below[j], p.start[j]
		for k, i := range rows {
			for l, other := range rows {
				s.Add(-1, c.Work+p.Slot(i, other), c.Factor+first+int32(l))
			}
			s.Store(c.Work + first + int32(k))
		}
		s.Add(1, c.Factor+j, c.One)
		for slot := first; slot < p.start[j+1]; slot++ {
			s.Add(-1, c.Work+slot, c.Factor+slot)
		}
		s.Store(c.Work + j)
	}
}
