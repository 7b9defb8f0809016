package datafile

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Cells is the error that a reader stores for a column that is not wholly numbers. It
// carries the column, for a model that declares it to be dates or a category, or to have gaps.
type Cells struct {
	err error
	// grid reads the cells from the file's text when they are first wanted.
	grid func() (*grid, error)
}

func newCells(err error, read func() (*grid, error)) *Cells {
	return &Cells{err, sync.OnceValues(read)}
}

// Error names the first cell that is no number.
func (c *Cells) Error() string { return c.err.Error() }

// Unwrap returns the *fault.Error of that cell.
func (c *Cells) Unwrap() error { return c.err }

// entry is one value of a file, or of Go data.
type entry struct {
	// text is the value as it was written. It is empty for a number or a time from Go.
	text string
	// number is NaN unless the value is a number or a truth value.
	number float64
	time   *time.Time
}

func (e entry) String() string {
	switch {
	case e.time != nil && isMidnight(*e.time):
		return e.time.Format(time.DateOnly)
	case e.time != nil:
		return e.time.Format(time.RFC3339Nano)
	case e.text != "" || math.IsNaN(e.number):
		return e.text
	case e.number == math.Trunc(e.number) && math.Abs(e.number) < 1e21:
		return strconv.FormatFloat(e.number+0, 'f', -1, 64)
	}
	return strconv.FormatFloat(e.number, 'g', -1, 64)
}

func (e entry) missing() bool { return e.time == nil && math.IsNaN(e.number) && isMissing(e.text) }

// grid is a rectangular array of entries, by rows.
type grid struct {
	shape   []int
	entries []entry
	// fail returns an error that names an entry and goes on with the complaint.
	fail func(i int, complaint string) error
	// unnumbered says why the entries' numbers cannot be used, as with two decimal marks.
	unnumbered error
	// orders holds the orders of day, month and year that the reader's options allow.
	orders Order
	// whole is the column of which this is some rows, or nil.
	whole *grid

	ordersOnce sync.Once
	fitting    Order
}

// gridOf returns the entries of a value of ppl.Data.
func gridOf(name string, value any) (_ *grid, err error) {
	switch v := value.(type) {
	case *Cells:
		return v.grid()
	case error:
		return nil, v
	}
	defer fault.Recover(&err)
	r := gridReader{name: name, rank: -1}
	r.read(reflect.ValueOf(value), 0)
	g := &grid{shape: r.shape, entries: r.entries}
	g.fail = func(i int, complaint string) error {
		return fault.Errorf(fault.ErrData, "data %.80s%s %s", name, g.indices(i), complaint)
	}
	return g, nil
}

// indices returns the place of an entry, such as "[2][0]".
func (g *grid) indices(i int) (place string) {
	for _, length := range slices.Backward(g.shape) {
		place, i = fmt.Sprintf("[%d]", i%length)+place, i/length
	}
	return place
}

type gridReader struct {
	name    string
	shape   []int
	entries []entry
	rank    int // -1 until the first entry
}

func (r *gridReader) reject(format string, args ...any) {
	fault.Throw(fault.Errorf(fault.ErrData, "data %.80s %s", r.name, fmt.Sprintf(format, args...)))
}

func (r *gridReader) read(v reflect.Value, depth int) {
	const uneven = "has lists of different lengths or depths: arrays must be rectangular"
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Array {
		if depth != len(r.shape) {
			r.reject(uneven)
		}
		r.rank, r.entries = depth, append(r.entries, r.entry(v))
		return
	}
	switch {
	case depth == syntax.MaxRank:
		r.reject("has more than %d dimensions", syntax.MaxRank)
	case depth == r.rank || depth < len(r.shape) && r.shape[depth] != v.Len():
		r.reject(uneven)
	case depth == len(r.shape):
		r.shape = append(r.shape, v.Len())
	}
	for i := range v.Len() {
		r.read(v.Index(i), depth+1)
	}
}

