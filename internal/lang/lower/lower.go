// Package lower turns a checked syntax tree and its data into an ir.Graph.
//
// It interprets the program once. Whatever depends only on data is computed
// there and then, and the rest becomes atomic commands. The body of a loop is
// interpreted once for all passes, with a column in place of the counter. Only a
// short or irregular recurrence is unrolled.
package lower

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// Mode says what becomes of observations.
type Mode uint8

const (
	// Infer scores them.
	Infer Mode = iota
	// Simulate draws them, and drops factors.
	Simulate
	// Replicate is Simulate, except that later commands see an observed
	// variable's observed value and not its replicate.
	Replicate
)

// Input is what a program is lowered with.
type Input struct {
	// Foreign, if set, makes the graph, and Statements are only its outline.
	Foreign     Foreign
	Statements  []*syntax.Stmt
	Procs       proc.Table
	MaxCommands int
	// Data may lack a name until it is read.
	Data map[string]*Tensor
	// Levels holds the labels of each category among the data.
	Levels map[string][]string
	// Unused lists the other names that the user gave, for the message when
	// Data lacks one.
	Unused []string
	// Given turns latents into observations.
	Given map[string]float64
	// Replaced overrides the values of observations, by name.
	Replaced map[string]float64
	// NodesHint is about how many nodes the graph will have, if that is known.
	NodesHint int

	// sites is nameSites of siteText, which a caller may since have replaced.
	sites    map[*syntax.Stmt]site
	siteText []*syntax.Stmt
}

// Prepared returns in with the work that needs no data done, for all its lowerings.
func (in Input) Prepared() Input {
	if in.sites == nil || !slices.Equal(in.siteText, in.Statements) {
		in.sites, in.siteText = nameSites(in.Statements), slices.Clone(in.Statements)
	}
	return in
}

// Relative to MaxCommands: the values that all plates may hold, and the
// commands that they may unroll to.
const (
	valuesPerCommand = 50
	flatPerCommand   = 4
)

type lowerer struct {
	Input
	policy
	ctx   context.Context
	mode  Mode
	graph *ir.Graph
	args  ir.IDs
	cells []float64

	namespace
	// byName holds the program's functions, and visible how many came before each.
	byName  map[string]*syntax.Function
	visible map[*syntax.Function]int
	// counters holds the enclosing for loops' counters, outermost first.
	counters []*entity
	frame    *frame
	root     *frame
	// opened is the first node of the outermost open plate.
	opened ir.ID
	// guarded counts the enclosing branches that a draw selects. Within one, an
	// invalid constant is no error, since no run need take the branch.
	guarded int
	// guards holds those that are statements.
	guards []guard
	// partial holds the answers of mayBeNaN for the first nodes.
	partial []bool

	// inEquations means that the graph is that of a differential equation's function.
	inEquations bool

	open *recurrence
	// attempted means that a recurrence has been begun, and hasLoopRegion that one
	// was a loop of the text.
	attempted, hasLoopRegion bool
	// folded holds, by node, the first rows of a recurrence's command, with NaN in
	// those that depend on a draw. operands is scratch, by node.
	folded   [][]float64
	operands []float64

	independent map[*syntax.Stmt]bool
	used        map[string]bool // names of Given that were found
	lengths     []lengthUse

	commands, values float64
}

// policy says which recurrences are unrolled, however long they are.
type policy struct {
	unrollAll bool
	unrolled  []*syntax.Stmt
}

// mostRetries is how many loops are found irregular one by one, before all are
// unrolled. It keeps the time of lowering linear.
const mostRetries = 3

