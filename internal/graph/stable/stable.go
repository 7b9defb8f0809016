// Package stable rewrites the formulas of a graph that lose their digits in floating
// point, such as log(1 - sigmoid(x)), into forms that are equal in exact arithmetic
// and keep them. Otherwise a probability that rounds to 0 or 1 cuts off part of the
// posterior.
package stable

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Rewrite returns g with stable formulas, or g itself if it needs none. The latents,
// their slots and the named variables stay as they are. A command that the package does
// not know is a value of which it assumes nothing.
func Rewrite(g *ir.Graph) *ir.Graph {
	var r *rewriter
	for i := range g.Nodes {
		if !suspect(g, &g.Nodes[i]) {
			continue
		}
		if r == nil {
			r = &rewriter{graph: g, replaced: map[ir.ID]ir.Node{}, ranges: map[ir.ID]interval.Range{}, logs: map[request]logarithm{}}
		}
		r.rewrite(ir.ID(i))
	}
	if r == nil || len(r.replaced) == 0 {
		return g
	}
	return r.assemble()
}

var logitFamily = map[dist.Family]dist.Family{dist.Bernoulli: dist.BernoulliLogit, dist.Binomial: dist.BinomialLogit}

// suspect reports whether a command is of a kind that may need rewriting.
func suspect(g *ir.Graph, n *ir.Node) bool {
	computed := func(id ir.ID) bool { return !g.Nodes[id].Known() && g.Nodes[id].Op != ir.Sample }
	switch n.Op {
	case ir.Call:
		return (n.Proc == proc.Log || n.Proc == log1p) && computed(n.Args[0]) ||
			n.Proc == proc.Sub && g.Nodes[n.Args[1]].Proc == proc.Sigmoid
	case ir.Sample, ir.Observe, ir.LogPDF:
		if n.Family == dist.Categorical { // often of a large table, in which there is nothing to rewrite
			return slices.ContainsFunc(n.Params(), func(id ir.ID) bool {
				weight := &g.Nodes[id]
				return computed(id) && (weight.Op != ir.Pick || slices.ContainsFunc(weight.Args[1:], computed))
			})
		}
		return (n.Family == dist.Bernoulli || n.Family == dist.Binomial) && slices.ContainsFunc(n.Params(), computed)
	}
	return false
}

// rewriter adds commands to a graph. Their IDs follow the graph's own.
type rewriter struct {
	graph    *ir.Graph
	added    []addition
	replaced map[ir.ID]ir.Node
	ranges   map[ir.ID]interval.Range
	logs     map[request]logarithm
}

// addition is a new command, and the old one that it is to follow.
type addition struct {
	ir.Node
	after ir.ID
}

// site is a place for new commands: after an old one, and in a plate unless all their
// arguments are in the root.
type site struct {
	*rewriter
	after ir.ID
	user  *ir.Node
}

func (r *rewriter) at(id ir.ID) site { return site{r, id, r.node(id)} }

func (r *rewriter) node(id ir.ID) *ir.Node {
	if k := int(id) - len(r.graph.Nodes); k >= 0 {
		return &r.added[k].Node
	}
	return &r.graph.Nodes[id]
}

func (s site) add(n ir.Node) ir.ID {
	n.Pos = s.user.Pos
	if n.Op == ir.Gather || n.Op == ir.Data || slices.ContainsFunc(n.Args, func(id ir.ID) bool { return s.node(id).Plate != 0 }) {
		n.Plate = s.user.Plate
	}
	s.added = append(s.added, addition{n, s.after})
	return ir.ID(len(s.graph.Nodes) + len(s.added) - 1)
}

func (s site) number(x float64) ir.ID { return s.add(ir.Node{Op: ir.Const, Value: x}) }

func (s site) call(p *proc.Proc, args ...ir.ID) ir.ID {
	return s.add(ir.Node{Op: ir.Call, Proc: p, Args: args})
}

func (s site) times(c float64, id ir.ID) ir.ID {
	if c == 1 {
		return id
	}
	return s.call(proc.Mul, s.number(c), id)
}

func (s site) plus(c float64, id ir.ID) ir.ID {
	if c == 0 {
		return id
	}
	return s.call(proc.Add, s.number(c), id)
}

// safeMargin is the distance from 0 and 1 at which a probability keeps ten digits.
const safeMargin = 1e-6

