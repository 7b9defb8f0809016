// Package tape makes a graph from a record of scalar commands, for a front end whose
// language reassigns variables and leaves loops early.
//
// The front end runs its program once, on its data. It computes what is known, and
// records every other command under its site: the place in the text that it came
// from. Graph then makes one node of all the commands of a site. So a loop becomes a
// plate, an accumulation a Sum and a cycle of sites a recurrence, however they were
// written, and the number of nodes follows the text.
package tape

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
)

// Value is a known number, or the result of a command. The zero Value is 0.
type Value struct {
	// X is the number, if it is known.
	X float64
	// A positive site and its row name a command. A negative one is a tag.
	site, row int32
}

// Number returns a known value.
func Number(x float64) Value { return Value{X: x} }

// Tagged returns a known value that remembers which cell of which variable it is.
// Both count from 0.
func Tagged(x float64, variable, cell int) Value { return Value{x, int32(-1 - variable), int32(cell)} }

// Tag returns what Tagged was given.
func (v Value) Tag() (variable, cell int, tagged bool) {
	return int(-1 - v.site), int(v.row), v.site < 0
}

// Known reports whether v is a number.
func (v Value) Known() bool { return v.site <= 0 }

// Is reports whether v is known to be x.
func (v Value) Is(x float64) bool { return v.Known() && v.X == x }

// Same reports whether two values are one number, or one command.
func Same(a, b Value) bool {
	if a.Known() {
		return b.Known() && math.Float64bits(a.X) == math.Float64bits(b.X)
	}
	return a.site == b.site && a.row == b.row
}

// Variable names the commands of some sites. Its elements count from 1.
type Variable struct {
	// Name has no Index.
	Name ir.Name
	// Shape is nil for one number. Cells go by rows.
	Shape []int
	// Order is the variable's place among those that are listed.
	Order int
}

// Site holds the commands that one place in the text has made.
type Site struct {
	// Node gives their Op, Proc, Family and Pos. A Sum's arguments are its terms.
	ir.Node
	// Variable is set if the commands have names.
	Variable *Variable
	// Together keeps the commands in a plate of their own, whatever reads them.
	Together bool

	id, rows int32
	// order is the site's place in a pass of a loop.
	order int32
	// args has the arguments by rows. Those of a Sum end at ends, and the others
	// have the same number each.
	args  []Value
	ends  []int32
	arity int
	cells []int32
	// forward gives the command that has replaced each row, if one has.
	forward []Value

	rolling
}

// ID numbers the sites of a tape from 1.
func (s *Site) ID() int { return int(s.id) }

// Rows returns the number of commands.
func (s *Site) Rows() int { return int(s.rows) }

// At returns the result of one command.
func (s *Site) At(row int) Value { return Value{site: s.id, row: int32(row)} }

// Operands returns the arguments of one command.
func (s *Site) Operands(row int) []Value { return s.args[s.start(row):s.start(row+1)] }

func (s *Site) start(row int) int {
	if s.ends != nil && row > 0 {
		return int(s.ends[row-1])
	}
	return row * s.arity
}

// Tape is a record of commands. It belongs to one goroutine at a time.
type Tape struct {
	sites []*Site // the first is nil
	// maxCommands is Limits.Commands, and room is what it leaves, in arguments.
	maxCommands, room int
}

// In arguments: what Limits.Commands allows for each command, and what a site takes.
const (
	roomPerCommand = 8
	siteCost       = 40
)

// New returns an empty tape.
func New(maxCommands int) *Tape {
	return &Tape{sites: []*Site{nil}, maxCommands: maxCommands, room: roomPerCommand * min(maxCommands, 1<<27)}
}

func (t *Tape) spend(pos fault.Pos, room int) {
	t.room -= room
	if t.room < 0 {
		t.full(pos)
	}
}

func (t *Tape) full(pos fault.Pos) {
	fault.Throw(pos.Errorf(fault.ErrLimit, "the program unrolls to more than %d commands: raise Limits.Commands", t.maxCommands))
}

// NewSite adds a site. Like Add, it throws an ErrLimit once the tape is full.
func (t *Tape) NewSite(n ir.Node) *Site {
	t.spend(n.Pos, siteCost)
	s := &Site{Node: n, id: int32(len(t.sites)), order: int32(len(t.sites))}
	t.sites = append(t.sites, s)
	return s
}

// Reserve tells a site that it is to get so many more arguments.
func (t *Tape) Reserve(s *Site, args int) {
	if need := len(s.args) + args; need > cap(s.args) && args <= t.room {
		s.args = append(make([]Value, 0, max(need, 2*cap(s.args))), s.args...)
	}
}

// Add records a command. Those of a site have the same number of arguments, unless
// they are Sums.
func (t *Tape) Add(s *Site, args ...Value) Value {
	t.spend(s.Pos, max(len(args), 2))
	t.Reserve(s, len(args))
	s.args, s.arity = append(s.args, args...), len(args)
	if s.Op == ir.Sum {
		s.ends = append(s.ends, int32(len(s.args)))
	}
	s.rows++
	return Value{site: s.id, row: s.rows - 1}
}

// AddNamed is Add for a site that has a Variable.
func (t *Tape) AddNamed(s *Site, cell int, args ...Value) Value {
	s.cells = append(s.cells, int32(cell))
	return t.Add(s, args...)
}

// Command returns the command that computes v, which is not known.
func (t *Tape) Command(v Value) (*Site, int) { return t.sites[v.site], int(v.row) }

// Replace makes all that reads one command read another. That lets a latent be read
// before its distribution is known.
func (t *Tape) Replace(old, fresh Value) {
	s := t.sites[old.site]
	if len(s.forward) < s.Rows() {
		s.forward = append(s.forward, make([]Value, s.Rows()-len(s.forward))...)
	}
	s.forward[old.row] = fresh
}

func (t *Tape) resolve(v Value) Value {
	for !v.Known() {
		forward := t.sites[v.site].forward
		if int(v.row) >= len(forward) || forward[v.row].Known() {
			break
		}
		v = forward[v.row]
	}
	return v
}
