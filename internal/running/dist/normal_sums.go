package dist

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The sums over normal rows that take one logarithm for a whole block. One that reports false has changed nothing.

// sumVariances is the kernel of normals that each have a variance of their own. Unless sd is nil, that is their parameter.
func (e *evaluation) sumVariances(s *Scratch, variance, sd column) bool {
	n := e.to - e.from
	r := s.sub(e.operand(atX), e.operand(0))
	precision := s.reciprocal(variance)
	dMean := s.mul(r, precision)
	sum := -(vec.Dot(r, dMean)+vec.LogSum(variance))/2 - float64(n)*halfLog2Pi
	if !(math.Abs(sum) <= huge) || sd != nil && math.IsNaN(vec.LogSum(sd)) { // the square hides a sign
		return false
	}
	e.sum += sum
	e.emit(0, dMean)
	if e.wants(atX) {
		e.emit(atX, s.neg(dMean))
	}
	if e.wants(1) {
		// Twice the derivative in the variance.
		excess := s.sub(s.mul(dMean, dMean), precision)
		if sd == nil {
			sd = s.constant(0.5)
		}
		e.emit(1, s.mul(excess, sd))
	}
	return true
}

// summing reports whether only the sum of the rows and its gradient are wanted.
func (e *evaluation) summing() bool { return e.acc == nil && e.weight == nil }

// weightedNormalGrad is AddGrad for one mean and one sd.
func weightedNormalGrad(weight, x column, mean, sd float64, dMean, dSD column) bool {
	var total, sum, squares float64
	if len(weight) == 1 {
		z := (x[0] - mean) / sd
		total, sum, squares = weight[0], weight[0]*z, weight[0]*z*z
	} else {
		total, sum, squares = vec.WeightedResiduals(weight, one, x, mean, 1/sd)
	}
	if !(sd > 0 && sd <= huge && math.Abs(total)+math.Abs(sum)+math.Abs(squares) <= huge) {
		return false
	}
	addAt(dMean, 0, sum/sd)
	addAt(dSD, 0, (squares-total)/sd)
	return true
}

var one = column{1}

// sumNormalMixture is the kernel of a mixture of normals that all rows share. It needs no logarithm of a part,
// unless a row is so far from all that their densities underflow, which it declines.
func (e *evaluation) sumNormalMixture(s *Scratch) bool {
	count, x := e.family.own(), e.operand(atX)
	weights, parts := e.p[:count], e.p[count:]
	if len(x) == 1 || e.dx != nil || !broadcast(parts) {
		return false
	}
	_, spread := vec.SquaredResiduals(len(x), x, x[:1], 1, nil)
	narrowest, perPart, reach := inf, s.take(count), math.Sqrt(spread)
	for k := range count {
		// Beyond this many sds, the floor under a bell would count in the gradient.
		const farthest = 1e6
		if mean, sd := parts[2*k][0], parts[2*k+1][0]; !(sd > tiny && sd <= huge && reach+math.Abs(mean-x[0]) < farthest*sd) {
			return false
		}
		narrowest = min(narrowest, parts[2*k+1][0])
	}
	// The densities are in units of the highest peak.
	bells, sum := s.terms[:0], s.take(len(x))
	for k := range count {
		bells, perPart[k] = append(bells, s.take(len(x))), narrowest/parts[2*k+1][0]
		vec.Bell(bells[k], x, parts[2*k], math.Sqrt2/2/parts[2*k+1][0])
	}
	s.terms = bells
	shared := broadcast(weights)
	if shared {
		vec.Linear(sum, 0, s.mul(gather(s.take(count), weights, 0), perPart), bells, 0)
	} else {
		clear(sum)
		for k, bell := range bells {
			vec.MulAdd(sum, bell, s.mul(e.operand(k), perPart[k:k+1]), sum)
		}
	}
	totals := s.simplexTotals(e, count)
	logTotals := vec.LogSum(totals) * float64(len(x)/len(totals))
	total := vec.LogSum(sum) - logTotals - float64(len(x))*(vec.ScalarLog(narrowest)+halfLog2Pi)
	if total != total {
		return false
	}
	e.sum += total
	if !e.wantsParams() {
		return true
	}
	perSum, dTotal := s.reciprocal(sum), s.div(s.constant(-1), totals)
	for k, bell := range bells {
		mean, sd, by, factor := parts[2*k][0], parts[2*k+1][0], perSum, perPart[k]
		if shared {
			factor *= weights[k][0]
		} else {
			vec.Mul(bell, bell, perSum)
			e.emit(k, s.mulAdd(bell, perPart[k:k+1], dTotal))
			by = e.operand(k)
		}
		share, residuals, squares := vec.WeightedResiduals(bell, by, x, mean, 1/sd)
		if shared {
			addAt(e.dp[k], 0, share*perPart[k]+float64(len(x))*dTotal[0])
		}
		addAt(e.dp[count+2*k], 0, factor*residuals/sd)
		addAt(e.dp[count+2*k+1], 0, factor*(squares-share)/sd)
	}
	return true
}
