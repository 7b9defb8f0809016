package nested

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// A standard normal z is bent to z + 4k(√(1 + z²/4) - meanRoot), whose slope stays within 2k of 1. To first order
// that has the skewness k / bendPerSkew. The true variance exceeds the fitted one by a term in the skewness squared.
const (
	meanRoot     = 1.1094
	bendPerSkew  = 0.43
	mostSkew     = 0.9
	widthPerSkew = 0.22
)

// drawBest makes so many draws from the approximation, and sets x to one of them, by weight. A weight is the density over
// the approximation's. It shows each draw's log weights to visit, with the squares of its normals in their span, and returns
// the log of their sum.
func (s *solver) drawBest(tries int, random *vec.Rand, visit func(logWeights vec.Lanes)) (logTotals vec.Lanes) {
	if s.input.n > 0 {
		s.findSkew()
	}
	kept, x := s.lanes(s.kept), s.lanes(s.x)
	for try := range tries {
		random.Normal(s.flat(s.normals))
		logWeights := s.draw()
		visit(logWeights)
		if try == 0 {
			logTotals = logWeights
			if tries > 1 {
				copy(kept, x)
			}
			continue
		}
		var chances vec.Lanes
		random.Uniform(chances[:])
		vec.LogAddExp(logTotals[:], logTotals[:], logWeights[:])
		for lane, chance := range chances {
			if chance < math.Exp(logWeights[lane]-logTotals[lane]) {
				for i := range kept {
					kept[i][lane] = x[i][lane]
				}
			}
		}
	}
	if tries > 1 {
		copy(x, kept)
	}
	return logTotals
}

// draw sets x from the normals, which it squares, and returns the log weights.
func (s *solver) draw() vec.Lanes {
	z, unit := s.flat(s.normals), s.flat(s.unit)
	var logSlopes vec.Lanes
	if s.input.n > 0 {
		logSlopes = s.bendToSkew(z)
	} else {
		copy(unit, z)
	}
	s.colour()
	s.moveBy(wholeStep)
	vec.Mul(z, z, z)
	copy(unit, z)
	squares, logWeights := s.run(&s.code.sumUnits), s.logDensity()
	for lane := range logWeights {
		logWeights[lane] += s.logScale[lane] + s.correlations.logVolume() + logSlopes[lane] + squares[lane]/2 + float64(s.x.n)*logRootTwoPi
		if !isNumber(logWeights[lane]) {
			logWeights[lane] = math.Inf(-1)
		}
	}
	return logWeights
}

// findSkew sets skew to each coordinate's k, from its skewness given all the others, and sets width.
func (s *solver) findSkew() {
	s.run(&s.code.skew)
	k, width, diagonal := s.flat(s.skew), s.flat(s.width), s.flat(s.matrix.part(span{0, s.x.n}))
	vec.Sqrt(width, diagonal)
	vec.Mul(width, width, diagonal)
	vec.Div(k, k, width)
	vec.Min(k, k, []float64{mostSkew})
	vec.Max(k, k, []float64{-mostSkew})
	vec.Mul(width, k, k)
	vec.MulAdd(width, width, []float64{widthPerSkew}, []float64{1})
	vec.Mul(k, k, []float64{bendPerSkew})
}

// bendToSkew sets unit to z, bent, and returns the log of the Jacobian.
func (s *solver) bendToSkew(z []float64) vec.Lanes {
	k, width, root, slope := s.flat(s.skew), s.flat(s.width), s.flat(s.gradient), s.flat(s.unit)
	vec.Mul(root, z, z)
	vec.MulAdd(root, root, []float64{0.25}, []float64{1})
	vec.Sqrt(root, root)
	vec.Div(slope, z, root)
	vec.MulAdd(slope, slope, k, []float64{1})
	vec.Mul(slope, slope, width)
	logJacobian := s.sumLogs(s.unit)

	vec.MulAdd(root, root, []float64{4}, []float64{-4 * meanRoot})
	vec.MulAdd(root, root, k, z)
	vec.Mul(s.flat(s.unit), root, width)
	return logJacobian
}
