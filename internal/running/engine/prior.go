package engine

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// priorForm is how a Sample is scored: by a family that has its arguments from one on, plus a constant.
type priorForm struct {
	family   dist.Family
	from     int
	constant float64
	prepared *dist.Prior // or nil
}

// prior returns the log density of a Sample's latents.
func (c *command) prior(differentiate bool) float64 {
	if c.normal != nil {
		if logDensity, ok := c.normal.score(differentiate); ok {
			return logDensity
		}
	}
	f := &c.form
	if f.family == dist.Flat {
		return 0
	}
	var dx []float64
	var dp [][]float64
	if differentiate {
		dx, dp = c.Adjoint, c.Adjoints[f.from:]
	}
	if f.prepared != nil {
		if sum, ok := f.prepared.SumLogProb(c.Value, c.Args[f.from:], dx, dp); ok {
			return sum + f.constant
		}
	}
	return f.family.SumLogProb(c.Rows, c.Value, c.Args[f.from:], dx, dp, &c.Work.Scratch) + f.constant
}

func (c *compiler) priorForm(made *command) priorForm {
	n := made.Node
	form, ok := c.sorted[n]
	switch {
	case !n.Family.Proper():
		return priorForm{family: dist.Flat}
	case !ok:
		form.family = n.Family
	}
	if made.normal == nil {
		var buffer [8][]float64
		form.prepared = form.family.Prior(made.Rows, c.known(buffer[:0], made, len(n.Args))[form.from:])
	}
	return form
}

// known appends a command's first few arguments, with nil for those that depend on a latent.
func (c *compiler) known(list [][]float64, made *command, count int) [][]float64 {
	for k, arg := range made.Node.Args[:count] {
		list = append(list, nil)
		if c.graph.Nodes[arg].Known() {
			list[k] = made.Args[k]
		}
	}
	return list
}

// sortedForms finds the elements of sorted samples. Each is the least of the k draws that are left, given that they exceed
// the one before. The tail masses of neighbours cancel, which leaves k times the density of one draw.
func sortedForms(g *ir.Graph) (forms map[*ir.Node]priorForm) {
	for id := range ir.ID(len(g.Nodes)) {
		last, ok := orderStatisticOf(g, id)
		if !ok || last.draws != 1 {
			continue
		}
		chain := []orderStatistic{last}
		for at := last; ok && at.after >= 0; {
			before, found := orderStatisticOf(g, at.after)
			ok = found && before.draws == at.draws+1 && before.family == at.family && forms[before.Node].from == 0 &&
				slices.EqualFunc(before.params(), at.params(), g.Same)
			chain, at = append(chain, before), before
		}
		if ok && forms == nil {
			forms = map[*ir.Node]priorForm{}
		}
		for k := 0; k < len(chain) && ok; k++ {
			forms[chain[k].Node] = chain[k].priorForm
		}
	}
	return forms
}

// orderStatistic is a Sample that is the least of some draws, all above an earlier node unless after is -1.
type orderStatistic struct {
	*ir.Node
	priorForm
	draws float64
	after ir.ID
}

func (o orderStatistic) params() []ir.ID { return o.Args[o.from:] }

func orderStatisticOf(g *ir.Graph, id ir.ID) (o orderStatistic, ok bool) {
	n := &g.Nodes[id]
	if n.Op != ir.Sample || !n.Family.Compound() || g.Recurrent(n.Plate) {
		return o, false
	}
	constant := func(id ir.ID) float64 {
		if g.Nodes[id].Op != ir.Const {
			return math.NaN()
		}
		return g.Nodes[id].Value
	}
	least, bounds := n.Family, 0
	if least.Wrapper() == dist.Truncated {
		least, bounds = least.Parts().Family, 2
	}
	if least.Wrapper() != dist.Least {
		return o, false
	}
	o = orderStatistic{Node: n, draws: constant(n.Args[bounds]), after: -1}
	o.priorForm = priorForm{family: least.Parts().Family, from: bounds + 1, constant: float64(g.Rows(id)) * math.Log(o.draws)}
	if bounds == 0 {
		return o, true
	}
	var params []float64
	for _, arg := range o.params() {
		params = append(params, constant(arg))
	}
	lo, hi := o.family.Support(params)
	o.after = n.Args[0]
	if floor := &g.Nodes[o.after]; floor.Op == ir.Call && floor.Proc == (proc.Table{}).Lookup("max") && constant(floor.Args[0]) <= lo {
		o.after = floor.Args[1]
	}
	if constant(o.after) <= lo {
		o.after = -1
	}
	// Only the map from the coordinate keeps the latent above its bound.
	lower, _ := n.Family.Bounds()
	return o, constant(n.Args[1]) >= hi && (o.after < 0 || lower == 0 && g.Nodes[o.after].Plate == n.Plate)
}
