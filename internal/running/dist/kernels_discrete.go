package dist

import "github.com/metappl/metappl/internal/running/vec"

func (e *evaluation) bernoulli(s *Scratch) {
	x, p := e.operand(atX), e.operand(0)
	signed := s.add(p, s.affine(1, x, -1)) // p for a success, and p - 1 for a failure
	logp := s.log(s.mul(signed, s.affine(2, x, -1)))
	if e.accept(s, s.whereBinary(x, s.whereProbability(p, logp))) {
		e.emit(0, s.reciprocal(signed))
	}
}

// whereProbability returns v where p is in [0, 1], and NaN elsewhere.
func (s *Scratch) whereProbability(p, v column) column {
	return s.where(s.constant(1+0x1p-52), p, s.whereAbove(p, belowZero, v))
}

func (e *evaluation) bernoulliLogit(s *Scratch) {
	x, logit := e.operand(atX), e.operand(0)
	against := s.mul(s.affine(-2, x, 1), logit)
	logp := s.affine(-1, s.softplus(against), 0)
	if e.accept(s, s.whereBinary(x, s.whereFinite(logit, logp))) {
		e.emit(0, s.mul(s.affine(2, x, -1), s.sigmoid(against)))
	}
}

// counting returns the logarithm of the binomial coefficient for a binomial, and
// otherwise of x!, or NaN as logFactorial does.
func (e *evaluation) counting(s *Scratch) column {
	if e.counted != nil {
		return window(e.counted, e.from, e.to)
	}
	x := e.operand(atX)
	if e.family != Binomial && e.family != BinomialLogit {
		return s.logFactorial(x)
	}
	n := e.operand(0)
	return s.sub(s.logFactorial(n), s.add(s.logFactorial(x), s.logFactorial(s.sub(n, x))))
}

func (e *evaluation) binomial(s *Scratch) {
	x, n, p := e.operand(atX), e.operand(0), e.operand(1)
	failures := s.sub(n, x)
	logp := s.mulAdd(x, s.log(p), s.mulAdd(failures, s.log1p(s.affine(-1, p, 0)), e.counting(s)))
	if e.accept(s, logp) {
		e.emit(1, s.sub(s.div(x, p), s.div(failures, s.affine(-1, p, 1))))
	}
}

func (e *evaluation) binomialLogit(s *Scratch) {
	x, n, logit := e.operand(atX), e.operand(0), e.operand(1)
	kernel := s.sub(s.mul(x, logit), s.mul(n, s.softplus(logit)))
	// Beyond this logit the two terms of the kernel cancel too many digits.
	kernel = s.where(s.constant(50), logit, kernel)
	if e.accept(s, s.add(kernel, e.counting(s))) {
		e.emit(1, s.sub(x, s.mul(n, s.sigmoid(logit))))
	}
}

// poisson serves Poisson and PoissonLog.
func (e *evaluation) poisson(s *Scratch) {
	x, rate, logRate := e.operand(atX), e.operand(0), e.operand(0)
	if e.family == Poisson {
		logRate = s.log(rate)
	} else {
		rate = s.exp(logRate)
	}
	if !e.accept(s, s.sub(s.mul(x, logRate), s.add(rate, e.counting(s)))) {
		return
	}
	if e.family == Poisson {
		e.emit(0, s.affine(1, s.div(x, rate), -1))
	} else {
		e.emit(0, s.sub(x, rate))
	}
}

func (e *evaluation) geometric(s *Scratch) {
	x, p := e.operand(atX), e.operand(0)
	logp := s.mulAdd(x, s.log1p(s.affine(-1, p, 0)), s.log(p))
	if e.accept(s, s.whereFinite(s.logFactorial(x), logp)) { // which is NaN unless x is a count
		e.emit(0, s.sub(s.reciprocal(p), s.div(x, s.affine(-1, p, 1))))
	}
}

