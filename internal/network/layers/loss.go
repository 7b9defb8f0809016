package layers

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// Losses sets each of losses to minus the log density at a row of points. out has a row of outputs for each point, or
// one for all. Unless grad is nil it has a row for each too, to which the gradient in the outputs is added.
func (h *Head) Losses(losses, points []float64, out, grad []float32) {
	// The columns of so many points stay in cache.
	const blockPoints = 32
	width := h.components * Outputs(h.dim)
	stride := width
	if len(out) == width {
		stride = 0
	}
	for from := 0; from < len(losses); from += blockPoints {
		b := h.newBlock(min(blockPoints, len(losses)-from))
		b.load(points[from*h.dim:], out[from*stride:], stride)
		b.score(losses[from:][:b.count])
		if grad != nil {
			b.differentiate()
			b.store(grad[from*width:])
		}
	}
}

// AddPointGradient adds to dst the gradient of one loss in its point, given what Losses made of a grad of zeros.
// Moving the point is moving all the centres the other way.
func (h *Head) AddPointGradient(dst, grad []float32) {
	for k := range h.components {
		for i, g := range grad[k*Outputs(h.dim)+1:][:h.dim] {
			dst[i] -= g
		}
	}
}

// A block scores some points side by side. Each of its columns has a cell for every point under the first component,
// then under the second, and so on.
type block struct {
	*Head
	count, size int // of the points, and of a column
	// outputs has a column for each of a component's outputs, and at last for the gradients in them.
	outputs []float64
	// These have a column for each coordinate.
	offsets, diagonals, whites []float64
	// shares holds the components' log densities, and then their responsibilities.
	shares, distances, work []float64
}

func (h *Head) newBlock(count int) block {
	b := block{Head: h, count: count, size: count * h.components}
	total := (Outputs(h.dim) + 3*h.dim + 4) * b.size
	h.columns = slices.Grow(h.columns[:0], total)[:total]
	free := h.columns
	take := func(columns int) (taken []float64) {
		taken, free = free[:columns*b.size], free[columns*b.size:]
		return taken
	}
	b.outputs, b.offsets, b.diagonals, b.whites = take(Outputs(h.dim)), take(h.dim), take(h.dim), take(h.dim)
	b.shares, b.distances, b.work = take(1), take(1), take(2)
	return b
}

func (b *block) column(columns []float64, i int) []float64 { return columns[i*b.size:][:b.size] }

// of returns the cells of a column that belong to one component.
func (b *block) of(column []float64, component int) []float64 {
	return column[component*b.count:][:b.count]
}

func (b *block) centre(i int) []float64      { return b.column(b.outputs, 1+i) }
func (b *block) logDiagonal(i int) []float64 { return b.column(b.outputs, 1+b.dim+i) }

// load turns the rows of points and of outputs, which are stride apart, into columns.
func (b *block) load(points []float64, out []float32, stride int) {
	for k := range b.components {
		for o := range Outputs(b.dim) {
			cells, at := b.of(b.column(b.outputs, o), k), k*Outputs(b.dim)+o
			for p := range cells {
				cells[p] = float64(out[at+p*stride])
			}
		}
	}
	point := b.work[:b.count]
	for i := range b.dim {
		for p := range point {
			point[p] = points[p*b.dim+i]
		}
		for k := range b.components {
			vec.Sub(b.of(b.column(b.offsets, i), k), point, b.of(b.centre(i), k))
		}
	}
}

