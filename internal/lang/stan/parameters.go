package stan

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// parameter holds the latents of a declaration. Each lies in an interval and has density 1
// there, until settleTarget finds it a prior. They are the parameter's own elements where that
// can be, and otherwise noise from which those are derived.
type parameter struct {
	// site has a command without arguments that stands for each latent.
	site    *tape.Site
	latents []latent
	// given is the variable that names the elements which Condition has fixed, or -1.
	given int
}

type latent struct {
	cell         int
	lower, upper scalar
	// terms counts the log densities of it in the target, of which prior is the last.
	terms int
	prior scalar
}

// simplex is a vector that is known to be one. A parameter has the sticks that its
// elements were broken from.
type simplex struct {
	cells, sticks []scalar
	at            call
	scored        bool
}

// correlation is a parameter that was made of partial correlations, with the log Jacobian of that.
type correlation struct {
	keyword      string
	cells, noise []scalar
	jacobian     scalar
}

// builder makes the elements of a parameter.
type builder struct {
	call
	*parameter
	d *declaration
	// first is the first cell of the element that is being made.
	first int
	// own marks the cells that are latents.
	own []bool
}

func (c call) parameter(d *declaration, a array) {
	p := &parameter{site: c.newSite(ir.Node{Op: ir.Sample}), given: -1}
	p.site.Variable = &tape.Variable{Name: ir.Name{Base: d.name, Variable: true}, Shape: a.dims, Order: len(c.parameters)}
	c.parameters = append(c.parameters, p)
	c.note(p.site).parameter = p
	b := builder{call: c.part(partBuild), parameter: p, d: d, own: make([]bool, len(a.cells))}
	if !d.constrained() {
		b.bounded(a)
	} else {
		for k, element := range a.elements(d.typ.dims) {
			b.first = k * len(element.cells)
			b.structured(element)
		}
	}
	for i := 0; i < len(a.cells) && len(c.in.Given) > 0; i++ {
		name := label(d.name, a.dims, i)
		if _, given := c.in.Given[name]; given && !b.own[i] {
			c.throw(d.pos, fault.ErrUnsupported, "cannot condition on "+name+", which is computed from other latents")
		}
	}
	c.name(d, a, b.own)
	r := interval.Of()
	for _, l := range p.latents {
		r = r.Union(interval.Range{Lo: math.Nextafter(c.rangeOf(l.lower).Lo, math.Inf(1)), Hi: c.rangeOf(l.upper).Hi})
	}
	if r.Lo == -math.MaxFloat64 {
		r.Lo = math.Inf(-1)
	}
	c.bounds[p.site] = r
}

func (c call) rangeOf(x scalar) interval.Range {
	if x.Known() {
		return interval.Of(x.X)
	}
	s, _ := c.tape.Command(x)
	if r, ok := c.bounds[s]; ok {
		return r
	}
	return interval.Any
}

// latent adds one for a cell of the element that is being made.
func (b *builder) latent(cell int, lower, upper scalar) scalar {
	cell += b.first
	v := b.parameter.site.Variable
	if lower.Known() && upper.Known() && !(lower.X < upper.X) {
		b.fail(b.d.pos, "the bounds of %s are %v and %v, which leave it no room", label(v.Name.Base, v.Shape, cell), lower.X, upper.X)
	}
	b.own[cell] = v.Name.Base == b.d.name
	if len(b.in.Given) > 0 {
		name := label(v.Name.Base, v.Shape, cell)
		if x, ok := b.in.Given[name]; ok {
			return b.conditioned(name, cell, x, lower, upper)
		}
	}
	b.latents = append(b.latents, latent{cell: cell, lower: lower, upper: upper})
	return b.tape.Add(b.parameter.site)
}

func (b *builder) conditioned(name string, cell int, x float64, lower, upper scalar) scalar {
	b.used[name] = true
	outside := func() { b.throw(b.d.pos, fault.ErrData, "cannot condition on "+name+" being outside its bounds") }
	for k, ends := range [...][2]scalar{{number(x), lower}, {upper, number(x)}} {
		b.part(partGiven+k).require(b.part(partGiven+k).op(proc.Sub, ends[0], ends[1]), false, outside)
	}
	if b.given < 0 {
		b.given, b.observable = len(b.observable), append(b.observable, &observable{Variable: *b.parameter.site.Variable})
	}
	return tape.Tagged(x, b.given, cell)
}

// The parts of a builder's place.
const (
	partElements = iota
	partJacobian
	partPrior
	partGiven // and the next
)

func (b *builder) free(cell int) scalar { return b.latent(cell, number(math.Inf(-1)), infinity) }

