package expr

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
)

// Kind says why a Machine stopped.
type Kind uint8

// The kinds of stop.
const (
	Done Kind = iota
	Sample
	Observe
	Factor
)

// Event is a stop of a Machine.
type Event struct {
	Kind  Kind
	Label string
	Visit int
	Dist  dist.Dist
	// Value is what was observed, or a factor's log weight.
	Value float64
}

// Machine is one run of a model. The zero Machine is ready for Start or Fork.
type Machine struct {
	code *Code
	ctx  context.Context

	stack []value
	base  int // of the running function's frame
	pc    int
	below segment

	answer  int // where in the stack the pending sample's value goes
	visits  []int32
	globals *vector
	memo    *node
	memos   int
	result  value

	// The steps left are fuel + reserve. The limits are checked when fuel ends.
	fuel, reserve int
	// Bytes allocated, and how many of them are known to be unreachable.
	allocated, garbage int64

	// unroller is set if values may be unknown. A machine that runs one arm of
	// an unknown branch is done when its first frame reaches stop.
	unroller *unroller
	stop     operand
}

var noGlobals = new(vector)

// Start puts m at the beginning of a run. It keeps m's buffers.
func (m *Machine) Start(c *Code) {
	*m = Machine{
		code: c, stack: m.stack, visits: append(m.visits[:0], make([]int32, c.counters)...),
		globals: noGlobals, fuel: min(pollEvery, c.limits.Steps), reserve: max(c.limits.Steps-pollEvery, 0),
	}
	m.need(c.main.fn.size)
	m.stack[0] = value{ref: c.main}
}

// Next runs to the next event and stores it in e. After a Sample, call Answer.
// After Done or an error, the run is over.
func (m *Machine) Next(ctx context.Context, e *Event) (err error) {
	defer fault.Recover(&err)
	m.ctx = ctx
	m.run(e)
	return nil
}

// Answer gives the pending Sample its value.
func (m *Machine) Answer(x float64) { m.stack[m.answer].num = x }

func (m *Machine) running() *closure { return m.stack[m.base].ref.(*closure) }

func (fn *function) load(frame []value, x operand) *value {
	if x < 0 {
		return &fn.constants[^x]
	}
	return &frame[x]
}

// run is the interpreter. Its inner loop ends whenever the frame changes.
func (m *Machine) run(e *Event) {
frames:
	for {
		frame := m.stack[m.base:]
		self := frame[0].ref.(*closure)
		fn := self.fn
		for {
			in := &fn.code[m.pc]
			m.pc++
			switch in.op {
			case opMove:
				frame[in.dst] = *fn.load(frame, in.a)
			case opCapture:
				frame[in.dst] = self.captured[in.a]
			case opGlobal:
				frame[in.dst] = m.global(m.code.globals[in.a])
			case opDefine:
				m.globals = m.set(m.globals, m.globals.n, *fn.load(frame, in.a))
			case opClosure:
				frame[in.dst] = m.enclose(fn.inner[in.a], frame, self)
			case opCall, opTail:
				m.call(int(in.dst), int(in.b), in.op == opTail, fn)
				continue frames
			case opReturn:
				if !m.leave(*fn.load(frame, in.a)) {
					e.Kind = Done
					return
				}
				continue frames
			case opBranch:
				switch test := fn.load(frame, in.a); {
				case !test.isBool() && !test.isNil():
					if !m.branchOn(*test, in) {
						e.Kind = Done
						return
					}
					continue frames
				case test.num == 0:
					m.pc = int(in.b)
				}
			case opJoin:
				if in.b == m.stop && math.Float64bits(frame[0].num) == outermost {
					m.result, e.Kind = frame[in.a], Done
					return
				}
				m.pc = int(in.b)
			case opEvent:
				s := fn.sites[in.a]
				if m.unroller == nil {
					m.event(e, s, fn, frame, in.dst)
					return
				}
				frame[in.dst] = m.unroller.event(m, s, fn, frame)
			case opNth, opGet:
				a, b := fn.load(frame, in.a), fn.load(frame, in.b)
				if v, ok := a.ref.(*vector); ok && b.ref == nil {
					if i := int(b.num); float64(i) == b.num && uint(i) < uint(v.n) {
						frame[in.dst] = v.at(i)
						continue
					}
				}
				frame[in.dst] = m.general(in.op, *a, *b)
			default:
				if a, b := fn.load(frame, in.a), fn.load(frame, in.b); a.ref == nil && b.ref == nil {
					frame[in.dst] = arithmetic(in.op, a.num, b.num)
				} else {
					frame[in.dst] = m.general(in.op, *a, *b)
				}
			}
		}
	}
}

func arithmetic(op opcode, a, b float64) value {
	switch op {
	case opAdd:
		return number(a + b)
	case opSub:
		return number(a - b)
	case opMul:
		return number(a * b)
	case opDiv:
		return number(a / b)
	case opLess:
		return truth(a < b)
	case opLessEq:
		return truth(a <= b)
	case opGreater:
		return truth(a > b)
	case opGreaterEq:
		return truth(a >= b)
	}
	return truth(a == b)
}

// general does a two-argument instruction by way of its primitive.
func (m *Machine) general(op opcode, a, b value) value {
	return m.code.inlined[op].call(m, []value{a, b})
}

func (m *Machine) global(g *global) value {
	if g.constant != nil {
		return *g.constant
	}
	if g.slot >= m.globals.n {
		m.fail("%.40s is used before it is defined", g.name)
	}
	return m.globals.at(g.slot)
}

func (m *Machine) enclose(fn *function, frame []value, self *closure) value {
	c := &closure{fn, m.values(len(fn.captures))}
	for i, v := range fn.captures {
		if v.free {
			c.captured[i] = self.captured[v.at]
		} else {
			c.captured[i] = frame[v.at]
		}
	}
	return value{ref: c}
}

// event describes a site's visit in e.
func (m *Machine) event(e *Event, s *site, fn *function, frame []value, dst operand) {
	e.Kind, e.Label, e.Visit = s.kind, s.name, 0
	if s.counter >= 0 {
		e.Visit = int(m.visits[s.counter])
		m.visits[s.counter]++
	}
	mk := s.maker
	switch {
	case s.kind == Factor:
		e.Value, frame[dst] = m.number("factor", *fn.load(frame, s.value)), nothing
		return
	case mk == nil:
		d := m.distribution(*fn.load(frame, s.args[0]))
		e.Dist, mk = d.dist, d.maker
	case mk.family != dist.Categorical:
		var p [3]float64
		for i, x := range s.args {
			p[i] = m.number(mk.name, *fn.load(frame, x))
		}
		e.Dist = dist.Fixed(mk.family, p[0], p[1], p[2])
	default:
		var buffer [4]value
		e.Dist = m.makeDist(mk, s.parameters(buffer[:0], fn, frame))
	}
	if s.kind == Observe {
		frame[dst] = *fn.load(frame, s.value)
		e.Value = m.observed(mk, frame[dst])
		return
	}
	m.answer, frame[dst] = m.base+int(dst), number(0)
	if mk.flip {
		frame[dst] = truth(false)
	}
}

func (s *site) parameters(dst []value, fn *function, frame []value) []value {
	for _, x := range s.args {
		dst = append(dst, *fn.load(frame, x))
	}
	return dst
}