func (r *rewriter) rewrite(id ir.ID) {
	n := r.graph.Nodes[id]
	s := site{r, id - 1, r.node(id)}
	n.Args = slices.Clone(n.Args)
	switch {
	case n.Op == ir.Call && n.Proc == proc.Sub:
		if one := r.node(n.Args[0]); one.Op != ir.Const || one.Value != 1 {
			return
		}
		n.Proc, n.Args = proc.Sigmoid, []ir.ID{s.call(proc.Neg, r.node(n.Args[1]).Args[0])}
	case n.Op == ir.Call:
		l := r.log(n.Args[0], false)
		if n.Proc == log1p {
			sum := r.expand(n.Args[0], 0)
			sum.constant++
			l = r.at(n.Args[0]).logSum(sum)
			if l.quality == plain || r.node(l.id).Proc == log1p {
				return
			}
		}
		if l.quality < stable {
			return
		}
		n.Op, n.Proc, n.Args = ir.Copy, nil, []ir.ID{l.id}
	case n.Family == dist.Categorical:
		if !s.weights(n.Params()) {
			return
		}
		n.Normalised = false
	default:
		p := &n.Params()[len(n.Params())-1]
		if bounds := r.bounds(*p); bounds.Lo > safeMargin && bounds.Hi < 1-safeMargin {
			return
		}
		logit, ok := r.logit(*p)
		if !ok {
			return
		}
		n.Family, *p = logitFamily[n.Family], logit
	}
	r.replaced[id] = n
}

// weights replaces a categorical's weights by the exponentials of their stable logs, less
// the greatest, and reports whether that helps.
func (s site) weights(ids []ir.ID) bool {
	logs, helps := make([]ir.ID, len(ids)), false
	for k, id := range ids {
		l := s.log(id, false)
		if l.quality == none {
			return false
		}
		logs[k], helps = l.id, helps || l.quality >= stable && s.node(l.id).Proc != log1p
	}
	if !helps {
		return false
	}
	top := logs[0]
	for _, l := range logs[1:] {
		top = s.call(maximum, top, l)
	}
	for k, l := range logs {
		ids[k] = s.call(proc.Exp, s.call(proc.Sub, l, top))
	}
	return true
}

// bounds returns the range of an old command.
func (r *rewriter) bounds(id ir.ID) interval.Range {
	bounds, ok := r.ranges[id]
	if ok {
		return bounds
	}
	switch n := r.node(id); n.Op {
	case ir.Const, ir.Data:
		bounds = interval.Of(r.graph.Values(id)...)
	case ir.Copy, ir.Gather, ir.Call, ir.If, ir.Pick, ir.LogPDF, ir.Sample:
		args := make([]interval.Range, len(n.Args))
		for k, arg := range n.Args {
			args[k] = r.bounds(arg)
		}
		bounds = interval.Command(n.Op, n.Proc, n.Family, args)
	default:
		bounds = interval.Any
	}
	r.ranges[id] = bounds
	return bounds
}

// assemble returns the graph with the replacements, and the additions that they use.
func (r *rewriter) assemble() *ir.Graph {
	g := r.graph
	order := make([]ir.ID, len(g.Nodes)+len(r.added))
	for i := range order {
		order[i] = ir.ID(i)
	}
	place := func(id ir.ID) int {
		if k := int(id) - len(g.Nodes); k >= 0 {
			return int(r.added[k].after)
		}
		return int(id)
	}
	slices.SortStableFunc(order, func(a, b ir.ID) int { return place(a) - place(b) })
	moved := make([]ir.ID, len(order))
	for to, id := range order {
		moved[id] = ir.ID(to)
	}
	all := &ir.Graph{Plates: g.Plates, Latents: g.Latents, MaxFlat: g.MaxFlat, Nodes: make([]ir.Node, len(order))}
	var args ir.IDs
	for to, id := range order {
		n, ok := r.replaced[id]
		if !ok {
			n = *r.node(id)
		}
		n.Args = args.Of(n.Args...)
		for k, arg := range n.Args {
			n.Args[k] = moved[arg]
		}
		all.Nodes[to] = n
	}
	out, _ := all.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() || n.Name != nil })
	out.Origin, out.Fingerprint, out.FromOne, out.Labels = g.Origin, g.Fingerprint, g.FromOne, g.Labels
	out.Generated = g.Generated
	return out
}
