package lower

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// law is a distribution with its parameters lowered. Parameters that have more
// dimensions than it takes make it an array of independent distributions.
type law struct {
	*syntax.Expr
	family dist.Family
	joint  *jointLaw // nil for a distribution of one number
	params []value
	// sources has the expression of each parameter, if it has one of its own.
	sources []*syntax.Expr
	// scored is the expression of the values that are observed or scored, if there is one.
	scored *syntax.Expr
	// normalised is that of ir.Node.
	normalised bool
}

// eventRank returns the number of dimensions of one draw.
func (d law) eventRank() int {
	switch {
	case d.joint == nil || d.joint.weights != nil:
		return 0
	case d.joint.build != nil:
		return 2
	}
	return 1
}

// sizing returns the parameter that is as long as a vector drawn from d.
func (d law) sizing() value {
	if d.eventRank() != 1 {
		return value{}
	}
	return d.params[slices.Index(d.joint.ranks, 1)]
}

// plain returns a distribution of one number as a family with its parameters.
func (l *lowerer) plain(d law) law {
	if d.joint == nil {
		return d
	}
	return law{Expr: d.Expr, family: dist.Categorical, params: d.joint.weights(l, d.Expr, d.params), normalised: true}
}

// needDensity refuses a distribution that can only be drawn from.
func (l *lowerer) needDensity(d law) {
	if d.joint != nil && d.joint.build != nil {
		l.fail(d.Pos, fault.ErrUnsupported, 0, "%s can only be the prior of a latent", d.Name)
	}
}

// excess returns how many more dimensions parameter k has than the law takes.
func (d law) excess(k int) int {
	if d.joint != nil {
		return d.params[k].rank() - d.joint.ranks[k]
	}
	return d.params[k].rank()
}

// batch returns a parameter that makes d an array, and its excess, which is 0 if
// there is none.
func (d law) batch() (param value, excess int) {
	for k := range d.params {
		if d.excess(k) > 0 {
			return d.params[k], d.excess(k)
		}
	}
	return value{}, 0
}

func (l *lowerer) law(e *syntax.Expr) law {
	if d, ok := l.compoundLaw(e); ok {
		return d
	}
	d := law{Expr: e, joint: jointLaws[e.Name], sources: e.Args}
	d.family, _ = dist.Lookup(e.Name)
	weighted := d.joint == nil && d.family == dist.Categorical && len(e.Args) == 1
	if weighted {
		if items, ok := l.items(e.Args[0]); ok {
			d.sources, weighted = items, false
		}
	}
	d.params = make([]value, len(d.sources), len(d.sources)+1)
	for k, arg := range d.sources {
		d.params[k] = l.eval(arg)
	}
	switch {
	case d.joint != nil:
		l.prepare(&d)
	case d.family != dist.Categorical:
	case weighted && d.params[0].rank() == 1:
		d.params, d.sources = l.parts(e, d.params[0]), nil
	case slices.ContainsFunc(d.params, func(v value) bool { return v.array != nil }):
		l.fail(e.Pos, l.blame(e), 0, "%.80s needs one vector of weights, or a number for each", e)
	}
	return d
}

func (l *lowerer) prepare(d *law) {
	if d.Name == "multinomial" && len(d.params) == 2 && d.params[0].rank() < d.params[1].rank() {
		d.Expr = &syntax.Expr{Kind: d.Kind, Pos: d.Pos, Name: d.Name, Args: []*syntax.Expr{d.Args[1], d.Args[0]}}
		slices.Reverse(d.params) // the total came first, as a binomial's does
	}
	for k, param := range d.params {
		if last := d.params[len(d.params)-1]; param.array == nil && d.joint.ranks[k] == 1 && last.rank() == 2 {
			mean := param // one number for every element
			param = array{shape: last.array.shape[:1], length: last.array.length, at: func(value) value { return l.lift(mean) }}.value()
			d.params[k] = param
		}
		if d.excess(k) < 0 {
			l.wrongRank(d.Expr, k, d.joint.ranks[k], param)
		}
		if d.joint.prepare != nil {
			param = d.joint.prepare(l, d.Expr, k, param)
		}
		d.params[k] = l.keep(d.Expr, param)
	}
}

