package vec

import "unsafe"

// Width is the number of Lanes: one cache line of them.
const Width = 8

// Lanes holds one quantity of several problems that are solved in step. Sparse algebra, which has no long
// columns, is vectorised across them.
type Lanes [Width]float64

// Flat returns the elements of some cells, which it shares.
func Flat(cells []Lanes) []float64 {
	if len(cells) == 0 {
		return nil
	}
	return unsafe.Slice(&cells[0][0], Width*len(cells))
}

// Product is C times the cells numbered A and B.
type Product struct {
	A, B int32
	C    float64
}

// sumRow stores the sum of the products before end that no earlier row has. If dst is negative, the
// reciprocal of that sum goes to the cell ^dst.
type sumRow struct{ dst, end int32 }

// Sums is a program for SumProducts. The zero value is empty.
type Sums struct {
	rows     []sumRow
	products []Product
	// cells exceeds every index in the program, none of which is negative.
	cells uint32
}

// Add adds c * cells[a] * cells[b] to the row that the next Store ends.
func (s *Sums) Add(c float64, a, b int32) {
	s.products, s.cells = append(s.products, Product{a, b, c}), max(s.cells, bound(a), bound(b))
}

func bound(cell int32) uint32 {
	if cell < 0 {
		panic("vec: a cell's number is negative")
	}
	return uint32(cell) + 1
}

// Store ends a row, whose sum goes to cells[dst]. The sum of no products is 0.
func (s *Sums) Store(dst int32) {
	s.rows, s.cells = append(s.rows, sumRow{dst, int32(len(s.products))}), max(s.cells, bound(dst))
}

// StoreReciprocal is Store for one over the sum.
func (s *Sums) StoreReciprocal(dst int32) {
	s.Store(dst)
	s.rows[len(s.rows)-1].dst = ^dst
}

// Len returns the number of rows and products, which is the program's cost.
func (s *Sums) Len() int { return len(s.rows) + len(s.products) }

// SumProducts runs the rows of a program in order, in each lane. A row may read any cell, its own among them.
func SumProducts(cells []Lanes, s *Sums) {
	if int(s.cells) > len(cells) {
		panic("vec: a program reads beyond its cells")
	}
	sumProducts(cells, s.rows, s.products)
}

func sumProductsGo(cells []Lanes, rows []sumRow, products []Product) {
	start := int32(0)
	for _, row := range rows {
		var s0, s1, s2, s3, s4, s5, s6, s7 float64
		for _, p := range products[start:row.end] {
			a, b := &cells[p.A], &cells[p.B]
			s0, s1, s2, s3 = s0+p.C*a[0]*b[0], s1+p.C*a[1]*b[1], s2+p.C*a[2]*b[2], s3+p.C*a[3]*b[3]
			s4, s5, s6, s7 = s4+p.C*a[4]*b[4], s5+p.C*a[5]*b[5], s6+p.C*a[6]*b[6], s7+p.C*a[7]*b[7]
		}
		start = row.end
		if row.dst >= 0 {
			cells[row.dst] = Lanes{s0, s1, s2, s3, s4, s5, s6, s7}
		} else {
			cells[^row.dst] = Lanes{1 / s0, 1 / s1, 1 / s2, 1 / s3, 1 / s4, 1 / s5, 1 / s6, 1 / s7}
		}
	}
}
