package engine

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync/atomic"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// Job asks for independent runs of a Plan.
type Job struct {
	Runs    int
	Seed    uint64
	Workers int
	// Given holds, by slot, the values of latents that are not to be drawn. It
	// may be nil, and so may any column.
	Given [][]float64
	// Densities asks for the three terms of each weight.
	Densities bool
	// Evidence has the weights summed by the workers, while they are in cache,
	// for Batch.LogMeanWeight. The caller must then leave them as they are.
	Evidence bool
	// CountsByRow is that of dist.Scratch.
	CountsByRow bool
	// Read lists nodes, which the plan must keep, whose values are wanted.
	Read     []ir.ID
	Progress func(done, total int)
}

// Batch holds a column for each quantity of some runs.
type Batch struct {
	Runs int
	// Latents has a column per slot. A given column is not copied.
	Latents [][]float64
	// LogWeights are never NaN or +Inf; Invalid counts those that would be.
	LogWeights []float64
	Invalid    int
	// With Job.Densities, the terms of the weights, which may be NaN. LogQ is
	// LogPrior if the plan has no guide.
	LogLikelihood, LogPrior, LogQ []float64
	// Read has a column for each of Job.Read.
	Read [][]float64

	masses []mass // by block, with Job.Evidence
}

// cancelStride is how many commands run between looks at the context, unless the
// plan has a guide, which may take long over a single draw.
const cancelStride = 1024

// Run does the job. After an error it returns the runs that were finished.
func (p *Plan) Run(ctx context.Context, job Job) (*Batch, error) {
	b, drawn := p.newBatch(&job)
	width := p.Width()
	blocks := (job.Runs + width - 1) / width
	meter := par.NewMeter(job.Runs, job.Progress)
	var invalid atomic.Int64
	var masses []mass
	if job.Evidence {
		masses = make([]mass, blocks)
	}
	done, err := inStretches(ctx, workersFor(job.Workers, job.Runs*len(p.steps)), blocks, len(p.steps), func(block int) error {
		at := block * width
		m := p.machine(&job, block, min(width, job.Runs-at))
		m.latents = drawn
		weights := b.LogWeights[at : at+m.n]
		vec.Prefetch(weights) // they arrive while the block is computed
		if err := m.runSteps(ctx, p.steps); err != nil {
			return err
		}
		m.weigh(weights)
		count, top := validTop(weights)
		if count > 0 {
			invalid.Add(int64(count))
		}
		if job.Evidence {
			masses[block] = massOf(weights, top)
		}
		if job.Densities {
			copy(b.LogLikelihood[at:], m.LogLikelihood)
			copy(b.LogQ[at:], m.LogQ)
			copy(b.LogPrior[at:], m.LogPrior)
		}
		for k, id := range job.Read {
			ir.Broadcast(b.Read[k][at:at+m.n], m.Column(id))
		}
		meter.Add(m.n)
		m.release()
		return nil
	})
	b.Invalid = int(invalid.Load())
	b.Truncate(min(done*width, job.Runs))
	if job.Evidence {
		b.masses = masses[:done]
	}
	return b, err
}

// Likeliest returns the latents of the heaviest of so many runs, which are those
// that Run would make. It keeps only a block of them at a time.
func (p *Plan) Likeliest(ctx context.Context, runs int, seed uint64) ([]float64, error) {
	job, width := Job{Runs: runs, Seed: seed}, min(p.Width(), runs)
	block := borrow(p.graph.Latents+1, width)
	defer block.giveBack()
	best, greatest := make([]float64, p.graph.Latents), math.Inf(-1)
	for at := 0; at < runs; at += width {
		m := p.machine(&job, at/width, min(width, runs-at))
		m.at, m.latents = 0, block.columns[:len(best)]
		if err := cmp.Or(ctx.Err(), m.runSteps(ctx, p.steps)); err != nil {
			return nil, err
		}
		weights := block.columns[len(best)][:m.n]
		m.weigh(weights)
		if _, top := validTop(weights); top > greatest || at == 0 {
			row := slices.Index(weights, top)
			for slot, column := range m.latents {
				best[slot] = column[row]
			}
			greatest = top
		}
		m.release()
	}
	return best, nil
}

// inStretches is par.Do with each worker taking several blocks in a row, so that
// two cores seldom write to the same page.
func inStretches(ctx context.Context, workers, blocks, steps int, run func(block int) error) (done int, err error) {
	size := 1
	if count := par.Workers(workers, blocks); count > 1 {
		size = max(min(blocks/(4*count), cancelStride/(steps+1)), 1)
	}
	done, err = par.Do(ctx, workers, (blocks+size-1)/size, func(_, stretch int) error {
		for block := stretch * size; block < min((stretch+1)*size, blocks); block++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := run(block); err != nil {
				return err
			}
		}
		return nil
	})
	return min(done*size, blocks), err
}

