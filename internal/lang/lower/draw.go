package lower

import (
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// choice is one random number of a statement, in each row of the current frame. Its
// parts are lowered when they are needed, and for the rows that need them.
type choice struct {
	name func() *ir.Name
	law  func() law
	// outcome is nil for a latent.
	outcome func() value
	// hidden means that later commands see a replicate, and not the outcome.
	hidden bool
}

func (l *lowerer) sample(s *syntax.Stmt) {
	site, local := l.sites[s]
	base, index := s.Target.Name, func() []value { return l.knownIndices(s.Target) }
	if local {
		base, index = site.base, l.counterValues
	}
	hidden := s.Value != nil && l.readsMissingData(s.Value)
	if l.isArrayLaw(s.Dist) || l.involvesArrays(s.Value) || l.gapsOf(s.Value) != nil {
		l.sampleArray(s, base, index(), hidden)
		return
	}
	c := choice{name: func() *ir.Name { return newName(base, index()) }, law: func() law { return l.law(s.Dist) }, hidden: hidden}
	if s.Value != nil {
		c.outcome = func() value { return l.fixed(s.Value, l.expr(s.Value)) }
	}
	_, seen := l.settle(s, c)
	if len(s.Target.Args) == 0 {
		l.declare(&entity{name: s.Target.Name, value: seen})
		return
	}
	array := l.array(s.Target.Name)
	l.storeDraw(s.Pos, array, l.knownIndices(s.Target), seen)
}

func (l *lowerer) storeDraw(pos fault.Pos, array *entity, index []value, v value) {
	if l.open != nil { // the node's place tells when the element is defined
		v = l.inFrame(pos, v)
	}
	l.store(pos, array, index, l.materialise(pos, v))
}

// sampleArray lowers a ~ statement that may define an array.
func (l *lowerer) sampleArray(s *syntax.Stmt, base string, index []value, hidden bool) {
	target, at := &entity{name: s.Target.Name}, []value(nil)
	if len(s.Target.Args) > 0 {
		target, at = l.array(s.Target.Name), l.knownIndices(s.Target)
	} else {
		target.prefix = l.rowPrefix(s.Pos)
		at = target.prefix
	}
	a := draws{Stmt: s, base: base, index: index, hidden: hidden, variable: true}
	a.define = func(position []value, v value) {
		if len(position)+len(s.Target.Args) == 0 {
			target = &entity{name: target.name, value: v}
		} else {
			l.storeDraw(s.Pos, target, append(l.liftAll(at), position...), v)
		}
	}
	l.drawAll(a, s.Value)
	if len(s.Target.Args) == 0 && (target.shape != nil || target.value.frame != nil) {
		l.declare(target)
	}
}

// draws is a statement that draws or observes each element of an array.
type draws struct {
	*syntax.Stmt
	// An element's name is base, then index, and then its position in the array.
	base             string
	index            []value
	hidden, variable bool
	// given means that the outcome can be read. In a simulation it need not be.
	given bool
	// gaps is set if the outcome may have missing cells.
	gaps *gaps
	// vector means that the elements are those of one draw.
	vector bool
	define func(position []value, v value)
}

// drawAll lowers the draws, which are of latents if outcome is nil.
func (l *lowerer) drawAll(a draws, outcome *syntax.Expr) {
	d, observed := l.law(a.Dist), value{}
	d.scored = outcome
	a.given = outcome != nil && (l.mode == Infer || !l.readsMissingData(outcome))
	switch g := l.gapsOf(outcome); {
	case !a.given:
	case g != nil:
		a.gaps, observed = g, l.refTo(outcome, g.written)
	default:
		observed = l.keep(outcome, l.eval(outcome))
	}
	l.drawEach(a, d, observed, nil)
}

func (l *lowerer) drawEach(a draws, d law, outcome value, position []value) {
	along, repeated := l.extentOfDraws(d, outcome, a.given)
	switch {
	case repeated:
		l.each(a.Pos, l.upTo(along.array.length), func(i value) {
			part := outcome
			if a.given {
				part = outcome.array.at(i)
			}
			l.drawEach(a, l.part(d, i), part, append(l.liftAll(position), i))
		})
	case d.eventRank() == 2:
		l.drawMatrix(a, d, position)
	case d.eventRank() == 1:
		l.drawVector(a, d, outcome, position)
	default:
		l.drawElement(a, l.plain(d), func() value { return l.lift(outcome) }, position)
	}
}

func (l *lowerer) drawVector(a draws, d law, outcome value, position []value) {
	if d.joint.check != nil && a.given && l.mode == Infer {
		l.onWhole(a, outcome, func() { d.joint.check(l, a.Value, outcome) })
	}
	a.vector = true
	at := func(k value) []value { return append(l.liftAll(position), k) }
	d.joint.factorise(l, d.Expr, d.params, visitor{
		scored: a.Value != nil, outcome: outcome,
		conditional: func(k value, family dist.Family, params ...value) value {
			conditional := law{Expr: d.Expr, family: family, params: params}
			return l.drawElement(a, conditional, func() value { return l.element(outcome, k) }, at(k))
		},
		determined: func(k, x value) {
			switch {
			case a.gaps != nil:
				x = l.determinedOrImputed(a, at(k), x, l.element(outcome, k))
			case a.given:
				x = l.determinedAsSeen(a, at(k), x, l.element(outcome, k))
			default:
				x = l.determined(a, at(k), x)
			}
			a.define(at(k), x)
		},
	})
}

// drawMatrix draws noise under a name of its own, and derives the elements from it.
func (l *lowerer) drawMatrix(a draws, d law, position []value) {
	if a.Value != nil {
		l.needDensity(d)
	}
	at := func(i, j value) []value { return append(l.liftAll(position), l.lift(i), j) }
	noise := a
	noise.base, noise.define = a.base+".noise", func([]value, value) {}
	m := d.joint.build(l, d.Expr, d.params, func(i, j value, d law) value { return l.drawElement(noise, d, nil, at(i, j)) })
	l.each(a.Pos, l.upTo(m.array.length), func(i value) {
		row := m.array.at(i)
		l.each(a.Pos, l.upTo(row.array.length), func(j value) { a.define(at(i, j), l.determined(a, at(i, j), row.array.at(j))) })
	})
}

// determined records an element that is computed from other draws.
func (l *lowerer) determined(a draws, position []value, x value) value {
	name := newName(a.base, slices.Concat(l.liftAll(a.index), position))
	for row := 0; row < l.frame.rows && len(l.Given) > 0; row++ {
		if _, given := l.Given[name.At(row)]; given {
			l.fail(a.Pos, fault.ErrUnsupported, row, "cannot condition on %s, which %s computes from its other draws", name.At(row), a.Dist.Name)
		}
	}
	if !a.variable && l.mode == Infer {
		return x
	}
	return l.named(a.Pos, name, x, l.nextNode())
}

// determinedAsSeen is determined for an observed element, and returns the value that later statements see.
func (l *lowerer) determinedAsSeen(a draws, position []value, x, observed value) value {
	x = l.determined(a, position, x)
	if l.mode == Replicate && !a.hidden {
		return observed
	}
	return x
}

// drawElement returns the value on which the later elements of a vector depend.
func (l *lowerer) drawElement(a draws, d law, outcome func() value, position []value) value {
	c := choice{hidden: a.hidden, law: func() law { return l.part(d, value{}) }}
	c.name = func() *ir.Name {
		name := newName(a.base, slices.Concat(l.liftAll(a.index), l.liftAll(position)))
		name.Variable, name.OfVector = a.variable, a.vector
		return name
	}
	if a.Value != nil {
		c.outcome = func() value { return l.fixed(a.Value, outcome()) }
	}
	var own, seen value
	if a.gaps != nil {
		own, seen = l.impute(a.Stmt, a.gaps, c)
	} else {
		own, seen = l.settle(a.Stmt, c)
	}
	a.define(position, seen)
	return own
}

// settle draws or observes a choice. It returns its value in the run, and the value
// that later statements see, which differ only for a replicate.
func (l *lowerer) settle(s *syntax.Stmt, c choice) (own, seen value) {
	switch {
	case c.outcome != nil:
		return l.observe(s, c, c.name())
	case len(l.Given) == 0:
		own = l.latent(s, c)
		return own, own
	}
	all := c.name()
	isGiven := func(row int) bool { _, ok := l.Given[all.At(row)]; return ok }
	own = l.branch(s.Dist, isGiven, func() value {
		some, given := c.name(), l.column(s.Pos)
		for row := range given {
			given[row], l.used[some.At(row)] = l.Given[some.At(row)], true
		}
		_, seen := l.observe(s, choice{law: c.law, outcome: func() value { return l.constant(given) }}, some)
		return seen
	}, func() value { return l.latent(s, c) })
	return own, own
}

func (l *lowerer) latent(s *syntax.Stmt, c choice) value {
	d := c.law()
	l.checked(d)
	return l.draw(s.Pos, d, c.name)
}

// draw adds a latent.
func (l *lowerer) draw(pos fault.Pos, d law, name func() *ir.Name) value {
	if d.family.Compound() {
		return l.drawCompound(pos, d, name)
	}
	return l.command(ir.Node{Op: ir.Sample, Pos: pos, Family: d.family, Name: name()}, d.params...)
}

// observe adds one observation, and returns what settle does.
func (l *lowerer) observe(s *syntax.Stmt, c choice, name *ir.Name) (own, seen value) {
	name.Observed = true
	d := c.law()
	params := l.checked(d)
	node := ir.Node{Op: ir.Observe, Pos: s.Pos, Family: d.family, Name: name, Normalised: d.normalised}
	if l.mode != Infer {
		node.Op = ir.Sample
		own = l.command(node, params...)
		if l.mode == Simulate || c.hidden {
			return own, own
		}
	}
	seen = c.outcome()
	if len(l.Replaced) > 0 {
		seen = l.replaced(s.Pos, name, seen)
	}
	if l.mode != Infer {
		return own, seen
	}
	l.checkSupport(&node, params, seen.known)
	l.command(node, append(params, seen)...)
	return seen, seen
}

// fixed returns v, the value of e, which is to be observed.
func (l *lowerer) fixed(e *syntax.Expr, v value) value {
	if v.known == nil {
		l.fail(e.Pos, fault.ErrModel, 0, "the observed value %.80s depends on a draw: score it with factor(logpdf(...))", e)
	}
	return v
}

func (l *lowerer) replaced(pos fault.Pos, name *ir.Name, outcome value) value {
	values := l.column(pos)
	for row := range values {
		x, ok := l.Replaced[name.At(row)]
		if !ok {
			x = proc.At(outcome.known, row)
		}
		values[row] = x
	}
	return l.constant(values)
}

// observeAll observes e, or each of its elements if it is a list. position
// holds e's place in the lists written out around it.
func (l *lowerer) observeAll(s *syntax.Stmt, e *syntax.Expr, position []value) {
	n, isList := l.extent(e)
	paired := l.isArrayLaw(s.Dist)
	switch {
	case e.Kind == syntax.List && !paired:
		for k, item := range e.Args {
			l.observeAll(s, item, append(slices.Clip(position), l.number(float64(k))))
		}
	case isList && !paired:
		counter := reference(e.Pos, hiddenPrefix+strconv.Itoa(len(l.counters)))
		if n > 0 {
			passes := l.upTo(l.number(float64(n)))
			l.plate(s.Pos, passes, entity{name: counter.Name}, func() { l.observeAll(s, indexed(e, counter), position) })
		}
	default:
		index := append(l.counterValues(), position...)
		if l.sites[s].ofData {
			index = l.knownIndices(e)
		}
		if paired || l.involvesArrays(e) || l.gapsOf(e) != nil {
			item := *s
			item.Value = e
			l.drawAll(draws{Stmt: &item, base: l.sites[s].base, index: index, hidden: true, define: func([]value, value) {}}, e)
			return
		}
		name := newName(l.sites[s].base, index)
		name.Variable = false
		outcome := func() value { return l.fixed(e, l.expr(e)) }
		l.observe(s, choice{law: func() law { return l.law(s.Dist) }, outcome: outcome, hidden: true}, name)
	}
}

// isArrayLaw reports whether a draw from e may be an array.
func (l *lowerer) isArrayLaw(e *syntax.Expr) bool {
	return jointLaws[e.Name] != nil || syntax.CompoundArity(e.Name) > 0 || e.Name != "categorical" && slices.ContainsFunc(e.Args, l.involvesArrays)
}

// involvesArrays reports whether lowering e may make an array that is a value. It
// lowers nothing. e may be nil.
func (l *lowerer) involvesArrays(e *syntax.Expr) bool {
	for ; e != nil; e = e.Args[0] {
		switch {
		case e.Kind == syntax.List || e.Kind == syntax.Each:
			return true
		case e.Kind == syntax.Ref:
			if found := l.scope[e.Name]; found != nil {
				return found.rank() > len(e.Args)
			}
			_, isList := l.extent(e)
			return isList
		case e.Kind == syntax.Sum:
			return false
		case e.Kind != syntax.Call:
		case l.functionOf(e) != nil:
			return true
		case e.Name == "len" || e.Name == "categorical" || l.isLevels(e):
			return false
		}
		if len(e.Args) == 0 {
			return false
		}
		if slices.ContainsFunc(e.Args[1:], l.involvesArrays) {
			return true
		}
	}
	return false
}

func (l *lowerer) readsMissingData(e *syntax.Expr) (missing bool) {
	e.Walk(func(e *syntax.Expr) {
		if found := l.scope[e.Name]; e.Kind == syntax.Ref && found != nil {
			missing = missing || found.missing()
		}
	})
	return missing
}
