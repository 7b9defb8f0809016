package datafile

import (
	"maps"
	"reflect"
	"slices"

	"github.com/metappl/metappl/internal/fault"
)

// Split returns the labels of a column in the order of its levels, and the data of each
// one's rows. A value with another length than that column's goes whole into every part.
func Split(data map[string]any, name string) (keys []string, parts []map[string]any, _ error) {
	if _, ok := data[name]; !ok {
		names := slices.Sorted(maps.Keys(data))
		return nil, nil, fault.Errorf(fault.ErrData, "the data have no %.80s to split by: they have %.40q", name, names[:min(len(names), 8)])
	}
	c, err := ReadCategory(name, data[name], nil, false)
	if err != nil {
		return nil, nil, err
	}
	if len(c.Shape) != 1 {
		return nil, nil, fault.Errorf(fault.ErrData, "cannot split by %.80s, which is not a column", name)
	}
	var coding Coding
	if err := coding.Extend(false, c); err != nil {
		return nil, nil, err
	}
	rows := make([][]int, len(coding.Levels))
	for row, code := range coding.Codes(c) {
		rows[int(code)] = append(rows[int(code)], row)
	}
	parts = make([]map[string]any, len(rows))
	for k := range parts {
		parts[k] = make(map[string]any, len(data))
		for name, value := range data {
			parts[k][name] = someRows(value, rows[k], len(c.Cells))
		}
	}
	return coding.Levels, parts, nil
}

// someRows returns those rows of a value that has so many, and any other value as it is.
func someRows(value any, rows []int, length int) any {
	if cells, ok := value.(*Cells); ok {
		g, err := cells.grid()
		if err != nil || len(g.shape) == 0 || g.shape[0] != length {
			return value
		}
		return g.rows(rows).value()
	}
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Array || v.Len() != length {
		return value
	}
	part := reflect.MakeSlice(reflect.SliceOf(v.Type().Elem()), len(rows), len(rows))
	for i, row := range rows {
		part.Index(i).Set(v.Index(row))
	}
	return part.Interface()
}

func (g *grid) rows(rows []int) *grid {
	size := len(g.entries) / g.shape[0]
	part := &grid{shape: append([]int{len(rows)}, g.shape[1:]...), unnumbered: g.unnumbered, whole: g}
	for _, row := range rows {
		part.entries = append(part.entries, g.entries[row*size:][:size]...)
	}
	part.fail = func(i int, complaint string) error { return g.fail(rows[i/size]*size+i%size, complaint) }
	return part
}

// value returns what ppl.Data holds for a grid: numbers if it can, since the gap or the typo
// of one part is no fault of the others.
func (g *grid) value() any {
	values, err := g.numbers(false)
	if err != nil {
		return newCells(err, func() (*grid, error) { return g, nil })
	}
	return Nested(g.shape, values)
}
