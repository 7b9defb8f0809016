package stan

import (
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// target is the log density that a run adds up, with what is needed to take it apart.
type target struct {
	terms    []scalar
	constant float64

	parameters        []*parameter
	bounds            tape.Bounds
	declaredSimplexes []*simplex
	// simplexes goes by the last element, and correlations by the first of the second row.
	simplexes    map[scalar]*simplex
	correlations map[scalar]*correlation
	// jacobians counts how often each is in the target. A density may take it out again.
	jacobians map[scalar]*int

	observable []*observable
	// used holds the names of Condition that were found.
	used map[string]bool

	notes []*note // by site
	// priors, observations and factors hold the sites that score.
	priors, observations, factors []*tape.Site
	unnamed                       int
}

func newTarget() target {
	return target{
		bounds: tape.Bounds{}, simplexes: map[scalar]*simplex{}, correlations: map[scalar]*correlation{},
		jacobians: map[scalar]*int{}, used: map[string]bool{},
	}
}

// observable is a variable whose cells may name observations.
type observable struct {
	tape.Variable
	array
	taken []bool
}

// note is what is known of a site while the target is taken apart.
type note struct {
	parameter *parameter
	// outcomes means that its commands stand for observed values: see outcome.
	outcomes bool
	opened   []bool
	// made holds the sites that have been made of its commands.
	made map[madeKey]*tape.Site
	last madeKey
	site *tape.Site
	// unnamed names its observations of values that have no name, and place is that of atSite.
	unnamed *tape.Variable
	place   place
}

type madeKey struct {
	op       ir.Op
	family   dist.Family
	arity    int
	variable *tape.Variable
}

func (r *runner) note(s *tape.Site) *note {
	if s.ID() >= len(r.notes) {
		r.notes = append(r.notes, make([]*note, s.ID()+1-len(r.notes))...)
	}
	if r.notes[s.ID()] == nil {
		r.notes[s.ID()] = new(note)
	}
	return r.notes[s.ID()]
}

// madeOf returns the site of some kind that the commands of another become, and adds a new one to a list.
func (r *runner) madeOf(from *tape.Site, key madeKey, list *[]*tape.Site) *tape.Site {
	n := r.note(from)
	if n.site != nil && n.last == key {
		return n.site
	}
	if n.made == nil {
		n.made = map[madeKey]*tape.Site{}
	}
	if n.made[key] == nil {
		s := r.tape.NewSite(ir.Node{Op: key.op, Family: key.family, Pos: from.Pos})
		s.Variable, n.made[key], *list = key.variable, s, append(*list, s)
	}
	n.last, n.site = key, n.made[key]
	return n.site
}

func (r *runner) scoring() bool { return r.mode == lower.Infer }

// score adds a term to the target, in the active runs.
func (c call) score(term scalar) {
	term = c.choose(c.active, term, zero)
	if !term.Known() {
		c.terms = append(c.terms, term)
		return
	}
	if c.scoring() && term.X-term.X != 0 {
		c.fail(c.pos, "this adds %v to the target, whatever the parameters are", term.X)
	}
	c.constant += term.X
}

// settleTarget takes the target apart, and returns the sites that score. The latents of
// the circular parameters get no priors.
func (r *runner) settleTarget(circular func(name string) bool) []*tape.Site {
	for _, name := range slices.Sorted(maps.Keys(r.in.Given)) {
		if !r.used[name] {
			fault.Throw(fault.Errorf(fault.ErrData, "cannot condition on %s: the program has no latent variable of that name", name))
		}
	}
	for _, s := range r.declaredSimplexes {
		if !s.scored { // it is uniform
			ones := slices.Repeat([]scalar{one}, len(s.cells))
			logVolume, _ := math.Lgamma(float64(len(ones)))
			s.at.score(s.at.brokenStick(s, ones))
			r.constant -= logVolume
		}
	}
	densities, jacobians := r.takeApart()
	for _, term := range densities {
		p, l := r.latentOf(term)
		if l.terms > 1 || circular(p.site.Variable.Name.Base) {
			l.prior = zero
			r.factor(term)
		}
	}
	for _, p := range r.parameters {
		for row := range p.latents {
			r.settleLatent(p, row)
		}
	}
	for _, j := range jacobians {
		s, _ := r.tape.Command(j)
		if times := *r.jacobians[j]; times != 0 {
			r.factor(r.atSite(s).op(proc.Mul, number(float64(times)), j))
		}
	}
	for _, check := range r.unproven(r.checks) {
		r.factor(check)
	}
	// What priors and their normalising terms cancel to is rounding error.
	const negligible = 1e-12
	if r.scoring() && math.Abs(r.constant) > negligible {
		s := r.tape.NewSite(ir.Node{Op: ir.Factor})
		r.tape.Add(s, number(r.constant))
		r.factors = append(r.factors, s)
	}
	return slices.Concat(r.priors, r.observations, r.factors)
}

// atSite returns a place for what is computed from a site's results.
func (r *runner) atSite(s *tape.Site) call { return call{r, nil, s.Pos, &r.note(s).place} }

// takeApart goes through the sums in the target. It observes the log densities of known values,
// and returns those of latents and the Jacobians. Every other term becomes a factor.
func (r *runner) takeApart() (densities, jacobians []scalar) {
	count := func(x scalar, times int) bool {
		total := r.jacobians[x]
		if total != nil {
			*total += times
			if s, row := r.tape.Command(x); r.open(s, row) {
				jacobians = append(jacobians, x)
			}
		}
		return total != nil
	}
	stack := r.terms
	slices.Reverse(stack)
	for len(stack) > 0 {
		term := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if term.Known() {
			r.constant += term.X
			continue
		}
		s, row := r.tape.Command(term)
		switch args := s.Operands(row); {
		case (s.Op == ir.Sum || s.Proc == proc.Add) && r.open(s, row):
			for _, arg := range slices.Backward(args) {
				stack = append(stack, arg)
			}
		case s.Proc == proc.Sub && r.open(s, row):
			stack = append(stack, args[0])
			if !count(args[1], -1) {
				stack = append(stack, r.atSite(s).op(proc.Neg, args[1], zero))
			}
		case s.Op == ir.Copy && count(term, 1):
		case s.Op != ir.LogPDF || isTail(s.Family):
			r.factor(term)
		case r.observe(s, args):
		default:
			if _, l := r.latentOf(term); l != nil {
				l.terms, l.prior, densities = l.terms+1, term, append(densities, term)
			} else {
				r.factor(term)
			}
		}
	}
	return densities, jacobians
}

// open reports whether a command is met for the first time. A sum that is met again stays
// whole, which keeps the work linear.
func (r *runner) open(s *tape.Site, row int) bool {
	n := r.note(s)
	if n.opened == nil {
		n.opened = make([]bool, s.Rows())
	}
	first := !n.opened[row]
	n.opened[row] = true
	return first
}

// latentOf returns the latent that a log density is of, or nil.
func (r *runner) latentOf(term scalar) (*parameter, *latent) {
	s, row := r.tape.Command(term)
	args := s.Operands(row)
	s, row = r.tape.Command(args[len(args)-1])
	if p := r.note(s).parameter; p != nil {
		return p, &p.latents[row]
	}
	return nil, nil
}

func (r *runner) factor(term scalar) {
	if s, _ := r.tape.Command(term); r.scoring() {
		r.tape.Add(r.madeOf(s, madeKey{op: ir.Factor}, &r.factors), term)
	}
}

// unproven returns the checks that may fail.
func (r *runner) unproven(checks []scalar) (kept []scalar) {
	var last *tape.Site
	proven := false
	for _, check := range checks {
		if s, _ := r.tape.Command(check); s != last {
			last, proven = s, !r.tape.Range(s, r.bounds).NaN
		}
		if !proven {
			kept = append(kept, check)
		}
	}
	return kept
}

// outcome returns the elements of a vector that is scored one by one, each given the earlier
// ones. Where observed values are to be simulated or replaced, commands stand in for them.
func (c call) outcome(x array) array {
	if c.block != generatedBlock {
		c.noteVector(x.cells)
	}
	if c.scoring() && len(c.in.Replaced) == 0 || c.block == transformedDataBlock || c.block == generatedBlock {
		return x
	}
	return c.mapped(func(c call, args []scalar) scalar {
		if !args[0].Known() {
			return args[0]
		}
		s := c.site(ir.Node{Op: ir.Copy}, 1)
		c.note(s).outcomes = true
		return c.tape.Add(s, args[0])
	}, []array{x})
}

// noteVector has the likelihood of some data go by their last dimension, if the cells are one whole list along it.
func (r *runner) noteVector(cells []scalar) {
	if len(cells) == 0 {
		return
	}
	k, first, tagged := cells[0].Tag()
	for i, x := range cells {
		tagged = tagged && x == tape.Tagged(x.X, k, first+i)
	}
	if tagged && first%len(cells) == 0 {
		v := r.observable[k]
		v.Name.OfVector = v.Name.OfVector || len(v.Shape) > 0 && v.Shape[len(v.Shape)-1] == len(cells)
	}
}

// observe makes an observation of a log density, if it is that of a known value.
func (r *runner) observe(density *tape.Site, args []scalar) bool {
	params, scored := args[:len(args)-1], args[len(args)-1]
	x := scored
	if !x.Known() {
		s, row := r.tape.Command(x)
		if !r.note(s).outcomes {
			return false
		}
		x = s.Operands(row)[0]
	}
	v, cell := r.nameObservation(density, x)
	if !r.scoring() {
		s := r.madeOf(density, madeKey{ir.Sample, density.Family, len(params), v}, &r.observations)
		if drawn := r.tape.AddNamed(s, cell, params...); !scored.Known() {
			r.tape.Replace(scored, drawn)
		}
		return true
	}
	if len(r.in.Replaced) > 0 {
		x = r.replaced(v, cell, x)
		if !scored.Known() {
			s, row := r.tape.Command(scored)
			s.Operands(row)[0] = x
		}
	}
	r.checkSupport(density, params, x.X, func() string { return label(v.Name.Base, v.Shape, cell) })
	s := r.madeOf(density, madeKey{ir.Observe, density.Family, len(params), v}, &r.observations)
	if s.Rows() == 0 {
		r.tape.Reserve(s, density.Rows()*len(args))
	}
	r.scratch = append(append(r.scratch[:0], params...), x)
	r.tape.AddNamed(s, cell, r.scratch...)
	return true
}

// nameObservation names an observation after the cell of the data that it is the first of.
// Any other is named after its statement: obs.1[1], obs.1[2] and so on.
func (r *runner) nameObservation(density *tape.Site, x scalar) (*tape.Variable, int) {
	if k, cell, tagged := x.Tag(); tagged && r.observable[k].take(cell) {
		v := &r.observable[k].Variable
		v.Name.Observed, v.Order = true, len(r.parameters)+k
		return v, cell
	}
	n := r.note(density)
	if n.unnamed == nil {
		r.unnamed++
		n.unnamed = &tape.Variable{Name: ir.Name{Base: "obs." + strconv.Itoa(r.unnamed), Observed: true}, Shape: []int{0}}
		n.unnamed.Order = len(r.parameters) + len(r.observable) + r.unnamed
	}
	n.unnamed.Shape[0]++
	return n.unnamed, n.unnamed.Shape[0] - 1
}

// take reports whether a cell has named no observation yet, and notes that now it has.
func (o *observable) take(cell int) bool {
	if o.taken == nil {
		size := 1
		for _, n := range o.Shape {
			size *= n
		}
		o.taken = make([]bool, size)
	}
	free := !o.taken[cell]
	o.taken[cell] = true
	return free
}

// replaced returns the value that Simulate has given an observation. Generated quantities see it too.
func (r *runner) replaced(v *tape.Variable, cell int, x scalar) scalar {
	fresh, ok := r.in.Replaced[label(v.Name.Base, v.Shape, cell)]
	if !ok {
		return x
	}
	if k, _, tagged := x.Tag(); tagged && v == &r.observable[k].Variable && r.observable[k].cells != nil {
		r.observable[k].cells[cell] = number(fresh)
	}
	return number(fresh)
}

// numbers returns some values with NaN for the drawn ones, in memory that the next call reuses.
func (r *runner) numbers(values []scalar) []float64 {
	r.floats = r.floats[:0]
	for _, x := range values {
		if !x.Known() {
			x = notANumber
		}
		r.floats = append(r.floats, x.X)
	}
	return r.floats
}

func (r *runner) checkSupport(density *tape.Site, params []scalar, x float64, name func() string) {
	lo, hi := density.Family.Support(r.numbers(params))
	if density.Family == dist.Categorical {
		lo = 1
	}
	if !(x >= lo && x <= hi) || math.IsInf(x, 0) {
		r.fail(density.Pos, "%s is %v, outside the support of its distribution, which is from %v to %v", name(), x, lo, hi)
	}
}
