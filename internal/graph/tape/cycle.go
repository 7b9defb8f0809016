package tape

import (
	"cmp"
	"slices"
)

// component is one site, or some that read each other.
type component struct {
	sites []*Site
	// passes is 0 unless the sites form a cycle.
	passes int
}

// componentFinder finds strongly connected components by Tarjan's algorithm.
type componentFinder struct {
	*roller
	stack []*Site
	found []component
}

const finished = 1<<31 - 1

// components returns the needed sites, each component after those that it reads.
func (r *roller) components(sinks []*Site) ([]component, error) {
	f := componentFinder{roller: r}
	for _, s := range r.sites[1:] {
		s.height, s.stamp, s.pass = 0, 0, nil
	}
	// A sink that has been split lives on in later sites.
	for _, s := range slices.Concat(sinks, r.sites[1:]) {
		if s.uses != nil && s.height == 0 {
			f.visit(s)
		}
	}
	for k := range f.found {
		if c := &f.found[k]; c.passes > 0 {
			if err := r.numberPasses(c); err != nil {
				return nil, err
			}
		}
	}
	return f.found, nil
}

// sources returns the sites that the needed commands of s read.
func (f *componentFinder) sources(s *Site) (sources []*Site) {
	for row, uses := range s.uses {
		if uses == 0 {
			continue
		}
		for _, arg := range s.Operands(row) {
			if arg.Known() {
				continue
			}
			if source := f.sites[arg.site]; source.stamp != s.id && source.readers(arg.row) > 0 {
				source.stamp, sources = s.id, append(sources, source)
			}
		}
	}
	return sources
}

// visit returns the least height on the stack that a site leads back to.
func (f *componentFinder) visit(s *Site) int32 {
	f.stack = append(f.stack, s)
	s.height = int32(len(f.stack))
	least, sources := s.height, f.sources(s)
	for _, source := range sources {
		if source.height == 0 {
			least = min(least, f.visit(source))
		} else {
			least = min(least, source.height)
		}
	}
	if least < s.height {
		return least
	}
	c := component{sites: slices.Clone(f.stack[least-1:])}
	f.stack = f.stack[:least-1]
	if len(c.sites) > 1 || slices.Contains(sources, s) {
		c.passes = 1
	}
	slices.SortFunc(c.sites, inOrder)
	for _, member := range c.sites {
		member.height = finished
	}
	f.found = append(f.found, c)
	return finished
}

func inOrder(a, b *Site) int { return int(cmp.Or(a.order-b.order, a.id-b.id)) }

// numberPasses gives each command of a cycle the earliest pass, from 1, in which it can
// run when a pass goes through the sites in order. Independent series thus step together.
func (r *roller) numberPasses(c *component) error {
	const open = -1
	for _, s := range c.sites {
		s.pass, s.stamp = make([]int32, s.rows), -c.sites[0].id
	}
	within := func(v Value) bool {
		return !v.Known() && r.sites[v.site].stamp == -c.sites[0].id && r.sites[v.site].readers(v.row) > 0
	}
	var stack []Value
	for _, s := range c.sites {
		for _, row := range slices.Backward(s.needed()) {
			stack = append(stack, s.At(int(row)))
		}
		for len(stack) > 0 {
			top := stack[len(stack)-1]
			own, height, pass := r.sites[top.site], len(stack), int32(1)
			if own.pass[top.row] > 0 {
				stack = stack[:height-1]
				continue
			}
			own.pass[top.row] = open
			for _, arg := range own.Operands(int(top.row)) {
				if !within(arg) {
					continue
				}
				switch source := r.sites[arg.site]; {
				case source.pass[arg.row] == open:
					return r.blame(stack)
				case source.pass[arg.row] == 0:
					stack = append(stack, arg)
				case inOrder(source, own) < 0:
					pass = max(pass, source.pass[arg.row])
				default:
					pass = max(pass, source.pass[arg.row]+1)
				}
			}
			if len(stack) == height {
				own.pass[top.row], c.passes = pass, max(c.passes, int(pass))
			}
		}
	}
	return nil
}

// blame returns the error for the innermost latent that is being visited. Only Replace
// can close a cycle of commands, so there is one.
func (r *roller) blame(stack []Value) error {
	var variable *Variable
	for _, v := range stack {
		if s := r.sites[v.site]; s.Variable != nil && s.pass[v.row] < 0 {
			variable = s.Variable
		}
	}
	return &CycleError{variable}
}

// shortCycle is the most passes of a cycle that are unrolled. So few are quicker as
// sites of their own than as a recurrence.
const shortCycle = 8

// unrollShort gives each pass of a short cycle its own sites, and reports whether there was one.
func (r *roller) unrollShort(components []component) (changed bool) {
	for _, c := range components {
		if c.passes == 0 || c.passes > shortCycle {
			continue
		}
		changed = true
		for _, s := range c.sites {
			var parts [shortCycle + 1]*Site
			for _, row := range s.needed() {
				part := &parts[s.pass[row]]
				if *part == nil {
					*part = r.like(s)
				}
				if s.Variable != nil {
					(*part).cells = append((*part).cells, s.cells[row])
				}
				r.Replace(s.At(int(row)), r.Add(*part, s.Operands(int(row))...))
			}
		}
	}
	return changed
}

// packCycle lays out a recurrence. A site that runs once in each pass is in its plate,
// and any other in a plate within that.
func (r *roller) packCycle(c component) {
	passes := &plate{rows: c.passes, sequential: true}
	var inner []*plate
	packs := make([]*pack, len(c.sites))
	for k, s := range c.sites {
		rows := s.needed()
		slices.SortStableFunc(rows, func(a, b int32) int { return int(s.pass[a] - s.pass[b]) })
		owners, regular := make([]int32, len(rows)), len(rows) == c.passes
		for i, row := range rows {
			owners[i] = s.pass[row] - 1
			regular = regular && owners[i] == int32(i)
		}
		home := passes
		if !regular {
			found := slices.IndexFunc(inner, func(p *plate) bool { return slices.Equal(p.parentRow, owners) })
			if found < 0 {
				found, inner = len(inner), append(inner, &plate{rows: len(rows), parent: passes, parentRow: owners})
			}
			home = inner[found]
		}
		packs[k] = r.newPack(s, rows, home)
	}
	for _, p := range slices.Backward(packs) {
		r.seeds = append(r.seeds, p)
		r.readOperands(p)
	}
}
