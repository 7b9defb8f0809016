package expr

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/proc"
)

func fixed(name string, arity int, call func(m *Machine, args []value) value) *primitive {
	return &primitive{name: name, least: arity, most: arity, call: call}
}

// onVector is a primitive whose one argument is a vector.
func onVector(name string, call func(m *Machine, v *vector) value) *primitive {
	return fixed(name, 1, func(m *Machine, args []value) value { return call(m, m.vector(name, args[0])) })
}

// vector takes nil as empty, and a map as its [key value] pairs.
func (m *Machine) vector(who string, v value) *vector {
	switch x := v.ref.(type) {
	case *vector:
		return x
	case null:
		return new(vector)
	case *table:
		return m.build(x.keys.n, func(i int) value {
			pair := m.values(2)
			pair[0], pair[1] = x.keys.at(i), m.lookup(x.root, x.keys.at(i), 0).value
			return vectorOf(pair)
		}).ref.(*vector)
	}
	m.mistyped(who, "a vector", v)
	return nil
}

func (v *vector) atOr(i int, missing value) value {
	if i < 0 || i >= v.n {
		return missing
	}
	return v.at(i)
}

func get(m *Machine, args []value) value {
	missing := nothing
	if len(args) == 3 {
		missing = args[2]
	}
	if t, ok := args[0].ref.(*table); ok {
		if n := m.lookup(t.root, args[1], 0); n != nil {
			return n.value
		}
		return missing
	}
	switch v := m.vector("indexing", args[0]); {
	case args[0].isNil():
		return missing
	case args[1].isUnknown():
		return m.unroller.pick(m, v, args[1])
	default:
		return v.atOr(m.whole("an index", args[1]), missing)
	}
}

func nth(m *Machine, args []value) value {
	v := m.vector("nth", args[0])
	if len(args) == 2 && !args[1].isUnknown() {
		m.index(args[1], v, v.n-1)
	}
	return get(m, append([]value{{ref: v}}, args[1:]...))
}

// index returns x as a position in v, from 0 to most.
func (m *Machine) index(x value, v *vector, most int) int {
	i := m.whole("an index", x)
	if i < 0 || i > most {
		m.fail("index %v is outside a vector of %d element(s), which count from 0", x.num, v.n)
	}
	return i
}

func assoc(m *Machine, args []value) value {
	if len(args)%2 == 0 {
		m.fail("each key needs a value")
	}
	into := args[0]
	if into.isNil() {
		into.ref = &table{keys: new(vector)}
	}
	for pair := range slices.Chunk(args[1:], 2) {
		if t, ok := into.ref.(*table); ok {
			into.ref = m.put(t, pair[0], pair[1])
		} else {
			v := m.vector("assoc", into)
			into.ref = m.set(v, m.index(pair[0], v, v.n), pair[1])
		}
	}
	return into
}

func conj(m *Machine, args []value) value {
	if _, ok := args[0].ref.(*table); ok {
		m.fail("conj needs a vector: add to a map with assoc")
	}
	v := m.vector("conj", args[0])
	for _, x := range args[1:] {
		v = m.set(v, v.n, x)
	}
	return value{ref: v}
}

func count(m *Machine, v value) int {
	if t, ok := v.ref.(*table); ok {
		return t.keys.n
	}
	return m.vector("count", v).n
}

func numbers(m *Machine, args []value) value {
	from, to, step := 0.0, m.number("range", args[0]), 1.0
	if len(args) > 1 {
		from, to = to, m.number("range", args[1])
	}
	if len(args) > 2 {
		step = m.number("range", args[2])
	}
	return m.build(m.length(math.Ceil((to-from)/step)), func(i int) value { return number(from + float64(i)*step) })
}

func sum(m *Machine, v *vector) (total value) {
	for i := range v.n {
		m.spend(1, 0)
		if i == 0 {
			m.needNumeric("sum", v.at(0))
			total = v.at(0)
		} else {
			total = m.compute("sum", proc.Add, total, v.at(i))
		}
	}
	return total
}

func collections() []*primitive {
	literal := func(m *Machine, args []value) value { return m.build(len(args), func(i int) value { return args[i] }) }
	// cut finds where take and drop divide a vector.
	cut := func(m *Machine, who string, args []value) (*vector, int) {
		v := m.vector(who, args[1])
		return v, min(max(m.whole(who, args[0]), 0), v.n)
	}
	return []*primitive{
		{name: "vector", most: many, call: literal},
		{name: "list", most: many, call: literal},
		{name: "hash-map", most: many, call: func(m *Machine, args []value) value { return assoc(m, append([]value{nothing}, args...)) }},
		{name: "get", least: 2, most: 3, op: opGet, call: get},
		{name: "nth", least: 2, most: 3, op: opNth, call: nth},
		{name: "assoc", least: 3, most: many, call: assoc},
		{name: "conj", least: 1, most: many, call: conj},
		{name: "range", least: 1, most: 3, call: numbers},
		{name: "apply", least: 2, most: many}, // the machine spreads its arguments
		{name: "subvec", least: 2, most: 3, call: func(m *Machine, args []value) value {
			v := m.vector("subvec", args[0])
			to := v.n
			if len(args) == 3 {
				to = m.index(args[2], v, v.n)
			}
			return m.window(v, m.index(args[1], v, to), to)
		}},
		fixed("cons", 2, func(m *Machine, args []value) value { return value{ref: m.set(m.vector("cons", args[1]), -1, args[0])} }),
		fixed("count", 1, func(m *Machine, args []value) value { return number(float64(count(m, args[0]))) }),
		fixed("empty?", 1, func(m *Machine, args []value) value { return truth(count(m, args[0]) == 0) }),
		fixed("nil?", 1, func(m *Machine, args []value) value { m.needSettled(args[0]); return truth(args[0].isNil()) }),
		fixed("contains?", 2, func(m *Machine, args []value) value {
			m.needKnown(args[1])
			absent := value{ref: new(pile)}
			return truth(get(m, []value{args[0], args[1], absent}).ref != absent.ref)
		}),
		fixed("repeat", 2, func(m *Machine, args []value) value {
			return m.build(m.length(float64(m.whole("repeat", args[0]))), func(int) value { return args[1] })
		}),
		fixed("take", 2, func(m *Machine, args []value) value { v, at := cut(m, "take", args); return m.window(v, 0, at) }),
		fixed("drop", 2, func(m *Machine, args []value) value { v, at := cut(m, "drop", args); return m.window(v, at, v.n) }),
		onVector("vec", func(_ *Machine, v *vector) value { return value{ref: v} }),
		onVector("first", func(_ *Machine, v *vector) value { return v.atOr(0, nothing) }),
		onVector("second", func(_ *Machine, v *vector) value { return v.atOr(1, nothing) }),
		onVector("last", func(_ *Machine, v *vector) value { return v.atOr(v.n-1, nothing) }),
		onVector("rest", func(m *Machine, v *vector) value { return m.window(v, min(1, v.n), v.n) }),
		onVector("butlast", func(m *Machine, v *vector) value { return m.window(v, 0, max(v.n-1, 0)) }),
		onVector("reverse", func(m *Machine, v *vector) value { return m.build(v.n, func(i int) value { return v.at(v.n - 1 - i) }) }),
		onVector("sum", sum),
	}
}
