package expr

import "github.com/metappl/metappl/internal/fault"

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
	m.fuel -= steps
	if m.fuel < 0 {
		m.refuel(bytes)
	}
}

// refuel checks the limits. pending is the memory that is about to be allocated.
func (m *Machine) refuel(pending int) {
	left := m.reserve + m.fuel
	if left < 0 {
		m.exceed("the run passed the step limit of %d: it may never end; if it does, raise Limits.Steps", m.code.limits.Steps)
	}
	m.fuel = min(left, pollEvery)
	m.reserve = left - m.fuel
	const leastBytes, bytesPerStep = 512 << 20, 5
	most := int64(min(max(leastBytes, bytesPerStep*float64(m.code.limits.Steps)), 1<<60))
	if m.allocated-m.garbage > most && !m.fits(int64(pending), most) {
		m.exceed("the run needs over %d MiB, the most that its step limit allows: "+
			"it may never end; if it does, raise Limits.Steps", most>>20)
	}
	m.poll()
}

// fits finds out how much of what the run allocated is garbage. Half of most must
// be free, as a collector needs, which also keeps these counts far apart.
// Unrolling keeps nearly all that it makes.
func (m *Machine) fits(pending, most int64) bool {
	if m.unroller != nil {
		return false
	}
	held := m.holds(most / 2)
	m.garbage = m.allocated - pending - held
	return held <= most/2 && held+pending <= most
}

func (m *Machine) poll() {
	if err := m.ctx.Err(); err != nil {
		fault.Throw(err)
	}
}

// Allocated returns the bytes that the run has allocated, garbage included.
func (m *Machine) Allocated() int64 { return m.allocated }

// length returns x as the length of a new vector.
func (m *Machine) length(x float64) int {
	if most := m.code.limits.Steps / 5; !(x <= float64(most)) {
		m.exceed("a vector of %g elements is over the limit of %d: raise Limits.Steps", x, most)
	}
	return int(max(x, 0))
}
