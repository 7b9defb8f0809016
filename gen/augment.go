package gen

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/ppl"
)

// Augmentation is a random edit that turns one program into another, from Wu
// and Goodman, "Foundation Posteriors for Approximate Probabilistic Inference".
type Augmentation int

const (
	// FuzzFunction replaces a procedure or distribution with another of as many
	// arguments.
	FuzzFunction Augmentation = iota
	// FuzzConstant draws a new value for a constant, near the old one.
	FuzzConstant
	// LineSwap exchanges two independent lines. It keeps the density.
	LineSwap
	// CutAndGlue replaces a use of a variable with another that is defined earlier.
	CutAndGlue
	// CreateAndUse puts a new latent in place of a variable or constant.
	CreateAndUse
)

var edits = [...]func(*draft) bool{
	FuzzFunction: (*draft).fuzzFunction, FuzzConstant: (*draft).fuzzConstant, LineSwap: (*draft).swapLines,
	CutAndGlue: (*draft).cutAndGlue, CreateAndUse: (*draft).createAndUse,
}

// Augmented returns the class whose programs are those of class after 1 to most
// edits, each chosen evenly from the given augmentations, or from all five.
//
// An edit is rejected, and another tried, if it makes the program improper: if
// one of 16 trial runs has an invalid parameter or a value that is not finite, or
// that is above a million and a thousand times the original's largest. So is
// one that leaves no latent. A program that admits no edit is left as it is.
// Observations are simulated afresh unless
// only lines were swapped.
//
// The programs print as atomic commands with their loops unrolled. Those of class
// must have proper priors and no factor, unless LineSwap is the only augmentation.
func Augmented(class Class, most int, augmentations ...Augmentation) Class {
	augmentations = slices.Clone(augmentations)
	if len(augmentations) == 0 {
		augmentations = []Augmentation{FuzzFunction, FuzzConstant, LineSwap, CutAndGlue, CreateAndUse}
	}
	return ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		if class == nil || most < 1 || most > 1000 || slices.Min(augmentations) < 0 || slices.Max(augmentations) > CreateAndUse {
			return nil, errors.New("Augmented needs a class, from 1 to 1000 edits, and augmentations of this package")
		}
		p, err := class.Sample(r)
		if err != nil {
			return nil, err
		}
		return augment((*program.Program)(p), 1+r.IntN(most), augmentations, r)
	})
}

func augment(p *program.Program, count int, augmentations []Augmentation, r *rand.Rand) (*ppl.Program, error) {
	g, err := p.Flat()
	if err != nil {
		return nil, err
	}
	d, bound := newDraft(g, r), 1e6
	if slices.ContainsFunc(augmentations, func(a Augmentation) bool { return a != LineSwap }) {
		if n := g.Find(func(n *ir.Node) bool { return n.Op == ir.Factor || n.Scores() && !n.Family.Proper() }); n != nil {
			return nil, n.Pos.Errorf(ppl.ErrModel, "%s cannot be simulated, so the program cannot be augmented", n.Describe(0))
		}
		if _, largest := d.run(); 1000*largest > bound {
			bound = 1000 * largest
		}
	}
	for attempts := 20 * count; count > 0 && attempts > 0; attempts-- {
		edited, a := d.clone(), augmentations[r.IntN(len(augmentations))]
		if edits[a](edited) && (a == LineSwap || edited.hasLatent() && edited.simulate(bound)) {
			d, count = edited, count-1
		}
	}
	statements, err := syntax.Parse(d.graph().String(), limit.Set{}.OrDefault().Depth)
	if err != nil {
		return nil, err
	}
	augmented, err := program.New(statements, p.Procs(), limit.Set{})
	return (*ppl.Program)(augmented), err
}

// draft is a flat program under edit. Nodes keep their IDs while lines move.
type draft struct {
	r     *rand.Rand
	nodes []ir.Node
	lines []ir.ID // the nodes that are not constants, in order
}

func newDraft(g *ir.Graph, r *rand.Rand) *draft {
	d := &draft{r: r, nodes: slices.Clone(g.Nodes)}
	for i := range g.Nodes {
		n := &d.nodes[i]
		if n.Op != ir.Const {
			d.lines = append(d.lines, ir.ID(i))
		}
		if n.Op == ir.Observe {
			// Its value gets a node of its own, which simulate can overwrite.
			d.setArg(ir.ID(i), len(n.Args)-1, d.constant(g.Nodes[n.Last()].Value))
		}
	}
	return d
}

func (d *draft) clone() *draft { return &draft{d.r, slices.Clone(d.nodes), slices.Clone(d.lines)} }

func (d *draft) add(n ir.Node) ir.ID {
	d.nodes = append(d.nodes, n)
	return ir.ID(len(d.nodes) - 1)
}

func (d *draft) constant(x float64) ir.ID { return d.add(ir.Node{Op: ir.Const, Value: x}) }

func (d *draft) setArg(id ir.ID, k int, arg ir.ID) {
	d.nodes[id].Args = slices.Clone(d.nodes[id].Args)
	d.nodes[id].Args[k] = arg
}

// run returns each node's value in one run, and the largest magnitude among the
// lines, which is NaN if the run is invalid.
func (d *draft) run() (values []float64, largest float64) {
	values = make([]float64, len(d.nodes))
	for i := range d.nodes {
		values[i] = d.nodes[i].Value
	}
	for _, id := range d.lines {
		if n := &d.nodes[id]; n.Scores() {
			law := n.Dist(values)
			values[id] = law.Sample(d.r)
			if math.IsInf(law.LogProb(values[id]), 0) {
				return nil, math.NaN()
			}
		} else {
			values[id] = n.Eval(values)
		}
		largest = max(largest, math.Abs(values[id]))
	}
	return values, largest
}

func (d *draft) hasLatent() bool {
	return slices.ContainsFunc(d.nodes, func(n ir.Node) bool { return n.Op == ir.Sample })
}

// simulate reports whether the draft is proper, and if so redraws its observations.
func (d *draft) simulate(bound float64) bool {
	var values []float64
	for range 16 {
		var largest float64
		values, largest = d.run()
		if !(largest < bound) {
			return false
		}
	}
	for _, id := range d.lines {
		if n := &d.nodes[id]; n.Op == ir.Observe {
			d.nodes[n.Last()].Value = values[id]
		}
	}
	return true
}

// graph returns the draft with each constant just before its first use.
func (d *draft) graph() *ir.Graph {
	g, moved := ir.New(), make(map[ir.ID]ir.ID, len(d.nodes))
	for _, id := range d.lines {
		n := d.nodes[id]
		n.Args = slices.Clone(n.Args)
		for k, arg := range n.Args {
			if _, ok := moved[arg]; !ok {
				moved[arg] = g.Add(d.nodes[arg])
			}
			n.Args[k] = moved[arg]
		}
		moved[id] = g.Add(n)
	}
	// An unnamed line that has lost its users would not be printed.
	g, _ = g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() || n.Name != nil })
	return g
}
