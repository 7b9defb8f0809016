package expr

import (
	"runtime/metrics"

	"github.com/metappl/metappl/internal/fault"
)

// pollEvery is the number of steps between looks at the context.
const pollEvery = 1 << 14

// place returns the position that the run has reached in the model's own text.
func (m *Machine) place() fault.Pos {
	for fn, pc := range m.callers() {
		if !fn.library {
			return fn.pos[max(pc-1, 0)]
		}
	}
	if m.unroller != nil {
		return m.unroller.place
	}
	return fault.Pos{}
}

func (m *Machine) fail(format string, args ...any) { reject(m.place(), format, args...) }

func (m *Machine) exceed(format string, args ...any) {
	fault.Throw(m.place().Errorf(fault.ErrLimit, format, args...))
}

// spend accounts for work and memory, before they are used.
func (m *Machine) spend(steps, bytes int) {
	m.allocated += int64(bytes)
	if m.fuel -= steps; m.fuel < 0 {
		m.refuel()
	}
}

func (m *Machine) refuel() {
	left := m.reserve + m.fuel
	if left < 0 {
		m.exceed("the run passed the step limit of %d: it may never end; if it does, raise Limits.Steps", m.code.limits.Steps)
	}
	m.fuel = min(left, pollEvery)
	m.reserve = left - m.fuel
	if most := int64(min(max(512<<20, 5*float64(m.code.limits.Steps)), 1<<60)); Outgrown(m.allocated, most) {
		m.exceed("the run needs over %d MiB, the most that its step limit allows: it may never end; if it does, raise Limits.Steps", most>>20)
	}
	m.poll()
}

func (m *Machine) poll() {
	if err := m.ctx.Err(); err != nil {
		fault.Throw(err)
	}
}

// Allocated returns the bytes that the run has allocated, garbage included.
func (m *Machine) Allocated() int64 { return m.allocated }

// Outgrown reports whether something that has allocated so many bytes may hold
// more than most. It cannot if the whole heap is smaller, which spares a long
// run that makes only garbage.
func Outgrown(allocated, most int64) bool {
	if allocated <= most {
		return false
	}
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	return heap[0].Value.Uint64() > uint64(most)
}

// length returns x as the length of a new vector.
func (m *Machine) length(x float64) int {
	if most := m.code.limits.Steps / 5; !(x <= float64(most)) {
		m.exceed("a vector of %g elements is over the limit of %d: raise Limits.Steps", x, most)
	}
	return int(max(x, 0))
}
