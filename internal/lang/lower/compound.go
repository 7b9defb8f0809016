package lower

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// compoundLaw lowers a distribution that is made of others, and reports whether e is one. Its parameters
// are those of all its parts, so any of them may make it an array.
func (l *lowerer) compoundLaw(e *syntax.Expr) (law, bool) {
	switch e.Name {
	case "truncated":
		return l.wrap(e, dist.Truncated, l.component(e, e.Args[0]), l.eval(e.Args[1]), l.eval(e.Args[2])), true
	case "censored":
		return l.wrap(e, dist.Censored, l.component(e, e.Args[0]), l.eval(e.Args[1]), l.eval(e.Args[2])), true
	case "least":
		return l.wrap(e, dist.Least, l.sortable(e), l.eval(e.Args[1])), true
	case "ordered":
		return l.ordered(e), true
	case "mixture":
		return l.mixture(e), true
	}
	return law{}, false
}

// component lowers a part of the distribution outer, which must be of one number. A number stands for itself.
func (l *lowerer) component(outer, e *syntax.Expr) law {
	if e.Kind == syntax.Number {
		return law{Expr: e, family: dist.DiscreteUniform, params: []value{l.number(e.Value), l.number(e.Value)}}
	}
	d := l.law(e)
	if d.eventRank() > 0 {
		l.fail(e.Pos, fault.ErrUnsupported, 0, "%s needs a distribution of one number, which %s is not", outer.Name, e.Name)
	}
	for k := range d.params {
		if d.joint != nil && d.joint.ranks[k] > 0 && d.excess(k) > 0 {
			l.wrongRank(e, k, d.joint.ranks[k], d.params[k])
		}
	}
	if !d.family.Proper() && outer.Name != "truncated" && outer.Name != "ordered" {
		l.fail(e.Pos, fault.ErrModel, 0, "%s needs a proper distribution, which %.80s is not", outer.Name, e)
	}
	return l.plain(d)
}

func (d law) asPart() dist.Part { return dist.Part{Family: d.family, Arity: len(d.params)} }

// wrap returns a compound of one part, given its own parameters.
func (l *lowerer) wrap(e *syntax.Expr, w dist.Wrapper, base law, own ...value) law {
	family, err := dist.Wrap(w, base.asPart())
	if err != nil {
		l.fail(e.Pos, fault.ErrLimit, 0, "%.80s: %v", e, err)
	}
	return law{Expr: e, family: family, params: slices.Concat(own, base.params)}
}

// logTail lowers logcdf(distribution, x) or logccdf(distribution, x).
func (l *lowerer) logTail(e *syntax.Expr) value {
	side := dist.LowerTail
	if e.Name == "logccdf" {
		side = dist.UpperTail
	}
	return l.logDensity(e, l.wrap(e, side, l.component(e, e.Args[0])), l.eval(e.Args[1]))
}

func (l *lowerer) mixture(e *syntax.Expr) law {
	var weights []value
	switch w := l.eval(e.Args[0]); {
	case w.rank() == 1 || e.Args[0].Kind == syntax.List: // whose items may be arrays, with a weight for each observation
		weights = l.parts(e, w)
	default:
		l.wrongRank(e, 0, 1, w)
	}
	parts, ofVectors := []law(nil), false
	add := func(item *syntax.Expr) {
		if isMultiNormal(item) {
			parts, ofVectors = append(parts, l.law(item)), true
		} else {
			parts = append(parts, l.component(e, item))
		}
		l.spend(e.Pos, 1, l.frame.rows*len(parts[len(parts)-1].params))
	}
	if list := e.Args[1]; list.Kind == syntax.List {
		for _, item := range list.Args {
			add(item)
		}
	} else {
		s := l.span(list.Args[1], list.Args[2])
		if slices.Max(s.from) != s.least || slices.Min(s.to) != s.most {
			l.fail(list.Pos, l.blame(list), 0, "%.80s needs the same number of parts in every pass", e)
		}
		l.unroll(list.Pos, l.spanOf(s.from[:1], s.to[:1]), entity{name: list.Name}, func() { add(list.Args[0]) })
	}
	if len(parts) != len(weights) || len(parts) == 0 {
		l.fail(e.Pos, l.blame(e), 0, "%.80s pairs weights of shape [%d] with distributions of shape [%d]", e, len(weights), len(parts))
	}
	if ofVectors {
		return l.normalMixture(e, weights, parts)
	}
	return l.mixtureOf(e, weights, parts)
}

