package tape

import (
	"cmp"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
)

// rolling is what a site holds while a graph is being made.
type rolling struct {
	// uses is 0 for a command that is not needed, and otherwise one more than the
	// number of its readers. It is nil if no command of the site is needed.
	uses []int32
	// where says which pack holds each command.
	where []location
	// wishes holds the columns that read this site alone.
	wishes []*column

	// height and stamp serve the search for components, and pass the ordering of one.
	height, stamp int32
	pass          []int32
}

// readers returns how many arguments read a command, or -1 if it is not needed.
func (s *Site) readers(row int32) int32 {
	if s.uses == nil {
		return -1
	}
	return s.uses[row] - 1
}

// needed returns the rows that are needed and are in no pack yet.
func (s *Site) needed() []int32 {
	var rows []int32
	for row, uses := range s.uses {
		if uses > 0 && !s.placed(int32(row)) {
			if rows == nil {
				rows = make([]int32, 0, len(s.uses)-row)
			}
			rows = append(rows, int32(row))
		}
	}
	return rows
}

func (s *Site) placed(row int32) bool { return int(row) < len(s.where) && s.where[row].pack != 0 }

// CycleError means that a latent's distribution depends on the latent itself.
type CycleError struct{ Variable *Variable }

func (e *CycleError) Error() string {
	return "the distribution of " + e.Variable.Name.Base + " depends on itself"
}

type roller struct {
	*Tape
	graph *ir.Graph
	lists ir.IDs
	packs []*pack // the first is nil
	// seeds holds the packs that no other has claimed, readers first.
	seeds []*pack
	// scalars holds the nodes of the root that read one row of a plate.
	scalars map[location]ir.ID
	recalls []*column
	latents []latent
	starts  []int32 // scratch
}

// latent says where a slot is listed.
type latent struct{ slot, order, cell int }

// Graph returns the graph of the commands of some sites, and of all that they read.
// Each tier is laid out with no regard to the later ones, so what is only reported
// does not slow down what is scored. The tape keeps its meaning, and may be asked again.
func (t *Tape) Graph(tiers ...[]*Site) (*ir.Graph, error) {
	r := roller{Tape: t, graph: ir.New(), packs: []*pack{nil}, scalars: map[location]ir.ID{}}
	for _, s := range t.sites[1:] {
		s.rolling = rolling{}
	}
	for _, sinks := range tiers {
		components, err := r.arrange(sinks)
		if err != nil {
			return nil, err
		}
		for _, c := range slices.Backward(components) {
			if c.passes > 0 {
				r.packCycle(c)
			} else {
				r.packSite(c.sites[0])
			}
		}
		for _, seed := range slices.Backward(r.seeds) {
			r.emit(seed)
		}
		r.closeRecalls()
		r.seeds = nil
	}
	slices.SortFunc(r.latents, func(a, b latent) int { return cmp.Or(a.order-b.order, a.cell-b.cell) })
	for _, l := range r.latents {
		r.graph.Order = append(r.graph.Order, l.slot)
	}
	if slices.IsSorted(r.graph.Order) {
		r.graph.Order = nil
	}
	return r.graph, nil
}

// arrange tidies what the sinks need, and returns its sites in an order that can run.
func (r *roller) arrange(sinks []*Site) ([]component, error) {
	r.count(sinks)
	if r.shareRepeats() {
		r.count(sinks)
	}
	if r.foldAccumulations() {
		r.count(sinks)
	}
	components, err := r.components(sinks)
	if err == nil && r.unrollShort(components) {
		r.count(sinks)
		return r.components(sinks)
	}
	return components, err
}

// count finds the commands that the sinks need, and how often each is read.
func (r *roller) count(sinks []*Site) {
	for _, s := range r.sites[1:] {
		s.uses = nil
	}
	var stack []location // with a site in place of a pack
	need := func(v Value, readers int32) {
		s := r.sites[v.site]
		if s.placed(v.row) {
			return
		}
		if s.uses == nil {
			s.uses = make([]int32, s.rows)
		}
		if s.uses[v.row] == 0 {
			s.uses[v.row], stack = 1, append(stack, location{v.site, v.row})
		}
		s.uses[v.row] += readers
	}
	for _, sink := range sinks {
		for row := range sink.Rows() {
			need(r.resolve(sink.At(row)), 0)
			for len(stack) > 0 {
				top := stack[len(stack)-1]
				stack = stack[:len(stack)-1]
				args := r.sites[top.pack].Operands(int(top.row))
				for k := range args {
					if !args[k].Known() {
						args[k] = r.resolve(args[k])
						need(args[k], 1)
					}
				}
			}
		}
	}
}
