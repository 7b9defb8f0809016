package lower

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Tensor is an immutable rectangular array of data, or one number.
type Tensor struct {
	shape  []int
	values []float64 // row-major
}

// NewTensor copies a user's number, boolean or nested slices of them.
func NewTensor(name string, value any) (*Tensor, error) { return newTensor(name, value, false) }

// NewTensorWithGaps is NewTensor for data in which NaN or nil marks a missing cell.
func NewTensorWithGaps(name string, value any) (*Tensor, error) { return newTensor(name, value, true) }

func newTensor(name string, value any, gaps bool) (t *Tensor, err error) {
	defer fault.Recover(&err)
	r := tensorReader{name: name, rank: -1, gaps: gaps}
	r.read(value)
	return &r.Tensor, nil
}

type tensorReader struct {
	Tensor
	name string
	path []int
	gaps bool
	rank int // -1 until the first number
}

func (r *tensorReader) fail(format string, args ...any) {
	var element strings.Builder
	for _, i := range r.path {
		fmt.Fprintf(&element, "[%d]", i)
	}
	fault.Throw(fault.Errorf(fault.ErrData, "data %s%s %s", r.name, &element, fmt.Sprintf(format, args...)))
}

func (r *tensorReader) read(value any) {
	switch v := value.(type) {
	case float64:
		r.number(v)
	case []float64:
		r.list(len(v), func(i int) { r.number(v[i]) })
	case []any:
		r.list(len(v), func(i int) { r.read(v[i]) })
	case nil:
		if !r.gaps {
			r.fail("is missing")
		}
		r.number(math.NaN())
	case error:
		// A file reader's verdict on a column, which matters once it is used.
		fault.Throw(v)
	case json.Number:
		x, err := v.Float64()
		if err != nil {
			r.fail("is %q, not a number", v)
		}
		r.number(x)
	default:
		r.reflected(reflect.ValueOf(v))
	}
}

func (r *tensorReader) reflected(v reflect.Value) {
	switch {
	case v.CanFloat():
		r.number(v.Float())
	case v.CanInt():
		r.number(float64(v.Int()))
	case v.CanUint():
		r.number(float64(v.Uint()))
	case v.Kind() == reflect.Bool && v.Bool():
		r.number(1)
	case v.Kind() == reflect.Bool:
		r.number(0)
	case v.Kind() == reflect.Interface:
		r.read(v.Interface())
	case v.Kind() == reflect.Slice || v.Kind() == reflect.Array:
		r.list(v.Len(), func(i int) { r.reflected(v.Index(i)) })
	case v.Kind() == reflect.String:
		r.fail("is the text %.40q, not a number", v.String())
	default:
		r.fail("is a %s, not a number or a slice of numbers", v.Type())
	}
}

func (r *tensorReader) number(x float64) {
	switch {
	case len(r.path) != len(r.shape):
		r.fail("is a number where the other elements are lists")
	case math.IsNaN(x) && !r.gaps:
		r.fail("is NaN: remove the missing value, or declare \"data %s?\" to impute it", r.name)
	}
	r.rank, r.values = len(r.path), append(r.values, x)
}

func (r *tensorReader) list(n int, element func(i int)) {
	depth := len(r.path)
	switch {
	case depth == r.rank:
		r.fail("is a list where the other elements are numbers")
	case depth == syntax.MaxRank:
		r.fail("has more than %d dimensions", syntax.MaxRank)
	case depth == len(r.shape):
		r.shape = append(r.shape, n)
		if depth == 0 {
			r.values = make([]float64, 0, n)
		}
	case r.shape[depth] != n:
		r.fail("has length %d where the first has %d: arrays must be rectangular", n, r.shape[depth])
	}
	r.path = append(r.path, 0)
	for i := range n {
		r.path[depth] = i
		element(i)
	}
	r.path = r.path[:depth]
}