func (r *gridReader) entry(v reflect.Value) entry {
	e := entry{number: math.NaN()}
	if !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return e
	}
	v = reflect.Indirect(v)
	switch {
	case v.CanFloat():
		e.number = v.Float()
	case v.CanInt():
		e.number = float64(v.Int())
		e.text = exactly(e.number, v)
	case v.CanUint():
		e.number = float64(v.Uint())
		e.text = exactly(e.number, v)
	case v.Kind() == reflect.Bool:
		e.text = strconv.FormatBool(v.Bool())
		e.number, _ = truth(e.text)
	case v.Type() == reflect.TypeFor[entry]():
		return v.Interface().(entry)
	case v.Type() == reflect.TypeFor[json.Number]():
		e.text = v.String()
		if x, ok := plainNumber(e.text); ok {
			e.number = x
		}
	case v.Kind() == reflect.String:
		e.text = text.Trim(v.String())
	case v.Type() != reflect.TypeFor[time.Time]():
		r.reject("has a %s, which is not a number, a text or a time", v.Type())
	case !v.Interface().(time.Time).IsZero():
		e.time = new(v.Interface().(time.Time))
	}
	return e
}

// exactIntegers is the magnitude from which a float64 skips whole numbers.
const exactIntegers = 1 << 53

// exactly returns the text of an integer if it has a name, as a time.Weekday does, or
// more digits than x keeps.
func exactly(x float64, integer reflect.Value) string {
	if math.Abs(x) < exactIntegers && integer.Type().NumMethod() == 0 {
		return ""
	}
	return fmt.Sprint(integer.Interface())
}

// numbers returns the entries' values, with NaN for those that are missing if gaps is set.
func (g *grid) numbers(gaps bool) ([]float64, error) {
	if g.unnumbered != nil {
		return nil, g.unnumbered
	}
	values := make([]float64, len(g.entries))
	for i, e := range g.entries {
		switch values[i] = e.number; {
		case !math.IsNaN(e.number):
		case !e.missing():
			return nil, g.fail(i, notANumber(e.text))
		case !gaps:
			return nil, g.fail(i, isAGap(e.text))
		}
	}
	return values, nil
}

func notANumber(cell string) string {
	kind := "category"
	if _, ok := readDate(cell); ok {
		kind = "date"
	}
	return fmt.Sprintf("is %.40q, not a number: correct it, or declare the name with \": %s\"", cell, kind)
}

func isAGap(cell string) string {
	if cell != "" {
		cell = " (" + cell + ")"
	}
	return "is missing" + cell + ": fill it in or remove the row"
}

// WithGaps returns the numbers that a reader's error carries, with NaN in the missing
// cells, or the error of a cell that is text. Any other value stays as it is.
func WithGaps(value any) any {
	cells, ok := value.(*Cells)
	if !ok {
		return value
	}
	g, err := cells.grid()
	if err != nil {
		return err
	}
	values, err := g.numbers(true)
	if err != nil {
		return err
	}
	return Nested(g.shape, values)
}

// Nested returns values, which are by rows, as one number or as lists of that shape.
func Nested(shape []int, values []float64) any {
	switch len(shape) {
	case 0:
		return values[0]
	case 1:
		return values
	}
	lists := make([]any, shape[0])
	for i := range lists {
		size := len(values) / len(lists)
		lists[i] = Nested(shape[1:], values[i*size:][:size:size])
	}
	return lists
}

// truth returns the value of a word for true or false.
func truth(word string) (float64, bool) {
	if len(word) <= len("false") {
		switch strings.ToLower(word) {
		case "true", "yes", "t", "y":
			return 1, true
		case "false", "no", "f", "n":
			return 0, true
		}
	}
	return math.NaN(), false
}

// readTruths gives the entries their numbers if each is a truth value or missing. T beside N,
// as for tumour and normal, are labels.
func (g *grid) readTruths() {
	var yn, tf bool
	for _, e := range g.entries {
		if _, ok := truth(e.text); !ok && !e.missing() {
			return
		}
		if len(e.text) == 1 {
			yn, tf = yn || strings.ContainsAny(e.text, "YyNn"), tf || strings.ContainsAny(e.text, "TtFf")
		}
	}
	for i := 0; i < len(g.entries) && !(yn && tf); i++ {
		g.entries[i].number, _ = truth(g.entries[i].text)
	}
}
