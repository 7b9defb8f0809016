package expr

import (
	"fmt"
	"math"
	"strings"
)

// value is a number if ref is nil. Values are immutable, so runs share them.
type value struct {
	num float64
	ref object
}

// object is any value other than a number.
type object interface {
	// noun names the kind of value in a message.
	noun() string
}

type (
	null    struct{}
	boolean struct{} // the value's num is 0 or 1
	text    string   // a keyword, string or quoted name, as it was written
)

// closure is a function with the values of its free variables.
type closure struct {
	fn       *function
	captured []value
}

// primitive is a function written in Go. It must not keep args.
type primitive struct {
	name        string
	least, most int // arguments; most is many if there is no bound
	call        func(m *Machine, args []value) value
	// op, if set, is an instruction that does the same for two arguments.
	op opcode
	// stateful primitives are not evaluated when compiling.
	stateful bool
	// maker is set if the primitive makes a distribution.
	maker *maker
}

const many = math.MaxInt32

func (null) noun() string       { return "nil" }
func (boolean) noun() string    { return "a boolean" }
func (t text) noun() string     { return fmt.Sprintf("%.40s", string(t)) }
func (*closure) noun() string   { return "a function" }
func (*primitive) noun() string { return "a function" }

// bare returns t without its quotes or colon.
func (t text) bare() string {
	if t[0] == '"' {
		return strings.TrimSuffix(string(t[1:]), `"`)
	}
	return string(t[1:])
}

var nothing = value{ref: null{}}

func number(x float64) value { return value{num: x} }

func truth(holds bool) value {
	if holds {
		return value{1, boolean{}}
	}
	return value{0, boolean{}}
}

func (v value) isBool() bool { _, ok := v.ref.(boolean); return ok }
func (v value) isNil() bool  { _, ok := v.ref.(null); return ok }

// String describes v in a message.
func (v value) String() string {
	switch {
	case v.ref == nil:
		return fmt.Sprint("the number ", v.num)
	case v.isBool():
		return fmt.Sprint(v.num != 0)
	}
	return v.ref.noun()
}

// descend accounts for looking inside a value that lies so deep in another.
func (m *Machine) descend(v value, depth int) {
	m.spend(1, 0)
	if depth > m.code.limits.Depth {
		m.exceed("a value is nested deeper than the limit of %d: raise Limits.Depth", m.code.limits.Depth)
	}
	m.needKnown(v)
}

// equal compares collections by content, and functions by identity.
func (m *Machine) equal(a, b value, depth int) bool {
	m.descend(a, depth)
	m.needKnown(b)
	switch x := a.ref.(type) {
	case nil, boolean:
		return a == b
	case *vector:
		y, same := b.ref.(*vector)
		same = same && x.n == y.n
		for i := 0; same && i < x.n; i++ {
			same = m.equal(x.at(i), y.at(i), depth+1)
		}
		return same
	case *table:
		y, same := b.ref.(*table)
		same = same && x.keys.n == y.keys.n
		for i := 0; same && i < x.keys.n; i++ {
			mine, theirs := m.lookup(x.root, x.keys.at(i), depth+1), m.lookup(y.root, x.keys.at(i), depth+1)
			same = theirs != nil && m.equal(mine.value, theirs.value, depth+1)
		}
		return same
	}
	return a.ref == b.ref
}

// hash is the same for equal values.
func (m *Machine) hash(v value, depth int) (h uint64) {
	m.descend(v, depth)
	add := func(x uint64) {
		h = (h ^ x + 1) * 0x9e3779b97f4a7c15
		h = (h ^ h>>32) * 0xbf58476d1ce4e5b9
		h ^= h >> 29
	}
	switch x := v.ref.(type) {
	case nil, boolean:
		if v.num != 0 { // 0 equals -0
			add(math.Float64bits(v.num))
		}
	case text:
		m.spend(len(x)/8, 0)
		for i := range len(x) {
			add(uint64(x[i]))
		}
	case *vector:
		for i := range x.n {
			add(m.hash(x.at(i), depth+1))
		}
	}
	return h
}
