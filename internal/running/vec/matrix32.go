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
	(&product32{c.Data, bias, a.Data, b.Data, c.Rows, c.Cols, a.Cols, c.Stride, 0, a.Stride, 1, b.Stride}).run()
}

// AddMatMul32 adds a·b to c.
func AddMatMul32(c, a, b Matrix32) {
	(&product32{c.Data, c.Data, a.Data, b.Data, c.Rows, c.Cols, a.Cols, c.Stride, c.Stride, a.Stride, 1, b.Stride}).run()
}

// AddMatMulTN32 adds aᵀ·b to c.
func AddMatMulTN32(c, a, b Matrix32) {
	(&product32{c.Data, c.Data, a.Data, b.Data, c.Rows, c.Cols, a.Rows, c.Stride, c.Stride, 1, a.Stride, b.Stride}).run()
}

// MatMulNT32 sets c to a·bᵀ, or adds that to it. scratch has room for the elements of b.
func MatMulNT32(c, a, b Matrix32, add bool, scratch []float32) {
	switch {
	case a.Rows > 2 && add:
		AddMatMul32(c, a, Transpose32(scratch, b))
	case a.Rows > 2:
		MatMul32(c, a, Transpose32(scratch, b), nil)
	default: // too few rows to repay a transpose
		for i := range a.Rows {
			out, row := c.Row(i), a.Row(i)
			if !add {
				clear(out)
			}
			for j := range out {
				out[j] += Dot32(row, b.Row(j))
			}
		}
	}
}

// AddRows32 adds every row of a to dst.
func AddRows32(dst []float32, a Matrix32) {
	one := [1]float32{1}
	(&product32{dst, dst, one[:], a.Data, 1, a.Cols, a.Rows, 0, 0, 0, 0, a.Stride}).run()
}

// Transpose32 writes aᵀ to dst and returns it.
func Transpose32(dst []float32, a Matrix32) Matrix32 {
	t := Matrix32{dst[:a.Rows*a.Cols], a.Cols, a.Rows, a.Rows}
	if a.Rows < 8 || a.Cols < 4 {
		transposeBlock32(t.Data, a.Data, a.Rows, a.Cols, t.Stride, a.Stride)
		return t
	}
	_ = a.Data[(a.Rows-1)*a.Stride+a.Cols-1]
	// Strips at the edges overlap their neighbours.
	for i := 0; i < a.Rows; i += 8 {
		i := min(i, a.Rows-8)
		transposeStrip32(t.Data[i:], a.Data[i*a.Stride:], a.Cols&^3, t.Stride, a.Stride)
		if j := a.Cols - 4; j%4 != 0 {
			transposeStrip32(t.Data[j*t.Stride+i:], a.Data[i*a.Stride+j:], 4, t.Stride, a.Stride)
		}
	}
	return t
}

func transposeStrip32Go(dst, a []float32, cols, dstRow, aRow int) {
	transposeBlock32(dst, a, 8, cols, dstRow, aRow)
}

func transposeBlock32(dst, a []float32, rows, cols, dstRow, aRow int) {
	for i := range rows {
		for j := range cols {
			dst[j*dstRow+i] = a[i*aRow+j]
		}
	}
}

// The largest block of a that one call of the kernel takes. A panel of b then
// stays in the first-level cache, and the block in the second.
const blockRows32, blockDepth32 = 192, 128

// run checks the bounds, which the assembly does not, and multiplies by blocks.
func (p *product32) run() {
	if p.m == 0 || p.n == 0 {
		return
	}
	_ = p.c[(p.m-1)*p.cRow+p.n-1]
	if len(p.start) > 0 {
		_ = p.start[(p.m-1)*p.startRow+p.n-1]
	}
	if p.k > 0 {
		_, _ = p.a[(p.m-1)*p.aRow+(p.k-1)*p.aCol], p.b[(p.k-1)*p.bRow+p.n-1]
	}
	if p.k == 0 || p.m <= blockRows32 && p.k <= blockDepth32 {
		multiply32(p.c, p.start, p.a, p.b, p.m, p.n, p.k, p.cRow, p.startRow, p.aRow, p.aCol, p.bRow)
		return
	}
	for i := 0; i < p.m; i += blockRows32 {
		c, start, startRow := p.c[i*p.cRow:], p.start[i*p.startRow:], p.startRow
		for k := 0; k < p.k; k += blockDepth32 {
			multiply32(c, start, p.a[i*p.aRow+k*p.aCol:], p.b[k*p.bRow:],
				min(blockRows32, p.m-i), p.n, min(blockDepth32, p.k-k), p.cRow, startRow, p.aRow, p.aCol, p.bRow)
			start, startRow = c, p.cRow
		}
	}
}

func multiply32Go(c, start, a, b []float32, m, n, k, cRow, startRow, aRow, aCol, bRow int) {
	for i := range m {
		out := c[i*cRow:][:n]
		if len(start) == 0 {
			clear(out)
		} else {
			copy(out, start[i*startRow:])
		}
		l := 0
		for ; l+4 <= k; l += 4 {
			x, y := a[i*aRow+l*aCol:], b[l*bRow:]
			x0, x1, x2, x3 := x[0], x[aCol], x[2*aCol], x[3*aCol]
			y0, y1, y2, y3 := y[:n], y[bRow:][:n], y[2*bRow:][:n], y[3*bRow:][:n]
			for j := range out {
				out[j] += x0*y0[j] + x1*y1[j] + (x2*y2[j] + x3*y3[j])
			}
		}
		for ; l < k; l++ {
			addScaled32Go(out, b[l*bRow:], a[i*aRow+l*aCol])
		}
	}
}