// mixtureOf returns the mixture of some distributions of one number.
func (l *lowerer) mixtureOf(e *syntax.Expr, weights []value, parts []law) law {
	d, kinds := law{Expr: e, params: slices.Clone(weights)}, make([]dist.Part, len(parts))
	for k, part := range parts {
		d.params, kinds[k] = append(d.params, part.params...), part.asPart()
	}
	var err error
	if d.family, err = dist.Mixture(kinds); err != nil {
		l.fail(e.Pos, fault.ErrLimit, 0, "%.80s: %v", e, err)
	}
	return d
}

// sortable returns the first argument of e, a distribution whose draws never tie.
func (l *lowerer) sortable(e *syntax.Expr) law {
	base := l.component(e, e.Args[0])
	if base.family.Discrete() || base.family.Mixed() {
		l.fail(e.Pos, fault.ErrModel, 0, "%s needs a continuous distribution, which %.80s is not", e.Name, e.Args[0])
	}
	return base
}

// ordered is a sorted sample. Each element is the least of the draws that are left, given that they
// are above the element before.
func (l *lowerer) ordered(e *syntax.Expr) law {
	base, size := l.sortable(e), l.size(e, l.expr(e.Args[1]))
	if _, excess := base.batch(); excess > 0 {
		l.fail(e.Pos, l.blame(e), 0, "%.80s sorts draws of one distribution, so its parameters cannot be arrays: "+
			"give each element a prior that is truncated at the one before", e)
	}
	// The first parameter only tells the length.
	length := array{shape: []int{int(slices.Max(size.known))}, length: size, at: func(i value) value { return i }}.value()
	joint := &jointLaw{ranks: append([]int{1}, make([]int, len(base.params))...)}
	joint.factorise = func(l *lowerer, e *syntax.Expr, params []value, visit visitor) {
		leastOf := func(count value) law {
			part := law{Expr: e, family: base.family, params: l.liftAll(params[1:])}
			if !part.family.Proper() {
				return part
			}
			return l.wrap(e, dist.Least, part, count)
		}
		size := l.lift(params[0].array.length)
		first, others := leastOf(size), l.plus(e, size, -1)
		l.sequence(e, others, visit.conditional(l.number(0), first.family, first.params...), func(i, sorted value) value {
			d := l.wrap(e, dist.Truncated, leastOf(l.apply(e, proc.Sub, l.lift(others), i)), sorted.array.at(i), l.number(math.Inf(1)))
			return visit.conditional(l.plus(e, i, 1), d.family, d.params...)
		})
	}
	return law{Expr: e, joint: joint, params: append([]value{length}, base.params...)}
}

// size returns v, which must be fit to be the length of an array.
func (l *lowerer) size(e *syntax.Expr, v value) value {
	unfit := func(n float64) bool { return n < 1 || n != math.Trunc(n) || n > math.MaxInt32 }
	if v.known == nil || slices.ContainsFunc(v.known, unfit) {
		l.fail(e.Pos, l.blame(e), 0, "%.80s needs a size that is a whole number from 1, and depends on no draw", e)
	}
	return v
}

// drawCompound adds a latent whose distribution is a compound, in a form that samplers can move.
func (l *lowerer) drawCompound(pos fault.Pos, d law, name func() *ir.Name) value {
	if d.family.Mixed() {
		return l.drawMixed(pos, d, name)
	}
	lo, hi := l.ends(d)
	if d.family.Wrapper() != dist.Truncated {
		least, greatest := d.family.Support(nil)
		if isNumber(lo, least) && isNumber(hi, greatest) || d.family.Discrete() {
			return l.command(ir.Node{Op: ir.Sample, Pos: pos, Family: d.family, Name: name()}, d.params...)
		}
		d = l.wrap(d.Expr, dist.Truncated, d, lo, hi)
	}
	// Which ends are finite decides the latent's transform.
	byEnd := func(end value, finite, infinite func() value) value {
		known := l.lift(end).known
		return l.branch(d.Expr, func(row int) bool { return !math.IsInf(proc.At(known, row), 0) }, finite, infinite)
	}
	as := func(w dist.Wrapper) func() value {
		return func() value {
			params := l.liftAll(append([]value{lo, hi}, d.params[2:]...))
			return l.command(ir.Node{Op: ir.Sample, Pos: pos, Family: d.family.Rewrapped(w), Name: name()}, params...)
		}
	}
	return byEnd(lo,
		func() value { return byEnd(hi, as(dist.BoundedBoth), as(dist.BoundedBelow)) },
		func() value { return byEnd(hi, as(dist.BoundedAbove), as(dist.Truncated)) })
}

