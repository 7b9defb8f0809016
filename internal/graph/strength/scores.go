package strength

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// splitCategories gives the rows of each outcome of a normalised categorical a plate, which computes that weight
// alone. The log of a sigmoid among its factors is a Bernoulli's mass, and that of an exponential is its power.
func splitCategories(g *ir.Graph, n *ir.Node) func(*builder) {
	if n.Op != ir.Observe || n.Family != dist.Categorical || !n.Normalised && !isSoftmax(g, n.Params()) {
		return nil
	}
	const leastEach = 8 // rows of an outcome, on average
	weights, count := n.Params(), g.Plates[n.Plate].Rows
	rows, factors := make([][]int32, len(weights)), make([][]ir.ID, len(weights))
	for k, weight := range weights {
		factors[k] = operands(g, weight, proc.Mul)
		// A factor that could be negative in a row would have to be checked in every row.
		unsure := func(id ir.ID) bool {
			f := &g.Nodes[id]
			return f.Plate != 0 && !isCall(f, proc.Sigmoid) && !isCall(f, proc.Exp)
		}
		if slices.ContainsFunc(factors[k], unsure) || count < leastEach*len(weights) {
			return nil
		}
	}
	for row := range count {
		k, ok := ir.Option(proc.At(g.Values(n.Last()), row), len(weights))
		if !ok {
			return nil
		}
		rows[k] = append(rows[k], int32(row))
	}
	return func(b *builder) {
		for k := range weights {
			b.addLogs(factors[k], rows[k])
		}
	}
}

// isSoftmax reports whether each weight is exp(its term - the logsumexp of all the terms).
func isSoftmax(g *ir.Graph, weights []ir.ID) bool {
	var total ir.ID
	var terms []ir.ID
	// Stan counts from 1, and so has a first weight of 0.
	if first := &g.Nodes[weights[0]]; first.Op == ir.Const && first.Value == 0 && len(weights) > 1 {
		weights = weights[1:]
	}
	for k, id := range weights {
		if !isCall(&g.Nodes[id], proc.Exp) || !isCall(&g.Nodes[g.Nodes[id].Args[0]], proc.Sub) {
			return false
		}
		difference := g.Nodes[g.Nodes[id].Args[0]].Args
		if k == 0 {
			total, terms = difference[1], operands(g, difference[1], proc.LogAddExp)
		}
		if difference[1] != total || len(terms) != len(weights) || !g.Same(difference[0], terms[k]) {
			return false
		}
	}
	return true
}

// operands returns the leaves of a tree of calls of one procedure in a plate.
func operands(g *ir.Graph, id ir.ID, p *proc.Proc) []ir.ID {
	const most = 64
	leaves := []ir.ID{id}
	for k := 0; k < len(leaves) && len(leaves) < most; {
		if n := &g.Nodes[leaves[k]]; n.Plate != 0 && isCall(n, p) {
			leaves = slices.Replace(leaves, k, k+1, n.Args...)
		} else {
			k++
		}
	}
	return leaves
}

// addLogs scores the logarithms of some rows of some factors.
func (b *builder) addLogs(factors []ir.ID, rows []int32) {
	var s *selection
	if rows != nil {
		s = b.selectRows(rows)
	}
	for _, id := range factors {
		switch n := b.Nodes[id]; {
		case n.Plate == 0 && s == nil: // which is still NaN if it is negative
			b.factor(b.call(proc.Mul, b.constant(0), b.call(proc.Sqrt, id)))
		case n.Plate == 0:
			b.factor(b.call(proc.Mul, b.constant(float64(len(rows))), b.call(proc.Log, id)))
		case s == nil:
		case n.Proc == proc.Sigmoid:
			b.observe(dist.BernoulliLogit, s.take(n.Args[0]), s.data(pick([]float64{1}, rows)))
		default:
			b.add(ir.Node{Op: ir.Factor, Plate: s.plate}, s.take(n.Args[0]))
		}
	}
}

