package nested

import (
	"cmp"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// entry is times * by * the inner coordinate numbered of, or 1 if that is constant. by is free.
type entry struct {
	of    int32
	by    term
	times float64
}

const constant = -1

// form is an affine function of the inner coordinates: the sum of its entries.
type form []entry

// former writes affine terms as forms.
//
// As it goes it centres the model. Where a term with several users has a coordinate that nothing else reads, as
// mu + tau * z has, the term takes that coordinate's place. So a walk that is written as a running sum of
// its steps is banded, and both ways to write a hierarchy come to the same algebra.
type former struct {
	*density
	// users counts each term's, apart from a latent's own prior.
	users []int32
	// forms holds those of the terms with several users, and of the coordinates that have been replaced.
	forms map[term]form
	// logJacobian is the log of the old coordinates' derivatives in the new, as weights of free terms.
	logJacobian []factor
	// private is a coordinate that the latest form had all to itself, or constant.
	private int32
}

func newFormer(d *density) *former {
	f := &former{density: d, users: make([]int32, d.Len()), forms: map[term]form{}}
	roots := make([]term, 0, len(d.factors))
	for _, factor := range d.factors {
		if factor.Term.Known() {
			continue
		}
		roots = append(roots, factor.Term)
		f.users[factor.Term.Index()]++
		if factor.Of != algebra.NoVar {
			f.users[d.Vars[factor.Of].Term.Index()]--
		}
	}
	for _, wall := range d.walls {
		f.users[d.Vars[wall.Of].Term.Index()]++
	}
	d.Walk(func(_ term, n *algebra.Node) bool {
		for _, arg := range n.Args {
			if !arg.Known() {
				f.users[arg.Index()]++
			}
		}
		return true
	}, roots...)
	for t, n := range d.All() {
		if d.dependence(t) == affine && n.Op != ir.Sample && f.users[t.Index()] > 1 {
			f.forms[t] = f.centred(f.of(t))
		}
	}
	return f
}

// of returns the form of a term that is affine or free.
func (f *former) of(t term) form {
	f.private = constant
	return f.collect(nil, t, algebra.One, 1).tidied()
}

// collect appends the entries of times * by * t.
func (f *former) collect(to form, t, by term, times float64) form {
	f.Spend(1)
	if t.Known() {
		return append(to, entry{constant, by, times * t.Value()})
	}
	n, isFree := *f.Node(t), !f.varies(t)
	if known, ok := f.forms[t]; ok {
		f.Spend(len(known))
		for _, e := range known {
			to = append(to, entry{e.of, f.product(by, e.by), times * e.times})
		}
		return to
	}
	if n.Op == ir.Sample && !isFree {
		if f.users[t.Index()] == 1 {
			f.private = f.index[n.Var]
		}
		return append(to, entry{f.index[n.Var], by, times})
	}
	// A free term is taken apart too, so that a predictor's fixed effects cost no commands of their own.
	whole := isFree && (n.Op != ir.Call || t.Index() >= len(f.users) || f.users[t.Index()] > 1)
	switch {
	case whole:
	case n.Proc == proc.Add:
		return f.collect(f.collect(to, n.Args[0], by, times), n.Args[1], by, times)
	case n.Proc == proc.Sub:
		return f.collect(f.collect(to, n.Args[0], by, times), n.Args[1], by, -times)
	case n.Proc == proc.Neg:
		return f.collect(to, n.Args[0], by, -times)
	case n.Proc == proc.Mul:
		x, y := n.Args[0], n.Args[1]
		if x.Known() || f.varies(y) {
			x, y = y, x
		}
		if y.Known() {
			return f.collect(to, x, by, times*y.Value())
		} else if !isFree {
			return f.collect(to, x, f.product(by, y), times)
		}
	case n.Proc == proc.Div && n.Args[1].Known():
		return f.collect(to, n.Args[0], by, times/n.Args[1].Value())
	case n.Proc == proc.Div && !isFree:
		return f.collect(to, n.Args[0], f.Div(by, n.Args[1]), times)
	}
	return append(to, entry{constant, f.product(by, t), times})
}

func (f *former) product(x, y term) term {
	if x == algebra.One {
		return y
	}
	return f.Mul(x, y)
}

// tidied sorts a form, constants first, and merges its like entries.
func (w form) tidied() form {
	slices.SortFunc(w, func(a, b entry) int { return cmp.Or(cmp.Compare(a.of, b.of), cmp.Compare(a.by, b.by)) })
	merged := w[:0]
	for _, e := range w {
		if last := len(merged) - 1; last >= 0 && merged[last].of == e.of && merged[last].by == e.by {
			merged[last].times += e.times
		} else {
			merged = append(merged, e)
		}
	}
	return slices.DeleteFunc(merged, func(e entry) bool { return e.times == 0 })
}

// varying returns the entries of a tidy form that are not constant.
func (w form) varying() form {
	for len(w) > 0 && w[0].of == constant {
		w = w[1:]
	}
	return w
}

// centred makes the latest form a coordinate, if it has one to itself, and returns what it is then.
func (f *former) centred(w form) form {
	at := slices.IndexFunc(w, func(e entry) bool { return e.of == f.private })
	if f.private == constant || at < 0 || !f.neverZero(w[at].by) {
		return w
	}
	pivot := w[at]
	if len(w.varying()) == 1 && pivot.by == algebra.One {
		return w
	}
	old := make(form, len(w))
	for k, e := range w {
		old[k] = entry{e.of, f.Div(e.by, pivot.by), -e.times / pivot.times}
	}
	old[at] = entry{pivot.of, f.Div(algebra.One, pivot.by), 1 / pivot.times}
	f.forms[f.Vars[f.coordinates[pivot.of]].Term] = old
	for _, size := range []term{pivot.by, algebra.Number(pivot.times)} {
		f.logJacobian = append(f.logJacobian, factor{Term: f.Call(proc.Log, f.Call(proc.Abs, size)), Weight: -1})
	}
	return form{{pivot.of, algebra.One, 1}}
}

// neverZero reports whether a free term has one sign, as a scale has. Any other would pass through 0, where the new
// coordinates break down.
func (f *former) neverZero(t term) bool {
	if r := f.Range(t); r.Lo > 0 || r.Hi < 0 {
		return true
	}
	// A root or a product of positive terms may have the bound 0, which it does not reach.
	switch n := f.Node(t); n.Proc {
	case proc.Sqrt, proc.Exp:
		return true
	case proc.Mul, proc.Div:
		return f.neverZero(n.Args[0]) && f.neverZero(n.Args[1])
	}
	return false
}