// bounded makes latents of the elements. An offset and a multiplier choose Stan's
// coordinates, and leave the distribution as it is.
func (b *builder) bounded(a array) {
	lower, upper := b.bound(b.d.lower, a, math.Inf(-1)), b.bound(b.d.upper, a, math.Inf(1))
	multiplier := b.bound(b.d.multiplier, a, 1)
	b.bound(b.d.offset, a, 0)
	notPositive := func() { b.fail(b.d.pos, "the multiplier of %s must be positive", b.d.name) }
	b.latents = make([]latent, 0, len(a.cells))
	for i := range a.cells {
		b.require(multiplier(i), true, notPositive)
		a.cells[i] = b.latent(i, lower(i), upper(i))
	}
}

func (b *builder) structured(a array) {
	switch keyword := b.d.keyword; keyword {
	case "ordered", "positive_ordered":
		lower := number(math.Inf(-1))
		if keyword == "positive_ordered" {
			lower = zero
		}
		for i := range a.cells {
			a.cells[i] = b.latent(i, lower, infinity)
			lower = a.cells[i]
		}
	case "simplex":
		b.breakStick(a, 0, 1, a.dims[0])
	case "row_stochastic_matrix":
		for row := range a.dims[0] {
			b.breakStick(a, row*a.dims[1], 1, a.dims[1])
		}
	case "column_stochastic_matrix":
		for column := range a.dims[1] {
			b.breakStick(a, column, a.dims[1], a.dims[0])
		}
	case "cholesky_factor_cov":
		if a.dims[0] < a.dims[1] {
			b.fail(b.d.pos, "%s needs at least as many rows as columns, but has size %v", b.d.name, a.dims)
		}
		b.triangle(a)
	default:
		b.parameter.site.Variable.Name.Base = b.d.name + ".noise"
		copy(a.cells, b.derived(b.make(b.pos, a.dims...)).cells)
	}
}

// breakStick makes a simplex of some cells. Each is a part of what the earlier ones left of 1.
func (b *builder) breakStick(a array, first, stride, n int) {
	if n == 0 {
		b.fail(b.d.pos, "the simplex %s has no elements", b.d.name)
	}
	s, stick := &simplex{at: b.part(partPrior)}, one
	for k := range n {
		x := stick
		s.sticks = append(s.sticks, stick)
		if k < n-1 {
			x = b.latent(first+k*stride, zero, stick)
			stick = b.op(proc.Sub, stick, x)
		}
		a.cells[first+k*stride], s.cells = x, append(s.cells, x)
	}
	b.declaredSimplexes, b.simplexes[s.cells[n-1]] = append(b.declaredSimplexes, s), s
}

// simplexOf returns nil unless a vector is known to be a simplex.
func (r *runner) simplexOf(v array) *simplex {
	if len(v.cells) == 0 {
		return nil
	}
	if s := r.simplexes[v.cells[len(v.cells)-1]]; s != nil && slices.Equal(s.cells, v.cells) {
		return s
	}
	return nil
}

// triangle makes a lower triangular matrix that has a positive diagonal.
func (b *builder) triangle(a array) {
	for cell := range a.cells {
		switch i, j := cell/a.dims[1], cell%a.dims[1]; {
		case j < i:
			a.cells[cell] = b.free(cell)
		case j == i:
			a.cells[cell] = b.latent(cell, zero, infinity)
		default:
			a.cells[cell] = zero
		}
	}
}

// derived fills some noise with latents, and returns the element that is made of it.
func (b *builder) derived(noise array) array {
	keyword, width := b.d.keyword, noise.dims[len(noise.dims)-1]
	for cell := range noise.cells {
		switch i, j := cell/width, cell%width; keyword {
		case "unit_vector":
			noise.cells[cell] = b.free(cell)
			b.score(b.part(partPrior).logDensity(dist.Normal, noise.cells[cell], zero, one))
		case "sum_to_zero_vector", "sum_to_zero_matrix":
			if j < width-1 && (keyword == "sum_to_zero_vector" || i < noise.dims[0]-1) {
				noise.cells[cell] = b.free(cell)
			}
		case "cholesky_factor_corr", "corr_matrix":
			if j < i {
				noise.cells[cell] = b.latent(cell, zero, one)
			}
		}
	}
	if keyword == "cov_matrix" {
		b.triangle(noise)
	}
	made := b.part(partElements).library("make_"+keyword, noise)
	if keyword == "sum_to_zero_vector" || keyword == "sum_to_zero_matrix" {
		return made // by a rotation
	}
	jacobian := b.part(partJacobian).library("log_jacobian_"+keyword, noise).cells[0]
	if keyword != "unit_vector" && keyword != "cov_matrix" && !jacobian.Known() {
		jacobian = b.tape.Add(b.call.site(ir.Node{Op: ir.Copy}, 1), jacobian)
		b.jacobians[jacobian] = new(int)
	}
	if keyword != "unit_vector" && keyword != "cov_matrix" && width > 1 {
		b.correlations[made.cells[width]] = &correlation{keyword, made.cells, noise.cells, jacobian}
	}
	b.score(jacobian)
	return made
}
