package amortise

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/internal/running/engine"
)

// Where a class's programs have discrete latents, too many, or one for each row, the network reads
// and proposes what exact simplification leaves of them. That graph has the data built in. Often they
// stand in it just as they were observed, and then one graph serves all of a program's simulations.
// Otherwise each is bound and simplified by itself. That costs some fifty times as much, and so a
// course then stores its examples, and uses each many times.

// left returns the graph that exact simplification leaves.
func left(ctx context.Context, g *ir.Graph) (*ir.Graph, error) {
	form, err := simplify.Of(ctx, g)
	if err != nil {
		return nil, err
	}
	return form.Left(), nil
}

// leftOf returns the flat graph that is left of a bound program.
func leftOf(ctx context.Context, p *program.Program) (*ir.Graph, error) {
	g, err := p.Graph()
	if err == nil {
		g, err = left(ctx, g)
	}
	if err != nil {
		return nil, err
	}
	return g.FlatWithin(ctx)
}

// simplifiedMember is a program that is read once it is simplified.
type simplifiedMember struct {
	model *simulate.Model
	prior *prior
	// reader is nil if the simulations have to be simplified one by one. Otherwise its graph has a
	// slot for each of the model's, after the first so many.
	reader *reader
	own    int
}

// draw runs the program forward, and returns the runs that are usable with their standard coordinates.
func (m *simplifiedMember) draw(ctx context.Context, a *Architecture, count int, r *rand.Rand) (*simulation, error) {
	batch, err := m.model.Draw(ctx, count, r.Uint64())
	if err != nil {
		return nil, err
	}
	names, slots := m.model.Graph.LatentNames(), make([]int32, len(a.Latents))
	for k, latent := range a.Latents {
		slots[k] = int32(slices.Index(names, latent.Name))
	}
	if slices.Contains(slots, -1) {
		return nil, fault.Errorf(fault.ErrUnsupported, "simplification leaves latents that the program does not name")
	}
	return newSimulation(batch, m.prior, slots), nil
}

// prepare tries to make a reader from one simulation, and keeps it if it reads another rightly.
func (m *simplifiedMember) prepare(ctx context.Context, a *Architecture, r *rand.Rand) (work int, shared bool) {
	if a.Nested {
		return 0, false
	}
	s, err := m.draw(ctx, a, 8, r)
	if err != nil || len(s.runs) < 2 || !m.makeReader(ctx, a, s.batch, s.runs[0]) {
		return 0, false
	}
	s.runs, s.points = s.runs[1:2], s.points[1:2]
	var got, want Desk
	keep := func(*reading) {}
	near := func(x, y float64) bool { return x == y || math.Abs(x-y) < 1e-6*(1+math.Abs(y)) || x != x && y != y }
	err = cmp.Or(m.read(ctx, a, s, &got, keep), m.readEach(ctx, a, s, &want, keep))
	if err != nil || !slices.EqualFunc(got.reading.whole, want.reading.whole, near) || !slices.EqualFunc(got.reading.rows, want.reading.rows, near) {
		m.reader = nil
		return 0, false
	}
	return m.reader.work(), true
}

// makeReader takes the constants of a run's simplified graph that equal its observations to be those.
func (m *simplifiedMember) makeReader(ctx context.Context, a *Architecture, batch *engine.Batch, run int) bool {
	p, err := m.model.Program(batch, run)
	if err != nil {
		return false
	}
	flat, err := leftOf(ctx, p)
	if err != nil {
		return false
	}
	own, err := newPrior(flat, a.Latents)
	if err != nil {
		return false
	}
	draws := map[float64]ir.Node{}
	for _, n := range m.model.Graph.Nodes {
		if n.Op == ir.Sample && n.Name.Observed {
			draws[batch.Latents[n.Slot][run]] = ir.Node{Op: ir.Sample, Name: n.Name, Slot: int32(flat.Latents) + n.Slot}
		}
	}
	open := ir.New()
	open.Nodes, open.Latents, m.own = slices.Clone(flat.Nodes), flat.Latents+m.model.Graph.Latents, flat.Latents
	for i, n := range open.Nodes {
		if draw, ok := draws[n.Value]; ok && n.Op == ir.Const {
			open.Nodes[i] = draw
		}
	}
	ids, count := probed(flat)
	m.reader = newReader(open, own, ids, count, a.Probes)
	return true
}

func (m *simplifiedMember) read(ctx context.Context, a *Architecture, s *simulation, d *Desk, visit func(*reading)) error {
	if m.reader == nil {
		return m.readEach(ctx, a, s, d, visit)
	}
	return m.reader.readAll(ctx, append(make([][]float64, m.own), s.batch.Latents...), s, a.RowProbes, d, visit)
}

// readEach drops the data sets that are refused, or that leave other latents.
func (m *simplifiedMember) readEach(ctx context.Context, a *Architecture, s *simulation, d *Desk, visit func(*reading)) error {
	for i := 0; i < len(s.runs) && ctx.Err() == nil; i++ {
		p, err := m.model.Program(s.batch, s.runs[i])
		if err != nil {
			continue
		}
		g, _ := p.Graph()
		if _, err := a.read(ctx, g, &d.reading, &d.scratch); err == nil {
			d.reading.latents = s.points[i]
			visit(&d.reading)
		}
	}
	return ctx.Err()
}

// storedRows is the number of rows, over all examples, that a course stores at most.
const storedRows = 1_500_000

// Store simulates the examples of a course whose simulations are simplified one by one: about so many, unless they
// would take too long. It does nothing for any other course.
func (c *Course) Store(ctx context.Context, most int, seed uint64, workers int, progress func(done, total int)) error {
	const fixedCost = 20 // of a program, in rows
	a := &c.Architecture
	if !c.oneByOne {
		return nil
	}
	if a.Nested {
		most = min(most, nestedExamples*len(a.Latents))
	}
	each := max(min(most, storedRows/(c.rows/len(c.members)+fixedCost))/len(c.members), 1)
	c.stored = make([][]example, len(c.members))
	desks, meter := make([]Desk, par.Workers(workers, len(c.members))), par.NewMeter(len(c.members), progress)
	_, err := par.Do(ctx, len(desks), len(c.members), func(worker, i int) error {
		defer meter.Add(1)
		d := &desks[worker]
		return simulateFrom(ctx, c.members[i], a, each, par.Rand(par.Split(seed, storeStream), i), d, func(in *reading) {
			var e example
			d.work = a.Scaling.apply(&e, in, a.descriptionWidth(), d.work)
			c.stored[i] = append(c.stored[i], example{slices.Clone(e.whole), slices.Clone(e.rows), e.latents})
		})
	})
	return err
}

// Simulations returns how many simulations so many examples of training have taken.
func (c *Course) Simulations(examples int) int {
	if c.stored == nil {
		return examples
	}
	return min(examples, int(float64(len(slices.Concat(c.stored...)))/(1-c.Architecture.Record.DroppedShare)))
}
