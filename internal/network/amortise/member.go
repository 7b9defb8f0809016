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
	// draw runs it forward so many times.
	draw(ctx context.Context, a *Architecture, count int, r *rand.Rand) (*simulation, error)
	// prepare is called once the architecture has its probes. It returns the work of an example, and
	// whether one graph reads all of them.
	prepare(ctx context.Context, a *Architecture, r *rand.Rand) (work int, shared bool)
	// read shows visit the reading of each run that is usable, which lasts only for the call.
	read(ctx context.Context, a *Architecture, s *simulation, d *Desk, visit func(*reading)) error
}

// simulateFrom draws so many data sets, and reads them.
func simulateFrom(ctx context.Context, m member, a *Architecture, count int, r *rand.Rand, d *Desk, visit func(*reading)) error {
	s, err := m.draw(ctx, a, count, r)
	if err != nil || s.runs == nil {
		return err
	}
	return m.read(ctx, a, s, d, visit)
}

// simulation is some forward runs.
type simulation struct {
	batch *engine.Batch
	// runs lists those that are usable, and points their latents in standard coordinates.
	runs   []int
	points [][]float64
}

// newSimulation is given the batch's slot for each of the prior's places.
func newSimulation(batch *engine.Batch, p *prior, slots []int32) *simulation {
	s, values := &simulation{batch: batch}, make([]float64, len(p.graph.Nodes))
	for run, z := range engine.UnclearedColumns(batch.Runs, len(slots)) {
		if !simulate.Usable(batch, run) {
			continue
		}
		p.standardise(z, values, func(k int) float64 { return batch.Latents[slots[k]][run] })
		if vec.AllFinite(z) {
			s.runs, s.points = append(s.runs, run), append(s.points, z)
		}
	}
	return s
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

func (m *columnMember) draw(ctx context.Context, _ *Architecture, count int, r *rand.Rand) (*simulation, error) {
	batch, err := m.plan.Run(ctx, engine.Job{Runs: count, Seed: r.Uint64(), Workers: 1})
	if err != nil {
		return nil, err
	}
	return newSimulation(batch, m.prior, m.prior.slots), nil
}

func (m *columnMember) prepare(_ context.Context, a *Architecture, _ *rand.Rand) (work int, shared bool) {
	// A draw is short and scalar, and costs about as much as a few elements.
	const drawCost = 4
	m.reader = newReader(m.graph, m.prior, m.rows, m.count, a.Probes)
	return m.reader.work() + drawCost*len(m.plan.Steps()), true
}

func (m *columnMember) read(ctx context.Context, a *Architecture, s *simulation, d *Desk, visit func(*reading)) error {
	return m.reader.readAll(ctx, s.batch.Latents, s, a.RowProbes, d, visit)
}
