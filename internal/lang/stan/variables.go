package stan

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/proc"
)

func (r *runner) declare(s *stmt) {
	d := s.declared
	v := &r.frame.variables[d.slot]
	v.array, v.under = array{cells: v.own[:]}, r.active
	if len(d.sizes) > 0 {
		v.array = r.make(d.pos, r.sizes(d)...)
	}
	unset := notANumber
	if d.typ.base == intBase {
		unset = number(math.MinInt32)
	}
	for i := range v.cells {
		v.cells[i] = unset
	}
	switch {
	case s.value != nil && d.typ.isScalar():
		v.own[0] = r.scalar(s.value)
	case s.value != nil:
		r.fill(s, d, v.array, r.eval(s.value))
	case d.block == dataBlock:
		r.bindData(d, v.array)
	case d.block == parametersBlock:
		r.atDeclaration(d).parameter(d, v.array)
	}
}

func (r *runner) atDeclaration(d *declaration) call {
	return call{r, &expr{name: d.keyword + " " + d.name, pos: d.pos}, d.pos, r.child(r.frame.place, d.place)}
}

func (r *runner) sizes(d *declaration) []int {
	dims := make([]int, len(d.sizes), d.typ.rank())
	for k, size := range d.sizes {
		dims[k] = r.whole(size.pos, r.scalar(size), "a size")
		if dims[k] < 0 {
			r.fail(size.pos, "a size of %s is %d, which is negative", d.name, dims[k])
		}
	}
	if len(dims) < d.typ.rank() { // a square matrix
		dims = append(dims, dims[len(dims)-1])
	}
	return dims
}

// label returns the name of a cell, such as y[2][3].
func label(name string, dims []int, cell int) string {
	index := make([][]float64, len(dims))
	for k, n := range slices.Backward(dims) {
		index[k], cell = []float64{float64(cell%n + 1)}, cell/n
	}
	return (&ir.Name{Base: name, Index: index}).At(0)
}

func (r *runner) bindData(d *declaration, a array) {
	t := r.in.Data[d.name]
	switch {
	case t != nil:
	case len(a.cells) == 0:
		return
	case !r.scoring() && !d.read:
		r.lacksData = true
		r.tag(d, a)
		return
	default:
		hint := ""
		if i := slices.IndexFunc(r.in.Unused, func(name string) bool { return strings.EqualFold(name, d.name) }); i >= 0 {
			hint = fmt.Sprintf(": they have %s, and names are case-sensitive", r.in.Unused[i])
		}
		r.fail(d.pos, "the data have no %s%s", d.name, hint)
	}
	if len(a.cells)+len(t.Cells()) > 0 && !slices.Equal(t.Shape(), a.dims) {
		r.fail(d.pos, "%s is declared as %s, but the data have %s", d.name, describeSize(a.dims), describeSize(t.Shape()))
	}
	for i, x := range t.Cells() {
		if d.typ.base == intBase && (x != math.Trunc(x) || x > math.MaxInt32 || x < math.MinInt32) {
			r.fail(d.pos, "%s is %v, which is no int", label(d.name, a.dims, i), x)
		}
		a.cells[i] = number(x)
	}
	r.atDeclaration(d).validate(d, a)
	r.tag(d, a)
}

func describeSize(dims []int) string {
	if len(dims) == 0 {
		return "one number"
	}
	return fmt.Sprint("size ", dims)
}

// tag lets the cells of some data name the observations of them.
func (r *runner) tag(d *declaration, a array) {
	for i, x := range a.cells {
		a.cells[i] = tape.Tagged(x.X, len(r.observable), i)
	}
	r.observable = append(r.observable, &observable{array: a, Variable: tape.Variable{Name: ir.Name{Base: d.name}, Shape: a.dims}})
}

// closeBlock checks the constraints of the variables that a block has computed, and names them.
func (r *runner) closeBlock() {
	if r.block == dataBlock || r.block == parametersBlock {
		return
	}
	// A rejection in generated quantities leaves them all undefined.
	rejected := zero
	if r.block == generatedBlock {
		rejected = call{r, nil, fault.Pos{}, new(place)}.sum(r.unproven(r.checks))
	}
	for _, s := range r.blocks[r.block] {
		if s.kind != declareStmt || !s.declared.top {
			continue
		}
		d, mark := s.declared, len(r.checks)
		c, a := r.atDeclaration(d), r.frame.variables[d.slot].array
		c.validate(d, a)
		switch r.block {
		case transformedDataBlock:
			r.tag(d, a)
		case generatedBlock:
			invalid := c.part(partInvalid).sum(append(r.unproven(r.checks[mark:]), rejected))
			if !invalid.Is(0) {
				a = c.part(partInvalid).each(proc.Add, a, single(invalid))
			}
			fallthrough
		default:
			c.name(d, a, nil)
		}
	}
}

// The parts of a declaration's place.
const (
	partLower = iota
	partUpper
	partShape
	partInvalid
	partBuild
)

// name makes derived variables of a's cells, but for those that have names already or were never assigned.
func (c call) name(d *declaration, a array, named []bool) {
	s := c.newSite(ir.Node{Op: ir.Copy})
	s.Variable = &tape.Variable{Name: ir.Name{Base: d.name, Variable: true}, Shape: a.dims}
	c.tape.Reserve(s, len(a.cells))
	for i, x := range a.cells {
		if !(x.Known() && math.IsNaN(x.X)) && (named == nil || !named[i]) {
			c.tape.AddNamed(s, i, x)
		}
	}
	if s.Rows() > 0 {
		c.runner.named = append(c.runner.named, s)
	}
}

// bound returns a function that gives each cell's bound.
func (c call) bound(e *expr, a array, otherwise float64) func(cell int) scalar {
	if e == nil {
		return func(int) scalar { return number(otherwise) }
	}
	b := c.eval(e)
	if !slices.Equal(b.dims, a.dims[len(a.dims)-len(b.dims):]) {
		c.fail(e.pos, "the constraint has size %v, but its variable has size %v", b.dims, a.dims)
	}
	return func(cell int) scalar { return b.cells[cell%len(b.cells)] }
}

// validate requires a value to meet the constraints of its declaration.
func (c call) validate(d *declaration, a array) {
	for k, e := range [...]*expr{partLower: d.lower, partUpper: d.upper} {
		if e == nil {
			continue
		}
		bound, here := c.bound(e, a, 0), c.part(k)
		for i, x := range a.cells {
			above, below := x, bound(i)
			if k == partUpper {
				above, below = below, above
			}
			if above.Known() && below.Known() && above.X >= below.X || above.Is(math.Inf(1)) || below.Is(math.Inf(-1)) {
				continue
			}
			if !below.Is(0) {
				above = here.op(proc.Sub, above, below)
			}
			here.require(above, false, func() {
				c.fail(d.pos, "%s is %v, but must be at %s %v", label(d.name, a.dims, i), x.X, [...]string{"least", "most"}[k], bound(i).X)
			})
		}
	}
	if !d.constrained() {
		return
	}
	for _, element := range a.elements(d.typ.dims) {
		if c.simplexOf(element) == nil || d.keyword != "simplex" {
			c.part(partShape).library("check_"+d.keyword, element)
		}
	}
}

// elements returns the elements of an array of so many dimensions.
func (a array) elements(dims int) []array {
	count := 1
	for _, n := range a.dims[:dims] {
		count *= n
	}
	all := make([]array, count)
	for k := range all {
		size := len(a.cells) / count
		all[k] = array{a.dims[dims:], a.cells[k*size : (k+1)*size]}
	}
	return all
}
