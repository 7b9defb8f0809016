package algebra

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// leastPlate is the fewest commands of one shape that are worth a plate.
const leastPlate = 4

// Roll returns the graph whose density is the sum of the factors and a constant, and
// the variable in each of its slots. Every variable that the factors mention must
// have its prior among them. Commands of the same shape become one, in a plate.
func (a *Algebra) Roll(factors []Factor, constant float64, maxFlat int) (*ir.Graph, []Var) {
	r := roller{Algebra: a, out: ir.New(), priors: map[Var]*Factor{}, placed: map[Term]*command{}, shapes: map[uint64]*shape{}}
	r.out.MaxFlat = maxFlat
	var roots []Term
	for k, f := range factors {
		roots = append(roots, f.Term)
		if f.Of != NoVar {
			r.priors[f.Of] = &factors[k]
		}
	}
	r.countUsers(roots)
	var scores []*command
	for k := range factors {
		scores = append(scores, r.score(&factors[k]))
	}
	for _, c := range scores {
		r.emit(c)
	}
	if constant != 0 {
		r.out.Add(ir.Node{Op: ir.Factor, Args: []ir.ID{r.out.Add(ir.Node{Op: ir.Const, Value: constant})}})
	}
	return r.out, r.slots
}

// command is one scalar command of the result.
type command struct {
	like   Node
	args   []operand
	source *Factor
	shape  *shape
	// Once emitted, it is a row of a node.
	emitted bool
	node    ir.ID
	row     int32
	scalar  ir.ID // a node of the root with its value, or 0
}

// operand is a command, or a number if that is nil.
type operand struct {
	*command
	value float64
}

// shape is the commands that do the same to operands of the same shapes. None of
// them depends on another.
type shape struct {
	hash    uint64
	members []*command
}

type roller struct {
	*Algebra
	out    *ir.Graph
	slots  []Var
	priors map[Var]*Factor
	users  map[Term]int
	placed map[Term]*command
	shapes map[uint64]*shape
	names  map[*ir.Name]uint64
	// hub is the number of users from which a command has a shape of its own. Its
	// users then share it as a scalar, and work on it is done once for them all.
	hub int
	// open is the plate that nodes may still be added to, or 0.
	open int32
}

func (r *roller) countUsers(roots []Term) {
	r.users, r.names = map[Term]int{}, map[*ir.Name]uint64{}
	r.Walk(func(_ Term, n *Node) bool {
		for _, arg := range n.Args {
			if !arg.Known() {
				r.users[arg]++
			}
		}
		return true
	}, roots...)
	r.hub = max(2*leastPlate, int(math.Sqrt(float64(len(r.users)))/2))
}

func (r *roller) score(f *Factor) *command {
	n := r.Node(f.Term)
	switch {
	case f.Of != NoVar:
		return r.operand(r.Vars[f.Of].Term, f).command
	case f.Weight != 1:
		product := r.add(Node{Op: ir.Call, Proc: proc.Mul}, []operand{{value: f.Weight}, r.operand(f.Term, f)}, f, 0)
		return r.add(Node{Op: ir.Factor}, []operand{{command: product}}, f, 0)
	case n.Op == ir.LogPDF && n.Args[len(n.Args)-1].Known() && f.Source.Op == ir.Observe:
		return r.add(Node{Op: ir.Observe, Family: n.Family}, r.operands(n.Args, f), f, r.nameHash(f.Source.Name))
	}
	return r.add(Node{Op: ir.Factor}, []operand{r.operand(f.Term, f)}, f, 0)
}

func (r *roller) nameHash(name *ir.Name) uint64 {
	if r.names[name] == 0 {
		r.names[name] = uint64(len(r.names) + 1)
	}
	return r.names[name]
}

func (r *roller) operands(terms []Term, source *Factor) []operand {
	operands := make([]operand, len(terms))
	for k, t := range terms {
		operands[k] = r.operand(t, source)
	}
	return operands
}

func (r *roller) operand(t Term, source *Factor) operand {
	if t.Known() {
		return operand{value: t.Value()}
	}
	if c := r.placed[t]; c != nil {
		return operand{command: c}
	}
	r.Spend(nodeWork)
	like, salt := *r.Node(t), uint64(0)
	if like.Op == ir.Sample {
		source = r.priors[like.Var]
		if source == nil {
			fault.Throw(fault.Errorf(fault.ErrUnsupported, "a variable has lost its prior in simplification"))
		}
		prior := r.Node(source.Term)
		like.Family, like.Args, salt = prior.Family, prior.Args[:len(prior.Args)-1], r.nameHash(r.Vars[like.Var].Name)
	}
	if r.users[t] >= r.hub {
		salt = uint64(t)
	}
	c := r.add(like, r.operands(like.Args, source), source, salt)
	r.placed[t] = c
	return operand{command: c}
}

func (r *roller) add(like Node, args []operand, source *Factor, salt uint64) *command {
	c := &command{like: like, args: args, source: source}
	h := mix(like.kind(), salt)
	for _, arg := range args {
		if arg.command == nil {
			h = mix(h, 1)
		} else {
			h = mix(h, arg.shape.hash)
		}
	}
	for ; r.shapes[h] != nil && !r.shapes[h].members[0].resembles(c); h++ {
	}
	if r.shapes[h] == nil {
		r.shapes[h] = &shape{hash: h}
	}
	c.shape = r.shapes[h]
	c.shape.members = append(c.shape.members, c)
	return c
}

