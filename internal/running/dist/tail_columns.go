package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The column forms of the log tails that have a closed form. A family needs only one of its two, provided that it
// keeps its relative precision near 0.

// complementKernel is a tail by way of the other.
func complementKernel(e *evaluation, s *Scratch) {
	other, x := e.family.Rewrapped(LowerTail+UpperTail-e.family.Wrapper()), e.operand(atX)
	known := e.logProbs(s, other, x, 0, len(e.p))
	logTail := s.take(len(known))
	vec.Log1mExp(logTail, s.where(s.constant(-tiny), known, known))
	if !e.accept(s, s.whereFinite(known, logTail)) {
		return
	}
	chain := s.take(e.to - e.from)
	vec.Neg(chain, s.exp(s.sub(known, logTail)))
	if e.weight != nil {
		vec.Mul(chain, chain, e.weights())
	}
	e.delegate(s, other, x, e.window(e.dx), 0, len(e.p), chain)
}

// A standardTail is the log of a standard form's mass above z, and how fast that falls.
type standardTail struct {
	log  func(s *Scratch, z column) column
	fall func(s *Scratch, z, logTail column) column
}

// kernel returns the tail of a family that has a scale, and perhaps a location. With a sign of -1 it is
// the mass above -z.
func (t standardTail) kernel(sign float64) func(*evaluation, *Scratch) {
	return func(e *evaluation, s *Scratch) {
		base := e.family.base()
		location, scale, x := base.Location(), base.Scale(), e.operand(atX)
		if location != none {
			x = s.sub(x, e.operand(location))
		} else {
			x = s.whereAbove(x, 0, x)
		}
		perScale := s.reciprocal(s.wherePositive(e.operand(scale)))
		z := s.mul(x, s.affine(sign, perScale, 0))
		logTail := t.log(s, z)
		if !e.accept(s, s.whereFinite(z, logTail)) {
			return
		}
		fall := s.mul(t.fall(s, z, logTail), perScale)
		if e.wants(atX) {
			e.emit(atX, s.affine(-sign, fall, 0))
		}
		if location != none && e.wants(location) {
			e.emit(location, s.affine(sign, fall, 0))
		}
		if e.wants(scale) {
			e.emit(scale, s.mul(fall, z))
		}
	}
}

// symmetric returns both tails.
func (t standardTail) symmetric() [2]func(*evaluation, *Scratch) {
	return [2]func(*evaluation, *Scratch){t.kernel(-1), t.kernel(1)}
}

// apply returns a kernel of package vec on a column.
func (s *Scratch) apply(kernel func(dst, a []float64), a column) column {
	c := s.take(len(a))
	kernel(c, a)
	return c
}

// choose returns x where a > bound, and y elsewhere.
func (s *Scratch) choose(a column, bound float64, x, y column) column {
	c := s.take(max(len(a), len(x), len(y)))
	vec.Select(c, a, s.constant(bound), x, y)
	return c
}

func (s *Scratch) neg(a column) column { return s.apply(vec.Neg, a) }

var logisticTail = standardTail{
	log:  func(s *Scratch, z column) column { return s.neg(s.softplus(z)) },
	fall: func(s *Scratch, z, _ column) column { return s.sigmoid(z) },
}

var laplaceTail = standardTail{
	log: func(s *Scratch, z column) column {
		beyond := s.affine(-1, s.abs(z), -math.Ln2)
		return s.choose(z, 0, beyond, s.apply(vec.Log1mExp, beyond))
	},
	fall: func(s *Scratch, z, logTail column) column {
		return s.choose(z, 0, s.constant(1), s.exp(s.sub(s.affine(1, z, -math.Ln2), logTail)))
	},
}

// mirroredGumbelTail is the mass below -z.
var mirroredGumbelTail = standardTail{
	log:  func(s *Scratch, z column) column { return s.neg(s.exp(z)) },
	fall: func(s *Scratch, _, logTail column) column { return s.neg(logTail) },
}

// cauchyTail is that of a Cauchy whose mass spans so great an angle: π, or for the right half alone π/2.
func cauchyTail(angle float64) standardTail {
	return standardTail{
		log: func(s *Scratch, z column) column {
			// The angle is taken from the nearer end.
			above := s.affine(1/angle, s.apply(vec.Atan, s.reciprocal(s.abs(z))), 0)
			below, middle := above, 0.0
			if angle < math.Pi {
				below, middle = s.affine(1/angle, s.apply(vec.Atan, z), 0), 1
			}
			const farthest = 1e150 // so that the square of z is finite
			return s.where(s.constant(farthest), s.abs(z), s.choose(z, middle, s.log(above), s.log1p(s.neg(below))))
		},
		fall: func(s *Scratch, z, logTail column) column {
			return s.div(s.exp(s.neg(logTail)), s.affine(angle, s.mul(z, z), angle))
		},
	}
}

var halfNormalTail = standardTail{
	log: func(s *Scratch, z column) column {
		near := s.log1p(s.neg(s.apply(vec.Erf, s.affine(1/math.Sqrt2, z, 0))))
		return s.choose(z, 1, s.affine(1, s.apply(vec.NormalLogCDF, s.neg(z)), math.Ln2), near)
	},
	fall: func(s *Scratch, z, _ column) column { return s.apply(vec.NormalHazard, z) },
}

func paretoSurvivalKernel(e *evaluation, s *Scratch) {
	x, least, shape := e.operand(atX), s.wherePositive(e.operand(0)), s.wherePositive(e.operand(1))
	growth := s.log1p(s.div(s.sub(x, least), least))
	if e.accept(s, s.whereAbove(growth, 0, s.neg(s.mul(shape, growth)))) {
		e.emit(atX, s.neg(s.div(shape, x)))
		e.emit(0, s.div(shape, least))
		e.emit(1, s.neg(growth))
	}
}
