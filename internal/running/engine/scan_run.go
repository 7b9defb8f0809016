package engine

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// scratchColumn is a result, which has an element for each row or one for all,
// with room to store it.
type scratchColumn struct{ result, room []float64 }

// coupling is the derivative in one of the lags, for each pass of a tile, of a call
// that is read from outside its pass.
type coupling struct {
	output, lagged int // addresses of the first pass
	scratchColumn
}

var zero, unit = []float64{0}, []float64{1}

func (s *scan) allocate(tile int) {
	outputs := 0
	for _, call := range s.calls {
		if call.value.whole {
			outputs++
		}
	}
	rooms := Columns(3*len(s.calls)+outputs*len(s.lags), tile)
	take := func() scratchColumn {
		room := rooms[0]
		rooms = rooms[1:]
		return scratchColumn{room: room}
	}
	for range s.calls {
		s.partials, s.tangents = append(s.partials, take(), take()), append(s.tangents, take())
	}
	for _, l := range s.lags {
		for _, call := range s.calls {
			if call.value.whole {
				lagged := int(s.calls[l.call].value.at) - l.passes
				s.jacobian = append(s.jacobian, coupling{int(call.value.at), lagged, take()})
			}
		}
	}
}

func (s *scan) forward(values []float64) {
	scalar := s.width < ir.WideRows && !s.affine
	for k := 0; k < len(s.calls) && scalar; k++ {
		for _, arg := range s.calls[k].args {
			if arg.origin != nowhere {
				vec.Fill(values[arg.at:][:s.tile], values[arg.origin])
			}
		}
	}
	for k := range s.series {
		own := &s.series[k]
		own.begin(values)
		s.forwardSeries(values, own.from, own.to)
		own.end(values)
	}
}

func (own *series) begin(values []float64) {
	for k := range own.initial {
		i := &own.initial[k]
		i.value, values[i.cell] = values[i.cell], values[i.original]
	}
}

func (own *series) end(values []float64) {
	for k := 0; k < len(own.initial) && own.from > 0; k++ {
		values[own.initial[k].cell] = own.initial[k].value
	}
}

func (s *scan) forwardSeries(values []float64, from, to int) {
	if s.width >= ir.WideRows {
		for ; from < to; from += s.width {
			for k := range s.calls {
				s.calls[k].compute(values, from, min(s.width, to-from))
			}
		}
		return
	}
	for ; from < to; from += s.tile {
		if rows := min(s.tile, to-from); s.affine {
			s.forwardAffine(values, from, rows)
		} else {
			s.forwardScalar(values, from, rows)
		}
	}
}

// forwardScalar runs the body's instructions for each pass of a tile.
func (s *scan) forwardScalar(values []float64, from, rows int) {
	code := &s.code
	code.instructions = code.instructions[:0]
	for k := range s.calls {
		call := &s.calls[k]
		code.call(call.proc, call.value.start(from), call.args[0].start(from), call.args[len(call.args)-1].start(from))
	}
	if last := &s.calls[len(s.calls)-1]; last.state {
		code.instructions[0].chain(last.value.start(from) - 1)
	}
	code.run(values, rows)
}

// forwardAffine finds the body's intercept and slope as columns, which leaves one
// product and one sum to each pass.
func (s *scan) forwardAffine(values []float64, from, rows int) {
	for k := range s.calls {
		call := &s.calls[k]
		args := call.operands(values, from, rows)
		for i := range call.args {
			if call.args[i].lag >= 0 {
				args[i] = zero
			}
		}
		call.proc.Column(call.value.in(values, from, rows), args[0], args[1])
	}
	s.differentiate(values, from, rows, true)
	slope := &s.jacobian[0]
	runUp(values[slope.lagged+from:][:rows+1], slope.result)
}

func (call *scanCall) compute(values []float64, from, rows int) {
	args := call.operands(values, from, rows)
	call.proc.Column(call.value.in(values, from, rows), args[0], args[1])
}

