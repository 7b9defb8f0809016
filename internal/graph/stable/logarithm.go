package stable

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// quality says how good a formula for a logarithm is.
type quality uint8

const (
	none   quality = iota // there is no formula
	plain                 // no better than the log of the value
	stable                // right where the value underflows, overflows or cancels
	sharp                 // also right to its last digits near 0, so that it gives the log of 1 less the value
)

type logarithm struct {
	id      ir.ID
	quality quality
}

type request struct {
	id         ir.ID
	complement bool
}

// log returns the logarithm of an old command's value, or of 1 less it.
func (r *rewriter) log(id ir.ID, complement bool) logarithm {
	l, ok := r.logs[request{id, complement}]
	if !ok {
		l = r.at(id).derive(id, complement)
		r.logs[request{id, complement}] = l
	}
	return l
}

func (s site) derive(id ir.ID, complement bool) logarithm {
	n := s.node(id)
	switch n.Op {
	case ir.Const, ir.Data:
		return s.logKnown(id, complement)
	case ir.Copy:
		return s.log(n.Args[0], complement)
	case ir.Gather, ir.If, ir.Pick:
		if l := s.logChoice(n, complement); l.quality >= stable {
			return l
		}
	}
	if sum := s.expand(id, 0); !sum.is(id) {
		if complement {
			sum = sum.times(-1)
			sum.constant++
		}
		if l := s.logSum(sum); l.quality >= stable {
			return l
		}
	}
	if complement {
		return s.logComplement(id)
	}
	if l := s.logFormula(n); l.quality >= stable {
		return l
	}
	// The log of a continuous value that may be 0 has no gradient there.
	if bounds := s.bounds(id); bounds.Lo > 0 || bounds.Lo == 0 && bounds.Whole {
		return logarithm{s.call(proc.Log, id), plain}
	}
	return logarithm{}
}

func (s site) logKnown(id ir.ID, complement bool) logarithm {
	logs := slices.Clone(s.graph.Values(id))
	if complement {
		vec.Neg(logs, logs)
		vec.Log1p(logs, logs)
	} else {
		vec.Log(logs, logs)
	}
	if s.node(id).Op == ir.Const {
		return logarithm{s.number(logs[0]), plain}
	}
	return logarithm{s.add(ir.Node{Op: ir.Data, Table: &ir.Table{Columns: [][]float64{logs}}}), plain}
}

// options returns the arguments of a Gather, If or Pick that it chooses among.
func options(n *ir.Node) []ir.ID {
	switch n.Op {
	case ir.If:
		return n.Args[2:]
	case ir.Pick:
		return n.Args[1:]
	}
	return n.Args
}

// choose returns a command like n, with each option replaced.
func (s site) choose(n *ir.Node, replace func(ir.ID) (ir.ID, bool)) (ir.ID, bool) {
	choice := ir.Node{Op: n.Op, Table: n.Table, Args: slices.Clone(n.Args)}
	for k, option := range options(n) {
		id, ok := replace(option)
		if !ok {
			return 0, false
		}
		// A Gather counts on its sources' rows.
		if plate := s.node(option).Plate; n.Op == ir.Gather && s.node(id).Plate != plate {
			id = s.at(option).add(ir.Node{Op: ir.Copy, Args: []ir.ID{id}})
			s.node(id).Plate = plate
		}
		options(&choice)[k] = id
	}
	return s.add(choice), true
}

func (s site) logChoice(n *ir.Node, complement bool) logarithm {
	best, worst := none, sharp
	id, ok := s.choose(n, func(option ir.ID) (ir.ID, bool) {
		l := s.log(option, complement)
		best = max(best, l.quality)
		if l.quality != plain {
			worst = min(worst, l.quality)
		}
		return l.id, l.quality != none
	})
	if !ok {
		return logarithm{}
	}
	return logarithm{id, min(best, worst)}
}

// operand returns the log of a term of a product or a sum, which must not be negative.
func (r *rewriter) operand(id ir.ID) logarithm {
	if r.bounds(id).Lo < 0 {
		return logarithm{}
	}
	return r.log(id, false)
}