// isNumber reports whether v is x in every row.
func isNumber(v value, x float64) bool {
	return v.known != nil && !slices.ContainsFunc(v.known, func(y float64) bool { return y != x })
}

// partsOf returns the parts of a compound.
func partsOf(d law) (parts []law) {
	for c := d.family.Parts(); c.Exists(); c.Next() {
		parts = append(parts, law{Expr: d.Expr, family: c.Family, params: d.params[c.From:c.To:c.To]})
	}
	return parts
}

// ends returns those of the support of a distribution of one number.
func (l *lowerer) ends(d law) (lo, hi value) {
	least, greatest := d.family.Support(slices.Repeat([]float64{math.NaN()}, len(d.params)))
	lo, hi = l.number(least), l.number(greatest)
	switch w := d.family.Wrapper(); w {
	case 0:
		if lower, _ := d.family.Bounds(); lower >= 0 {
			lo = d.params[lower]
		}
		if _, upper := d.family.Bounds(); upper >= 0 {
			hi = d.params[upper]
		}
	case dist.Censored:
		lo, hi = d.params[0], d.params[1]
	default:
		for k, part := range partsOf(d) {
			from, to := l.ends(part)
			if k > 0 {
				from, to = l.extreme(d.Expr, "min", lo, from), l.extreme(d.Expr, "max", hi, to)
			}
			lo, hi = from, to
		}
		if w == dist.Truncated {
			lo, hi = l.extreme(d.Expr, "max", lo, d.params[0]), l.extreme(d.Expr, "min", hi, d.params[1])
		}
	}
	return lo, hi
}

// extreme returns the min or the max of two values, and adds no command if one is infinite.
func (l *lowerer) extreme(e *syntax.Expr, which string, a, b value) value {
	wins := math.Inf(1)
	if which == "min" {
		wins = -wins
	}
	switch {
	case isNumber(a, wins) || isNumber(b, -wins):
		return a
	case isNumber(b, wins) || isNumber(a, -wins):
		return b
	}
	return l.apply(e, proc.Table{}.Lookup(which), a, b)
}

// drawMixed derives a variable that has both masses and a density from latents that have one or the other.
func (l *lowerer) drawMixed(pos fault.Pos, d law, name func() *ir.Name) value {
	hidden := func(suffix string, part law) value {
		return l.draw(pos, part, func() *ir.Name {
			n := name()
			n.Base += suffix
			return n
		})
	}
	var x value
	switch parts := partsOf(d); d.family.Wrapper() {
	case dist.Censored:
		x = l.extreme(d.Expr, "min", l.extreme(d.Expr, "max", hidden(".uncensored", parts[0]), d.params[0]), d.params[1])
	case dist.Mixes:
		args := []value{hidden(".part", law{Expr: d.Expr, family: dist.Categorical, params: d.params[:len(parts)]})}
		for k, part := range parts {
			if part.family == dist.DiscreteUniform && part.params[0].known != nil && slices.Equal(part.params[0].known, part.params[1].known) {
				args = append(args, part.params[0])
			} else {
				args = append(args, hidden(".part"+syntax.FormatNumber(float64(k)), part))
			}
		}
		x = l.command(ir.Node{Op: ir.Pick, Pos: pos}, args...)
	default:
		l.fail(d.Pos, fault.ErrUnsupported, 0, "%.80s has both masses and a density, and can only be observed: "+
			"for a latent, truncate its parts", d.Expr)
	}
	return l.named(pos, name(), x, l.nextNode())
}
