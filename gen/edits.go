package gen

import (
	"math"
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// What FuzzFunction draws from, by number of arguments.
var (
	fuzzProcs = map[int][]*proc.Proc{
		1: {proc.Neg, proc.Square, proc.Sqrt, proc.Abs, proc.Exp, proc.Log, proc.Tanh, proc.Sigmoid, proc.NL, proc.MM},
		2: {proc.Add, proc.Sub, proc.Mul, proc.Div, proc.LogAddExp, proc.Rosenbrock},
	}
	fuzzFamilies = map[int][]dist.Family{
		1: {dist.HalfNormal, dist.Exponential, dist.Bernoulli, dist.BernoulliLogit, dist.Poisson},
		2: {dist.Normal, dist.NormalVar, dist.Laplace, dist.Logistic, dist.LogNormal, dist.Uniform, dist.Gamma, dist.Beta},
		3: {dist.StudentT},
	}
)

// Each edit reports whether it changed the draft.

func (d *draft) fuzzFunction() bool {
	if len(d.lines) == 0 {
		return false
	}
	n := &d.nodes[d.lines[d.r.IntN(len(d.lines))]]
	procs, families := fuzzProcs[len(operands(n))], fuzzFamilies[len(operands(n))]
	if n.Op == ir.Observe {
		procs = nil
	}
	if n.Op != ir.Call && !n.Scores() || len(families) == 0 {
		return false
	}
	before := *n
	k := d.r.IntN(len(procs) + len(families))
	if k < len(procs) {
		n.Op, n.Proc, n.Family = ir.Call, procs[k], 0
		// A call of constants would be folded away.
		return n.Proc != before.Proc && slices.ContainsFunc(n.Args, d.isLine)
	}
	n.Proc, n.Family = nil, families[k-len(procs)]
	if n.Op == ir.Call {
		n.Op = ir.Sample
	}
	if n.Name == nil {
		n.Name = d.freshName()
	}
	return n.Op != before.Op || n.Family != before.Family
}

func (d *draft) fuzzConstant() bool {
	line, k, ok := d.pickUse(func(arg ir.ID) bool { return !d.isLine(arg) })
	if !ok {
		return false
	}
	x := d.nodes[d.nodes[d.lines[line]].Args[k]].Value
	if d.r.IntN(2) == 0 && x != 0 {
		x *= math.Exp(d.r.NormFloat64())
	} else {
		x += max(math.Abs(x), 1) * d.r.NormFloat64()
	}
	d.setArg(d.lines[line], k, d.constant(x))
	return true
}

func (d *draft) swapLines() bool {
	if len(d.lines) < 2 {
		return false
	}
	// The later line must lie before the first user of the earlier one, and use
	// nothing from there on.
	i := d.r.IntN(len(d.lines) - 1)
	passed, partners := map[ir.ID]bool{d.lines[i]: true}, []int(nil)
	for j := i + 1; j < len(d.lines) && !slices.Contains(d.nodes[d.lines[j]].Args, d.lines[i]); j++ {
		if !slices.ContainsFunc(d.nodes[d.lines[j]].Args, func(arg ir.ID) bool { return passed[arg] }) {
			partners = append(partners, j)
		}
		passed[d.lines[j]] = true
	}
	if partners == nil {
		return false
	}
	j := partners[d.r.IntN(len(partners))]
	d.lines[i], d.lines[j] = d.lines[j], d.lines[i]
	return true
}

func (d *draft) cutAndGlue() bool {
	line, k, ok := d.pickUse(d.isLine)
	if !ok {
		return false
	}
	id, other := d.lines[line], d.lines[d.r.IntN(line)]
	if d.nodes[other].Op == ir.Observe || other == d.nodes[id].Args[k] {
		return false
	}
	d.setArg(id, k, other)
	return true
}

func (d *draft) createAndUse() bool {
	line, k, ok := d.pickUse(func(ir.ID) bool { return true })
	values, largest := d.run()
	if !ok || math.IsNaN(largest) {
		return false
	}
	// The new latent is about as large as what it replaces.
	id := d.lines[line]
	x, spread := values[d.nodes[id].Args[k]], 0.1+0.9*d.r.Float64()
	family, a, b := dist.Normal, x, spread*max(math.Abs(x), 1)
	if x > 0 && d.r.IntN(2) == 0 {
		family, a, b = dist.LogNormal, math.Log(x), spread
	}
	created := d.add(ir.Node{Op: ir.Sample, Family: family, Name: d.freshName(), Args: []ir.ID{d.constant(a), d.constant(b)}})
	d.setArg(id, k, created)
	d.lines = slices.Insert(d.lines, line, created)
	return true
}

func (d *draft) isLine(id ir.ID) bool { return d.nodes[id].Op != ir.Const }

// operands returns a line's arguments, without an observed value.
func operands(n *ir.Node) []ir.ID {
	if n.Op == ir.Observe {
		return n.Params()
	}
	return n.Args
}

// pickUse returns argument k of a line, evenly among those that match.
func (d *draft) pickUse(match func(arg ir.ID) bool) (line, k int, ok bool) {
	seen := 0
	for i, id := range d.lines {
		for j, arg := range operands(&d.nodes[id]) {
			if match(arg) {
				seen++
				if d.r.IntN(seen) == 0 {
					line, k = i, j
				}
			}
		}
	}
	return line, k, seen > 0
}

func (d *draft) freshName() *ir.Name {
	for i := 1; ; i++ {
		base := "r" + strconv.Itoa(i)
		if !slices.ContainsFunc(d.nodes, func(n ir.Node) bool { return n.Name != nil && n.Name.Base == base }) {
			return &ir.Name{Base: base, Variable: true}
		}
	}
}