// part returns the distribution at one index of an array of them. A law that is no
// array stands for all.
func (l *lowerer) part(d law, i value) law {
	params := make([]value, len(d.params), len(d.params)+1)
	for k, param := range d.params {
		if d.excess(k) > 0 {
			params[k] = l.element(param, i)
		} else {
			params[k] = l.lift(param)
		}
	}
	d.params = params
	return d
}

// misfit fails because d's outcome lacks the shape of a parameter. The data are at fault if either side reads them.
func (l *lowerer) misfit(d law, row int, param, outcome value) {
	kind, name := l.blame(d.Expr), "its value"
	if d.scored != nil {
		name = fmt.Sprintf("%.80s", d.scored)
		if l.readsData(d.scored) {
			kind = fault.ErrData
		}
	}
	l.fail(d.Pos, kind, row, "%.80s has a parameter of %s, but %s has %s", d.Expr, param.describe(), name, outcome.describe())
}

// extentOfDraws returns the array whose leading dimension d is to be repeated
// along, if it is. outcome has no array if it is one number or is not given.
func (l *lowerer) extentOfDraws(d law, outcome value, given bool) (along value, repeated bool) {
	along, excess := d.batch()
	for k, param := range d.params {
		if d.excess(k) > 0 {
			l.sameLength(d.Expr, along, param, d.excess(k) == excess)
		}
	}
	if !given {
		return along, excess > 0
	}
	l.needDensity(d)
	misfit := func(row int, param, outcome value) { l.misfit(d, row, param, outcome) }
	spare := outcome.rank() - d.eventRank()
	if spare < 0 || excess > 0 && spare != excess {
		if excess == 0 {
			along = d.sizing()
		}
		misfit(0, along, outcome)
	}
	switch {
	case excess > 0:
		l.compareLengths(along, outcome, true, misfit)
	case spare == 0 && d.eventRank() > 0:
		l.compareLengths(d.sizing(), outcome, true, misfit)
	}
	return outcome, spare > 0
}

// checked returns the parameters of a distribution of one number, and rejects
// invalid constants.
func (l *lowerer) checked(d law) []value {
	if l.guarded > 0 {
		return d.params
	}
	complete := true
	for k, p := range d.params {
		complete = complete && p.known != nil
		for row, x := range p.known {
			if err := d.family.CheckParam(k, x); err != nil {
				source := d.Expr
				if d.sources != nil {
					source = d.sources[k]
				}
				l.fail(source.Pos, l.blame(source), row, "%.80s: %v", d.Expr, err)
			}
		}
	}
	check := d.family.Check
	if !complete {
		check = d.family.CheckOwn
	}
	if complete || d.family.Compound() {
		eachRow(d.params, func(row int, p []float64) {
			if err := check(p); err != nil {
				l.fail(d.Pos, l.blame(d.Expr), row, "%.80s: %v", d.Expr, err)
			}
		})
	}
	return d.params
}

// eachRow visits the rows of args, with NaN for what is not known. It visits
// only row 0 if nothing known differs between rows.
func eachRow(args []value, visit func(row int, values []float64)) {
	rows, values := 1, make([]float64, len(args))
	for _, arg := range args {
		rows = max(rows, len(arg.known))
	}
	for row := range rows {
		for k, arg := range args {
			values[k] = math.NaN()
			if arg.known != nil {
				values[k] = proc.At(arg.known, row)
			}
		}
		visit(row, values)
	}
}

// logPDF lowers logpdf(distribution, x), which goes by element as a procedure does.
func (l *lowerer) logPDF(e *syntax.Expr) value {
	d := l.law(e.Args[0])
	if _, excess := d.batch(); excess == 0 && d.joint == nil {
		l.checked(d) // before any error in x
	}
	d.scored = e.Args[1]
	return l.logDensity(e, d, l.eval(e.Args[1]))
}

