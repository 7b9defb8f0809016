package dist

import "github.com/metappl/metappl/internal/running/vec"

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
			logTail := s.affine(-1, z, 0)
			vec.NormalLogCDF(logTail, logTail)
			if !e.accept(s, s.whereFinite(z, logTail)) {
				return
			}
			fall := s.take(len(z))
			vec.NormalHazard(fall, z)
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
