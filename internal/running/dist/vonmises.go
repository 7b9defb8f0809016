package dist

import (
	"math"
	"math/rand/v2"
)

// VonMises is for angles from -π to π. It has a direction, which may be any angle, and a concentration.
const VonMises Family = 32

func init() {
	define(VonMises, law{
		name: "vonmises", params: []param{finite("direction"), nonNegative("concentration")}, lo: -math.Pi, hi: math.Pi,
		logProb: func(x, direction, kappa, _ float64) float64 {
			logArea, _ := vonMisesConstant(kappa)
			return -kappa*versine(x-principal(direction)) - logArea
		},
		grad: func(x, direction, kappa, _ float64) (dx, dDirection, dKappa, _ float64) {
			angle := x - principal(direction)
			_, meanVersine := vonMisesConstant(kappa)
			pull := kappa * math.Sin(angle)
			return -pull, pull, meanVersine - versine(angle), 0
		},
		sample:  sampleVonMises,
		moments: vonMisesMoments,
		tails: func(x, direction, kappa, _ float64) (float64, float64) {
			logArea, _ := vonMisesConstant(kappa)
			direction = principal(direction)
			return fromSmaller(logArc(-math.Pi, x, direction, kappa)-logArea, logArc(x, math.Pi, direction, kappa)-logArea)
		},
		kernel: vonMisesKernel,
	})
}

// principal returns the same angle between -π and π.
func principal(angle float64) float64 {
	if math.Abs(angle) <= math.Pi {
		return angle
	}
	return math.Atan2(math.Sincos(angle))
}

// versine returns 1 - cos(angle), with all its digits near 0.
func versine(angle float64) float64 {
	half := math.Sin(angle / 2)
	return 2 * half * half
}

// vonMisesConstant returns the log of the integral of exp(-kappa versine) round the circle,
// which is 2π exp(-kappa) I₀(kappa), and the mean versine, which is 1 - I₁/I₀.
func vonMisesConstant(kappa float64) (logArea, meanVersine float64) {
	const asymptoticFrom = 25 // where that series reaches rounding before it diverges
	sum, weighted, term := 1.0, 0.0, 1.0
	if kappa < asymptoticFrom {
		for k := 1.0; term > converged*sum; k++ {
			term *= kappa * kappa / (4 * k * k)
			sum, weighted = sum+term, weighted+2*k*term
		}
		return 2*halfLog2Pi - kappa + math.Log(sum), 1 - over(weighted, kappa)/sum
	}
	for k := 1.0; term > converged; k++ {
		term *= (2*k - 1) * (2*k - 1) / (8 * k) / kappa
		sum, weighted = sum+term, weighted+k*term
	}
	return halfLog2Pi - 0.5*math.Log(kappa) + math.Log(sum), (0.5 + weighted/sum) / kappa
}

// eachSlope cuts an arc at the mode and opposite it. It visits each piece with its higher
// end, the way that it runs from there (±1), and its length.
func eachSlope(from, to, direction float64, visit func(top, way, length float64)) {
	for turn := -2; turn < 2; turn++ {
		lo, hi := max(from, direction+float64(turn)*math.Pi), min(to, direction+float64(turn+1)*math.Pi)
		switch {
		case lo >= hi:
		case turn%2 == 0:
			visit(lo, 1, hi-lo)
		default:
			visit(hi, -1, hi-lo)
		}
	}
}

// slopeIntegral integrates weight(v) times the density at v beyond an angle from the mode,
// relative to the density at that angle.
func slopeIntegral(angle, length, kappa float64, weight func(v float64) float64) float64 {
	angle = math.Abs(principal(angle))
	width := min(1, 1/math.Sqrt(kappa), 1/math.Abs(kappa*math.Sin(angle)))
	return decayingIntegral(width, length, func(v float64) float64 {
		return weight(v) * math.Exp(-kappa*max(2*math.Sin(angle+v/2)*math.Sin(v/2), 0))
	})
}

// logArc returns the log of the integral of exp(-kappa versine) over an arc.
func logArc(from, to, direction, kappa float64) float64 {
	sum := negInf
	eachSlope(from, to, direction, func(top, _, length float64) {
		area := slopeIntegral(top-direction, length, kappa, func(float64) float64 { return 1 })
		sum = logAddExp(sum, math.Log(area)-kappa*versine(top-direction))
	})
	return sum
}

// vonMisesMoments are those of a number between -π and π, as for every other family,
// and not circular ones.
func vonMisesMoments(direction, kappa, _ float64) (mean, sd float64) {
	direction = principal(direction)
	var sums [3]float64 // of the powers of x - direction
	eachSlope(-math.Pi, math.Pi, direction, func(top, way, length float64) {
		height := math.Exp(-kappa * versine(top-direction))
		for k := range sums {
			power := func(v float64) float64 { return math.Pow(top-direction+way*v, float64(k)) }
			sums[k] += height * slopeIntegral(top-direction, length, kappa, power)
		}
	})
	shift := sums[1] / sums[0]
	return direction + shift, math.Sqrt(max(sums[2]/sums[0]-shift*shift, 0))
}

func vonMisesKernel(e *evaluation, s *Scratch) {
	x, kappa := e.operand(atX), s.whereAbove(e.operand(1), belowZero, e.operand(1))
	angle := s.sub(x, s.each(principal, e.operand(0)))
	half := s.sin(s.affine(0.5, angle, 0))
	versines := s.mul(half, s.affine(2, half, 0))
	logArea, meanVersine := s.take(len(kappa)), s.take(len(kappa))
	for i, k := range kappa {
		logArea[i], meanVersine[i] = vonMisesConstant(k)
	}
	if !e.accept(s, s.where(s.constant(math.Pi), s.abs(x), s.affine(-1, s.mulAdd(kappa, versines, logArea), 0))) {
		return
	}
	pull := s.mul(kappa, s.sin(angle))
	e.emit(atX, s.affine(-1, pull, 0))
	e.emit(0, pull)
	e.emit(1, s.sub(meanVersine, versines))
}

// sampleVonMises is rejection sampling, which keeps over two in five of its proposals. They are
// uniform, or for a high concentration normal, since versine(t) >= 2 t²/π² on the circle.
func sampleVonMises(r *rand.Rand, direction, kappa, _ float64) float64 {
	for {
		var angle, logEnvelope float64
		if kappa < 1 {
			angle = math.Pi * (2*r.Float64() - 1)
		} else {
			z := r.NormFloat64()
			angle, logEnvelope = z*math.Pi/2/math.Sqrt(kappa), -z*z/2
		}
		if math.Abs(angle) <= math.Pi && r.ExpFloat64() >= kappa*versine(angle)+logEnvelope {
			return principal(principal(direction) + angle)
		}
	}
}
