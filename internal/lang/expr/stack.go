package expr

import (
	"iter"
	"math"
	"slices"
)

// A frame's slot 0 holds its closure. That value's number, which a closure has
// no use for, holds the bits of the return address: where the caller resumes,
// and how far below its frame starts.
const outermost = 0 // the address of a frame that has no caller

func returnAddress(pc, offset int) float64 {
	return math.Float64frombits(uint64(pc)<<32 | uint64(offset))
}

func splitAddress(address float64) (pc, offset int) {
	bits := math.Float64bits(address)
	return int(bits >> 32), int(uint32(bits))
}

// segment is an immutable stretch of frames beneath a machine's own stack.
// Copies of the machine share it, and each takes back a frame at a time.
type segment struct {
	frames []value
	below  *segment
}

// How many values may lie beneath the running frame before they are frozen into
// a segment: in any case, and when the machine is copied.
const (
	mostLive   = 4096
	mostCopied = 32
)

// need makes room for n values from the frame's base.
func (m *Machine) need(n int) {
	if m.base+n > len(m.stack) {
		m.grow(m.base + n)
	}
}

func (m *Machine) grow(n int) {
	m.allocated += int64(n-len(m.stack)) * valueBytes
	m.stack = slices.Grow(m.stack, n-len(m.stack))
	m.stack = m.stack[:cap(m.stack)]
}

// freeze moves the frames beneath the running one to a segment.
func (m *Machine) freeze() {
	m.allocated += int64(m.base)*valueBytes + objectBytes
	below := m.below
	m.below = segment{slices.Clone(m.stack[:m.base]), &below}
	copy(m.stack, m.stack[m.base:m.base+m.running().fn.size])
	m.answer, m.base = m.answer-m.base, 0
}

// Fork makes dst an independent copy of m, in time that does not depend on the
// depth of the stack or the size of any value. It keeps dst's buffers.
func (m *Machine) Fork(dst *Machine) {
	if m.base > mostCopied {
		m.freeze()
	}
	stack, visits := dst.stack, dst.visits
	*dst = *m
	dst.stack = append(stack[:0], m.stack[:m.base+m.running().fn.size]...)
	dst.stack, dst.visits = dst.stack[:cap(dst.stack)], append(visits[:0], m.visits...)
}

// Size returns the number of values that Fork would copy.
func (m *Machine) Size() int { return min(m.base, mostCopied) + m.running().fn.size + len(m.visits)/4 }

// Same reports whether two runs of one model, each at a Sample, are sure to go on
// alike if they are given the same answers. It compares values by identity, so it may miss that they
// would.
func (m *Machine) Same(other *Machine) bool {
	if m.pc != other.pc || m.base != other.base || m.globals != other.globals || m.memo != other.memo || m.memos != other.memos ||
		len(m.below.frames) != len(other.below.frames) || m.below.below != other.below.below || m.running() != other.running() {
		return false
	}
	// The slots above a pending event's are free.
	for i, v := range m.stack[:m.answer] {
		if w := &other.stack[i]; math.Float64bits(v.num) != math.Float64bits(w.num) || v.ref != w.ref {
			return false
		}
	}
	return slices.Equal(m.visits, other.visits)
}

// call applies the value in a slot of the caller's frame to the n after it.
func (m *Machine) call(slot, n int, tail bool, caller *function) {
	at := m.base + slot
	c, ok := m.stack[at].ref.(*closure)
	if !ok || c.fn.params != n || c.fn.variadic {
		c = m.prepare(at, n)
		if c == nil {
			return
		}
	}
	m.spend(c.fn.cost, 0)
	// A library function keeps its caller, to have a position for its errors.
	if tail && (caller.library || !c.fn.library) {
		frame := m.stack[m.base:]
		frame[0].ref = c
		for i := 1; i <= c.fn.params; i++ {
			frame[i] = frame[slot+i]
		}
	} else {
		m.stack[at].num, m.base = returnAddress(m.pc, slot), at
	}
	m.pc = 0
	m.need(c.fn.size)
	if m.base > mostLive {
		m.freeze()
	}
}

// prepare handles every call but a plain one. It returns the closure to enter,
// with its arguments in place, or else nil and leaves the call's value.
func (m *Machine) prepare(at, n int) *closure {
	for {
		callee, args := m.stack[at], m.stack[at+1:at+1+n]
		if flaw := arityFlaw(callee.ref, n); flaw != "" {
			m.fail("%s", flaw)
		}
		switch f := callee.ref.(type) {
		case *closure:
			if f.fn.variadic {
				rest := args[f.fn.params-1:]
				list := m.build(len(rest), func(i int) value { return rest[i] })
				m.need(at - m.base + f.fn.params + 1)
				m.stack[at+f.fn.params] = list
			}
			return f
		case *primitive:
			if f.call != nil {
				m.spend(n/4, 0)
				m.stack[at] = f.call(m, args)
				return nil
			}
			n = m.spread(at, n)
			continue
		case text:
			if n == 1 {
				m.stack[at] = get(m, []value{args[0], callee})
				return nil
			}
		}
		m.needKnown(callee)
		m.fail("%v is not a function", callee)
	}
}

// spread turns a call of apply into the call that it stands for, and returns
// the number of arguments.
func (m *Machine) spread(at, n int) int {
	list := m.vector("apply", m.stack[at+n])
	m.spend(1+list.n/4, list.n*valueBytes)
	copy(m.stack[at:], m.stack[at+1:at+n])
	m.need(at - m.base + n - 1 + list.n)
	for i := range list.n {
		m.stack[at+n-1+i] = list.at(i)
	}
	return n - 2 + list.n
}

// leave returns v to the caller, and reports whether there is one.
func (m *Machine) leave(v value) bool {
	pc, offset := splitAddress(m.stack[m.base].num)
	if pc == outermost {
		m.result = v
		return false
	}
	if m.base == 0 {
		m.thaw(offset)
	}
	m.stack[m.base] = v
	m.pc, m.base = pc, m.base-offset
	// A copy's stack may end within the caller's frame.
	m.need(m.running().fn.size)
	return true
}

// thaw takes back the n values of the caller's frame.
func (m *Machine) thaw(n int) {
	rest := len(m.below.frames) - n
	frame := m.below.frames[rest:]
	m.need(frame[0].ref.(*closure).fn.size)
	copy(m.stack, frame)
	m.below.frames, m.base = m.below.frames[:rest], n
	if rest == 0 {
		m.below = *m.below.below
	}
}

// callers yields each active function and where it resumes, innermost first.
func (m *Machine) callers() iter.Seq2[*function, int] {
	return func(yield func(*function, int) bool) {
		frames, below, base, pc := m.stack, &m.below, m.base, m.pc
		for len(frames) > 0 && yield(frames[base].ref.(*closure).fn, pc) {
			var offset int
			pc, offset = splitAddress(frames[base].num)
			if pc == outermost {
				return
			}
			if base == 0 {
				frames, base, below = below.frames, len(below.frames), below.below
			}
			base -= offset
		}
	}
}
