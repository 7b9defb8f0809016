package sweep

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

var at, normalQuantile = proc.At, mathext.NormalQuantile

// law is a mixture of normals for each particle. Each parameter is a column.
type law struct {
	weights, means, sds [][]float64
	// step, if it has a cut, reweights the first component.
	step step
}

func (l *law) reset() { *l = law{weights: l.weights[:0], means: l.means[:0], sds: l.sds[:0]} }

func (l *law) add(weight, mean, sd []float64) {
	l.weights, l.means, l.sds = append(l.weights, weight), append(l.means, mean), append(l.sds, sd)
}

// set makes l a conditional at the evaluator's particles.
func (l *law) set(c *conditional, e evaluator) {
	l.reset()
	if c.shape == nil {
		l.add(e.scalar(1), e.form(c.mean), e.scalar(c.sd))
		return
	}
	c.shape.fill(l, c, e)
}

// blend gives a share of the mass to one more component.
func (l *law) blend(share float64, mean []float64, sd float64, s *scratch) {
	keep := s.scalar(1 - share)
	for _, weight := range l.weights {
		vec.Mul(weight, weight, keep)
	}
	l.add(s.scalar(share), mean, s.scalar(sd))
}

// repair gives the last component to the particles for which another overflowed,
// as it may far from where it was fitted.
func (l *law) repair(n int, s *scratch) {
	last := len(l.weights) - 1
	lists := [...][][]float64{l.weights[:last], l.means[:last], l.sds[:last], {l.step.cut, l.step.lower, l.step.upper}}
	var broken []bool
	for _, columns := range lists {
		for _, column := range columns {
			if vec.AllFinite(column) {
				continue
			}
			if broken == nil {
				broken = make([]bool, n)
			}
			for i := range broken {
				broken[i] = broken[i] || !finite(at(column, i))
			}
		}
	}
	if broken == nil {
		return
	}
	patch := func(column *[]float64, with []float64) {
		old := *column
		*column = s.take(n)
		for i := range n {
			(*column)[i] = at(old, i)
			if broken[i] {
				(*column)[i] = at(with, i)
			}
		}
	}
	zero, one := s.scalar(0), s.scalar(1)
	for k := range last {
		patch(&l.weights[k], zero)
		patch(&l.means[k], l.means[last])
		patch(&l.sds[k], l.sds[last])
	}
	patch(&l.weights[last], one)
	if l.step.cut != nil {
		patch(&l.step.lower, one)
		patch(&l.step.upper, one)
	}
}

// draw fills x, given uniform numbers that choose the components, and standard
// normal noise, which it may overwrite.
func (l *law) draw(x, choice, noise []float64, s *scratch) {
	mean, sd := l.means[0], l.sds[0]
	if l.step.cut != nil {
		for i, u := range choice {
			if weight := at(l.weights[0], i); u <= weight {
				noise[i] = l.step.quantile(i, u/weight)
			}
		}
	}
	passed, sds := s.scalar(0), s.take(len(x))
	for k := 1; k < len(l.weights); k++ {
		passed = s.into(vec.Add, passed, l.weights[k-1])
		vec.Select(x, choice, passed, l.means[k], mean)
		vec.Select(sds, choice, passed, l.sds[k], sd)
		mean, sd = x, sds
	}
	vec.MulAdd(x, noise, sd, mean)
}

// addLogDensity adds the log density at x to sum.
func (l *law) addLogDensity(sum, x []float64, s *scratch) {
	if len(l.weights) == 1 && l.step.cut == nil {
		vec.AddNormalLogProb(sum, x, l.means[0], l.sds[0])
		return
	}
	// On an extreme scale, densities are taken relative to the last component's.
	last, shift := len(l.weights)-1, 0.0
	if sd := l.sds[last][0]; sd < 1e-30 || sd > 1e30 {
		shift = math.Log(sd)
	}
	total, logs, part := s.scalar(0), s.take(len(x)), s.take(len(x))
	for k, weight := range l.weights {
		if k == 0 && l.step.cut != nil {
			side := s.take(len(x))
			vec.MulAdd(side, l.step.cut, l.sds[0], l.means[0])
			vec.Select(side, x, side, l.step.upper, l.step.lower)
			weight = s.into(vec.Mul, side, weight)
		}
		clear(logs)
		vec.AddNormalLogProb(logs, x, l.means[k], l.sds[k])
		vec.ExpShift(part, logs, -shift)
		vec.MulAdd(part, part, weight, total)
		if k == 0 {
			total = s.take(len(x))
		}
		total, part = part, total
	}
	vec.Log(total, total)
	if shift != 0 {
		vec.Sub(total, total, s.scalar(shift))
	}
	if !vec.AllFinite(total) && last > 0 {
		// Where no draw can fall the sum underflows. The last component, which is the
		// widest, then stands in for it.
		share := s.line(l.weights[last], 1, 0)
		vec.Log(share, share)
		vec.Max(total, total, s.into(vec.Add, logs, share))
	}
	vec.Add(sum, sum, total)
}

// clone returns a copy of a law for one particle that shares no memory with it.
func (l *law) clone() law {
	s, n := l.step, len(l.weights)
	all := slices.Concat(l.weights, l.means, l.sds, [][]float64{s.cut, s.below, s.above, s.lower, s.upper})
	memory := make([]float64, len(all))
	for k, column := range all {
		if column != nil {
			memory[k], all[k] = column[0], memory[k:k+1]
		}
	}
	rest := all[3*n:]
	return law{all[:n], all[n : 2*n], all[2*n : 3*n], step{rest[0], rest[1], rest[2], rest[3], rest[4]}}
}
