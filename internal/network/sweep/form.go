package sweep

import (
	"context"
	"math"
)

// term is a multiple of an atom.
type term struct {
	atom        int32
	coefficient float64
}

// form is a constant plus terms, in ascending order of atom. It is immutable.
type form struct {
	constant float64
	terms    []term
}

// lead returns the last atom of f, or -1 if f is constant.
func (f form) lead() int32 {
	if len(f.terms) == 0 {
		return -1
	}
	return f.terms[len(f.terms)-1].atom
}

// before returns the constant of f and its terms in the atoms before limit.
func (f form) before(limit int32) form {
	for len(f.terms) > 0 && f.lead() >= limit {
		f.terms = f.terms[:len(f.terms)-1]
	}
	return f
}

// coefficient returns the multiple of an atom in f.
func (f form) coefficient(atom int32) float64 {
	f = f.before(atom + 1)
	if f.lead() == atom {
		return f.terms[len(f.terms)-1].coefficient
	}
	return 0
}

func (f form) finite() bool {
	sum := f.constant * 0
	for _, t := range f.terms {
		sum += t.coefficient * 0
	}
	return sum == 0
}

// parallel reports whether the terms of f are a multiple of those of g, which
// has some.
func (f form) parallel(g form) bool {
	if len(f.terms) != len(g.terms) {
		return len(f.terms) == 0
	}
	ratio := f.terms[0].coefficient / g.terms[0].coefficient
	for k, t := range f.terms {
		if t.atom != g.terms[k].atom ||
			!(math.Abs(t.coefficient-ratio*g.terms[k].coefficient) <= 1e-9*math.Abs(t.coefficient)) {
			return false
		}
	}
	return true
}

// algebra makes forms from a few large allocations, and counts its work.
type algebra struct {
	free []term
	next int
	// work is the number of terms made so far.
	work, budget int
	ctx          context.Context
}

// spent reports whether the work is to stop.
func (a *algebra) spent() bool { return a.work > a.budget || a.ctx.Err() != nil }

// room returns an empty list with space for n terms, to be passed to keep.
func (a *algebra) room(n int) []term {
	if n > len(a.free) {
		a.next = min(2*a.next+32, 1<<12)
		a.free = make([]term, max(a.next, n))
	}
	return a.free[:0]
}

func (a *algebra) keep(constant float64, terms []term) form {
	n := len(terms)
	a.free, a.work = a.free[n:], a.work+n
	return form{constant, terms[:n:n]}
}

// of returns the form that is one atom.
func (a *algebra) of(atom int32) form { return a.keep(0, append(a.room(1), term{atom, 1})) }

// affine returns scale*f + shift.
func (a *algebra) affine(f form, scale, shift float64) form {
	return a.combine(scale, f, 1, form{constant: shift})
}

// combine returns p*f + q*g, without the terms that cancel to rounding error.
func (a *algebra) combine(p float64, f form, q float64, g form) form {
	terms, x, y := a.room(len(f.terms)+len(g.terms)), f.terms, g.terms
	for len(x)+len(y) > 0 {
		var t term
		switch {
		case len(y) == 0 || len(x) > 0 && x[0].atom < y[0].atom:
			t, x = term{x[0].atom, p * x[0].coefficient}, x[1:]
		case len(x) == 0 || y[0].atom < x[0].atom:
			t, y = term{y[0].atom, q * y[0].coefficient}, y[1:]
		default:
			part := p * x[0].coefficient
			t, x, y = term{x[0].atom, part + q*y[0].coefficient}, x[1:], y[1:]
			if math.Abs(t.coefficient) < 1e-14*math.Abs(part) {
				continue
			}
		}
		if t.coefficient != 0 {
			terms = append(terms, t)
		}
	}
	return a.keep(p*f.constant+q*g.constant, terms)
}

// substitute returns f with an atom replaced by the form value.
func (a *algebra) substitute(f form, atom int32, value form) form {
	c := f.coefficient(atom)
	if c == 0 {
		return f
	}
	terms := a.room(len(f.terms))
	for _, t := range f.terms {
		if t.atom != atom {
			terms = append(terms, t)
		}
	}
	return a.combine(1, a.keep(f.constant, terms), c, value)
}

// rotate takes two forms with the same lead, and returns two with the same sum
// of squares, of which only the first has that atom. It is a Givens rotation.
func (a *algebra) rotate(f, g form, lead int32) (kept, rest form) {
	p, q := f.coefficient(lead), g.coefficient(lead)
	length := math.Sqrt(p*p + q*q)
	if !(length > 1e-150 && length < 1e150) {
		length = math.Hypot(p, q)
	}
	p, q = p/length, q/length
	return a.combine(p, f, q, g), a.combine(-q, f.before(lead), p, g.before(lead))
}
