package dist

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/running/vec"
)

// StudentT has degrees of freedom, a location and a scale.
const StudentT Family = 9

func init() {
	define(StudentT, law{
		name: "studentt", lo: negInf, hi: inf,
		params: []param{positive("degrees of freedom"), finite("location").as(isLocation), positive("scale").as(isScale)},
		logProb: func(x, nu, loc, scale float64) float64 {
			return studentConstant(nu) - math.Log(scale) - 0.5*(nu+1)*log1pSquare(x-loc, scale, nu)
		},
		grad: func(x, nu, loc, scale float64) (dx, dNu, dLoc, dScale float64) {
			dLoc, pull := studentPull(x-loc, scale, nu)
			dNu = studentConstantSlope(nu) + 0.5*(pull/nu-log1pSquare(x-loc, scale, nu))
			return -dLoc, dNu, dLoc, (pull - 1) / scale
		},
		slope: func(x, nu, loc, scale float64) float64 {
			dLoc, _ := studentPull(x-loc, scale, nu)
			return -dLoc
		},
		sample: func(r *rand.Rand, nu, loc, scale float64) float64 {
			// Bailey, "Polar Generation of Random Variates with the t-Distribution".
			radius := math.Sqrt(nu * math.Expm1(2*r.ExpFloat64()/nu))
			return loc + scale*radius*math.Cos(math.Pi*r.Float64())
		},
		moments: func(nu, loc, scale float64) (float64, float64) {
			switch {
			case nu <= 1:
				return nan, nan
			case nu <= 2:
				return loc, inf
			}
			return loc, scale * math.Sqrt(nu/(nu-2))
		},
		tails: func(x, nu, loc, scale float64) (float64, float64) {
			if tail, ok := studentBodyTail(nu, math.Abs(x-loc)/scale); ok {
				return symmetric(x-loc, math.Log(tail))
			}
			// The mass beyond ±z is that of a beta below nu / (nu + z²).
			outside, _ := incompleteBeta(nu/2, 0.5, logOddsSplit(log(nu)-2*logRatio(math.Abs(x-loc), scale)))
			return symmetric(x-loc, outside-math.Ln2)
		},
		outline: func(nu, loc, scale float64) outline {
			return outline{centre: loc, perScale: 1 / (scale * math.Sqrt(nu)), tail: (nu + 1) / 2}
		},
		kernel: studentKernel,
		sampleKernel: func(dst, nu, loc, scale column, r *vec.Rand, s *Scratch) {
			half := s.affine(0.5, nu, 0)
			z := s.normals(r, len(dst))
			vec.MulAdd(dst, s.mul(z, s.sqrt(s.div(half, s.gammas(r, len(dst), half)))), s.wherePositive(scale), loc)
		},
	})
}

// studentBodyTail returns the mass beyond z >= 0 as a finite series, which the small whole degrees of most priors have
// (Abramowitz and Stegun, "Handbook of Mathematical Functions", 26.7.3 and 26.7.4). It declines where that would lose digits.
func studentBodyTail(nu, z float64) (tail float64, ok bool) {
	const mostDegrees, leastTail = 10, 0.01
	if nu > mostDegrees || nu != math.Floor(nu) {
		return 0, false
	}
	odd, cosSquared := int(nu)%2, nu/(nu+z*z)
	sum, term := 0.0, 1.0
	for k := 2 + odd; k <= int(nu); k += 2 {
		sum, term = sum+term, term*cosSquared*float64(k-1)/float64(k)
	}
	within := sum * z / math.Sqrt(nu+z*z)
	if odd == 1 {
		within = 2 / math.Pi * (math.Atan(z/math.Sqrt(nu)) + within*math.Sqrt(cosSquared))
	}
	tail = (1 - within) / 2
	return tail, tail > leastTail && cosSquared > leastTail
}

// studentConstant returns the log density of a standard Student t at 0.
func studentConstant(nu float64) float64 {
	if nu >= stirlingFrom {
		return -halfLog2Pi - (1-1/(6*nu*nu))/(4*nu)
	}
	return lgamma(0.5*(nu+1)) - logFactorial(0.5*nu) + 0.5*(math.Log(nu)-logPi) - math.Ln2
}

func studentConstantSlope(nu float64) float64 {
	if nu >= stirlingFrom {
		return (1 - 1/(2*nu*nu)) / (4 * nu * nu)
	}
	return 0.5 * (digamma(0.5*(nu+1)) - digamma(0.5*nu) - 1/nu)
}

// studentPull returns the derivative of a Student t log density in its location
// at the residual d, and that derivative times d.
func studentPull(d, scale, nu float64) (dLoc, pull float64) {
	if d == 0 {
		return 0, 0
	}
	z := d / scale
	w := (nu + 1) / (nu/z + z)
	return w / scale, (nu + 1) / (nu/(z*z) + 1)
}

func studentKernel(e *evaluation, s *Scratch) {
	nu := e.operand(0)
	z, fall, tail := e.acceptStudent(s, nu, e.ofShape(s, nu, func() column { return s.each(studentConstant, nu) }))
	if tail != nil && e.wants(0) {
		e.emit(0, s.mulAdd(s.constant(0.5), s.sub(s.mul(s.mul(fall, z), s.reciprocal(nu)), tail), s.each(studentConstantSlope, nu)))
	}
}

// acceptStudent scores a Student t whose standard form has the log density peak at 0.
// If gradients are wanted it emits those of x, the location and the scale, and returns
// the standard score z, how fast the log density falls with it, and log(1 + z²/nu).
func (e *evaluation) acceptStudent(s *Scratch, nu, peak column) (z, fall, tail column) {
	atLocation, atScale := e.family.Location(), e.family.Scale()
	residual, scale := e.operand(atX), e.operand(atScale)
	if atLocation != none {
		residual = s.sub(residual, e.operand(atLocation))
	}
	perScale := s.reciprocal(scale)
	z = s.mul(residual, perScale)
	square := s.mul(z, z)
	tail = s.log1p(s.mul(square, s.reciprocal(nu)))
	if !e.accept(s, s.mulAdd(s.affine(-0.5, nu, -0.5), tail, s.sub(peak, s.log(scale)))) {
		return nil, nil, nil
	}
	fall = s.mul(z, s.div(s.affine(1, nu, 1), s.add(nu, square)))
	e.emitStandardised(s, z, fall, perScale)
	return z, fall, tail
}