// mostSummed is the longest sum over a plate whose log is taken term by term.
const mostSummed = 256

// logFormula returns the log of an exponential, a product, a power or a sum.
func (s site) logFormula(n *ir.Node) logarithm {
	if n.Op == ir.Sum && n.Plate == 0 && s.graph.Rows(n.Args[0]) <= mostSummed {
		return s.logOfRows(n.Args[0])
	}
	if n.Op != ir.Call {
		return logarithm{}
	}
	x, y := n.Args[0], n.Last()
	switch n.Proc {
	case proc.Exp:
		return logarithm{x, sharp}
	case proc.Sqrt:
		return s.logPower(x, s.number(0.5))
	case proc.Square:
		return s.logPower(x, s.number(2))
	case proc.Pow:
		return s.logPower(x, y)
	case proc.Mul, proc.Div, proc.Add:
	default:
		return logarithm{}
	}
	a, b := s.operand(x), s.operand(y)
	if a.quality == none || b.quality == none || max(a.quality, b.quality) < stable {
		return logarithm{}
	}
	switch n.Proc {
	case proc.Mul:
		if a.quality != stable && b.quality != stable && max(s.bounds(x).Hi, s.bounds(y).Hi) <= 1 {
			return logarithm{s.call(proc.Add, a.id, b.id), sharp}
		}
		return logarithm{s.call(proc.Add, a.id, b.id), stable}
	case proc.Div:
		return logarithm{s.call(proc.Sub, a.id, b.id), stable}
	}
	return logarithm{s.call(proc.LogAddExp, a.id, b.id), stable}
}

func (s site) logPower(base, exponent ir.ID) logarithm {
	// 0 to the power 0 is 1, where the product of their logs would be NaN.
	l := s.operand(base)
	power := s.node(exponent)
	if l.quality < stable || s.bounds(base).Lo == 0 && power.Op != ir.Const || power.Op == ir.Const && power.Value == 0 {
		return logarithm{}
	}
	return logarithm{s.call(proc.Mul, exponent, l.id), l.quality}
}

func (s site) logOfRows(terms ir.ID) logarithm {
	l := s.operand(terms)
	if l.quality < stable || s.node(l.id).Plate != s.node(terms).Plate {
		return logarithm{}
	}
	var total ir.ID
	for row := range int32(s.graph.Rows(terms)) {
		term := s.add(ir.Node{Op: ir.Gather, Args: []ir.ID{l.id}, Table: &ir.Table{Index: []int32{row}}})
		if row > 0 {
			term = s.call(proc.LogAddExp, total, term)
		}
		total = term
	}
	return logarithm{total, stable}
}

// logComplement returns the log of 1 less a value that is no sum.
func (s site) logComplement(id ir.ID) logarithm {
	if a, b, ok := s.share(id); ok {
		return logarithm{s.call(proc.Neg, s.call(softplus, s.call(proc.Sub, a, b))), sharp}
	}
	if l := s.log(id, false); l.quality == sharp {
		return logarithm{s.call(proc.Log1mExp, l.id), sharp}
	}
	return logarithm{s.call(log1p, s.call(proc.Neg, id)), plain}
}

// share returns the logs of a and b if a command is a / (a + b), and one is stable.
func (r *rewriter) share(id ir.ID) (logA, logB ir.ID, ok bool) {
	n := r.node(id)
	if n.Op != ir.Call || n.Proc != proc.Div || r.node(n.Last()).Proc != proc.Add {
		return 0, 0, false
	}
	parts := r.node(n.Last()).Args
	k := slices.IndexFunc(parts, func(part ir.ID) bool { return r.equal(part, n.Args[0], 0) })
	if k < 0 {
		return 0, 0, false
	}
	a, b := r.operand(parts[k]), r.operand(parts[1-k])
	return a.id, b.id, min(a.quality, b.quality) != none && max(a.quality, b.quality) >= stable
}

