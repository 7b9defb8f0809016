package dist

// The logarithm of the gamma function and its derivative, on columns. Both step x up
// by 8, from where Stirling's series is exact to rounding, and then undo the steps.
// Those pair off: (x + k)(x + 7 - k) is x(x + 7) plus 0, 6, 10 or 12.

var (
	stepPairs = [...]float64{6, 10, 12}
	// B(2k) / (2k (2k - 1)) and B(2k) / 2k, for the Bernoulli numbers B.
	lgammaSeries  = []float64{1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680, 1.0 / 1188, -691.0 / 360360, 1.0 / 156}
	digammaSeries = []float64{1.0 / 12, -1.0 / 120, 1.0 / 252, -1.0 / 240, 1.0 / 132, -691.0 / 32760, 1.0 / 12}
)

// lgamma returns log Γ(x), or NaN where x is not positive or is so large that a sum
// of such terms would lose digits.
func (s *Scratch) lgamma(x column) column {
	x = s.where(s.constant(kernelGammaBelow), x, s.whereAbove(x, tiny, x))
	if len(x) == 1 {
		return s.each(lgamma, x)
	}
	y, pair := s.affine(1, x, 8), s.mul(x, s.affine(1, x, 7))
	steps := pair
	for _, k := range stepPairs {
		steps = s.mul(steps, s.affine(1, pair, k))
	}
	inverse := s.reciprocal(y)
	rest := s.mulAdd(s.polynomial(s.mul(inverse, inverse), lgammaSeries), inverse, s.affine(-1, y, halfLog2Pi))
	return s.sub(s.mulAdd(s.affine(1, y, -0.5), s.log(y), rest), s.log(steps))
}

// digamma returns the derivative of lgamma, where that is not NaN.
func (s *Scratch) digamma(x column) column {
	if len(x) == 1 {
		return s.each(digamma, x)
	}
	y, pair := s.affine(1, x, 8), s.mul(x, s.affine(1, x, 7))
	steps := s.reciprocal(pair)
	for _, k := range stepPairs {
		steps = s.add(steps, s.reciprocal(s.affine(1, pair, k)))
	}
	inverse := s.reciprocal(y)
	rest := s.mulAdd(s.polynomial(s.mul(inverse, inverse), digammaSeries), inverse, s.constant(0.5))
	return s.sub(s.log(y), s.mulAdd(rest, inverse, s.mul(steps, s.affine(2, x, 7))))
}

// polynomial returns c[0] + c[1]x + c[2]x² + ...
func (s *Scratch) polynomial(x column, c []float64) column {
	sum := c[len(c)-1:]
	for k := len(c) - 2; k >= 0; k-- {
		sum = s.mulAdd(sum, x, c[k:k+1])
	}
	return sum
}
