package nested

import "github.com/metappl/metappl/internal/running/vec"

// A standard normal z is bent to z + 4k(√(1 + z²/4) - meanRoot), whose slope stays within 2k of 1. To first order
// that has the skewness k / bendPerSkew. The true variance exceeds the fitted one by a term in the skewness squared.
const (
	meanRoot     = 1.1094
	bendPerSkew  = 0.43
	mostSkew     = 0.9
	widthPerSkew = 0.22
)

// draw sets x to a draw from the approximation, given standard normals, and returns the log of the density there over the
// approximation's. It leaves their squares in place of the normals.
func (s *solver) draw(normals []vec.Lanes) vec.Lanes {
	z, unit := vec.Flat(normals), s.flat(s.unit)
	var logSlopes vec.Lanes
	if s.input.n > 0 {
		logSlopes = s.bendToSkew(z)
	} else {
		copy(unit, z)
	}
	s.run(&s.code.colour)
	s.moveBy(wholeStep)
	vec.Mul(z, z, z)
	copy(unit, z)
	squares, logWeights := s.run(&s.code.sumUnits), s.logDensity()
	for lane := range logWeights {
		if isNumber(logWeights[lane]) {
			logWeights[lane] += s.logScale[lane] + logSlopes[lane] + squares[lane]/2 + float64(s.x.n)*logRootTwoPi
		}
	}
	return logWeights
}

// bendToSkew sets unit to z, bent by the skewness of each coordinate given all the others, and returns the log of the Jacobian.
func (s *solver) bendToSkew(z []float64) vec.Lanes {
	s.run(&s.code.skew)
	k, width, root, slope := s.flat(s.skew), s.flat(s.step), s.flat(s.gradient), s.flat(s.unit)
	diagonal := s.flat(s.matrix.part(span{0, s.x.n}))
	vec.Sqrt(root, diagonal)
	vec.Mul(root, root, diagonal)
	vec.Div(k, k, root)
	vec.Min(k, k, []float64{mostSkew})
	vec.Max(k, k, []float64{-mostSkew})
	vec.Mul(width, k, k)
	vec.MulAdd(width, width, []float64{widthPerSkew}, []float64{1})
	vec.Mul(k, k, []float64{bendPerSkew})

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