func (call *scanCall) operands(values []float64, from, rows int) (args [2][]float64) {
	for i := range call.args {
		args[i] = call.args[i].in(values, from, rows)
	}
	return args
}

// differentiate computes the partials of a tile's calls, in all arguments or only
// in the cyclic ones, and from them the jacobian.
func (s *scan) differentiate(values []float64, from, rows int, onlyCyclic bool) {
	for k := range s.calls {
		call := &s.calls[k]
		args, y := call.operands(values, from, rows), call.value.in(values, from, rows)
		for i := range call.args {
			if arg, partial := &call.args[i], &s.partials[2*k+i]; arg.cyclic() || !onlyCyclic && !arg.known {
				partial.result = call.proc.ColumnPartial(partial.room[:rows], i, args[0], args[1], y)
			}
		}
	}
	next := 0
	for l := range s.lags {
		for k := range s.calls {
			tangent := &s.tangents[k]
			tangent.result = s.tangent(k, l, tangent.room[:rows])
			if !s.calls[k].value.whole {
				continue
			}
			entry := &s.jacobian[next]
			entry.result = tangent.result
			if tangent.result != nil && l < len(s.lags)-1 { // the next lag reuses the tangents
				entry.result = entry.room[:copy(entry.room, tangent.result)]
			}
			next++
		}
	}
}

// tangent returns the derivative of call k in lag l, or nil if it has none.
func (s *scan) tangent(k, l int, room []float64) []float64 {
	var partials, tangents [2][]float64
	terms := 0
	for i := range s.calls[k].args {
		switch arg := &s.calls[k].args[i]; {
		case arg.lag == l:
			tangents[terms] = unit
		case arg.call >= 0 && s.tangents[arg.call].result != nil:
			tangents[terms] = s.tangents[arg.call].result
		default:
			continue
		}
		partials[terms] = s.partials[2*k+i].result
		terms++
	}
	switch {
	case terms == 0:
		return nil
	case terms == 1 && isUnit(partials[0]):
		return tangents[0]
	case terms == 1 && isUnit(tangents[0]):
		return partials[0]
	}
	room = room[:max(len(partials[0]), len(tangents[0]), len(partials[1]), len(tangents[1]))]
	clear(room)
	for i := range terms {
		vec.AddProduct(room, partials[i], tangents[i])
	}
	return room
}

func isUnit(column []float64) bool { return len(column) == 1 && column[0] == 1 }

func (s *scan) backward(values, adjoints []float64) {
	// The last tile that went pass by pass still has its values.
	fresh := s.width < ir.WideRows && !s.affine
	for k := len(s.series) - 1; k >= 0; k-- {
		own := &s.series[k]
		own.begin(values)
		for j := 0; j < len(own.initial) && k > 0; j++ {
			i := &own.initial[j]
			i.adjoint, adjoints[i.cell] = adjoints[i.cell], 0
		}
		for from := own.from + (own.to-own.from-1)/s.tile*s.tile; from >= own.from; from -= s.tile {
			s.backwardTile(values, adjoints, from, min(s.tile, own.to-from), fresh)
			fresh = false
		}
		for _, i := range own.initial {
			adjoints[i.original] += adjoints[i.cell]
			adjoints[i.cell] = i.adjoint
		}
		own.end(values)
	}
}

func (s *scan) backwardTile(values, adjoints []float64, from, rows int, fresh bool) {
	for k := range s.calls {
		call := &s.calls[k]
		if call.reread && !fresh {
			call.compute(values, from, rows)
		}
		if call.passesOn && call.owner == k && !call.value.whole {
			clear(call.value.in(adjoints, from, rows))
		}
	}
	s.differentiate(values, from, rows, false)
	s.recur(adjoints, from, rows)
	for k := len(s.calls) - 1; k >= 0; k-- {
		call := &s.calls[k]
		adjoint := s.calls[call.owner].value.in(adjoints, from, rows)
		for i := range call.args {
			if arg := &call.args[i]; s.takesAdjoint(arg) && (arg.call < 0 || s.calls[arg.call].owner == arg.call) {
				ir.Accumulate(arg.in(adjoints, from, rows), adjoint, s.partials[2*k+i].result)
			}
		}
	}
}