// proportionalHazards scores Weibull or exponential times, which may be censored from above at known limits, as
// Poisson counts of 0 or 1 whose rate is the cumulative hazard: Aitkin and Clayton's device.
func proportionalHazards(g *ir.Graph, n *ir.Node) func(*builder) {
	if n.Op != ir.Observe {
		return nil
	}
	family, params := n.Family, n.Params()
	lower, upper := []float64{0}, []float64{math.Inf(1)}
	if family.Wrapper() == dist.Censored && g.Nodes[params[0]].Known() && g.Nodes[params[1]].Known() {
		family, lower, upper, params = family.Parts().Family, g.Values(params[0]), g.Values(params[1]), params[2:]
	}
	if family != dist.Weibull && family != dist.Exponential || g.Nodes[params[len(params)-1]].Plate == 0 ||
		family == dist.Weibull && g.Nodes[params[0]].Plate != 0 {
		return nil
	}
	rows := allRows(g.Plates[n.Plate].Rows)
	times, events := pick(g.Values(n.Last()), rows), make([]float64, len(rows))
	for i, t := range times {
		if !(t > max(proc.At(lower, i), 0) && t <= min(proc.At(upper, i), math.MaxFloat64)) {
			return nil
		}
		if t < proc.At(upper, i) {
			events[i] = 1
		}
	}
	return func(b *builder) {
		vec.Log(times, times)
		s := b.selectRows(rows)
		logTime, last := s.data(times), s.log(params[len(params)-1])
		var logHazard ir.ID
		if family == dist.Weibull {
			logHazard = b.call(proc.Mul, params[0], b.call(proc.Sub, logTime, last))
			b.factor(b.call(proc.Mul, b.constant(vec.Sum(events)), b.call(proc.Log, params[0])))
		} else {
			logHazard = b.call(proc.Add, logTime, last)
		}
		b.observe(dist.PoissonLog, logHazard, s.data(events))
		b.factor(b.constant(-vec.Dot(events, times)))
	}
}

// normalMixture finds a mixture of normals that is written with logaddexp, and gives it the family's kernel.
func normalMixture(g *ir.Graph, n *ir.Node) func(*builder) {
	// A shorter plate is scored over particles, where that kernel is no quicker.
	const leastMixed = 160
	if n.Op != ir.Factor || g.Plates[n.Plate].Rows < leastMixed {
		return nil
	}
	terms := operands(g, n.Args[0], proc.LogAddExp)
	var logWeights, params []ir.ID
	var outcomes []float64
	for _, term := range terms {
		logWeight, part := weightedNormal(g, term)
		if part == nil || len(terms) == 1 || outcomes != nil && !slices.Equal(outcomes, g.Values(part.Last())) {
			return nil
		}
		logWeights, params, outcomes = append(logWeights, logWeight), append(params, part.Params()...), g.Values(part.Last())
	}
	family, err := dist.Mixture(slices.Repeat([]dist.Part{{Family: dist.Normal, Arity: 2}}, len(terms)))
	if err != nil {
		return nil
	}
	return func(b *builder) {
		var logTotal ir.ID
		for k, id := range logWeights {
			logWeights[k] = b.inRoot(id)
			if k == 0 {
				logTotal = logWeights[0]
			} else {
				logTotal = b.call(proc.LogAddExp, logTotal, logWeights[k])
			}
		}
		var weights []ir.ID
		for _, id := range logWeights {
			weights = append(weights, b.call(proc.Exp, b.call(proc.Sub, id, logTotal)))
		}
		b.factor(b.call(proc.Mul, b.constant(float64(len(outcomes))), logTotal))
		b.observe(family, append(append(weights, params...), b.selectRows(allRows(len(outcomes))).data(outcomes))...)
	}
}

// weightedNormal splits a term into a number that all rows share, which is -1 if there is none, and the log density
// of data under one normal. That is nil for any other term.
func weightedNormal(g *ir.Graph, id ir.ID) (logWeight ir.ID, part *ir.Node) {
	logWeight, part = -1, &g.Nodes[id]
	if isCall(part, proc.Add) {
		k := slices.IndexFunc(part.Args, func(arg ir.ID) bool { return isLevel(&g.Nodes[arg]) })
		if k < 0 {
			return 0, nil
		}
		logWeight, part = part.Args[k], &g.Nodes[part.Args[1-k]]
	}
	if part.Op != ir.LogPDF || part.Family != dist.Normal || g.Nodes[part.Last()].Op != ir.Data ||
		g.Nodes[part.Args[0]].Plate != 0 || g.Nodes[part.Args[1]].Plate != 0 {
		return 0, nil
	}
	return logWeight, part
}

// isLevel reports whether a node is in the root, or is a Linear whose rows are all alike.
func isLevel(n *ir.Node) bool {
	return n.Plate == 0 || n.Op == ir.Linear && !slices.ContainsFunc(n.Table.Columns, varies)
}

func varies(column []float64) bool { return !slices.Equal(column[1:], column[:len(column)-1]) }

// inRoot returns the one value of a level node, or 0 for -1.
func (b *builder) inRoot(id ir.ID) ir.ID {
	if id < 0 {
		return b.constant(0)
	}
	n := b.Nodes[id]
	if n.Plate == 0 {
		return id
	}
	sum := b.constant(n.Table.Columns[0][0])
	for k, arg := range n.Args {
		sum = b.call(proc.Add, sum, b.call(proc.Mul, b.constant(n.Table.Columns[1+k][0]), arg))
	}
	return sum
}
