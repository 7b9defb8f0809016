package junction

import (
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// sliceCells is about the most cells that stay in cache through all the passes over them.
	sliceCells = 4096
	// leastContexts is the fewest that a slice takes, if its bucket has them, so that vectors are filled.
	leastContexts = 32
	// leastVector is the shortest run that repays the call of a kernel.
	leastVector = 12
	// mostKeptStarts bounds the memory of a bucket that has very many tables.
	mostKeptStarts = 1 << 20
)

// A slicer goes through the joint states of a bucket a slice at a time. A slice has every state of the bucket's variable,
// in each of some consecutive contexts, and the contexts change fastest. Its memory is reused from bucket to bucket.
type slicer struct {
	states []int
	// These are of the bucket's product.
	plain    bool
	logScale float64
	// A slice has one state of the slow variables, which counts holds, and all those of the fast ones.
	slow, fast []Var
	counts     []int
	contexts   int
	joint      []float64 // the cells
	views      []view
	inverses   []float64 // of the contexts' sums

	// These are the memory of the views.
	axes          []axis
	strides       []int
	starts, spare []int32
}

// A view matches the cells of a slice with those of a table over part of the bucket's scope.
type view struct {
	values []float64
	// The slice is runs of cells, each of which starts in the table at from+starts[i]. It matches
	// so many consecutive values, or if constant is set just one.
	from, run int
	constant  bool
	// starts is nil unless it is kept from slice to slice. It follows from axes.
	starts []int32
	axes   []axis
	// strides has one for each slow variable.
	strides []int
}

var slicers = sync.Pool{New: func() any { return new(slicer) }}

func borrowSlicer() *slicer { return slicers.Get().(*slicer) }

func (s *slicer) giveBack() {
	clear(s.views[:cap(s.views)])
	slicers.Put(s)
}

// of returns the cells of the current slice that have one state of the bucket's variable.
func (s *slicer) of(state int) []float64 { return s.joint[state*s.contexts:][:s.contexts] }

// begin moves to the first slice of a bucket, and gives each table of its product a view.
func (s *slicer) begin(states []int, scope []Var, p product) {
	first := len(scope)
	s.states, s.contexts, s.plain, s.logScale = states, 1, p.plain, p.logScale
	for ; first > 1; first-- {
		more := s.contexts * states[scope[first-1]]
		if s.contexts >= leastContexts && more*states[scope[0]] > sliceCells {
			break
		}
		s.contexts = more
	}
	s.slow, s.fast = scope[1:first], append(append(s.fast[:0], scope[0]), scope[first:]...)
	cells := s.contexts * states[scope[0]]
	s.counts, s.joint = append(s.counts[:0], make([]int, len(s.slow))...), slices.Grow(s.joint[:0], cells)[:cells]
	s.views, s.axes, s.strides, s.starts = s.views[:0], s.axes[:0], s.strides[:0], s.starts[:0]
	for _, table := range p.tables {
		s.add(table)
	}
}

// add gives a table the next view.
func (s *slicer) add(table Table[float64]) {
	w := view{values: table.Values, run: 1}
	for _, v := range s.slow {
		s.strides = append(s.strides, strideOf(s.states, table.Scope, v))
	}
	w.strides = s.strides[len(s.strides)-len(s.slow):]
	s.axes = appendAxes(s.axes, s.states, s.fast, table.Scope)
	w.axes = s.axes[len(s.axes)-len(s.fast):]
	w.constant = w.axes[0].stride == 0
	run, rest := 1, w.axes
	for ; len(rest) > 0 && (w.constant && rest[0].stride == 0 || !w.constant && rest[0].stride == run); rest = rest[1:] {
		run *= rest[0].size
	}
	if run >= leastVector {
		w.run, w.axes = run, rest
	}
	if first := len(s.starts); len(s.slow) > 0 && first < mostKeptStarts {
		s.starts = append(s.starts, s.startsOf(&w)...)
		w.starts = s.starts[first:]
	}
	s.views = append(s.views, w)
}

func (s *slicer) startsOf(w *view) []int32 {
	if w.starts != nil {
		return w.starts
	}
	s.spare = append(s.spare[:0], 0)
	for _, a := range w.axes {
		s.spare = extend(s.spare, a)
	}
	return s.spare
}

// next moves to the next slice.
func (s *slicer) next() {
	for k, v := range slices.Backward(s.slow) {
		step := 1
		if s.counts[k] == s.states[v]-1 {
			step = -s.counts[k]
		}
		s.counts[k] += step
		for i := range s.views {
			s.views[i].from += step * s.views[i].strides[k]
		}
		if step == 1 {
			return
		}
	}
}

// include multiplies the current slice by a table.
func (s *slicer) include(w *view) {
	cells, values, starts := s.joint, w.values[w.from:], s.startsOf(w)
	length, times := w.run, vec.Add
	if w.constant {
		length = 1
	}
	if s.plain {
		times = vec.Mul
	}
	switch {
	case w.run > 1:
		for i, start := range starts {
			run := cells[i*w.run:][:w.run]
			times(run, run, values[start:][:length])
		}
	case s.plain:
		for i, start := range starts[:len(cells)] {
			cells[i] *= values[start]
		}
	default:
		for i, start := range starts[:len(cells)] {
			cells[i] += values[start]
		}
	}
}

// collect adds the current slice to a table's values.
func (s *slicer) collect(w *view) {
	cells, values, starts := s.joint, w.values[w.from:], s.startsOf(w)
	if w.run == 1 {
		vec.ScatterAdd(values, cells, starts)
		return
	}
	for i, start := range starts {
		if run := cells[i*w.run:][:w.run]; w.constant {
			values[start] += vec.Sum(run)
		} else {
			vec.Add(values[start:][:w.run], values[start:][:w.run], run)
		}
	}
}