// Graph lowers the program.
func (in Input) Graph(mode Mode) (*ir.Graph, error) {
	if in.Foreign != nil {
		return in.Foreign.Graph(in, mode)
	}
	var p policy
	for {
		l := in.newLowerer(context.Background(), mode, p)
		g, err := l.run()
		switch {
		case err == nil && l.hasLoopRegion:
			g.Written = func(ctx context.Context) (*ir.Graph, error) {
				return in.newLowerer(ctx, mode, policy{unrollAll: true}).run()
			}
			return g, nil
		case err == nil || !l.attempted:
			return g, err
		case l.open != nil && l.open.loop != nil && len(p.unrolled) < mostRetries && !errors.Is(err, fault.ErrLimit):
			p.unrolled = append(p.unrolled, l.open.loop)
		default:
			p.unrollAll = true
		}
	}
}

func (in Input) newLowerer(ctx context.Context, mode Mode, p policy) *lowerer {
	l := &lowerer{
		Input: in.Prepared(), policy: p, ctx: ctx, mode: mode, graph: ir.New(), root: &frame{rows: 1},
		namespace:   namespace{scope: make(map[string]*entity, len(in.Statements))},
		independent: map[*syntax.Stmt]bool{}, used: map[string]bool{},
	}
	l.frame, l.locals = l.root, make([]string, 0, len(in.Statements))
	l.graph.Nodes = make([]ir.Node, 0, max(in.NodesHint, 2*len(in.Statements)))
	l.graph.MaxFlat = in.MaxFlat()
	return l
}

func (l *lowerer) run() (g *ir.Graph, err error) {
	defer fault.Recover(&err)
	l.block(l.Statements)
	for _, name := range slices.Sorted(maps.Keys(l.Given)) {
		if !l.used[name] {
			return nil, fault.Errorf(fault.ErrData, "cannot condition on %s: the program has no latent variable of that name", name)
		}
	}
	if l.mode == Infer {
		l.checkLengths()
	}
	return l.graph, nil
}

// fail reports an error in one row of the current frame.
func (l *lowerer) fail(pos fault.Pos, kind error, row int, format string, args ...any) {
	var where []string
	for _, counter := range l.counters {
		if !strings.HasPrefix(counter.name, hiddenPrefix) {
			where = append(where, fmt.Sprintf("%s = %v", counter.name, proc.At(l.lift(counter.value).known, row)))
		}
	}
	message := fmt.Sprintf(format, args...)
	if where != nil {
		message += " (where " + strings.Join(where, ", ") + ")"
	}
	fault.Throw(pos.Errorf(kind, "%s", message))
}

// afford fails if that many more commands and values would pass the limits.
func (l *lowerer) afford(pos fault.Pos, commands, values float64) {
	switch most := float64(l.MaxCommands); {
	case l.commands+commands > most:
		fault.Throw(pos.Errorf(fault.ErrLimit, "the program unrolls to more than %d commands: raise Limits.Commands", l.MaxCommands))
	case l.values+values > min(valuesPerCommand*most, 1<<31-1):
		fault.Throw(pos.Errorf(fault.ErrLimit, "the program's plates hold more than %.0f values: raise Limits.Commands",
			valuesPerCommand*most))
	}
}

func (l *lowerer) spend(pos fault.Pos, commands, values int) {
	l.afford(pos, float64(commands), float64(values))
	l.commands += float64(commands)
	l.values += float64(values)
}

// add appends a node to frame f, and returns its value.
func (l *lowerer) add(f *frame, n ir.Node) value {
	l.spend(n.Pos, l.cost(f, &n), f.rows)
	n.Plate = f.plate
	return value{node: l.graph.Add(n), frame: f}
}

// cost returns the commands that a node counts as. In a recurrence it counts in
// each pass, with its constants, since most methods run it pass by pass.
func (l *lowerer) cost(f *frame, n *ir.Node) int {
	if f.passes == 0 || n.Known() || n.Op.Reads() == ir.IndexedRow {
		return 1
	}
	each := 1
	for _, arg := range n.Args {
		if constant := &l.graph.Nodes[arg]; constant.Known() && constant.Name == nil {
			each++
		}
	}
	return each * f.passes
}

// column allocates a known column of the current frame.
func (l *lowerer) column(pos fault.Pos) []float64 {
	l.spend(pos, 0, l.frame.rows)
	return make([]float64, l.frame.rows)
}
