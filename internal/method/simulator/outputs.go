package simulator

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/vec"
)

// Kind says how an output may differ between runs.
type Kind string

// A fixed output has one shape. The others have any number of rows, whose order counts only in a series.
const (
	Fixed  Kind = "fixed"
	Set    Kind = "set"
	Series Kind = "series"
)

// Output describes one entry of a simulator's data.
type Output struct {
	Name string `json:"name"`
	Kind Kind   `json:"kind"`
	// Shape is that of the data. For a set or a series it starts with 1, or is just 0 if no row has been seen.
	Shape []int `json:"shape"`
}

// mostWidth bounds Width, so that no product of a file's lengths overflows.
const mostWidth = 1 << 24

// Width returns the number of cells of a fixed output, or of a row.
func (o Output) Width() int {
	width := int64(1)
	for _, length := range o.Shape {
		width = min(width*int64(min(length, mostWidth+1)), mostWidth+1)
	}
	return int(width)
}

// Rows returns the number of rows that so many cells make.
func (o Output) Rows(cells int) int { return cells / max(o.Width(), 1) }

// Cell names a cell of a fixed output, or a column of any other.
func (o Output) Cell(offset int) string {
	shape, indices := o.Shape, ""
	if o.Kind != Fixed {
		shape = shape[1:]
	}
	for _, length := range slices.Backward(shape) {
		indices, offset = fmt.Sprintf("[%d]%s", offset%length, indices), offset/length
	}
	if o.Kind != Fixed && indices != "" {
		return o.Name + "[i]" + indices
	}
	return o.Name + indices
}

func (o Output) describe() string {
	switch {
	case o.Kind != Fixed && len(o.Shape) == 1:
		return fmt.Sprintf("a %s of numbers", o.Kind)
	case o.Kind != Fixed:
		return fmt.Sprintf("a %s with rows of shape %v", o.Kind, o.Shape[1:])
	case len(o.Shape) == 0:
		return "one number"
	}
	return fmt.Sprintf("an array of shape %v", o.Shape)
}

// Layout lists a simulator's outputs by ascending name.
type Layout []Output

// Check rejects a layout that no simulator gave, as a forged file's may be.
func (l Layout) Check() error {
	for i, o := range l {
		varying := (o.Kind == Set || o.Kind == Series) && len(o.Shape) > 0 && o.Shape[0] <= 1
		negative := slices.ContainsFunc(o.Shape, func(length int) bool { return length < 0 })
		if o.Kind != Fixed && !varying || negative || o.Width() > mostWidth || i > 0 && l[i-1].Name >= o.Name {
			return errors.Errorf("the output %.40q is out of order, or has an impossible kind or shape", o.Name)
		}
	}
	return nil
}

func (l Layout) find(name string) int {
	return slices.IndexFunc(l, func(o Output) bool { return o.Name == name })
}

// merged returns the layout that both l and next have. earlier names the source of l, for messages.
func (l Layout) merged(next Layout, earlier string) (Layout, error) {
	for _, o := range l {
		if next.find(o.Name) < 0 {
			return nil, fault.Errorf(fault.ErrData, "the output %s is missing, and %s had it", o.Name, earlier)
		}
	}
	both := slices.Clone(next)
	for i, o := range next {
		if i >= len(l) || l[i].Name != o.Name {
			return nil, fault.Errorf(fault.ErrData, "there is an output %s, which %s lacked", o.Name, earlier)
		}
		switch was := l[i]; {
		case o.Kind == was.Kind && o.Kind != Fixed && o.Width() == 0:
			both[i] = was
		case o.Kind == was.Kind && (o.Kind != Fixed && was.Width() == 0 || slices.Equal(o.Shape, was.Shape)):
		default:
			hint := ""
			if o.Kind == Fixed && was.Kind == Fixed && len(o.Shape) > 0 && len(was.Shape) > 0 &&
				slices.Equal(o.Shape[1:], was.Shape[1:]) {
				hint = ": an output whose length varies must be listed in the simulator's Sets or Series"
			}
			return nil, fault.Errorf(fault.ErrData, "the output %s is %s, and in %s it was %s%s",
				o.Name, o.describe(), earlier, was.describe(), hint)
		}
	}
	return both, nil
}

// Read returns the cells of each output in some observed data, whose other names it ignores.
func (l Layout) Read(data map[string]any) ([][]float64, error) {
	kinds := make(map[string]Kind, len(l))
	for _, o := range l {
		kinds[o.Name] = o.Kind
	}
	known := maps.Clone(data)
	maps.DeleteFunc(known, func(name string, _ any) bool { return kinds[name] == "" })
	own, cells, err := readOutputs(known, kinds)
	if err != nil {
		return nil, err
	}
	both, err := l.merged(own, "the simulations")
	for i, o := range both {
		if o.Width() != l[i].Width() {
			return nil, fault.Errorf(fault.ErrData, "the output %s has rows, and had none in any simulation", o.Name)
		}
	}
	return cells, err
}

// errNotFinite is the ErrData of an output that is NaN or infinite.
var errNotFinite = errors.WithMessage(fault.ErrData, "not finite")

// readOutputs returns the layout and the cells of some data. An output that kinds lacks is fixed.
func readOutputs(data map[string]any, kinds map[string]Kind) (layout Layout, cells [][]float64, _ error) {
	layout, cells = make(Layout, 0, len(data)), make([][]float64, 0, len(data))
	for _, name := range slices.Sorted(maps.Keys(data)) {
		tensor, err := lower.NewTensor(name, data[name])
		if err != nil || !vec.AllFinite(tensor.Cells()) {
			return nil, nil, unusable(name, data[name], err)
		}
		o := Output{name, Fixed, append([]int{}, tensor.Shape()...)}
		if kind, varies := kinds[name]; varies && kind != Fixed {
			if len(o.Shape) == 0 {
				return nil, nil, fault.Errorf(fault.ErrData, "the output %s is one number, and a %s is a slice", name, kind)
			}
			o.Kind, o.Shape[0] = kind, 1
			if len(tensor.Cells()) == 0 {
				o.Shape = []int{0}
			}
		}
		layout, cells = append(layout, o), append(cells, tensor.Cells())
	}
	return layout, cells, nil
}

// unusable returns the error for an output that NewTensor refused with err, or that is not finite.
func unusable(name string, value any, err error) error {
	v, place := reflect.ValueOf(value), ""
	looks := 1 << 24 // a slice may hold itself
	var search func(v reflect.Value, depth int) bool
	search = func(at reflect.Value, depth int) bool {
		looks--
		switch at.Kind() {
		case reflect.Float32, reflect.Float64:
			v = at
			return !number.Finite(at.Float())
		case reflect.Interface:
			return search(at.Elem(), depth)
		case reflect.Slice, reflect.Array:
			for i := 0; i < at.Len() && depth < syntax.MaxRank && looks > 0; i++ {
				if search(at.Index(i), depth+1) {
					place = fmt.Sprintf("[%d]%s", i, place)
					return true
				}
			}
		}
		return false
	}
	if search(v, 0) {
		return fault.Errorf(errNotFinite, "the output %s%s is %v", name, place, v.Float())
	}
	return cmp.Or(err, fault.Errorf(errNotFinite, "the output %s is not finite", name))
}
