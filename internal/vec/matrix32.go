package vec

// Matrix32 is a row-major matrix whose rows start Stride elements apart.
type Matrix32 struct {
	Data               []float32
	Rows, Cols, Stride int
}

// Row returns row i.
func (m Matrix32) Row(i int) []float32 { return m.Data[i*m.Stride:][:m.Cols] }

// product32 describes c = start + a·b, where a is m×k and b is k×n. Any two
// strides of a are allowed, which covers its transpose. A nil start is zero,
// and one with stride 0 is a row of biases.
type product32 struct {
	c, start, a, b                   []float32
	m, n, k                          int
	cRow, startRow, aRow, aCol, bRow int
}

// MatMul32 sets c to a·b, plus bias in every row unless it is nil.
func MatMul32(c, a, b Matrix32, bias []float32) {
	multiply32(&product32{c.Data, bias, a.Data, b.Data, c.Rows, c.Cols, a.Cols, c.Stride, 0, a.Stride, 1, b.Stride})
}

// AddMatMul32 adds a·b to c.
func AddMatMul32(c, a, b Matrix32) {
	multiply32(&product32{c.Data, c.Data, a.Data, b.Data, c.Rows, c.Cols, a.Cols, c.Stride, c.Stride, a.Stride, 1, b.Stride})
}

// AddMatMulTN32 adds aᵀ·b to c.
func AddMatMulTN32(c, a, b Matrix32) {
	multiply32(&product32{c.Data, c.Data, a.Data, b.Data, c.Rows, c.Cols, a.Rows, c.Stride, c.Stride, 1, a.Stride, b.Stride})
}

// AddMatMulNT32 adds a·bᵀ to c. scratch has room for the elements of b.
func AddMatMulNT32(c, a, b Matrix32, scratch []float32) {
	if a.Rows > 2 {
		AddMatMul32(c, a, Transpose32(scratch, b))
		return
	}
	for i := range a.Rows {
		out, row := c.Row(i), a.Row(i)
		for j := range out {
			out[j] += Dot32(row, b.Row(j))
		}
	}
}

// AddRows32 adds every row of a to dst.
func AddRows32(dst []float32, a Matrix32) {
	one := [1]float32{1}
	multiply32(&product32{dst, dst, one[:], a.Data, 1, a.Cols, a.Rows, 0, 0, 0, 0, a.Stride})
}

// Transpose32 writes aᵀ to dst and returns it.
func Transpose32(dst []float32, a Matrix32) Matrix32 {
	t := Matrix32{dst[:a.Rows*a.Cols], a.Cols, a.Rows, a.Rows}
	rows, cols := transposeBlocks32(t, a)
	for i := range a.Rows {
		from := 0
		if i < rows {
			from = cols
		}
		for j := from; j < a.Cols; j++ {
			dst[j*a.Rows+i] = a.Data[i*a.Stride+j]
		}
	}
	return t
}

func multiply32Go(p *product32) {
	for i := range p.m {
		c := p.c[i*p.cRow:][:p.n]
		if p.start == nil {
			clear(c)
		} else {
			copy(c, p.start[i*p.startRow:][:p.n])
		}
		k := 0
		for ; k+4 <= p.k; k += 4 {
			a, b := p.a[i*p.aRow+k*p.aCol:], p.b[k*p.bRow:]
			a0, a1, a2, a3 := a[0], a[p.aCol], a[2*p.aCol], a[3*p.aCol]
			b0, b1, b2, b3 := b[:len(c)], b[p.bRow:][:len(c)], b[2*p.bRow:][:len(c)], b[3*p.bRow:][:len(c)]
			for j := range c {
				c[j] += a0*b0[j] + a1*b1[j] + (a2*b2[j] + a3*b3[j])
			}
		}
		for ; k < p.k; k++ {
			addScaled32Go(c, p.b[k*p.bRow:], p.a[i*p.aRow+k*p.aCol])
		}
	}
}
