package amortise

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/engine"
)

// MaxLatents is the most latents of a class.
const MaxLatents = 50

// Latent is one that all the programs of a class have.
type Latent struct {
	Name   string `json:"name"`
	Family string `json:"family"`
}

func isLatent(n *ir.Node) bool { return n.Op == ir.Sample && !n.Name.Observed }

// latentsOf lists the latents of a graph, or says why no network could propose them.
func latentsOf(g *ir.Graph) (latents []Latent, err error) {
	for i := range g.Nodes {
		n := &g.Nodes[i]
		switch {
		case !isLatent(n):
		case n.Family.Discrete() || !n.Family.Proper():
			return nil, n.Pos.Errorf(fault.ErrUnsupported, "an amortiser proposes continuous latents with proper priors, and not %s", n.Describe(0))
		case len(latents)+g.Rows(ir.ID(i)) > MaxLatents:
			return nil, n.Pos.Errorf(fault.ErrUnsupported, "an amortiser proposes at most %d latents, and %s makes more", MaxLatents, n.Name.Base)
		default:
			for row := range g.Rows(ir.ID(i)) {
				latents = append(latents, Latent{n.Label(row), n.Family.String()})
			}
		}
	}
	if latents == nil {
		return nil, fault.Errorf(fault.ErrUnsupported, "the program has no latent for an amortiser to propose")
	}
	return latents, nil
}

// prior maps a program's latents to standard coordinates and back.
type prior struct {
	graph *ir.Graph // flat: the latents, and what their distributions need
	// places gives each of its latent nodes' place among the class's, and slots each
	// place's slot in the program.
	places []int
	slots  []int32
	// A latent's unconstrained coordinate is centre + scale times its standard one.
	centre, scale []float64
}

// newPrior takes each latent's centre and scale from its quantiles, with the latents
// before it at their medians. flat must have just the given latents.
func newPrior(flat *ir.Graph, latents []Latent) (*prior, error) {
	g, _ := flat.Prune(func(_ ir.ID, n *ir.Node) bool { return isLatent(n) })
	dim := len(latents)
	p := &prior{graph: g, places: make([]int, len(g.Nodes)), slots: make([]int32, dim), centre: make([]float64, dim), scale: make([]float64, dim)}
	values, found := make([]float64, len(g.Nodes)), 0
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Sample {
			values[i] = n.Eval(values)
			continue
		}
		d := n.Dist(values)
		values[i] = d.Quantile(0.5)
		if n.Name.Observed {
			continue
		}
		k := placeOf(latents, n, found)
		if k < 0 {
			return nil, n.Pos.Errorf(fault.ErrUnsupported, "the amortiser's class has no latent %s", n.Describe(0))
		}
		b := engine.BijectionOf(d)
		p.places[i], p.slots[k], p.centre[k] = k, n.Slot, b.Unconstrain(values[i])
		p.scale[k] = (b.Unconstrain(d.Quantile(layers.OneSigma)) - b.Unconstrain(d.Quantile(1-layers.OneSigma))) / 2
		if math.IsNaN(p.centre[k]-p.centre[k]) || !(p.scale[k] > 0) || math.IsInf(p.scale[k], 0) {
			// The medians of its parents are invalid for it, or its quantiles round to an end.
			p.centre[k], p.scale[k] = 0, 1
		}
		found++
	}
	if found < dim {
		return nil, fault.Errorf(fault.ErrUnsupported, "the program has %d of the %d latents of the amortiser's class", found, dim)
	}
	return p, nil
}

// placeOf returns a node's place among the latents, which is probably guess, or -1.
func placeOf(latents []Latent, n *ir.Node, guess int) int {
	own := Latent{n.Label(0), n.Family.String()}
	for k := range latents {
		if at := (guess + k) % len(latents); latents[at] == own {
			return at
		}
	}
	return -1
}

// walk runs the priors in order. set is given each latent's place and map, and returns its value.
func (p *prior) walk(values []float64, set func(place int, b engine.Bijection) float64) {
	for i := range p.graph.Nodes {
		switch n := &p.graph.Nodes[i]; {
		case n.Op != ir.Sample:
			values[i] = n.Eval(values)
		case n.Name.Observed:
			values[i] = n.Dist(values).Quantile(0.5)
		default:
			values[i] = set(p.places[i], engine.BijectionOf(n.Dist(values)))
		}
	}
}

// latentsAt returns a column for each place, with the latents at some standard coordinates.
func (p *prior) latentsAt(points [][]float64) [][]float64 {
	columns, values := engine.UnclearedColumns(len(p.slots), len(points)), make([]float64, len(p.graph.Nodes))
	for i, z := range points {
		p.walk(values, func(k int, b engine.Bijection) float64 {
			columns[k][i], _ = b.Constrain(p.centre[k] + p.scale[k]*z[k])
			return columns[k][i]
		})
	}
	return columns
}

// standardise stores in z the standard coordinates of the latents that latent returns.
// values has an element for each node of the prior's graph.
func (p *prior) standardise(z, values []float64, latent func(place int) float64) {
	p.walk(values, func(k int, b engine.Bijection) float64 {
		x := latent(k)
		z[k] = (b.Unconstrain(x) - p.centre[k]) / p.scale[k]
		return x
	})
}

// node returns the Sample of the latent at a place.
func (p *prior) node(place int) *ir.Node {
	return p.graph.Find(func(n *ir.Node) bool { return isLatent(n) && n.Slot == p.slots[place] })
}