// deepest is how many commands deep a formula is compared or expanded.
const deepest = 8

// equal reports whether two old commands are the same formula.
func (r *rewriter) equal(x, y ir.ID, depth int) bool {
	a, b := r.node(x), r.node(y)
	switch {
	case x == y:
		return true
	case a.Op != b.Op || a.Proc != b.Proc || a.Plate != b.Plate || depth > deepest:
		return false
	case a.Known():
		return slices.Equal(r.graph.Values(x), r.graph.Values(y))
	case a.Op == ir.Gather:
		return slices.Equal(a.Args, b.Args) && slices.Equal(a.Table.Index, b.Table.Index)
	}
	return a.Op == ir.Call && slices.EqualFunc(a.Args, b.Args, func(x, y ir.ID) bool { return r.equal(x, y, depth+1) })
}

// logit returns the log odds of a probability, if it has a stable formula.
func (r *rewriter) logit(id ir.ID) (ir.ID, bool) {
	s, n := r.at(id), r.node(id)
	switch {
	case n.Op == ir.Call && n.Proc == proc.Sigmoid:
		return n.Args[0], true
	case n.Op == ir.Copy:
		return r.logit(n.Args[0])
	case n.Op == ir.Gather && len(n.Args) == 1:
		return s.choose(n, r.logit)
	}
	if a, b, ok := r.share(id); ok {
		return s.call(proc.Sub, a, b), true
	}
	yes, no := r.log(id, false), r.log(id, true)
	if yes.quality == none || no.quality < stable {
		return 0, false
	}
	return s.call(proc.Sub, yes.id, no.id), true
}

// sum is a constant plus a few multiples of curves.
type sum struct {
	constant float64
	terms    []term
}

// term is weight * curve(scale * x).
type term struct {
	weight, scale float64
	curve         curve
	x             ir.ID
}

type curve uint8

const (
	itself curve = iota
	exponential
	logistic
	gaussian // the standard normal distribution function
)

// curves writes each procedure as constant + weight * curve(scale * x).
var curves = map[string]struct {
	constant, weight, scale float64
	curve                   curve
}{
	"sigmoid": {0, 1, 1, logistic}, "tanh": {-1, 2, 2, logistic}, "expm1": {-1, 1, 1, exponential},
	"erf": {-1, 2, math.Sqrt2, gaussian}, "erfc": {0, 2, -math.Sqrt2, gaussian}, "normcdf": {0, 1, 1, gaussian},
}

func (m sum) is(id ir.ID) bool {
	return m.constant == 0 && len(m.terms) == 1 && m.terms[0] == term{weight: 1, x: id}
}

func (m sum) times(c float64) sum {
	out := sum{c * m.constant, slices.Clone(m.terms)}
	for k := range out.terms {
		out.terms[k].weight *= c
	}
	return out
}

// expand writes an old command as a sum.
func (r *rewriter) expand(id ir.ID, depth int) sum {
	n, whole := r.node(id), sum{terms: []term{{weight: 1, x: id}}}
	switch {
	case n.Op == ir.Const:
		return sum{constant: n.Value}
	case n.Op == ir.Copy:
		return r.expand(n.Args[0], depth)
	case n.Op != ir.Call || depth > deepest:
		return whole
	}
	x, y := r.node(n.Args[0]), r.node(n.Last())
	switch p := n.Proc; {
	case p == proc.Add || p == proc.Sub:
		a, b := r.expand(n.Args[0], depth+1), r.expand(n.Args[1], depth+1)
		if p == proc.Sub {
			b = b.times(-1)
		}
		return sum{a.constant + b.constant, append(a.terms, b.terms...)}
	case p == proc.Neg:
		return r.expand(n.Args[0], depth+1).times(-1)
	case p == proc.Mul && x.Op == ir.Const:
		return r.expand(n.Args[1], depth+1).times(x.Value)
	case p == proc.Mul && y.Op == ir.Const:
		return r.expand(n.Args[0], depth+1).times(y.Value)
	case p == proc.Div && y.Op == ir.Const:
		return r.expand(n.Args[0], depth+1).times(1 / y.Value)
	}
	if c, ok := curves[n.Proc.Name]; ok && n.Proc == builtin(n.Proc.Name) {
		return sum{c.constant, []term{{c.weight, c.scale, c.curve, n.Args[0]}}}
	}
	return whole
}

