package amortise

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/internal/running/vec"
)

// Where a class's programs have discrete latents, too many, or one for each row, the network reads
// and proposes what exact simplification leaves of them. That graph has the data built in, so each
// simulation is bound and simplified by itself. This costs some twenty times as much, and so a
// course stores its examples and uses each several times.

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

// simplifiedMember is a program whose simulations are simplified one by one.
type simplifiedMember struct {
	model *simulate.Model
	prior *prior
}

// binder makes the program of one simulation.
type binder func() (*program.Program, error)

// draw runs the program forward, and visits each usable run with its standard coordinates.
func (m *simplifiedMember) draw(ctx context.Context, a *Architecture, count int, r *rand.Rand, visit func(binder, []float64) error) error {
	batch, err := m.model.Draw(ctx, count, r.Uint64())
	values := make([]float64, len(m.prior.graph.Nodes))
	for run := 0; run < batch.Runs && err == nil; run++ {
		if !simulate.Usable(batch, run) {
			continue
		}
		latents, z := m.model.Latents(batch, run), make([]float64, len(a.Latents))
		m.prior.standardise(z, values, func(k int) float64 { return latents[a.Latents[k].Name] })
		if vec.AllFinite(z) {
			err = visit(func() (*program.Program, error) { return m.model.Program(batch, run) }, z)
		}
	}
	return err
}

func (m *simplifiedMember) points(ctx context.Context, a *Architecture, r *rand.Rand) (points [][]float64, err error) {
	err = m.draw(ctx, a, 1, r, func(_ binder, z []float64) error {
		points = append(points, z)
		return nil
	})
	return points, err
}

func (m *simplifiedMember) prepare(*Architecture) (work int) { return 0 }

// simulate drops the data sets that are refused, or that leave other latents.
func (m *simplifiedMember) simulate(ctx context.Context, a *Architecture, count int, r *rand.Rand, d *Desk, visit func(*reading)) error {
	return m.draw(ctx, a, count, r, func(bind binder, z []float64) error {
		p, err := bind()
		if err != nil {
			return nil
		}
		g, _ := p.Graph()
		if _, err := a.read(ctx, g, &d.reading, &d.scratch); err == nil {
			d.reading.latents = z
			visit(&d.reading)
		}
		return ctx.Err()
	})
}

// storedRows is the number of rows, over all examples, that a course of simplified programs stores by default.
const storedRows = 2_000_000

// Store simulates the examples of a course whose programs are simplified: about so many, unless they
// would take too long. It does nothing for any other course.
func (c *Course) Store(ctx context.Context, most int, seed uint64, workers int, progress func(done, total int)) error {
	const fixedCost = 20 // of a program, in rows
	a := &c.Architecture
	if !a.Simplified {
		return nil
	}
	each := max(min(most, storedRows/(c.rows/len(c.members)+fixedCost))/len(c.members), 1)
	c.stored = make([][]example, len(c.members))
	desks, meter := make([]Desk, par.Workers(workers, len(c.members))), par.NewMeter(len(c.members), progress)
	_, err := par.Do(ctx, len(desks), len(c.members), func(worker, i int) error {
		defer meter.Add(1)
		d := &desks[worker]
		return c.members[i].simulate(ctx, a, each, par.Rand(par.Split(seed, storeStream), i), d, func(in *reading) {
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
