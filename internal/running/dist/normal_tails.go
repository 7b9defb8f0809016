package dist

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/running/vec"
)

// A standard normal's mass above z >= 0 is its density times Mills's ratio. With t = 1 / (1 + z/4) the
// ratio is t times a function of t that is smooth on all of [0, 1], so one polynomial serves every z.

const millsDegree = 21

// millsPolynomial has the coefficients, in 2t - 1, that interpolate that function at Chebyshev's points.
var millsPolynomial = func() []float64 {
	const n = millsDegree + 1
	powers, values := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil)
	for i := range n {
		u := math.Cos(math.Pi * (float64(i) + 0.5) / n)
		t := (u + 1) / 2
		values.SetVec(i, 1/(t*exactHazard(4/t-4)))
		for k := range n {
			powers.Set(i, k, math.Pow(u, float64(k)))
		}
	}
	var coefficients mat.VecDense
	if err := coefficients.SolveVec(powers, values); err != nil {
		panic("dist: " + err.Error())
	}
	return coefficients.RawVector().Data
}()

// exactHazard is NormalHazard by Laplace's continued fraction where that converges quickly, since the
// exponentials of the other form lose a digit or two there.
func exactHazard(z float64) float64 {
	if z < 2 {
		return NormalHazard(z)
	}
	return z * continuedFraction(func(n float64) (float64, float64) { return n / z / z, 1 })
}

// normalSurvival returns the log of a standard normal's mass above z, and if it is wanted how fast that falls.
func (s *Scratch) normalSurvival(z column, wantsFall bool) (logTail, fall column) {
	far, zero := s.abs(z), s.constant(0)
	t := s.reciprocal(s.affine(0.25, far, 1))
	u, ratio := s.affine(2, t, -1), s.take(len(z))
	vec.Fill(ratio, millsPolynomial[millsDegree])
	for k := millsDegree - 1; k >= 0; k-- {
		vec.MulAdd(ratio, ratio, u, millsPolynomial[k:k+1])
	}
	vec.Mul(ratio, ratio, t)
	logDensity := s.affine(-0.5, s.mul(z, z), -halfLog2Pi)
	density := s.exp(logDensity)
	minusFar := s.affine(-1, s.mul(density, ratio), 0)
	logTail = s.add(logDensity, s.log(ratio))
	vec.Select(logTail, zero, z, s.log1p(minusFar), logTail)
	if wantsFall {
		fall = s.reciprocal(ratio)
		vec.Select(fall, zero, z, s.div(density, s.affine(1, minusFar, 1)), fall)
	}
	return logTail, fall
}

// normalTailKernels returns the tailKernels of a normal, or of a family whose logarithm is one.
func normalTailKernels(ofLog bool) [2]func(*evaluation, *Scratch) {
	kernel := func(sign float64) func(*evaluation, *Scratch) {
		return func(e *evaluation, s *Scratch) {
			x := e.operand(atX)
			if ofLog {
				x = s.log(x)
			}
			perSD := s.reciprocal(s.wherePositive(e.operand(1)))
			z := s.mul(s.sub(x, e.operand(0)), s.affine(sign, perSD, 0))
			logTail, fall := s.normalSurvival(z, e.acc == nil)
			if !e.accept(s, s.whereFinite(z, logTail)) {
				return
			}
			dMean := s.mul(fall, s.affine(sign, perSD, 0))
			e.emit(0, dMean)
			if e.wants(1) {
				e.emit(1, s.mul(s.mul(fall, z), perSD))
			}
			if e.wants(atX) && ofLog {
				dMean = s.div(dMean, e.operand(atX))
			}
			if e.wants(atX) {
				e.emit(atX, s.affine(-1, dMean, 0))
			}
		}
	}
	return [2]func(*evaluation, *Scratch){kernel(-1), kernel(1)}
}
