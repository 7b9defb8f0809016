package engine

import (
	"maps"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

const (
	// scanRows is the most passes in one of a scan's tiles, whose columns stay in
	// the nearest cache. Up to mostUntiled passes are one tile all the same, which spares computing them twice.
	scanRows, mostUntiled = 256, 512
	// leastScan is the fewest passes for which a scan beats an instruction for each row.
	leastScan = 48
	// mostLags bounds a scan's lags, each of which costs a sweep over its calls.
	mostLags = 16
)

// scan runs a regular cycle: procedures of one plate, whose passes read their
// states a fixed number of passes back.
//
// Only the forward pass is sequential. Once the states are known the body is an
// ordinary plate, so its partial derivatives are columns, and the adjoints of the
// states obey a linear recurrence whose coefficients are made of them. No pass has
// instructions of its own, and only the states have a whole column.
type scan struct {
	passes int
	calls  []scanCall
	lags   []lag
	// series has one element, unless the plate is the passes of a few rows of another.
	series []series
	// tile is the most passes in a tile.
	tile int
	// affine means that there is one state, which is affine in its last value.
	affine bool
	// width is the least lag. So many passes in a row do not read each other.
	width int

	code scalarCode
	// partials has two columns for each call, and tangents one.
	partials, tangents []scratchColumn
	jacobian           []coupling
}

// series is some passes that read no earlier ones.
type series struct {
	from, to int
	initial  []initial
}

// initial is a cell just before a series in a state's column, and the cell whose value it stands for. Except in the first
// series the cell is borrowed from the one before, whose value and adjoint are kept here meanwhile.
type initial struct {
	cell, original int32
	value, adjoint float64
}

// scanCall is a Call of the cycle.
type scanCall struct {
	proc  *proc.Proc
	value operand
	args  []operand
	state bool // whether a lag reads it
	// The backward pass needs the value again if reread is set, and the adjoint if
	// passesOn is. That adjoint is the one of call owner, which is the call itself
	// unless its only user is a sum.
	reread, passesOn bool
	owner            int
}

// lag reads the value that a call had some passes earlier.
type lag struct{ call, passes int }

// operand is where a scan finds a value.
type operand struct {
	at int32
	// whole means a cell for each pass. Otherwise there is a cell for each pass of
	// a tile, and if the value is one number, it is spread there from origin.
	whole  bool
	origin int32
	// call and lag say which of the scan's own the value is, and are otherwise -1.
	call, lag int
	known     bool
}

func (o *operand) cyclic() bool { return o.call >= 0 || o.lag >= 0 }

// start returns the address of the first of a tile's cells.
func (o *operand) start(from int) int32 {
	if o.whole {
		return o.at + int32(from)
	}
	return o.at
}

// in returns a tile's part of an operand, as a kernel takes it.
func (o *operand) in(memory []float64, from, rows int) []float64 {
	if o.origin != nowhere {
		return memory[o.origin:][:1]
	}
	return memory[o.start(from):][:rows]
}

// scanPlan is what is found out about a cycle before it is given memory.
type scanPlan struct {
	calls []ir.ID
	lags  []lag
	lagOf map[ir.ID]int
	// starts has the first pass of each series, and then the number of passes.
	starts []int
	// before gives the cell that stands for a call's value in a pass before the first of a series.
	before map[prelude]int32
}

type prelude struct {
	lag
	series int
}

// newScan returns nil, having changed nothing, if the cycle is not regular.
func (c *compiler) newScan(stage ir.Stage) *scan {
	g := c.graph
	plate := &g.Plates[g.Nodes[stage[0]].Plate]
	plan, ok := c.planScan(stage, []int{0, plate.Rows})
	if !ok && plate.Sequential && plate.ParentRow != nil {
		plan, ok = c.planScan(stage, seriesStarts(plate.ParentRow))
	}
	if !ok {
		return nil
	}
	s := &scan{passes: g.Rows(stage[0]), lags: plan.lags, calls: make([]scanCall, len(plan.calls))}
	for k, from := range plan.starts[:len(plan.starts)-1] {
		s.series, s.tile = append(s.series, series{from: from, to: plan.starts[k+1]}), max(s.tile, plan.starts[k+1]-from)
	}
	if s.tile > mostUntiled {
		s.tile = scanRows
	}
	tile, longest := s.tile, make([]int, len(s.calls))
	s.width = tile
	for _, l := range s.lags {
		longest[l.call], s.width = max(longest[l.call], l.passes), min(s.width, l.passes)
	}
	s.affine = len(s.lags) == 1 && s.lags[0].passes == 1
	for k, id := range plan.calls {
		call := &s.calls[k]
		call.proc, call.state = g.Nodes[id].Proc, longest[k] > 0
		call.value = operand{whole: call.state || c.exported[id], origin: nowhere, call: k, lag: -1}
		if call.value.whole {
			c.at[id] = c.reserve(longest[k], s.passes)
			call.value.at = c.at[id]
		} else {
			call.value.at = c.reserve(0, tile)
		}
		inCycle := func(arg ir.ID) bool { return c.stageOf[arg] == c.stageOf[id] }
		s.affine = s.affine && call.value.whole == call.state && g.Nodes[id].Affine(inCycle)
	}
	for id, k := range plan.lagOf {
		c.at[id], c.shared[id] = s.calls[s.lags[k].call].value.at-int32(s.lags[k].passes), true
	}
	if c.copies == nil {
		c.copies = map[int32]int32{}
	}
	for p, original := range plan.before {
		own := &s.series[p.series]
		cell := s.calls[p.call].value.at + int32(own.from-p.passes)
		own.initial = append(own.initial, initial{cell: cell, original: original})
		if p.series == 0 {
			c.copies[cell] = original
		}
	}
	for _, own := range s.series {
		slices.SortFunc(own.initial, func(a, b initial) int { return int(a.cell - b.cell) })
	}
	for k, id := range plan.calls {
		for _, arg := range g.Nodes[id].Args {
			s.calls[k].args = append(s.calls[k].args, c.operand(s, &plan, arg))
		}
	}
	s.planBackward()
	s.allocate(tile)
	return s
}

func seriesStarts(parentRow []int32) []int {
	starts := []int{0}
	for row := 1; row < len(parentRow); row++ {
		if parentRow[row] != parentRow[row-1] {
			starts = append(starts, row)
		}
	}
	return append(starts, len(parentRow))
}

// planBackward finds the work that the backward pass can skip.
func (s *scan) planBackward() {
	users := make([]int, len(s.calls))
	for k := range s.calls {
		call := &s.calls[k]
		call.owner, call.passesOn = k, call.value.whole
		for i := range call.args {
			call.passesOn = call.passesOn || s.takesAdjoint(&call.args[i])
			if arg := call.args[i].call; arg >= 0 {
				users[arg]++
			}
		}
	}
	for k := len(s.calls) - 1; k >= 0; k-- {
		call := &s.calls[k]
		call.reread = !call.value.whole && (call.reread || !call.proc.Additive && call.proc != proc.Mul)
		for _, arg := range call.args {
			if arg.call < 0 {
				continue
			}
			source := &s.calls[arg.call]
			source.reread = source.reread || call.reread || !call.proc.Additive
			if call.proc == proc.Add && users[arg.call] == 1 && !source.value.whole {
				source.owner = call.owner
			}
		}
	}
}

// takesAdjoint reports whether a call must pass its adjoint on to an argument.
// What is due to a lag goes by the linear recurrence instead.
func (s *scan) takesAdjoint(arg *operand) bool {
	if arg.call >= 0 {
		return s.calls[arg.call].passesOn
	}
	return arg.lag < 0 && !arg.known
}

func (c *compiler) operand(s *scan, plan *scanPlan, id ir.ID) operand {
	if k, ok := slices.BinarySearch(plan.calls, id); ok {
		return s.calls[k].value
	}
	o := operand{at: c.at[id], whole: true, origin: nowhere, call: -1, lag: -1, known: c.graph.Nodes[id].Known()}
	if k, ok := plan.lagOf[id]; ok {
		o.lag = k
	} else if c.graph.Rows(id) == 1 {
		o.at, o.whole, o.origin = c.reserve(0, s.tile), false, c.at[id]
	}
	return o
}

func (c *compiler) planScan(stage ir.Stage, starts []int) (plan scanPlan, regular bool) {
	g := c.graph
	var readers []ir.ID
	for _, id := range stage {
		switch n := &g.Nodes[id]; {
		case n.Plate != g.Nodes[stage[0]].Plate || g.Rows(id) < leastScan*(len(starts)-1):
			return plan, false
		case n.Op == ir.Call:
			plan.calls = append(plan.calls, id)
		// A lag shares its state's memory, which is right for other stages only if there is one series.
		case n.Op.Reads() == ir.IndexedRow && (len(starts) == 2 || !c.exported[id]):
			readers = append(readers, id)
		default:
			return plan, false
		}
	}
	plan.starts, plan.lagOf, plan.before = starts, map[ir.ID]int{}, map[prelude]int32{}
	for _, id := range readers {
		l, before, ok := c.lagOf(id, &plan)
		for cell, original := range before {
			other, taken := plan.before[cell]
			ok = ok && (!taken || other == original)
		}
		if !slices.Contains(plan.lags, l) {
			plan.lags = append(plan.lags, l)
		}
		if !ok || len(plan.lags) > mostLags {
			return plan, false
		}
		plan.lagOf[id] = slices.Index(plan.lags, l)
		maps.Copy(plan.before, before)
	}
	return plan, true
}

// lagOf reports whether a gather reads one of the calls a fixed number of passes
// back, and before that reads from outside the cycle. It returns those cells too.
func (c *compiler) lagOf(id ir.ID, plan *scanPlan) (l lag, before map[prelude]int32, ok bool) {
	last := c.graph.Rows(id) - 1
	state, lastRead := c.read(id, last)
	l.call, ok = slices.BinarySearch(plan.calls, state)
	l.passes, before = last-lastRead, map[prelude]int32{}
	ok = ok && l.passes > 0 && l.passes <= scanRows
	for row, own := 0, 0; row <= last && ok; row++ {
		if row == plan.starts[own+1] {
			own++
		}
		source, read := c.read(id, row)
		pass := row - plan.starts[own]
		if pass >= l.passes {
			ok = source == state && read == row-l.passes
			continue
		}
		ok = c.stageOf[source] != c.stageOf[id]
		before[prelude{lag{l.call, l.passes - pass}, own}] = c.at[source] + int32(read)
	}
	return l, before, ok
}
