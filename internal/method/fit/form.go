package fit

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/noncentre"
	"github.com/metappl/metappl/internal/running/dist"
)

// form is what a program's commands say of where its posterior can have ridges.
type form struct {
	// flat and curved have an entry per slot. A latent is flat if its prior is improper. It is not
	// curved if it is only a coefficient of predictors in which the log density is concave.
	flat, curved []bool
	// order lists the slots that are worth a profile, with the bounded ones, such as scales, first.
	order                  []int
	factors, jumps, funnel bool
}

func formOf(g *ir.Graph) form {
	g = g.Reduced()
	f := form{flat: make([]bool, g.Latents), curved: make([]bool, g.Latents), jumps: g.Jumps() != nil}
	effect, _ := noncentre.Funnel(g)
	f.funnel = effect != nil
	curved, used := make([]bool, len(g.Nodes)), make([]bool, len(g.Nodes))
	for i := len(g.Nodes) - 1; i >= 0; i-- {
		n := &g.Nodes[i]
		if !used[i] && !n.Scores() {
			continue
		}
		for k, arg := range n.Args {
			used[arg] = true
			curved[arg] = curved[arg] || !straightIn(g, n, k) || curved[i] && !n.Scores() || int(arg) >= i
		}
		f.factors = f.factors || n.Op == ir.Factor
	}
	var unbounded []int
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Sample {
			continue
		}
		_, concave := n.Family.ConcaveIn()
		lo, _ := n.Family.Support(nil)
		for row := range g.Rows(ir.ID(i)) {
			slot := int(n.Slot) + row
			f.flat[slot], f.curved[slot] = !n.Family.Proper(), curved[i] || !concave && n.Family != dist.Flat
			switch {
			case g.Latents > fewLatents && len(n.Name.Index) > 0:
			case lo < 0:
				unbounded = append(unbounded, slot)
			default:
				f.order = append(f.order, slot)
			}
		}
	}
	f.order = append(f.order, unbounded...)
	return f
}

// straightIn reports whether a command is affine in an argument with known coefficients, or is a
// score that is concave in it.
func straightIn(g *ir.Graph, n *ir.Node, k int) bool {
	switch n.Op {
	case ir.Copy, ir.Gather, ir.Sum, ir.Linear:
		return true
	case ir.Call:
		known := slices.ContainsFunc(n.Args, func(id ir.ID) bool { return g.Nodes[id].Known() })
		return n.Proc.Additive || n.Proc.Linear[k] && known
	case ir.Sample, ir.Observe:
		in, ok := n.Family.ConcaveIn()
		return ok && in == k
	}
	return false
}
