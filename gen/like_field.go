package gen

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/lang/lower"
)

// field is one name of the data, over all of Like's examples.
type field struct {
	name    string
	tensors []*lower.Tensor
	// What the program does with it.
	observed, index, bound bool
	// parts has an entry for each column of a matrix, or one for anything else.
	parts []part
}

// part is what the examples show of some cells.
type part struct {
	least, most, mean, sd float64
	whole                 bool
	// rising and falling hold if no example goes the other way, and strict if none repeats a value.
	rising, falling, strict bool
}

func (p *part) ordered() bool { return p.rising != p.falling }

// level reports whether each example has one value, as a scalar or a repeated dose has.
func (p *part) level() bool { return p.rising && p.falling }

// width returns the number of cells in a row of t.
func width(t *lower.Tensor) int {
	if shape := t.Shape(); len(shape) > 1 && shape[0] > 0 {
		return len(t.Cells()) / shape[0]
	}
	return 1
}

func (f *field) measure() {
	count := width(f.tensors[0])
	if slices.ContainsFunc(f.tensors, func(t *lower.Tensor) bool { return width(t) != count }) {
		count = 1
	}
	for k := range count {
		p := part{whole: true, rising: true, falling: true, strict: true}
		var values []float64
		for _, t := range f.tensors {
			cells := t.Cells()
			for i := k; i < len(cells); i += count {
				values, p.whole = append(values, cells[i]), p.whole && cells[i] == math.Trunc(cells[i])
				if i >= count {
					step := cells[i] - cells[i-count]
					p.rising, p.falling, p.strict = p.rising && step >= 0, p.falling && step <= 0, p.strict && step != 0
				}
			}
		}
		if len(values) > 0 {
			p.least, p.most = slices.Min(values), slices.Max(values)
			p.mean, p.sd = stat.PopMeanStdDev(values, nil)
		}
		f.parts = append(f.parts, p)
	}
}

// lengths returns an array's length in each example, or nil for a scalar.
func (f *field) lengths() (lengths []int) {
	for _, t := range f.tensors {
		if len(t.Shape()) > 0 {
			lengths = append(lengths, t.Shape()[0])
		}
	}
	return lengths
}

func (f *field) hasGaps() bool {
	return slices.ContainsFunc(f.tensors, func(t *lower.Tensor) bool { return slices.ContainsFunc(t.Cells(), math.IsNaN) })
}

// counts reports whether the field is a loop's bound that equals these lengths.
func (f *field) counts(lengths []int) bool {
	return f.bound && slices.EqualFunc(f.tensors, lengths, func(t *lower.Tensor, n int) bool {
		return len(t.Shape()) == 0 && t.Cells()[0] == float64(n)
	})
}

// rowsAt returns an example's rows at some ascending places. An ordered covariate is
// interpolated, and any other cell comes from one of the two nearest rows.
func (f *field) rowsAt(example int, places []float64) *lower.Tensor {
	t := f.tensors[example]
	n, from := width(t), t.Cells()
	cells := make([]float64, 0, n*len(places))
	for i, place := range places {
		below, nearest := int(place), int(math.Round(place))
		for k := range n {
			p, x := &f.parts[k%len(f.parts)], from[nearest*n+k]
			// Whole numbers that repeat are labels, and have nothing between them.
			if p.ordered() && !f.observed && !f.index && !f.bound && (p.strict || !p.whole) {
				lo, hi := from[below*n+k], from[min(below+1, t.Shape()[0]-1)*n+k]
				x = p.next(lo+(place-float64(below))*(hi-lo), cells, (i-1)*n+k)
			}
			cells = append(cells, x)
		}
	}
	return lower.TensorOf(slices.Concat([]int{len(places)}, t.Shape()[1:]), cells)
}

// next returns x as a value that may follow cells[previous] in an ordered part.
func (p *part) next(x float64, cells []float64, previous int) float64 {
	switch {
	case !p.whole:
		return x
	case previous < 0:
		return math.Round(x)
	case p.rising:
		return max(math.Round(x), cells[previous]+1)
	}
	return min(math.Round(x), cells[previous]-1)
}

// How far covariates are perturbed, in sds of their part.
const (
	// levelNoise moves a scalar, and cellNoise each cell of an unordered column.
	levelNoise, cellNoise = 0.6, 0.1
	// stretchNoise is the sd of the log of the factor that stretches a whole column.
	stretchNoise = 0.12
)

// perturb returns a covariate moved a little.
func (f *field) perturb(t *lower.Tensor, r *rand.Rand) *lower.Tensor {
	if f.observed || f.index || f.bound {
		return t
	}
	cells := slices.Clone(t.Cells())
	for k := range f.parts {
		p := &f.parts[k]
		if p.whole || !(p.sd > 0) || math.IsInf(p.sd, 0) {
			continue
		}
		shift, stretch, pivot := levelNoise*r.NormFloat64(), math.Exp(stretchNoise*r.NormFloat64()), p.mean
		if p.least >= 0 {
			pivot = p.least
		} else if p.most <= 0 {
			pivot = p.most
		}
		if p.least >= 0 && p.most <= 1 {
			stretch = min(stretch, (1+p.most-2*pivot)/(2*(p.most-pivot)))
		}
		for i := k; i < len(cells); i += len(f.parts) {
			switch {
			case p.level():
				cells[i] = p.moved(cells[i], shift)
			case p.ordered():
				cells[i] = pivot + stretch*(cells[i]-pivot)
			default:
				cells[i] = p.moved(pivot+stretch*(cells[i]-pivot), cellNoise*r.NormFloat64())
			}
		}
	}
	return lower.TensorOf(t.Shape(), cells)
}

// moved returns x moved by about so many sds. It keeps the sign that the part always has, and stays
// between 0 and 1 if the part does.
func (p *part) moved(x, sds float64) float64 {
	switch step := sds * p.sd; {
	case p.least >= 0 && p.most <= 1:
		odds := math.Exp(step / (p.mean * (1 - p.mean)))
		return x * odds / (1 - x + x*odds)
	case p.least >= 0 || p.most <= 0:
		return x * math.Exp(step/p.mean)
	default:
		return x + step
	}
}
