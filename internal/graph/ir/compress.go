package ir

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// leastCompression is the fewest rows for each column that repay a factorisation.
	leastCompression = 4
	// mostPredictors bounds the factorisation, whose time is quadratic in them.
	mostPredictors = 256
	// roundingError is what a factorisation may lose, relative to a column's norm.
	roundingError = 1e-14
)

// compress replaces a plate of n normal observations, with one scale and a mean
// that is linear in k scalars, by k+1 observations and a term for the scale.
// With [X y] = QR, the residuals of R have the same sum of squares as those of
// [X y], since Q is a rotation. Where each row has a known scale of its own, the
// rows are first divided by them.
func (f *fuser) compress(n *Node) bool {
	rows := f.in.Plates[n.Plate].Rows
	if n.Family != dist.Normal && n.Family != dist.NormalVar || n.Plate == 0 || f.in.Plates[n.Plate].Parent != 0 {
		return false
	}
	weighted := f.in.Nodes[n.Args[1]].Plate != 0
	if weighted && !f.in.Nodes[n.Args[1]].Known() {
		return false
	}
	mean := f.predictor(n.Args[0])
	size := len(mean.columns) + 1
	if mean.rest != nil || rows < leastCompression*size || size > mostPredictors {
		return false
	}
	// The LQ factorisation of the transpose is the QR, with columns contiguous.
	stacked := blas64.General{Rows: size, Cols: rows, Stride: rows, Data: make([]float64, size*rows)}
	for k, column := range mean.columns {
		vec.Add(stacked.Data[k*rows:][:rows], column, []float64{0})
	}
	vec.Sub(stacked.Data[(size-1)*rows:], f.in.Values(n.Last()), mean.bias)
	sds, logScales := []float64{1}, 0.0
	if weighted {
		sds, logScales = standardDeviations(f.in.Values(n.Args[1]), n.Family, rows)
	}
	means := centre(stacked, sds)
	for k := 0; k < size && weighted; k++ {
		vec.Div(stacked.Data[k*rows:][:rows], stacked.Data[k*rows:][:rows], sds)
	}
	if !vec.AllFinite(stacked.Data) || !vec.AllFinite(means) || logScales-logScales != 0 {
		return false
	}
	lapack64.Gelqf(stacked, make([]float64, size), make([]float64, size), size)
	columns := [][]float64{make([]float64, size)}
	for k := range size {
		columns = append(columns, make([]float64, size))
		copy(columns[1+k], stacked.Data[k*rows:][:k+1])
		if k < size-1 {
			dropRounding(columns[1+k])
		}
	}
	kept := size
	if means != nil {
		kept++
		for k, mean := range append([]float64{0}, means...) {
			columns[k] = append(columns[k], mean)
		}
	}
	f.pending = append(f.pending, func() {
		at := Node{Plate: int32(len(f.out.Plates)), Pos: n.Pos}
		f.out.Plates = append(f.out.Plates, Plate{Rows: kept})
		scale := f.moved[n.Args[1]]
		if weighted {
			f.push(Node{Pos: n.Pos}, Factor, []ID{f.out.push(Node{Op: Const, Value: -logScales})}, nil)
			scale = f.out.push(Node{Op: Const, Value: 1})
		}
		observe := *n
		observe.Plate, observe.Name = at.Plate, &Name{Base: n.Name.Base, Observed: true}
		location, outcome := f.push(at, Linear, mean.coefficients, columns[:size]), f.push(at, Data, nil, columns[size:])
		f.push(observe, Observe, []ID{location, scale, outcome}, nil)

		// The other rows have residual zero.
		at = Node{Pos: n.Pos, Family: n.Family, Proc: proc.Mul}
		zero, others := f.out.push(Node{Op: Const}), f.out.push(Node{Op: Const, Value: float64(rows - kept)})
		f.push(at, Factor, []ID{f.push(at, Call, []ID{others, f.push(at, LogPDF, []ID{zero, scale, zero}, nil)}, nil)}, nil)
	})
	return true
}

// predictor is form, but sees through to a linear predictor that another plate computed.
func (f *fuser) predictor(id ID) *affine {
	form := f.form(id)
	if len(form.rest) != 1 {
		return form
	}
	gather := &f.out.Nodes[form.rest[0]]
	if gather.Op != Gather || len(gather.Args) != 1 || f.out.Nodes[gather.Args[0]].Op != Linear {
		return form
	}
	linear := &f.out.Nodes[gather.Args[0]]
	columns := make([][]float64, len(linear.Table.Columns))
	for k, column := range linear.Table.Columns {
		columns[k] = make([]float64, len(gather.Table.Index))
		vec.Gather(columns[k], column, gather.Table.Index)
	}
	return &affine{
		bias:         pointwise(vec.Add, form.bias, columns[0]),
		coefficients: slices.Concat(form.coefficients, linear.Args), columns: slices.Concat(form.columns, columns[1:]),
	}
}

// dropRounding zeroes the elements of a column of R that are rounding error. Left
// in, they would let the data tell collinear predictors apart.
func dropRounding(column []float64) {
	noise := roundingError * blas64.Nrm2(blas64.Vector{N: len(column), Inc: 1, Data: column})
	for i, x := range column {
		if math.Abs(x) < noise {
			column[i] = 0
		}
	}
}

// standardDeviations returns the sd that a normal's scale parameter gives each row, and
// the sum of their logs.
func standardDeviations(scales []float64, family dist.Family, rows int) (sds []float64, logSum float64) {
	sds = pointwise(vec.Add, make([]float64, rows), scales)
	if family == dist.NormalVar {
		vec.Sqrt(sds, sds)
	}
	logs := make([]float64, rows)
	vec.Log(logs, sds)
	return sds, vec.Sum(logs)
}

// Offset reports whether some values differ, but by under a thousandth of their size, as
// timestamps do. Rounding errors in proportion to that size would swamp the differences.
func Offset(values []float64) bool {
	far := func(x float64) bool { return !(math.Abs(x-values[0]) < 1e-3*math.Abs(x)) }
	return !slices.ContainsFunc(values, far) && slices.ContainsFunc(values, func(x float64) bool { return x != values[0] })
}

// centre takes its weighted mean from each of a regression's columns, if one of them is
// Offset. It returns the one more row that restores their sum of squares, or nil.
func centre(columns blas64.General, sds []float64) (means []float64) {
	all := slices.Collect(slices.Chunk(columns.Data, columns.Cols))
	if !slices.ContainsFunc(all, Offset) {
		return nil
	}
	weights := pointwise(vec.Div, slices.Repeat([]float64{1}, columns.Cols), pointwise(vec.Mul, sds, sds))
	total := vec.Sum(weights)
	for _, column := range all {
		// Differences from a value of the column's own are exact.
		first := column[0]
		vec.Sub(column, column, []float64{first})
		mean := vec.Dot(column, weights) / total
		vec.Sub(column, column, []float64{mean})
		means = append(means, math.Sqrt(total)*(first+mean))
	}
	return means
}
