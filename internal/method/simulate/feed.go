package simulate

import (
	"context"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// To feed cells forward, the program is lowered with each lagged array as flat latents,
// which keeps what depends on them in the graph, and with each observation of them as
// link(logpdf(distribution, value)). Each link then becomes a draw, each cell the
// function of that draw which the observed expression implies, and the commands are put
// in an order that can run.

// link marks an observation of a lagged cell. No text can name it.
var link = proc.New(".link", 1, func(x, _ float64) float64 { return x }, nil)

// linked is the name of the draws that stand for links.
var linked = &ir.Name{Base: "a lagged observation", Observed: true}

// feedForward sets the model's graph if it has lagged data, and reports whether it did.
// Where a cell cannot be recovered from what is observed, or the program needs it to be
// known, lagged data stay covariates.
func (m *Model) feedForward(ctx context.Context) bool {
	in := m.source.Input()
	roles := RolesOf(in.Statements)
	lagged := roles.lagged()
	if len(lagged) == 0 {
		return false
	}
	in.Statements, in.Procs = opened(in.Statements, &roles, lagged, in.Data), proc.Table{link.Name: link}
	maps.Copy(in.Procs, m.source.Procs())
	g, err := in.Graph(lower.Simulate)
	if err == nil {
		g, err = g.FlatWithin(ctx)
	}
	if err != nil {
		return false
	}
	f := feeder{nodes: slices.Clone(g.Nodes), data: in.Data, lagged: lagged, solved: map[ir.ID]ir.ID{}}
	if !f.solveLinks() || !f.sort(true) && !f.sort(false) {
		return false
	}
	if !f.keepMissing() {
		return false
	}
	m.Graph, m.cells = f.out, f.cells
	return true
}

// opened returns a block with its lagged data as latents, and their observations as links.
func opened(block []*syntax.Stmt, roles *Roles, lagged map[string]bool, data map[string]*lower.Tensor) (out []*syntax.Stmt) {
	for _, s := range block {
		switch {
		case s.Kind == syntax.Data && lagged[s.Target.Name]:
			out = append(out, flatArray(s.Target, data[s.Target.Name].Shape()))
		case lagged[roles.subjects[s]]:
			score := call(s, link.Name, call(s, "logpdf", s.Dist, s.Value))
			unused := &syntax.Expr{Kind: syntax.Ref, Pos: s.Pos, Name: link.Name}
			out = append(out, &syntax.Stmt{Kind: syntax.Assign, Pos: s.Pos, Target: unused, Value: score})
			if s.Kind == syntax.Sample {
				out = append(out, &syntax.Stmt{Kind: syntax.Assign, Pos: s.Pos, Target: s.Target, Value: s.Value})
			}
		default:
			copied := *s
			copied.Body, copied.Else = opened(s.Body, roles, lagged, data), opened(s.Else, roles, lagged, data)
			out = append(out, &copied)
		}
	}
	return out
}

func call(at *syntax.Stmt, name string, args ...*syntax.Expr) *syntax.Expr {
	return &syntax.Expr{Kind: syntax.Call, Pos: at.Pos, Name: name, Args: args}
}

// flatArray returns the loops that make every element of an array a flat latent.
func flatArray(array *syntax.Expr, shape []int) *syntax.Stmt {
	target := *array
	s := &syntax.Stmt{Kind: syntax.Sample, Pos: array.Pos, Target: &target}
	s.Dist = call(s, "flat")
	for dimension := range shape {
		target.Args = append(target.Args, &syntax.Expr{Kind: syntax.Ref, Pos: array.Pos, Name: ".cell" + strconv.Itoa(dimension)})
	}
	for dimension, n := range slices.Backward(shape) {
		s = &syntax.Stmt{
			Kind: syntax.For, Pos: array.Pos, Target: target.Args[dimension], Body: []*syntax.Stmt{s},
			From: &syntax.Expr{Kind: syntax.Number}, To: &syntax.Expr{Kind: syntax.Number, Value: float64(n)},
		}
	}
	return s
}

type feeder struct {
	nodes  []ir.Node
	data   map[string]*lower.Tensor
	lagged map[string]bool
	// draws lists the Samples in the order of the text, and solved gives each observed
	// cell's value.
	draws  []ir.ID
	solved map[ir.ID]ir.ID
	// latest is the last cell that each node depends on, or -1.
	latest []ir.ID

	out   *ir.Graph
	moved []ir.ID
	cells []cell
}

func (f *feeder) isCell(id ir.ID) bool {
	n := &f.nodes[id]
	return n.Op == ir.Sample && n.Name != linked && !n.Name.Observed && f.lagged[n.Name.Base]
}

func (f *feeder) add(n ir.Node) ir.ID {
	f.nodes = append(f.nodes, n)
	return ir.ID(len(f.nodes) - 1)
}

// solveLinks adds a draw for each link, and the commands that give its cell.
func (f *feeder) solveLinks() bool {
	f.latest = make([]ir.ID, len(f.nodes))
	for id := range ir.ID(len(f.latest)) {
		n := f.nodes[id]
		f.latest[id] = -1
		for _, arg := range n.Args {
			f.latest[id] = max(f.latest[id], f.latest[arg])
		}
		switch {
		case f.isCell(id):
			f.latest[id] = id
		case n.Op == ir.Sample:
			f.draws = append(f.draws, id)
		case n.Proc == link:
			score := f.nodes[n.Args[0]]
			if score.Op != ir.LogPDF {
				return false
			}
			draw := f.add(ir.Node{Op: ir.Sample, Pos: n.Pos, Family: score.Family, Name: linked, Args: score.Params()})
			f.draws = append(f.draws, draw)
			if !f.solve(score.Last(), draw) {
				return false
			}
		}
	}
	return true
}

// inverses holds, for a procedure and each argument, the procedure that gives that argument
// from the result and the other one. A leading "~" swaps those two.
var inverses = map[string][2]string{
	"log": {"exp"}, "exp": {"log"}, "sqrt": {"square"}, "log1p": {"expm1"}, "logit": {"sigmoid"}, "asinh": {"sinh"},
	"neg": {"neg"}, "+": {"-", "-"}, "-": {"+", "~-"}, "*": {"/", "/"}, "/": {"*", "~/"},
}

// solve finds the last cell of an expression, given the expression's value.
func (f *feeder) solve(expression, value ir.ID) bool {
	for target := f.latest[expression]; expression != target; {
		n := f.nodes[expression]
		k := slices.IndexFunc(n.Args, func(arg ir.ID) bool { return f.latest[arg] == target })
		switch {
		case target < 0 || n.Op != ir.Copy && n.Op != ir.Call:
			return false
		case n.Op == ir.Call:
			name, args := inverses[n.Proc.Name][k], []ir.ID{value}
			if name == "" || len(n.Args) == 2 && f.latest[n.Args[1-k]] == target {
				return false
			}
			if len(n.Args) == 2 {
				args = append(args, n.Args[1-k])
			}
			if name[0] == '~' {
				name, args = name[1:], []ir.ID{args[1], args[0]}
			}
			value = f.add(ir.Node{Op: ir.Call, Pos: n.Pos, Proc: proc.Table(nil).Lookup(name), Args: args})
		}
		expression = n.Args[k]
	}
	_, twice := f.solved[expression]
	f.solved[expression] = value
	return !twice
}

// The states of a node that is not yet in the new graph.
const unvisited, visiting ir.ID = -1, -2

// sort builds the graph that runs forward, and reports whether there was no cycle. With
// eager set a cell is drawn when it is first read. Otherwise a read that comes before the
// draw, as a prior's use of the mean of the data does, sees the old value.
func (f *feeder) sort(eager bool) bool {
	f.out, f.moved, f.cells = ir.New(), slices.Repeat([]ir.ID{unvisited}, len(f.nodes)), nil
	drawn := map[ir.ID]ir.ID{} // by cell
	for id, value := range f.solved {
		for f.nodes[value].Op != ir.Sample {
			value = slices.Max(f.nodes[value].Args)
		}
		drawn[id] = value
	}
	var emit func(id ir.ID) (ir.ID, bool)
	emit = func(id ir.ID) (moved ir.ID, ok bool) {
		if f.isCell(id) {
			if value, ok := f.solved[id]; ok && (eager || f.moved[drawn[id]] >= 0) {
				return emit(value)
			}
			array, offset := f.place(id)
			return f.out.Add(ir.Node{Op: ir.Const, Value: f.data[array].Cells()[offset]}), true
		}
		if f.moved[id] != unvisited {
			return f.moved[id], f.moved[id] != visiting
		}
		n := f.nodes[id]
		f.moved[id], n.Args = visiting, slices.Clone(n.Args)
		for k, arg := range n.Args {
			if n.Args[k], ok = emit(arg); !ok {
				return 0, false
			}
		}
		f.moved[id] = f.out.Add(n)
		return f.moved[id], true
	}
	for _, id := range f.draws {
		if _, ok := emit(id); !ok {
			return false
		}
	}
	for _, id := range slices.Sorted(maps.Keys(f.solved)) {
		node, ok := emit(id)
		if !ok {
			return false
		}
		array, offset := f.place(id)
		f.cells = append(f.cells, cell{array, offset, node})
	}
	return true
}

// keepMissing makes the draw of each missing cell the latent that it is in the program, and reports whether it could.
func (f *feeder) keepMissing() bool {
	var present []cell
	for k, id := range slices.Sorted(maps.Keys(f.solved)) {
		c := f.cells[k]
		switch n := &f.out.Nodes[c.node]; {
		case !math.IsNaN(f.data[c.array].Cells()[c.offset]):
			present = append(present, c)
		case n.Op != ir.Sample || n.Family.Compound(): // which has another form as a latent
			return false
		default:
			n.Name, n.Row = f.nodes[id].Name, f.nodes[id].Row
		}
	}
	f.cells = present
	return true
}

// place returns where a cell is in the data.
func (f *feeder) place(id ir.ID) (array string, offset int) {
	n := &f.nodes[id]
	for dimension, length := range f.data[n.Name.Base].Shape() {
		offset = offset*length + int(proc.At(n.Name.Index[dimension], int(n.Row)))
	}
	return n.Name.Base, offset
}
