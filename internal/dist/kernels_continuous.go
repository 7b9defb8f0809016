package dist

import "math"

// belowZero is the bound above which a value is at least 0.
const belowZero = -math.SmallestNonzeroFloat64

// normal serves Normal, NormalVar and LogNormal.
func (e *evaluation) normal(s *Scratch) {
	x, mean, sd := e.operand(atX), e.operand(0), e.operand(1)
	y := x
	if e.family == NormalVar {
		sd = s.sqrt(sd)
	}
	peak := s.affine(-1, s.log(sd), -halfLog2Pi)
	if e.family == LogNormal {
		y = s.log(x)
		peak = s.sub(peak, y)
	}
	scale := s.reciprocal(sd)
	z := s.mul(s.sub(y, mean), scale)
	square := s.mul(z, z)
	if !e.accept(s, s.mulAdd(s.constant(-0.5), square, peak)) {
		return
	}
	dMean := s.mul(z, scale)
	e.emit(0, dMean)
	if e.wants(atX) && e.family == LogNormal {
		e.emit(atX, s.div(s.affine(-1, dMean, -1), x))
	} else if e.wants(atX) {
		e.emit(atX, s.affine(-1, dMean, 0))
	}
	if e.wants(1) {
		if e.family == NormalVar {
			scale = s.mul(scale, s.affine(0.5, scale, 0))
		}
		e.emit(1, s.mul(s.affine(1, square, -1), scale))
	}
}

func (e *evaluation) halfNormal(s *Scratch) {
	x, sd := e.operand(atX), e.operand(0)
	scale := s.reciprocal(sd)
	z := s.mul(x, scale)
	square := s.mul(z, z)
	logp := s.mulAdd(s.constant(-0.5), square, s.affine(-1, s.log(sd), math.Ln2-halfLog2Pi))
	if !e.accept(s, s.whereAbove(x, belowZero, logp)) {
		return
	}
	e.emit(atX, s.mul(z, s.affine(-1, scale, 0)))
	if e.wants(0) {
		e.emit(0, s.mul(s.affine(1, square, -1), scale))
	}
}

// student serves StudentT, Cauchy and HalfCauchy.
func (e *evaluation) student(s *Scratch) {
	atScale := len(e.p) - 1
	x, sd := e.operand(atX), e.operand(atScale)
	nu, peak, residual := s.constant(1), s.constant(-logPi), x
	if e.family == HalfCauchy {
		peak = s.whereAbove(x, belowZero, s.constant(math.Ln2-logPi))
	} else {
		residual = s.sub(x, e.operand(atScale-1))
	}
	if e.family == StudentT {
		nu = e.operand(0)
		peak = s.each(studentConstant, nu)
	}
	scale, perNu := s.reciprocal(sd), s.reciprocal(nu)
	z := s.mul(residual, scale)
	square := s.mul(z, z)
	tail := s.log1p(s.mul(square, perNu))
	if !e.accept(s, s.mulAdd(s.affine(-0.5, nu, -0.5), tail, s.sub(peak, s.log(sd)))) {
		return
	}
	w := s.mul(z, s.div(s.affine(1, nu, 1), s.add(nu, square)))
	if e.wants(atX) {
		e.emit(atX, s.mul(w, s.affine(-1, scale, 0)))
	}
	if e.family != HalfCauchy && e.wants(atScale-1) {
		e.emit(atScale-1, s.mul(w, scale))
	}
	if e.wants(atScale) {
		e.emit(atScale, s.mul(s.mulAdd(w, z, s.constant(-1)), scale))
	}
	if e.family == StudentT && e.wants(0) {
		e.emit(0, s.mulAdd(s.constant(0.5), s.sub(s.mul(s.mul(w, z), perNu), tail), s.each(studentConstantSlope, nu)))
	}
}

func (e *evaluation) uniform(s *Scratch) {
	x, lo, hi := e.operand(atX), e.operand(0), e.operand(1)
	width := s.sub(hi, lo)
	if !e.accept(s, s.where(hi, x, s.where(x, lo, s.affine(-1, s.log(width), 0)))) || !e.wantsParams() {
		return
	}
	e.emit(0, s.reciprocal(width))
	e.emit(1, s.div(s.constant(-1), width))
}

func (e *evaluation) exponential(s *Scratch) {
	x, rate := e.operand(atX), e.operand(0)
	dx := s.affine(-1, rate, 0)
	if !e.accept(s, s.whereAbove(x, belowZero, s.mulAdd(dx, x, s.log(rate)))) {
		return
	}
	e.emit(atX, dx)
	if e.wants(0) {
		e.emit(0, s.sub(s.reciprocal(rate), x))
	}
}

// plainLgamma returns log Γ(x), or NaN where x is not positive or is so large
// that a sum of such terms would lose digits.
func plainLgamma(x float64) float64 {
	if x > 0 && x < 1e5 {
		return lgamma(x)
	}
	return nan
}

func (e *evaluation) gamma(s *Scratch) {
	x, shape, rate := e.operand(atX), e.operand(0), e.operand(1)
	logX, logRate, power := s.log(x), s.log(rate), s.affine(1, shape, -1)
	constant := s.sub(s.mul(shape, logRate), s.each(plainLgamma, shape))
	if !e.accept(s, s.sub(s.mulAdd(power, logX, constant), s.mul(rate, x))) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(power, x), rate))
	}
	if e.wants(0) {
		e.emit(0, s.add(logX, s.sub(logRate, s.each(digamma, shape))))
	}
	if e.wants(1) {
		e.emit(1, s.sub(s.div(shape, rate), x))
	}
}

func (e *evaluation) beta(s *Scratch) {
	x, a, b := e.operand(atX), e.operand(0), e.operand(1)
	logX, logY := s.log(x), s.log1p(s.affine(-1, x, 0))
	powerX, powerY, both := s.affine(1, a, -1), s.affine(1, b, -1), s.add(a, b)
	constant := s.sub(s.each(plainLgamma, both), s.add(s.each(plainLgamma, a), s.each(plainLgamma, b)))
	if !e.accept(s, s.mulAdd(powerX, logX, s.mulAdd(powerY, logY, constant))) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(powerX, x), s.div(powerY, s.affine(-1, x, 1))))
	}
	if e.wantsParams() {
		shared := s.each(digamma, both)
		e.emit(0, s.add(logX, s.sub(shared, s.each(digamma, a))))
		e.emit(1, s.add(logY, s.sub(shared, s.each(digamma, b))))
	}
}