// recur passes the adjoints of a tile's states on to the passes that they read.
func (s *scan) recur(adjoints []float64, from, rows int) {
	if only := &s.jacobian[0]; len(s.jacobian) == 1 && s.lags[0].passes == 1 && vec.AllFinite(only.result) {
		runDown(adjoints[only.lagged+from:][:rows+1], only.result)
		return
	}
	adjoints = adjoints[from:]
	if s.width >= ir.WideRows {
		s.recurWide(adjoints, rows)
		return
	}
	if s.recurPair(adjoints, rows) {
		return
	}
	for t := rows - 1; t >= 0; t-- {
		for k := range s.jacobian {
			// Where the adjoint is 0 nothing reads the state, whose slope may be NaN.
			if c := &s.jacobian[k]; c.result != nil && adjoints[c.output+t] != 0 {
				adjoints[c.lagged+t] += proc.At(c.result, t) * adjoints[c.output+t]
			}
		}
	}
}

// recurPair is recur for two states that each read the last pass of both, whose adjoints stay in registers.
func (s *scan) recurPair(adjoints []float64, rows int) bool {
	j := s.jacobian
	if len(j) != 4 || len(s.lags) != 2 || s.lags[0].passes != 1 || s.lags[1].passes != 1 {
		return false
	}
	if j[0].lagged != j[0].output-1 {
		j = []coupling{j[2], j[3], j[0], j[1]}
	}
	for k := range j {
		if len(j[k].result) != rows || !vec.AllFinite(j[k].result) {
			return false
		}
	}
	xs, ys := adjoints[j[0].lagged:][:rows+1], adjoints[j[2].lagged:][:rows+1]
	xx, xy, yx, yy := j[0].result[:rows], j[1].result[:rows], j[2].result[:rows], j[3].result[:rows]
	x, y := xs[rows], ys[rows]
	for t := rows - 1; t >= 0; t-- {
		x, y = xs[t]+xx[t]*x+xy[t]*y, ys[t]+yy[t]*y+yx[t]*x
		xs[t], ys[t] = x, y
	}
	return true
}

func (s *scan) recurWide(adjoints []float64, rows int) {
	for end := rows; end > 0; end -= s.width {
		start := max(end-s.width, 0)
		for _, c := range s.jacobian {
			slope := c.result
			if len(slope) > 1 {
				slope = slope[start:end]
			}
			if slope != nil {
				vec.AddProduct(adjoints[c.lagged+start:c.lagged+end], adjoints[c.output+start:c.output+end], slope)
			}
		}
	}
}

// tameSlope is the greatest slope whose square is sure not to overflow.
const tameSlope = 1e100

// runUp adds slope[t] * x[t] to x[t+1], for each t in turn. With one slope for all
// it goes two steps at a time, which halves the wait for each result.
func runUp(x, slope []float64) {
	t, y := 0, x[0]
	if a := slope[0]; len(slope) == 1 && math.Abs(a) < tameSlope {
		for square := a * a; t+2 < len(x); t += 2 {
			b := x[t+1]
			x[t+1], y = b+a*y, (x[t+2]+a*b)+square*y
			x[t+2] = y
		}
	}
	for ; t+1 < len(x); t++ {
		y = x[t+1] + slope[min(t, len(slope)-1)]*y
		x[t+1] = y
	}
}

// runDown adds slope[t] * x[t+1] to x[t], from the last t to the first.
func runDown(x, slope []float64) {
	t := len(x) - 1
	y := x[t]
	if a := slope[0]; len(slope) == 1 && math.Abs(a) < tameSlope {
		for square := a * a; t >= 2; t -= 2 {
			b := x[t-1]
			x[t-1], y = b+a*y, (x[t-2]+a*b)+square*y
			x[t-2] = y
		}
	}
	for ; t > 0; t-- {
		y = x[t-1] + slope[min(t-1, len(slope)-1)]*y
		x[t-1] = y
	}
}
