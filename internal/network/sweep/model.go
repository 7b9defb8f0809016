package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// kind says how an atom gets its value from its arguments.
type kind uint8

const (
	drawn   kind = iota // normal around args[0]
	summed              // args[0], which is too long to be carried around
	applied             // proc(args...)
	chosen              // args[1] if args[0] > 0, else args[2]
)

// atom is a quantity that forms treat as a variable. Each latent is followed by
// the atoms that it owns: those of which it is the last latent to be drawn.
type atom struct {
	kind kind
	// shared is set if many commands read the atom.
	shared bool
	node   ir.ID
	owner  int32 // a latent's number
	args   []form
	proc   *proc.Proc
}

// latent is a Sample with what follows from it.
type latent struct {
	// atom is its own, and end is the first one that it does not own.
	atom, end int32
	sd        float64
	// residuals holds the standardised residual of each observation it owns.
	residuals []form
	// scores lists the nodes of those observations.
	scores []ir.ID
}

// model is a flat graph as atoms and forms.
type model struct {
	graph   *ir.Graph
	atoms   []atom
	latents []latent
	// constants lists the observations and factors that depend on no latent.
	constants []ir.ID
	nonlinear bool
}

// A sum becomes an atom once it has more than maxPrivate atoms that are each
// read by at most fewReaders commands. That keeps the forms of a running total
// short, and leaves those of a regression's rows alone.
const maxPrivate, fewReaders = 8, 4

type builder struct {
	*model
	*algebra
	forms   []form
	readers []int32
	args    []form
	// residuals and scores back the latents' lists.
	residuals []form
	scores    []ir.ID
}

// newModel rewrites a flat graph that is covered, with its Samples in the given
// order. It returns early, with the node that it reached, if a is spent.
func newModel(g *ir.Graph, samples []ir.ID, a *algebra) (*model, *ir.Node) {
	b := builder{
		model: &model{graph: g, latents: make([]latent, 0, g.Latents), atoms: make([]atom, 0, g.Latents+2)}, algebra: a,
	}
	b.forms, b.readers = make([]form, len(g.Nodes)), make([]int32, len(g.Nodes))
	scoring := 0
	for i := len(g.Nodes) - 1; i >= 0; i-- {
		n := &g.Nodes[i]
		if n.Scores() && n.Op != ir.Sample {
			scoring++
		}
		if b.readers[i] > 0 || n.Scores() {
			for _, arg := range n.Args {
				b.readers[arg]++
			}
		}
	}
	b.residuals, b.scores = make([]form, 0, scoring), make([]ir.ID, 0, scoring)
	for _, id := range byOwner(g, samples) {
		if n := &g.Nodes[id]; b.readers[id] > 0 || n.Scores() {
			b.forms[id] = b.read(id, n)
			if a.spent() {
				return nil, n
			}
		}
	}
	return b.model, nil
}

// read returns the form of a node, and notes its atom or observation.
func (b *builder) read(id ir.ID, n *ir.Node) form {
	switch n.Op {
	case ir.Const:
		return form{constant: n.Value}
	case ir.Copy:
		return b.forms[n.Args[0]]
	case ir.Sample:
		b.latents = append(b.latents, latent{
			atom: int32(len(b.atoms)), sd: b.scale(n),
			residuals: b.residuals[len(b.residuals):], scores: b.scores[len(b.scores):],
		})
		return b.add(id, drawn, nil, b.forms[n.Args[0]])
	case ir.Observe, ir.Factor:
		b.score(id, n)
	case ir.If:
		test := b.combine(1, b.forms[n.Args[0]], -1, b.forms[n.Args[1]])
		if test.lead() >= 0 {
			return b.add(id, chosen, nil, test, b.forms[n.Args[2]], b.forms[n.Args[3]])
		} else if test.constant > 0 {
			return b.forms[n.Args[2]]
		}
		return b.forms[n.Args[3]]
	case ir.Call:
		return b.call(id, n, b.forms[n.Args[0]], b.forms[n.Last()])
	}
	// A LogPDF is left only in the constant term of a compressed regression.
	return form{}
}

func (b *builder) scale(n *ir.Node) float64 {
	scale := b.forms[n.Args[1]].constant
	if n.Family == dist.NormalVar {
		return math.Sqrt(scale)
	}
	return scale
}

func (b *builder) score(id ir.ID, n *ir.Node) {
	if len(b.latents) == 0 {
		b.constants = append(b.constants, id)
		return
	}
	sd, l := b.scale(n), &b.latents[len(b.latents)-1]
	b.residuals = append(b.residuals, b.affine(b.forms[n.Args[0]], 1/sd, -b.forms[n.Last()].constant/sd))
	b.scores = append(b.scores, id)
	l.residuals, l.scores = l.residuals[:len(l.residuals)+1], l.scores[:len(l.scores)+1]
}

func (b *builder) call(id ir.ID, n *ir.Node, x, y form) form {
	switch {
	case x.lead() < 0 && y.lead() < 0:
		return form{constant: n.Proc.Eval(x.constant, y.constant)}
	case n.Proc == proc.Add:
		return b.shorten(id, b.combine(1, x, 1, y))
	case n.Proc == proc.Sub:
		return b.shorten(id, b.combine(1, x, -1, y))
	case n.Proc == proc.Neg:
		return b.affine(x, -1, 0)
	case n.Proc == proc.Mul && x.lead() < 0:
		return b.affine(y, x.constant, 0)
	case n.Proc == proc.Mul && y.lead() < 0:
		return b.affine(x, y.constant, 0)
	case n.Proc == proc.Div && y.lead() < 0:
		return b.affine(x, 1/y.constant, 0)
	case len(n.Args) == 1:
		return b.add(id, applied, n.Proc, x)
	}
	return b.add(id, applied, n.Proc, x, y)
}

func (b *builder) shorten(id ir.ID, f form) form {
	private := 0
	for _, t := range f.terms {
		if !b.atoms[t.atom].shared {
			private++
		}
	}
	if private <= maxPrivate {
		return f
	}
	return b.add(id, summed, nil, f)
}

func (b *builder) add(id ir.ID, k kind, p *proc.Proc, args ...form) form {
	if len(b.args)+len(args) > cap(b.args) {
		b.args = make([]form, 0, min(2*cap(b.args)+8, 1<<10))
	}
	b.args = append(b.args, args...)
	owner := len(b.latents) - 1
	b.atoms = append(b.atoms, atom{
		kind: k, shared: k != summed &&
			b.readers[id] > fewReaders, node: id, owner: int32(owner), args: b.args[len(b.args)-len(args):], proc: p,
	})
	b.latents[owner].end = int32(len(b.atoms))
	b.nonlinear = b.nonlinear || k == applied || k == chosen
	return b.of(int32(len(b.atoms) - 1))
}