// logCurve returns the log of a term's curve, or of 1 less it.
func (s site) logCurve(t term, complement bool) logarithm {
	switch {
	case t.curve == itself:
		l := s.log(t.x, complement)
		if l.quality == plain && complement && !s.node(t.x).Known() {
			l.quality = sharp // log1p
		}
		return l
	case t.curve == exponential && complement:
		return logarithm{s.call(proc.Log1mExp, t.x), sharp}
	case t.curve == exponential:
		return logarithm{t.x, sharp}
	case complement:
		return logarithm{s.logDistribution(t.curve, s.times(-t.scale, t.x)), sharp}
	}
	return logarithm{s.logDistribution(t.curve, s.times(t.scale, t.x)), sharp}
}

func (s site) logDistribution(c curve, x ir.ID) ir.ID {
	if c == gaussian {
		return s.call(logNormalCDF, x)
	}
	return s.call(proc.Neg, s.call(softplus, s.call(proc.Neg, x)))
}

// scaled returns the log of a positive multiple of a value.
func (s site) scaled(c float64, l logarithm) logarithm {
	if l.quality == none || !(c > 0) {
		return logarithm{}
	}
	if c > 1 {
		l.quality = min(l.quality, stable)
	}
	return logarithm{s.plus(math.Log(c), l.id), l.quality}
}

// logSum returns the log of a sum of one curve and a constant, or of a difference of two.
func (s site) logSum(m sum) logarithm {
	if len(m.terms) == 2 && m.constant == 0 && m.terms[0].weight == -m.terms[1].weight {
		a, b := m.terms[0], m.terms[1]
		if a.weight < 0 {
			a, b = b, a
		}
		return s.scaled(a.weight, s.logDifference(a, b))
	}
	if len(m.terms) != 1 {
		return logarithm{}
	}
	switch t := m.terms[0]; {
	case m.constant == 0:
		return s.scaled(t.weight, s.logCurve(t, false))
	case m.constant == -t.weight && m.constant > 0:
		return s.scaled(m.constant, s.logCurve(t, true))
	case m.constant == -t.weight && (t.curve == exponential || t.curve == itself && s.node(t.x).Proc == proc.Exp):
		x := s.logCurve(t, false).id
		return s.scaled(t.weight, logarithm{s.call(proc.Add, x, s.call(proc.Log1mExp, s.call(proc.Neg, x))), stable})
	case m.constant > 0 && t.weight > 0 && t.curve == itself:
		if l := s.scaled(t.weight/m.constant, s.operand(t.x)); l.quality >= stable {
			return s.scaled(m.constant, logarithm{s.call(softplus, l.id), stable})
		}
	}
	return logarithm{}
}

// logDifference returns the log of one curve less another.
func (s site) logDifference(a, b term) logarithm {
	var upper, lower ir.ID
	if a.curve == b.curve && a.curve >= logistic {
		// By symmetry F(x) - F(y) is F(-y) - F(-x). The lesser pair is in the lower tail.
		x, y := s.times(a.scale, a.x), s.times(b.scale, b.x)
		upper = s.logDistribution(a.curve, s.call(minimum, x, s.call(proc.Neg, y)))
		lower = s.logDistribution(a.curve, s.call(minimum, y, s.call(proc.Neg, x)))
	} else {
		logA, logB := s.logCurve(a, false), s.logCurve(b, false)
		if min(logA.quality, logB.quality) < stable || b.curve == itself && s.bounds(b.x).Lo < 0 {
			return logarithm{}
		}
		upper, lower = logA.id, logB.id
	}
	return logarithm{s.call(proc.Add, upper, s.call(proc.Log1mExp, s.call(proc.Sub, lower, upper))), stable}
}
