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

func (e *evaluation) laplace(s *Scratch) {
	residual, sd := s.sub(e.operand(atX), e.operand(0)), e.operand(1)
	scale := s.reciprocal(sd)
	z := s.mul(residual, scale)
	if e.accept(s, s.sub(s.affine(-1, s.log(sd), -math.Ln2), s.abs(z))) {
		e.emitStandardised(s, z, s.sign(residual), scale)
	}
}

func (e *evaluation) logistic(s *Scratch) {
	scale := s.reciprocal(e.operand(1))
	z := s.mul(s.sub(e.operand(atX), e.operand(0)), scale)
	inward := s.affine(-1, s.abs(z), 0)
	if e.accept(s, s.mulAdd(s.constant(-2), s.softplus(inward), s.sub(inward, s.log(e.operand(1))))) {
		e.emitStandardised(s, z, s.tanh(s.affine(0.5, z, 0)), scale)
	}
}

// emitStandardised emits the gradients of a family with a location and a scale, given
// z = (x - location) * perScale and how fast the log density falls with z.
func (e *evaluation) emitStandardised(s *Scratch, z, fall, perScale column) {
	dLocation := s.mul(fall, perScale)
	e.emit(0, dLocation)
	if e.wants(atX) {
		e.emit(atX, s.affine(-1, dLocation, 0))
	}
	if e.wants(1) {
		e.emit(1, s.mul(s.mulAdd(fall, z, s.constant(-1)), perScale))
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

func (e *evaluation) gamma(s *Scratch) {
	x, shape, rate := e.operand(atX), e.operand(0), e.operand(1)
	logX, logRate, power := s.log(x), s.log(rate), s.affine(1, shape, -1)
	constant := s.sub(s.mul(shape, logRate), s.lgamma(shape))
	if !e.accept(s, s.sub(s.mulAdd(power, logX, constant), s.mul(rate, x))) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(power, x), rate))
	}
	if e.wants(0) {
		e.emit(0, s.add(logX, s.sub(logRate, s.digamma(shape))))
	}
	if e.wants(1) {
		e.emit(1, s.sub(s.div(shape, rate), x))
	}
}

func (e *evaluation) invGamma(s *Scratch) {
	x, shape, scale := e.operand(atX), e.operand(0), e.operand(1)
	logX, logScale, ratio, power := s.log(x), s.log(scale), s.div(scale, x), s.affine(-1, shape, -1)
	constant := s.sub(s.mul(shape, logScale), s.lgamma(shape))
	if !e.accept(s, s.sub(s.mulAdd(power, logX, constant), ratio)) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.div(s.add(ratio, power), x))
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.sub(logScale, s.digamma(shape)), logX))
	}
	if e.wants(1) {
		e.emit(1, s.sub(s.div(shape, scale), s.reciprocal(x)))
	}
}

func (e *evaluation) weibull(s *Scratch) {
	x, shape, scale := e.operand(atX), e.operand(0), e.operand(1)
	logX := s.log(x)
	logZ := s.sub(logX, s.log(scale))
	logPower := s.mul(shape, logZ)
	power := s.exp(logPower)
	if !e.accept(s, s.sub(s.add(s.sub(s.log(shape), logX), logPower), power)) {
		return
	}
	excess := s.affine(1, power, -1)
	if e.wants(atX) {
		e.emit(atX, s.div(s.affine(-1, s.mul(shape, excess), -1), x))
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.reciprocal(shape), s.mul(logZ, excess)))
	}
	if e.wants(1) {
		e.emit(1, s.div(s.mul(shape, excess), scale))
	}
}

func (e *evaluation) beta(s *Scratch) {
	x, a, b := e.operand(atX), e.operand(0), e.operand(1)
	logX, logY := s.log(x), s.log1p(s.affine(-1, x, 0))
	powerX, powerY, both := s.affine(1, a, -1), s.affine(1, b, -1), s.add(a, b)
	constant := s.sub(s.lgamma(both), s.add(s.lgamma(a), s.lgamma(b)))
	if !e.accept(s, s.mulAdd(powerX, logX, s.mulAdd(powerY, logY, constant))) {
		return
	}
	if e.wants(atX) {
		e.emit(atX, s.sub(s.div(powerX, x), s.div(powerY, s.affine(-1, x, 1))))
	}
	if e.wantsParams() {
		shared := s.digamma(both)
		e.emit(0, s.add(logX, s.sub(shared, s.digamma(a))))
		e.emit(1, s.add(logY, s.sub(shared, s.digamma(b))))
	}
}
