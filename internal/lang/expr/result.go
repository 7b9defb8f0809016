package expr

import (
	"context"
	"strconv"

	"github.com/metappl/metappl/internal/fault"
)

// Results tells record of each number in a finished run's value: "result", or
// "result[i]" for a vector and "result[key]" for a map. true counts as 1, and nil
// is left out.
func (m *Machine) Results(ctx context.Context, record func(name string, x float64)) (err error) {
	defer fault.Recover(&err)
	m.ctx = ctx
	m.report("result", m.result, 0, func(name string, v value) { record(name, v.num) })
	return nil
}

// elementNames spares most runs the building of names.
var elementNames = func() (names [128]string) {
	for i := range names {
		names[i] = element("result", i)
	}
	return names
}()

func (m *Machine) report(name string, v value, depth int, record func(name string, v value)) {
	m.spend(1, len(name)+valueBytes)
	if v.isNumeric() || v.isBoolean() {
		record(name, v)
		return
	}
	m.descend(v, depth)
	switch x := v.ref.(type) {
	case null:
	case *vector:
		for i := range x.n {
			if depth == 0 && i < len(elementNames) {
				m.report(elementNames[i], x.at(i), 1, record)
			} else {
				m.report(element(name, i), x.at(i), depth+1, record)
			}
		}
	case *table:
		for i := range x.keys.n {
			key := x.keys.at(i)
			written := strconv.FormatFloat(key.num, 'g', -1, 64)
			if t, ok := key.ref.(text); ok {
				written = t.bare()
			} else if key.ref != nil && !key.isBool() {
				reject(m.code.last, "%.80s has a key that is %v, which cannot be part of a name", name, key)
			}
			m.report(name+"["+written+"]", m.lookup(x.root, key, 0).value, depth+1, record)
		}
	default:
		reject(m.code.last, "%.80s is %v, and draws hold only numbers and booleans", name, v)
	}
}
