// Package noncentre rewrites each latent whose scale depends on other latents as its location
// plus its scale times a standard latent. That removes the funnel of a hierarchical model whose
// data say little of each group (Papaspiliopoulos, Roberts and Sköld, "A General Framework for
// the Parametrization of Hierarchical Models").
package noncentre

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// standardSuffix ends the name of a standard latent.
const standardSuffix = ".standard"

// scaleOf returns the place of a centred latent's scale among its arguments, or -1 for any
// other command. For dist.NormalVar it is that of the variance.
func scaleOf(g *ir.Graph, n *ir.Node) int {
	if n.Op != ir.Sample || linear(n.Family).Location() < 0 {
		return -1
	}
	k := linear(n.Family).Scale()
	if n.Family == dist.NormalVar {
		k = 1
	}
	// A negative scale gives a run weight zero, which the product would not.
	if k < 0 || g.Nodes[n.Args[k]].Known() || !ir.Memo(g, signsOf)[n.Args[k]] {
		return -1
	}
	return k
}

// linear returns the family of a latent, or of its logarithm if that is what the parameters shift and stretch.
func linear(f dist.Family) dist.Family {
	if f == dist.LogNormal {
		return dist.Normal
	}
	return f
}

// nonNegative says of each command whether its form proves that.
type nonNegative []bool

func signsOf(g *ir.Graph) nonNegative {
	signs := make(nonNegative, len(g.Nodes))
	for i := range g.Nodes {
		n := &g.Nodes[i]
		all := !slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return !signs[arg] })
		switch n.Op {
		case ir.Const, ir.Data:
			signs[i] = slices.Min(g.Values(ir.ID(i))) >= 0
		case ir.Copy, ir.Gather, ir.Sum:
			signs[i] = all
		case ir.Sample:
			lo, _ := n.Family.Support(nil)
			lower, _ := n.Family.Bounds()
			signs[i] = lo >= 0 || lower >= 0 && signs[n.Args[lower]]
		case ir.Call:
			switch n.Proc.Name {
			case "exp", "square", "abs", "softplus", "sigmoid", "hypot":
				signs[i] = true
			case "sqrt", "max", "min", proc.Add.Name, proc.Mul.Name, proc.Div.Name:
				signs[i] = all
			case proc.Pow.Name:
				signs[i] = signs[n.Args[0]]
			}
		}
	}
	return signs
}

// Centred reports whether a command of g is a latent that Of rewrites.
func Centred(g *ir.Graph, n *ir.Node) bool { return scaleOf(g, n) >= 0 }

// Funnel returns a centred latent, and a latent that its scale depends on. They are nil if g
// has none.
func Funnel(g *ir.Graph) (effect, scale *ir.Node) {
	effect = g.Find(func(n *ir.Node) bool { return Centred(g, n) })
	if effect == nil {
		return nil, nil
	}
	root := effect.Args[scaleOf(g, effect)]
	parents, _ := g.Prune(func(id ir.ID, _ *ir.Node) bool { return id == root })
	for i := range parents.Nodes {
		if parents.Nodes[i].Op == ir.Sample {
			scale = &parents.Nodes[i]
		}
	}
	if scale == nil {
		return nil, nil
	}
	return effect, scale
}

// Of returns g in non-centred form, with the same evidence. Each latent keeps its slot. One that
// was rewritten has another name, and a derived variable bears the old one.
func Of(g *ir.Graph) *ir.Graph {
	out := ir.New()
	out.Plates, out.MaxFlat, out.Latents = g.Plates, g.MaxFlat, g.Latents
	push := func(n ir.Node) ir.ID {
		out.Nodes = append(out.Nodes, n)
		return ir.ID(len(out.Nodes) - 1)
	}
	zero, one := push(ir.Node{Op: ir.Const}), push(ir.Node{Op: ir.Const, Value: 1})
	// A recurrence reads later commands, so all the new places are found first.
	moved, next := make([]ir.ID, len(g.Nodes)), one
	for i := range g.Nodes {
		next++
		if n := &g.Nodes[i]; scaleOf(g, n) >= 0 {
			next += 4
		}
		moved[i] = next
	}
	for _, n := range g.Nodes {
		k := scaleOf(g, &n)
		n.Args = slices.Clone(n.Args)
		for j, arg := range n.Args {
			n.Args[j] = moved[arg]
		}
		if k < 0 {
			push(n)
			continue
		}
		family, name := linear(n.Family), *n.Name
		stretch := ir.Node{Op: ir.Copy, Plate: n.Plate, Pos: n.Pos, Args: []ir.ID{n.Args[k]}}
		if n.Family == dist.NormalVar {
			stretch.Op, stretch.Proc = ir.Call, proc.Sqrt
		}
		location, scale, standard := n.Args[family.Location()], push(stretch), n
		name.Base += standardSuffix
		standard.Family, standard.Name, standard.Args[family.Location()], standard.Args[k] = family, &name, zero, one
		offset := push(ir.Node{Op: ir.Call, Proc: proc.Mul, Plate: n.Plate, Pos: n.Pos, Args: []ir.ID{scale, push(standard)}})
		sum := push(ir.Node{Op: ir.Call, Proc: proc.Add, Plate: n.Plate, Pos: n.Pos, Args: []ir.ID{location, offset}})
		value := ir.Node{Op: ir.Copy, Plate: n.Plate, Row: n.Row, Pos: n.Pos, Name: n.Name, Args: []ir.ID{sum}}
		if family != n.Family {
			value.Op, value.Proc = ir.Call, proc.Exp
		}
		push(value)
	}
	return out
}
