package sweep

import "github.com/metappl/metappl/internal/running/vec"

// scratch hands out columns, which last until it is rewound past them.
type scratch struct {
	memory []float64
	used   int
}

// take returns a column of unspecified values.
func (s *scratch) take(n int) []float64 {
	if n > 1 {
		// Whole cache lines keep vector loads aligned.
		s.used = (s.used + 7) &^ 7
	}
	if s.used+n > len(s.memory) {
		s.memory = make([]float64, 2*(s.used+n)+64)
	}
	s.used += n
	return s.memory[s.used-n : s.used : s.used]
}

// scalar returns the column whose one element stands for all.
func (s *scratch) scalar(x float64) []float64 {
	column := s.take(1)
	column[0] = x
	return column
}

// apply returns a new column that holds a kernel's result.
func (s *scratch) apply(kernel func(dst, a, b []float64), a, b []float64) []float64 {
	dst := s.take(max(len(a), len(b)))
	kernel(dst, a, b)
	return dst
}

// into is apply, but overwrites a if that is long enough.
func (s *scratch) into(kernel func(dst, a, b []float64), a, b []float64) []float64 {
	if len(a) < len(b) {
		return s.apply(kernel, a, b)
	}
	kernel(a, a, b)
	return a
}

// line returns a new column that holds slope*x + intercept.
func (s *scratch) line(x []float64, slope, intercept float64) []float64 {
	dst := s.take(len(x))
	vec.MulAdd(dst, x, s.scalar(slope), s.scalar(intercept))
	return dst
}

// source gives the values of atoms: one for each particle or point, or one for all.
type source interface{ column(atom int32) []float64 }

// table is a source that is indexed by atom.
type table [][]float64

func (t *table) column(atom int32) []float64 { return (*t)[atom] }

// evaluator computes forms and atoms on columns.
type evaluator struct {
	*scratch
	source
}

// form returns a new column that holds f.
func (e evaluator) form(f form) []float64 {
	sum := e.scalar(f.constant)
	for _, t := range f.terms {
		x, dst := e.column(t.atom), sum
		if len(x) > len(sum) {
			dst = e.take(len(x))
		}
		vec.MulAdd(dst, x, e.scalar(t.coefficient), sum)
		sum = dst
	}
	return sum
}

// atom returns a new column that holds an atom other than a latent.
func (e evaluator) atom(a *atom) []float64 {
	x := e.form(a.args[0])
	switch {
	case a.kind == chosen:
		then, otherwise := e.form(a.args[1]), e.form(a.args[2])
		dst := e.take(max(len(x), len(then), len(otherwise)))
		vec.Select(dst, x, e.scalar(0), then, otherwise)
		return dst
	case len(a.args) == 2:
		return e.into(a.proc.Column, x, e.form(a.args[1]))
	case a.kind == applied:
		a.proc.Column(x, x, nil)
	}
	return x
}

// moments returns the mean and variance of a column.
func (s *scratch) moments(x []float64) (mean, variance float64) {
	n := float64(len(x))
	mean = vec.Sum(x) / n
	_, squares := vec.SquaredResiduals(len(x), x, s.scalar(mean), 1, nil)
	return mean, squares / n
}

func finite(x float64) bool { return x-x == 0 }
