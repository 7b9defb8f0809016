package nn

import (
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
)

// ErrShape is the kind of error for sizes, shapes or indices that do not fit.
var ErrShape = errors.New("shapes do not fit")

const (
	maxElements = 1 << 28 // in one matrix or one Params: 1 GiB
	line        = 16      // float32 values in a cache line
)

// Params holds the weights of a network in one flat buffer.
type Params struct {
	values []float32
	list   []Param
	rng    *rand.Rand
	err    error

	// While Load builds a network, weights come from stored instead of rng.
	loading bool
	stored  []float32
}

// Param is the place of one matrix of weights in a Params.
type Param struct{ offset, rows, cols int }

// NewParams returns an empty set of weights. The seed fixes their first values.
func NewParams(seed uint64) *Params { return &Params{rng: par.Rand(seed, 0)} }

// New adds a matrix of normally distributed weights. A size that is not
// positive, or too large, sets Err.
func (p *Params) New(rows, cols int, mean, sd float64) Param {
	switch {
	case p.err != nil:
	case rows < 1 || cols < 1:
		p.fail(errors.Wrapf(ErrShape, "a %d×%d matrix of weights", rows, cols))
	case p.loading && rows > len(p.stored)/cols:
		p.fail(errors.New("the architecture has more weights than the file"))
	case rows > (maxElements-len(p.values))/cols:
		p.fail(fault.Errorf(fault.ErrLimit, "a network may have at most %d weights", maxElements))
	}
	if p.err != nil {
		return Param{}
	}
	w := Param{len(p.values), rows, cols}
	p.list = append(p.list, w)
	p.values = append(p.values, make([]float32, wholeLines(rows*cols))...)
	values := p.Data(w)
	if p.loading {
		p.stored = p.stored[copy(values, p.stored):]
		return w
	}
	if p.rng == nil {
		p.rng = par.Rand(0, len(p.list))
	}
	for i := range values {
		values[i] = float32(mean + sd*p.rng.NormFloat64())
	}
	return w
}

// fail records an error. Under Load it also leaves the caller's build function,
// whose loops may be as long as a damaged header says.
func (p *Params) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	if p.loading {
		fault.Throw(p.err)
	}
}

// Err returns the first error in making weights or layers.
func (p *Params) Err() error { return p.err }

// Values returns the buffer itself. Matrices lie in the order they were made,
// each padded with zeros to a cache line, so the lengths before and after
// making a layer bound its weights.
func (p *Params) Values() []float32 { return p.values }

// Data returns the part of the buffer that holds w, or nil if there is none.
func (p *Params) Data(w Param) []float32 {
	end := w.offset + w.rows*w.cols
	if w.rows == 0 || end > len(p.values) {
		return nil
	}
	return p.values[w.offset:end:end]
}

// Count returns the number of weights, without padding.
func (p *Params) Count() int {
	n := 0
	for _, w := range p.list {
		n += w.rows * w.cols
	}
	return n
}

// Clone returns a copy, on which the same layers work.
func (p *Params) Clone() *Params {
	return &Params{values: slices.Clone(p.values), list: slices.Clone(p.list), err: p.err}
}

func wholeLines(n int) int { return (n + line - 1) &^ (line - 1) }
