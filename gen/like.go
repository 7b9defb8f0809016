package gen

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/ppl"
)

// Like returns the class of programs like some examples, which are one model bound to different
// data. Each new program has covariates resampled from an example's and perturbed, and observations
// simulated from the model.
//
// Arrays that are as long as an observed one in every example are the columns of a table. Its rows
// are resampled together and in order, to between half the shortest example's length and twice the
// longest, unless that would change the program's latents. Indices and other whole numbers are not
// perturbed, ordered columns stay ordered, and values keep their sign. Where later rows read an
// observed cell, as y[t - 1] does, they read its simulated value.
//
// A program with a factor or an improper prior cannot be simulated, and gives a ppl.ErrModel.
func Like(examples ...*ppl.Program) (_ Class, err error) {
	defer fault.Recover(&err)
	if len(examples) == 0 {
		return nil, errors.New("Like needs at least one example")
	}
	c := new(likeClass)
	for i, example := range examples {
		p := (*program.Program)(example)
		if _, err := simulate.New(context.Background(), p); err != nil {
			return nil, errors.WithMessagef(err, "example %d", i)
		}
		if example.String() != examples[0].String() {
			return nil, fault.Errorf(fault.ErrModel, "example %d has another text than example 0: bind one model to each data set", i)
		}
		c.examples = append(c.examples, p)
	}
	if err := c.describe(); err != nil {
		return nil, err
	}
	c.findTables()
	return ClassFunc(c.sample), nil
}

type likeClass struct {
	examples []*program.Program
	// fields has an entry for each name of the data, in the order of the text.
	fields []*field
	tables []*table
}

// table is some arrays whose rows belong together.
type table struct {
	columns []*field
	// counts holds the scalars that give its length.
	counts []*field
	// lengths has an entry for each example.
	lengths []int
}

func (c *likeClass) describe() error {
	roles := simulate.RolesOf(c.examples[0].Statements())
	for _, name := range c.examples[0].DataNames() {
		f := &field{name: name, observed: roles.Observed[name], index: roles.Indices[name], bound: roles.Bounds[name]}
		for i, p := range c.examples {
			f.tensors = append(f.tensors, p.Input().Data[name])
			if rank, first := len(f.tensors[i].Shape()), len(f.tensors[0].Shape()); rank != first {
				return fault.Errorf(fault.ErrData, "%s has %d dimension(s) in example %d, and %d in example 0", name, rank, i, first)
			}
		}
		f.measure()
		c.fields = append(c.fields, f)
	}
	return nil
}

// findTables keeps the tables that still give a program with the same latents when resized.
func (c *likeClass) findTables() {
	var tables []*table
	for _, f := range c.fields {
		lengths := f.lengths()
		if !f.observed || lengths == nil || slices.ContainsFunc(tables, func(t *table) bool { return slices.Equal(t.lengths, lengths) }) {
			continue
		}
		t := &table{lengths: lengths}
		for _, other := range c.fields {
			if slices.Equal(other.lengths(), lengths) {
				t.columns = append(t.columns, other)
			} else if other.counts(lengths) {
				t.counts = append(t.counts, other)
			}
		}
		tables = append(tables, t)
	}
	for _, t := range tables {
		if c.tables = append(c.tables, t); !c.resizes(t) {
			c.tables = c.tables[:len(c.tables)-1]
		}
	}
}

// resizes reports whether the longest example can be given twice as many rows of a table.
func (c *likeClass) resizes(t *table) bool {
	if slices.ContainsFunc(t.columns, (*field).hasGaps) { // whose latents are named after their rows
		return false
	}
	longest := slices.Index(t.lengths, slices.Max(t.lengths))
	data := maps.Clone(c.examples[longest].Input().Data)
	t.resample(data, longest, 2*t.lengths[longest], par.Rand(0, 0))
	_, err := c.rebind(longest, data)
	return err == nil && t.lengths[longest] > 0
}

var errOtherLatents = errors.New("the latents have changed")

// rebind gives an example other data, which must leave it the latents that it had, unless those
// are discrete: exact simplification sums out the ones that belong to rows.
func (c *likeClass) rebind(example int, data map[string]*lower.Tensor) (*program.Program, error) {
	p, err := c.examples[example].Rebound(data, nil)
	if err != nil {
		return nil, err
	}
	if continuousLatents(p) != continuousLatents(c.examples[example]) {
		return nil, errOtherLatents
	}
	return p, nil
}

func continuousLatents(p *program.Program) (count int) {
	g, _ := p.Graph()
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Sample && !n.Family.Discrete() {
			count += g.Rows(ir.ID(i))
		}
	}
	return count
}

// sample tries perturbed covariates first. A model can need more of them than their ranges and
// order show, so later tries only resample them, and the last keep an example's.
func (c *likeClass) sample(r *rand.Rand) (_ *ppl.Program, err error) {
	const perturbedTries, resampledTries, allTries = 4, 8, 40
	for try := range allTries {
		example := r.IntN(len(c.examples))
		data := maps.Clone(c.examples[example].Input().Data)
		for i := 0; i < len(c.tables) && try < resampledTries; i++ {
			c.tables[i].resample(data, example, c.tables[i].length(r), r)
		}
		for i := 0; i < len(c.fields) && try < perturbedTries; i++ {
			data[c.fields[i].name] = c.fields[i].perturb(data[c.fields[i].name], r)
		}
		var p *program.Program
		if p, err = c.rebind(example, data); err == nil {
			p, err = simulated(p, r)
		}
		if err == nil {
			return (*ppl.Program)(p), nil
		}
	}
	return nil, err
}

// simulated returns p with the observations of a run that did not overflow.
func simulated(p *program.Program, r *rand.Rand) (*program.Program, error) {
	const runs = 8
	model, err := simulate.New(context.Background(), p)
	if err != nil {
		return nil, err
	}
	batch, err := model.Draw(context.Background(), runs, r.Uint64())
	if err != nil {
		return nil, err
	}
	for run := range runs {
		if simulate.Usable(batch, run) {
			return model.Program(batch, run)
		}
	}
	return nil, fault.Errorf(fault.ErrModel, "the simulations overflow or have an invalid parameter, so the prior is too wide: narrow it to values that could occur")
}

// length draws a number of rows, evenly in its logarithm.
func (t *table) length(r *rand.Rand) int {
	least, most := max((slices.Min(t.lengths)+1)/2, 1), 2*slices.Max(t.lengths)
	return min(int(float64(least)*math.Pow(float64(most+1)/float64(least), r.Float64())), most)
}

// resample replaces the table in data by n rows from an example's.
func (t *table) resample(data map[string]*lower.Tensor, example, n int, r *rand.Rand) {
	if t.lengths[example] == 0 {
		return
	}
	// A place is a row number with a fraction. They are evenly spaced, random, or in between.
	places, last := make([]float64, n), float64(t.lengths[example]-1)
	for i := range places {
		places[i] = r.Float64()
	}
	slices.Sort(places)
	random := min(max(2*r.Float64()-0.5, 0), 1)
	for i, place := range places {
		places[i] = last * (random*place + (1-random)*float64(i)/float64(max(n-1, 1)))
	}
	for _, f := range t.columns {
		data[f.name] = f.rowsAt(example, places)
	}
	for _, f := range t.counts {
		data[f.name] = lower.TensorOf(nil, []float64{float64(n)})
	}
}