func (b *block) score(losses []float64) {
	logWeights, logs, upper := b.column(b.outputs, 0), b.column(b.work, 0), 1+2*b.dim
	vec.Max(b.diagonals, b.outputs[(1+b.dim)*b.size:][:len(b.diagonals)], []float64{-sharpest})
	vec.Min(b.diagonals, b.diagonals, []float64{sharpest})
	copy(b.shares, logWeights)
	for i := range b.dim {
		vec.Add(b.shares, b.shares, b.column(b.diagonals, i))
	}
	vec.Exp(b.diagonals, b.diagonals)
	copy(b.whites, b.offsets)
	clear(b.distances)
	for i := range b.dim {
		white := b.column(b.whites, i)
		for j := i + 1; j < b.dim; j, upper = j+1, upper+1 {
			vec.AddProduct(white, b.column(b.outputs, upper), b.column(b.offsets, j))
		}
		vec.Mul(white, white, b.column(b.diagonals, i))
		vec.AddProduct(b.distances, white, white)
	}
	vec.MulAdd(logs, b.distances, []float64{1 / b.degrees}, []float64{1})
	vec.Log(logs, logs)
	vec.AddProduct(b.shares, logs, []float64{-(b.degrees + float64(b.dim)) / 2})
	vec.Sub(losses, b.softmax(logWeights), []float64{b.logNormaliser})
	vec.Sub(losses, losses, b.softmax(b.shares))
}

// softmax turns a column of logs into each point's shares, and returns the logs of their sums in the block's work.
func (b *block) softmax(logs []float64) []float64 {
	top, sum := b.work[:b.count], b.work[b.size:][:b.count]
	copy(top, logs)
	for k := range b.components {
		vec.Max(top, top, b.of(logs, k))
	}
	for k := range b.components {
		vec.Sub(b.of(logs, k), b.of(logs, k), top)
	}
	vec.Exp(logs, logs)
	clear(sum)
	for k := range b.components {
		vec.Add(sum, sum, b.of(logs, k))
	}
	for k := range b.components {
		vec.Div(b.of(logs, k), b.of(logs, k), sum)
	}
	vec.Log(sum, sum)
	vec.Add(top, top, sum)
	return top
}

// differentiate replaces the outputs by the gradients in them.
func (b *block) differentiate() {
	// The gradients of a less responsible component would only be subnormal, and slow.
	const leastResponsibility = 1e-8
	weights, pull, along, upper := b.column(b.outputs, 0), b.column(b.work, 0), b.column(b.work, 1), 1+2*b.dim
	vec.Sub(weights, weights, b.shares)
	vec.Select(b.shares, b.shares, []float64{leastResponsibility}, b.shares, []float64{0})
	power := b.degrees + float64(b.dim)
	vec.MulAdd(pull, b.distances, []float64{1 / power}, []float64{b.degrees / power})
	vec.Div(pull, b.shares, pull)
	centres := b.outputs[b.size:][:b.dim*b.size]
	clear(centres)
	for i := range b.dim {
		white, slope := b.column(b.whites, i), b.logDiagonal(i)
		vec.Mul(along, pull, white)
		vec.Mul(slope, along, white)
		vec.Sub(slope, slope, b.shares)
		vec.Mul(along, along, b.column(b.diagonals, i))
		vec.Add(b.centre(i), b.centre(i), along)
		for j := i + 1; j < b.dim; j, upper = j+1, upper+1 {
			entry := b.column(b.outputs, upper)
			vec.AddProduct(b.centre(j), along, entry)
			vec.Mul(entry, along, b.column(b.offsets, j))
		}
	}
	vec.Neg(centres, centres)
	// A log of D that is beyond its bound may only move back.
	slopes, most, least := b.outputs[(1+b.dim)*b.size:], mostDiagonal, 1/mostDiagonal
	for at, d := range b.diagonals {
		if d >= most && slopes[at] < 0 || d <= least && slopes[at] > 0 {
			slopes[at] = 0
		}
	}
}

// mostDiagonal is a little under exp(sharpest), to allow for rounding.
var mostDiagonal = math.Exp(sharpest - 1e-9)

// store adds the gradients to their rows.
func (b *block) store(grad []float32) {
	width := b.components * Outputs(b.dim)
	for k := range b.components {
		for o := range Outputs(b.dim) {
			at := k*Outputs(b.dim) + o
			for p, g := range b.of(b.column(b.outputs, o), k) {
				grad[at+p*width] += float32(g)
			}
		}
	}
}