func (l *lowerer) logDensity(e *syntax.Expr, d law, x value) value {
	// One number may be scored under each of an array of distributions.
	along, repeated := l.extentOfDraws(d, x, x.array != nil || d.eventRank() > 0)
	switch {
	case repeated:
		shape := along.array.shape[:along.rank()-d.eventRank()]
		return array{shape: shape, length: along.array.length, work: 1, at: func(i value) value {
			if x.array == nil {
				return l.logDensity(e, l.part(d, i), l.lift(x))
			}
			return l.logDensity(e, l.part(d, i), x.array.at(i))
		}}.value()
	case d.eventRank() > 0:
		return l.jointDensity(e, d, l.keep(e, x))
	}
	d = l.plain(d)
	args := append(l.checked(d), x)
	out := l.result(e.Pos, args)
	if out == nil {
		return l.command(ir.Node{Op: ir.LogPDF, Pos: e.Pos, Family: d.family}, args...)
	}
	eachRow(args, func(row int, v []float64) { out[row] = d.family.LogProb(v[len(v)-1], v[:len(v)-1]) })
	return l.constant(out)
}

func (l *lowerer) jointDensity(e *syntax.Expr, d law, x value) value {
	if d.joint.check != nil && l.guarded == 0 {
		d.joint.check(l, e.Args[1], x)
	}
	terms := l.nameless(e.Pos)
	index := func(k value) []value { return append(l.liftAll(terms.prefix), k) }
	d.joint.factorise(l, d.Expr, d.params, visitor{
		scored: true, outcome: x,
		conditional: func(k value, family dist.Family, params ...value) value {
			element := x.array.at(k)
			term := l.logDensity(e, law{Expr: d.Expr, family: family, params: params}, element)
			l.store(e.Pos, terms, index(k), l.materialise(e.Pos, term))
			return element
		},
		determined: func(k, want value) {
			// The density is NaN where the element is not what the others make it.
			gap := l.apply(e, proc.Sub, l.apply(e, proc.Abs, l.apply(e, proc.Sub, x.array.at(k), want)), l.number(2*dist.SimplexSlack))
			term := l.zeroOrNaN(e, l.apply(e, l.Procs.Lookup("max"), l.number(0), gap), func(*syntax.Expr, int) {})
			l.store(e.Pos, terms, index(k), l.materialise(e.Pos, term))
		},
	})
	return l.addUp(e, l.upTo(x.array.length), func(k value) value { return l.read(e, terms, index(k), false) })
}

// checkSupport rejects a value that no draw of the latents could allow.
func (l *lowerer) checkSupport(n *ir.Node, params []value, observed []float64) {
	perRow := slices.ContainsFunc(params, func(v value) bool { return len(v.known) > 1 })
	eachRow(params, func(row int, p []float64) {
		lo, hi := n.Family.Support(p)
		values := observed
		if perRow {
			values = []float64{proc.At(observed, row)}
		}
		discrete := n.Family.Discrete()
		for i, x := range values {
			if x >= lo && x <= hi && !math.IsInf(x, 0) && !(discrete && x != math.Trunc(x)) {
				continue
			}
			l.fail(n.Pos, fault.ErrData, row+i, "%s is %v, outside the support of %s, %s",
				n.Name.At(row+i), x, n.Family, describeSupport(n.Family, lo, hi, x))
		}
	})
}

func describeSupport(family dist.Family, lo, hi, x float64) string {
	from, to := syntax.FormatNumber(lo), syntax.FormatNumber(hi)
	switch {
	case family == dist.Categorical && x == hi+1:
		return from + ".." + to + ": categories count from 0"
	case family.Discrete():
		return "the whole numbers " + from + ".." + to
	}
	return "the finite numbers from " + from + " to " + to
}