func (e *evaluation) negBinomial(s *Scratch) {
	x, mean, phi := e.operand(atX), e.operand(0), e.operand(1)
	ways, steps := e.negBinomialWays(s, x, phi)
	both := s.add(mean, phi)
	logQ := s.affine(-1, s.log1p(s.div(mean, phi)), 0)
	logp := s.mulAdd(x, s.log(s.div(mean, both)), s.mulAdd(phi, logQ, ways))
	if !e.accept(s, s.whereAbove(mean, 0, logp)) {
		return
	}
	if e.wants(0) {
		e.emit(0, s.sub(s.div(x, mean), s.div(s.add(x, phi), both)))
	}
	if !e.wants(1) {
		return
	}
	var slope column
	if steps != nil {
		slope = s.sumBelow(s.reciprocal(steps), x)
	} else {
		slope = s.sub(s.digamma(s.add(x, phi)), s.digamma(phi))
	}
	e.emit(1, s.add(s.add(slope, logQ), s.div(s.sub(mean, x), both)))
}

// negBinomialWays returns log(Γ(x + phi) / (Γ(phi) x!)). For small counts that share a
// dispersion it is a sum over the smaller counts k, and steps holds each phi + k.
func (e *evaluation) negBinomialWays(s *Scratch, x, phi column) (ways, steps column) {
	most := vec.MaxOf(x)
	if len(phi) != 1 || !(phi[0] > 0 && phi[0] < 1e5 && most >= 0 && most < 2*blockRows) {
		return s.sub(s.lgamma(s.add(x, phi)), s.add(s.lgamma(phi), e.counting(s))), nil
	}
	steps, counts := s.take(int(most)+1), s.take(int(most)+1)
	for k := range steps {
		steps[k], counts[k] = phi[0]+float64(k), float64(k+1)
	}
	return s.sumBelow(s.log(s.div(steps, counts)), x), steps
}

// sumBelow returns the sum of terms[:x], or NaN where x is not an index of terms,
// which it overwrites.
func (s *Scratch) sumBelow(terms []float64, x column) column {
	var sum float64
	for k, term := range terms {
		terms[k], sum = sum, sum+term
	}
	return s.lookUp(terms, x)
}

// lookUp returns table[x], or NaN where x is not an index.
func (s *Scratch) lookUp(table []float64, x column) column {
	c := s.take(len(x))
	for i, v := range x {
		if c[i] = nan; isIndex(v, len(table)) {
			c[i] = table[int(v)]
		}
	}
	return c
}

// weightTotals returns the sum of a categorical's weights for rows from to to-1.
// It is NaN where a weight is negative, and broadcast if all weights are.
func (s *Scratch) weightTotals(p []column, from, to int) column {
	n := 1
	for _, w := range p {
		n = max(n, len(window(w, from, to)))
	}
	if n == 1 {
		total, scale := totalWeight(gather(s.take(len(p)), p, from))
		return s.constant(total / scale)
	}
	sum, least := s.take(n), s.take(n)
	clear(sum)
	clear(least)
	for _, w := range p {
		vec.Add(sum, sum, window(w, from, to))
		vec.Min(least, least, window(w, from, to))
	}
	return s.whereAbove(least, belowZero, sum)
}

func (e *evaluation) categorical(s *Scratch) {
	x, totals := e.operand(atX), s.weightTotals(e.p, e.from, e.to)
	chosen := s.take(e.to - e.from)
	for i := range chosen {
		chosen[i] = nan
		if k := x[index(x, i)]; isIndex(k, len(e.p)) {
			w := e.p[int(k)]
			chosen[i] = w[index(w, e.from+i)]
		}
	}
	share := s.div(chosen, totals)
	if !e.accept(s, s.whereAbove(share, tiny, s.log(share))) {
		return
	}
	own, others, d := s.reciprocal(chosen), s.div(s.constant(-1), totals), s.take(len(chosen))
	k := s.take(1)
	for slot := range e.p {
		if e.wants(slot) {
			k[0] = float64(slot)
			vec.Equal(d, x, k)
			vec.MulAdd(d, d, own, others)
			e.emit(slot, d)
		}
	}
}