func (c *command) resembles(d *command) bool {
	return c.like.sameKind(&d.like) && slices.EqualFunc(c.args, d.args, func(x, y operand) bool {
		return (x.command == nil) == (y.command == nil) && (x.command == nil || x.shape == y.shape)
	})
}

// emit adds a command to the graph, with all of its shape if they make a plate.
func (r *roller) emit(c *command) {
	if c.emitted {
		return
	}
	members := c.shape.members
	if len(members) < leastPlate {
		members = []*command{c}
	}
	for k := range c.args {
		for _, m := range members {
			if arg := m.args[k].command; arg != nil {
				r.emit(arg)
			}
		}
	}
	n := ir.Node{Op: c.like.Op, Family: c.like.Family, Proc: c.like.Proc, Pos: c.source.Source.Pos, Args: make([]ir.ID, len(c.args))}
	var varying []int
	for k, first := range c.args {
		if slices.ContainsFunc(members, func(m *command) bool { return m.args[k] != first }) && len(members) > 1 {
			varying = append(varying, k)
		} else {
			n.Args[k] = r.scalar(first)
		}
	}
	if len(members) > 1 {
		n.Plate = r.plateFor(members, varying)
	}
	for _, k := range varying {
		n.Args[k] = r.column(members, k, n)
	}
	if n.Op == ir.Sample || n.Op == ir.Observe {
		n.Name = r.name(members)
	}
	id := r.out.Add(n)
	for row, m := range members {
		m.emitted, m.node, m.row = true, id, int32(row)
		if n.Op == ir.Sample {
			r.slots = append(r.slots, m.like.Var)
		}
	}
}

// scalar returns a node of the root that has an operand's value.
func (r *roller) scalar(x operand) ir.ID {
	if x.command == nil {
		return r.out.Add(ir.Node{Op: ir.Const, Value: x.value})
	}
	n := &r.out.Nodes[x.node]
	if n.Plate == 0 {
		return x.node
	}
	if x.scalar == 0 {
		// The root may read a plate only once that is complete.
		if n.Plate == r.open {
			r.open = 0
		}
		x.scalar = r.out.Add(ir.Node{Op: ir.Gather, Pos: n.Pos, Args: []ir.ID{x.node}, Table: &ir.Table{Index: []int32{x.row}}})
	}
	return x.scalar
}

// aligned reports whether argument k of the members is the rows of one node, in order.
func aligned(members []*command, k int) bool {
	for row, m := range members {
		if arg := m.args[k]; arg.command == nil || arg.node != members[0].args[k].node || int(arg.row) != row {
			return false
		}
	}
	return true
}

// plateFor returns the open plate if the members read it only row by row, and
// otherwise opens another.
func (r *roller) plateFor(members []*command, varying []int) int32 {
	fits := r.open != 0 && r.out.Plates[r.open].Rows == len(members)
	for _, k := range varying {
		first := members[0].args[k]
		fits = fits && (first.command == nil || r.out.Nodes[first.node].Plate != r.open || aligned(members, k))
	}
	if !fits {
		r.open = int32(len(r.out.Plates))
		r.out.Plates = append(r.out.Plates, ir.Plate{Rows: len(members)})
	}
	return r.open
}

// column returns a node of user's plate that holds argument k of each member.
func (r *roller) column(members []*command, k int, user ir.Node) ir.ID {
	n := ir.Node{Op: ir.Data, Plate: user.Plate, Pos: user.Pos, Table: &ir.Table{}}
	first := members[0].args[k]
	if first.command == nil {
		values := make([]float64, len(members))
		for row, m := range members {
			values[row] = m.args[k].value
		}
		n.Table.Columns = [][]float64{values}
		return r.out.Add(n)
	}
	if r.out.Nodes[first.node].Plate == user.Plate {
		return first.node
	}
	n.Op, n.Table.Index = ir.Gather, make([]int32, len(members))
	starts, total := map[ir.ID]int32{}, int32(0)
	for row, m := range members {
		arg := m.args[k]
		if _, ok := starts[arg.node]; !ok {
			n.Args, starts[arg.node] = append(n.Args, arg.node), total
			total += int32(r.out.Rows(arg.node))
		}
		n.Table.Index[row] = starts[arg.node] + arg.row
	}
	return r.out.Add(n)
}

// name gives the rows of a Sample or Observe the names that they had.
func (r *roller) name(members []*command) *ir.Name {
	var name ir.Name
	for row, m := range members {
		from, at := m.source.Source.Name, m.source.Row
		if m.like.Op == ir.Sample {
			from, at = r.Vars[m.like.Var].Name, r.Vars[m.like.Var].Row
		}
		if row == 0 {
			name = *from
			name.Index = make([][]float64, len(from.Index))
		}
		for d, index := range from.Index {
			name.Index[d] = append(name.Index[d], index[min(at, len(index)-1)])
		}
	}
	return &name
}