// workersFor returns 1 for work, in commands times particles, that is over
// before a second core could wake.
func workersFor(workers, work int) int {
	const leastShared = 1 << 17
	if work < leastShared {
		return 1
	}
	return workers
}

// machine returns a machine that is ready for one block of a job.
func (p *Plan) machine(job *Job, block, n int) *Machine {
	countEvaluations(n)
	m, _ := p.machines.Get().(*Machine)
	if m == nil {
		m = p.newMachine()
	}
	m.loan = borrow(p.registers+sumColumns, min(p.Width(), job.Runs))
	m.use(m.loan.columns[:p.registers], m.loan.columns[p.registers:])
	m.job = job
	m.Rand.Seed(par.Split(job.Seed, block))
	m.Scratch.CountsByRow = job.CountsByRow
	m.begin(0, block*p.Width(), n)
	return m
}

// release ends the use of a machine that Plan.machine returned.
func (m *Machine) release() {
	m.loan.giveBack()
	m.job, m.latents, m.loan = nil, nil, nil
	m.plan.machines.Put(m)
}

func (m *Machine) runSteps(ctx context.Context, steps []ir.ID) error {
	for k, id := range steps {
		if (m.drawer != nil || k%cancelStride == cancelStride-1) && ctx.Err() != nil {
			return ctx.Err()
		}
		m.execute(id)
	}
	return nil
}

// newBatch also returns the columns of the latents that are not given.
func (p *Plan) newBatch(job *Job) (b *Batch, drawn [][]float64) {
	b = &Batch{Runs: job.Runs, Latents: make([][]float64, p.graph.Latents)}
	var wanted []*[]float64
	for _, id := range p.steps {
		if n := &p.graph.Nodes[id]; n.Op == ir.Sample && !job.gives(n.Slot) {
			wanted = append(wanted, &b.Latents[n.Slot])
		}
	}
	wanted = append(wanted, &b.LogWeights)
	if job.Densities {
		wanted = append(wanted, &b.LogLikelihood, &b.LogPrior, &b.LogQ)
	}
	for k, column := range UnclearedColumns(len(wanted), job.Runs) {
		*wanted[k] = column
	}
	if p.guide == nil {
		b.LogQ = b.LogPrior
	}
	b.Read, drawn = UnclearedColumns(len(job.Read), job.Runs), b.Latents
	if job.Given != nil {
		drawn = slices.Clone(drawn)
		for slot := range drawn {
			if job.gives(int32(slot)) {
				b.Latents[slot] = job.Given[slot]
			}
		}
	}
	return b, drawn
}

func (job *Job) gives(slot int32) bool { return int(slot) < len(job.Given) && job.Given[slot] != nil }

// Truncate drops all but the first runs.
func (b *Batch) Truncate(runs int) {
	cut := func(column []float64) []float64 { return column[:min(runs, len(column))] }
	for _, columns := range [][][]float64{b.Latents, b.Read} {
		for k := range columns {
			columns[k] = cut(columns[k])
		}
	}
	b.Runs, b.LogWeights, b.masses = runs, cut(b.LogWeights), nil
	b.LogLikelihood, b.LogPrior, b.LogQ = cut(b.LogLikelihood), cut(b.LogPrior), cut(b.LogQ)
}

// Blame explains a job all of whose runs had weight zero.
func (p *Plan) Blame(job Job) (err error) {
	defer fault.Recover(&err)
	id, invalid := p.culprit(job)
	if id < 0 {
		return fault.ErrZeroWeight
	}
	return zeroWeight(&p.graph.Nodes[id], 0, invalid)
}

// culprit runs a job's first block, and returns the command that ruled out the
// most runs, or -1, and whether it did so by being invalid.
func (p *Plan) culprit(job Job) (culprit ir.ID, wasInvalid bool) {
	m := p.machine(&job, 0, min(p.Width(), job.Runs))
	weights := make([]float64, m.n)
	var most, dead, invalid int
	culprit = -1
	for _, id := range p.steps {
		m.execute(id)
		if !p.graph.Nodes[id].Scores() {
			continue
		}
		m.weigh(weights)
		nowInvalid, nowDead := ZeroInvalid(weights), 0
		for _, w := range weights {
			if math.IsInf(w, -1) {
				nowDead++
			}
		}
		if nowDead-dead > most {
			culprit, most, wasInvalid = id, nowDead-dead, 2*(nowInvalid-invalid) > nowDead-dead
		}
		dead, invalid = nowDead, nowInvalid
	}
	return culprit, wasInvalid
}

// zeroWeight returns the error for a row of a command that rules out every run.
func zeroWeight(n *ir.Node, row int, invalid bool) error {
	cause := "has probability zero"
	if invalid {
		cause = "has an invalid or NaN argument"
	}
	return n.Pos.Errorf(fault.ErrZeroWeight, "%v: %s %s", fault.ErrZeroWeight, n.Describe(row), cause)
}
