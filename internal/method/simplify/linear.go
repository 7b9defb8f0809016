package simplify

import (
	"cmp"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

func isGaussian(f dist.Family) bool { return f == dist.Normal || f == dist.NormalVar }

// multiple is a number times a term. Multiples of one term add as numbers do, so rows
// that share an unknown scale are combined without it.
type multiple struct {
	times float64
	of    term
}

func number(x float64) multiple { return multiple{x, algebra.One} }

func (s *simplifier) term(m multiple) term { return s.Mul(algebra.Number(m.times), m.of) }

// multipleOf takes the known factors out of a term.
func (s *simplifier) multipleOf(t term) multiple {
	switch n := s.Node(t); {
	case t.Known():
		return number(t.Value())
	case n.Proc == proc.Mul && (n.Args[0].Known() || n.Args[1].Known()):
		return s.times(s.multipleOf(n.Args[0]), s.multipleOf(n.Args[1]))
	}
	return multiple{1, t}
}

func (s *simplifier) times(x, y multiple) multiple {
	if x.of == algebra.One {
		return multiple{x.times * y.times, y.of}
	}
	return multiple{x.times * y.times, s.Mul(x.of, y.of)}
}

func (s *simplifier) over(x, y multiple) multiple {
	if x.of == y.of {
		return number(x.times / y.times)
	}
	return multiple{x.times / y.times, s.Div(x.of, y.of)}
}

func (s *simplifier) plus(x, y multiple) multiple {
	switch {
	case x.of == y.of:
		return multiple{x.times + y.times, x.of}
	case x.times == 0:
		return y
	case y.times == 0:
		return x
	}
	return multiple{1, s.Add(s.term(x), s.term(y))}
}

// row is a normal density with mean 0, at a value that is linear in some latents.
type row struct {
	entries  []entry // by latent, with no zeros
	offset   multiple
	variance multiple
	// head is the latent whose distribution given earlier ones this is, or -1. It is
	// the last entry, with the coefficient 1.
	head   int32
	source factor
}

type entry struct {
	latent      int32 // its place among the Gaussian latents
	coefficient multiple
}

func (r *row) coefficient(latent int32) multiple {
	if k, ok := slices.BinarySearchFunc(r.entries, entry{latent: latent}, byLatent); ok {
		return r.entries[k].coefficient
	}
	return multiple{}
}

// linearity finds the latents that enter the density only as a normal's would.
type linearity struct {
	*simplifier
	// places numbers those latents in the order of their priors, and vars lists them.
	places map[variable]int32
	vars   []variable

	banned, visited, depends map[term]bool
	products                 []*algebra.Node
}

// linearLatents returns the latents that have normal or flat priors and enter only the
// means of normals, jointly linearly. No other latent's prior depends on them.
func (s *simplifier) linearLatents(factors []factor) *linearity {
	l := &linearity{simplifier: s, places: map[variable]int32{}}
	for _, f := range factors {
		if family := s.Node(f.Term).Family; f.Of != algebra.NoVar && (isGaussian(family) || family == dist.Flat) {
			l.places[f.Of] = 0
		}
	}
	if len(l.places) == 0 {
		return l
	}
	l.banned, l.visited, l.depends = map[term]bool{}, map[term]bool{}, map[term]bool{}
	for _, f := range factors {
		switch n := s.Node(f.Term); {
		case n.Op == ir.LogPDF && isGaussian(n.Family) && f.Weight > 0:
			l.inspect(n.Args[0])
			l.ban(n.Args[1])
			l.inspect(n.Args[2])
		case f.Of == algebra.NoVar || n.Family != dist.Flat:
			l.ban(f.Term)
		}
	}
	for _, n := range l.products {
		// Of two linear factors the earlier stays, since it tends to be the shared one.
		if l.mentionsAny(n.Args[0]) && l.mentionsAny(n.Args[1]) {
			l.ban(min(n.Args[0], n.Args[1]))
		}
	}
	for _, f := range slices.Backward(factors) {
		if _, ok := l.places[f.Of]; !ok && f.Of != algebra.NoVar {
			l.ban(f.Term)
		}
	}
	for _, f := range factors {
		if _, ok := l.places[f.Of]; ok {
			l.places[f.Of], l.vars = int32(len(l.vars)), append(l.vars, f.Of)
		}
	}
	return l
}

// ban rules out every latent in t.
func (l *linearity) ban(t term) {
	l.Walk(func(t term, n *algebra.Node) bool {
		if !n.Continuous || l.banned[t] {
			return false
		}
		l.banned[t] = true
		if n.Op == ir.Sample {
			delete(l.places, n.Var)
		}
		return true
	}, t)
}

func (l *linearity) mentionsAny(t term) (found bool) {
	l.Walk(func(t term, n *algebra.Node) bool {
		if _, ok := l.places[n.Var]; ok && n.Op == ir.Sample {
			found = true
		}
		return !found && n.Continuous && !l.banned[t]
	}, t)
	return found
}

var sums = []*proc.Proc{proc.Add, proc.Sub, proc.Neg}

// inspect rules out the latents in which t is not linear, but leaves products for later.
func (l *linearity) inspect(t term) {
	n := l.Node(t)
	if !n.Continuous || n.Op == ir.Sample || l.visited[t] {
		return
	}
	l.visited[t] = true
	if n.Proc == proc.Mul && !n.Args[0].Known() && !n.Args[1].Known() {
		l.products = append(l.products, n)
	}
	for k, arg := range n.Args {
		chosen := (n.Op == ir.If || n.Op == ir.Pick) && k >= firstOption(n)
		if chosen || n.Op == ir.Call && (slices.Contains(sums, n.Proc) || n.Proc == proc.Mul || n.Proc == proc.Div && k == 0) {
			l.inspect(arg)
		} else {
			l.ban(arg)
		}
	}
}

// has reports whether t depends on one of the linear latents.
func (l *linearity) has(t term) bool {
	n := l.Node(t)
	if !n.Continuous || len(l.vars) == 0 || l.banned[t] {
		return false
	}
	if n.Op == ir.Sample {
		_, ok := l.places[n.Var]
		return ok
	}
	found, ok := l.depends[t]
	if !ok {
		found = slices.ContainsFunc(n.Args, l.has)
		l.depends[t] = found
	}
	return found
}

// row returns a normal factor as a row, without regard to its weight.
func (l *linearity) row(f factor) *row {
	n := l.Node(f.Term)
	r := &row{head: -1, source: f, offset: number(0)}
	if f.Of != algebra.NoVar {
		r.head = l.places[f.Of]
	}
	l.collect(r, n.Args[2], number(1))
	l.collect(r, n.Args[0], number(-1))
	l.tidy(r)
	times, base, power := l.Monomial(n.Args[1])
	if n.Family == dist.Normal {
		times, power = times*times, 2*power
	}
	r.variance = multiple{times, l.Power(base, power)}
	return r
}

// collect adds a multiple of t to a row.
func (l *linearity) collect(r *row, t term, by multiple) {
	l.Spend(2)
	n := l.Node(t)
	negated := multiple{-by.times, by.of}
	switch {
	case !l.has(t):
		r.offset = l.plus(r.offset, l.times(by, l.multipleOf(t)))
	case n.Op == ir.Sample:
		r.entries = append(r.entries, entry{l.places[n.Var], by})
	case n.Op != ir.Call:
		l.collectChoice(r, n, by)
	case n.Proc == proc.Neg:
		l.collect(r, n.Args[0], negated)
	case n.Proc == proc.Add:
		l.collect(r, n.Args[0], by)
		l.collect(r, n.Args[1], by)
	case n.Proc == proc.Sub:
		l.collect(r, n.Args[0], by)
		l.collect(r, n.Args[1], negated)
	case n.Proc == proc.Div:
		divisor := l.multipleOf(n.Args[1])
		l.collect(r, n.Args[0], multiple{by.times / divisor.times, l.Div(by.of, divisor.of)})
	case l.has(n.Args[0]):
		l.collect(r, n.Args[0], l.times(by, l.multipleOf(n.Args[1])))
	default:
		l.collect(r, n.Args[1], l.times(by, l.multipleOf(n.Args[0])))
	}
}

// collectChoice adds an If or a Pick, by choosing among its options' coefficients.
func (l *linearity) collectChoice(r *row, n *algebra.Node, by multiple) {
	first := firstOption(n)
	options, all := make([]row, len(n.Args)-first), row{}
	for k := range options {
		l.collect(&options[k], n.Args[first+k], number(1))
		l.tidy(&options[k])
		all.entries = append(all.entries, options[k].entries...)
	}
	choose := func(part func(*row) multiple) multiple {
		l.Spend(len(options))
		args := slices.Clone(n.Args)
		for k := range options {
			args[first+k] = l.term(part(&options[k]))
		}
		// The size of the only option that is not 0 stays outside, where rows can share the rest.
		size := 1.0
		others := slices.DeleteFunc(slices.Clone(args[first:]), func(t term) bool { return t == 0 })
		if len(others) == 1 && others[0].Known() {
			size, args[first+slices.Index(args[first:], others[0])] = others[0].Value(), algebra.One
		}
		if size-size != 0 {
			size, args[first+slices.Index(args[first:], algebra.One)] = 1, algebra.Number(size)
		}
		return l.times(by, l.times(number(size), l.multipleOf(l.Apply(n, args))))
	}
	slices.SortFunc(all.entries, byLatent)
	for _, e := range slices.CompactFunc(all.entries, func(a, b entry) bool { return a.latent == b.latent }) {
		r.entries = append(r.entries, entry{e.latent, choose(func(r *row) multiple { return r.coefficient(e.latent) })})
	}
	r.offset = l.plus(r.offset, choose(func(r *row) multiple { return r.offset }))
}

func byLatent(a, b entry) int { return cmp.Compare(a.latent, b.latent) }

// tidy sorts a row's entries, and adds up those of one latent.
func (l *linearity) tidy(r *row) {
	slices.SortStableFunc(r.entries, byLatent)
	merged := r.entries[:0]
	for _, e := range r.entries {
		if last := len(merged) - 1; last >= 0 && merged[last].latent == e.latent {
			merged[last].coefficient = l.plus(merged[last].coefficient, e.coefficient)
		} else {
			merged = append(merged, e)
		}
	}
	r.entries = slices.DeleteFunc(merged, func(e entry) bool { return e.coefficient.times == 0 })
}

// block is some linear latents that the factors tie together.
type block struct {
	latents []int32 // ascending
	rows    []*row
	// factors holds the places of the rows' factors and of flat priors.
	factors []int
}

// blocks returns the independent sets of linear latents, or none if finding them is too
// costly, as it is where each row sums a long recurrence.
func (l *linearity) blocks(factors []factor) (blocks []block) {
	if len(l.vars) == 0 {
		return nil
	}
	type member struct {
		factor int
		latent int32
		row    *row
	}
	var members []member
	sets := newForest(len(l.vars))
	ok := l.attempt(1_000_000+100*len(l.visited)+100*len(factors), func() bool {
		for k, f := range factors {
			if !l.has(f.Term) {
				continue
			}
			m := member{factor: k, latent: -1}
			if l.Node(f.Term).Family != dist.Flat {
				m.row = l.row(f)
			}
			// A latent that has cancelled from the row is still in its factor.
			l.Walk(func(t term, n *algebra.Node) bool {
				if n.Op == ir.Sample && l.has(t) {
					if m.latent < 0 {
						m.latent = l.places[n.Var]
					}
					sets.join(int(m.latent), int(l.places[n.Var]))
				}
				return l.has(t)
			}, f.Term)
			members = append(members, m)
		}
		return true
	})
	if !ok {
		return nil
	}
	for _, members := range partition(sets, members, func(k int) int { return int(members[k].latent) }) {
		var b block
		for _, m := range members {
			b.factors = append(b.factors, m.factor)
			if m.row != nil {
				b.rows = append(b.rows, m.row)
			}
			if v := factors[m.factor].Of; v != algebra.NoVar {
				b.latents = append(b.latents, l.places[v])
			}
		}
		blocks = append(blocks, b)
	}
	return blocks
}
