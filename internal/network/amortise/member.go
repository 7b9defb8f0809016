package amortise

import (
	"context"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// member is one program of a course.
type member interface {
	// points returns the standard coordinates of a draw from the prior, or none if its run is lost.
	points(ctx context.Context, a *Architecture, r *rand.Rand) ([][]float64, error)
	// prepare is called once the architecture has its probes. It returns the work of an example.
	prepare(a *Architecture) (work int)
	// simulate makes so many data sets, and shows visit the reading of each that is usable. The
	// reading lasts only for the call.
	simulate(ctx context.Context, a *Architecture, count int, r *rand.Rand, d *Desk, visit func(*reading)) error
}

// columnMember is a program from which many data sets are simulated and read at once.
type columnMember struct {
	// graph draws the latents, and the observations that are read.
	graph *ir.Graph
	plan  *engine.Plan
	prior *prior
	rows  []ir.ID
	count int // of all the observations
	// reader is set once the class has its probes.
	reader *reader
}

func newColumnMember(model *simulate.Model, latents []Latent) (_ *columnMember, err error) {
	m := new(columnMember)
	m.rows, m.count = probed(model.Graph)
	read := make(map[ir.ID]bool, len(m.rows))
	for _, id := range m.rows {
		read[id] = true
	}
	var moved []ir.ID
	m.graph, moved = model.Graph.Prune(func(id ir.ID, n *ir.Node) bool { return isLatent(n) || read[id] })
	for i, id := range m.rows {
		m.rows[i] = moved[id]
	}
	// Slots are numbered anew, so that a batch has none for the rows that were left out.
	m.graph.Latents = 0
	for i := range m.graph.Nodes {
		if n := &m.graph.Nodes[i]; n.Op == ir.Sample {
			n.Slot = int32(m.graph.Latents)
			m.graph.Latents++
		}
	}
	m.plan = engine.Compile(m.graph, nil)
	m.prior, err = newPrior(m.graph, latents)
	return m, err
}

// draw runs the program forward, and returns the runs that are usable with their standard
// coordinates.
func (m *columnMember) draw(ctx context.Context, count int, r *rand.Rand) (batch *engine.Batch, runs []int, points [][]float64, err error) {
	batch, err = m.plan.Run(ctx, engine.Job{Runs: count, Seed: r.Uint64(), Workers: 1})
	if err != nil {
		return nil, nil, nil, err
	}
	values := make([]float64, len(m.prior.graph.Nodes))
	for run, z := range engine.UnclearedColumns(count, len(m.prior.slots)) {
		if !simulate.Usable(batch, run) {
			continue
		}
		m.prior.standardise(z, values, func(k int) float64 { return batch.Latents[m.prior.slots[k]][run] })
		if vec.AllFinite(z) {
			runs, points = append(runs, run), append(points, z)
		}
	}
	return batch, runs, points, nil
}

func (m *columnMember) points(ctx context.Context, _ *Architecture, r *rand.Rand) ([][]float64, error) {
	_, _, points, err := m.draw(ctx, 1, r)
	return points, err
}

func (m *columnMember) prepare(a *Architecture) (work int) {
	m.reader = newReader(m.graph, m.prior, m.rows, m.count, a.Probes)
	work = len(m.reader.plan.Steps()) * len(a.Probes)
	if m.reader.lagged == nil {
		work /= perMember
	}
	// A draw is short and scalar, and costs about as much as a few elements.
	const drawCost = 4
	return work + len(m.rows)*len(a.Probes) + drawCost*len(m.plan.Steps())
}

func (m *columnMember) simulate(ctx context.Context, a *Architecture, count int, r *rand.Rand, d *Desk, visit func(*reading)) error {
	batch, runs, points, err := m.draw(ctx, count, r)
	if err != nil || runs == nil {
		return err
	}
	params, err := m.reader.parameters(ctx, batch.Latents, runs)
	if err != nil {
		return err
	}
	for i, run := range runs {
		at := 0
		if m.reader.lagged != nil {
			at = i * len(a.Probes)
		}
		m.reader.describe(&d.reading, params, at, batch.Latents, run, a.RowProbes, &d.scratch)
		d.reading.latents = points[i]
		visit(&d.reading)
	}
	return nil
}
