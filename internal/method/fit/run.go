package fit

import (
	"context"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sample is a batch of weighted draws from a Mixture. Its LogQ, LogPrior and
// LogLikelihood are not set.
type Sample struct {
	engine.Batch
	// points holds the unconstrained draws, one after another.
	points []float64
}

// blockSize is the number of draws that share a random stream.
const blockSize = 64

// drawer is the working memory of one goroutine.
type drawer struct {
	*Mixture
	density *engine.Density
	work    []float64
	// logShares has an entry for each component's t, with its normaliser folded in,
	// one for its spokes, and a last one for the prior. logs is as long.
	logShares, logs []float64
}

func (m *Mixture) newDrawer() (*drawer, error) {
	density, err := engine.NewDensity(m.graph)
	d := &drawer{Mixture: m, density: density, work: make([]float64, 2*m.graph.Latents), logs: make([]float64, 2*len(m.components)+1)}
	for _, share := range m.shares[:len(m.components)] {
		d.logShares = append(d.logShares, math.Log(share*(1-spokeShare))+logNormaliser(m.graph.Latents), math.Log(share*spokeShare))
	}
	d.logShares = append(d.logShares, math.Log(m.shares[len(m.components)]))
	return d, err
}

// draw stores a draw in u, and returns its log weight.
func (d *drawer) draw(u []float64, r *rand.Rand) float64 {
	switch k := pick(d.shares, r.Float64()); {
	case k == len(d.components):
		return d.weigh(u, d.density.FromPrior(u, r, nil))
	case r.Float64() < spokeShare:
		d.components[k].drawSpoke(u, d.work, r)
	default:
		d.components[k].draw(u, d.work, r)
	}
	if logDensity := d.density.At(u); !math.IsInf(logDensity, -1) || d.representable(u) {
		return d.weigh(u, logDensity)
	}
	return math.Inf(-1)
}

// representable reports whether the latents at u are short of where they, or their
// squares, overflow or vanish. Beyond that, a NaN is not the model's fault.
func (d *drawer) representable(u []float64) bool {
	for slot, x := range d.density.Latents() {
		if x != u[slot] && math.Abs(u[slot]) > 30 {
			return false
		}
	}
	return true
}

// weigh returns the log weight of the point at which the density was last
// evaluated. It is NaN if a parameter is invalid.
func (d *drawer) weigh(u []float64, logDensity float64) float64 {
	if math.IsInf(logDensity, -1) {
		return d.density.LogPrior + d.density.LogLikelihood
	}
	for k := range d.components {
		d.logs[2*k] = d.components[k].logKernel(u, d.work)
		d.logs[2*k+1] = d.components[k].logSpokes(d.work[len(u):])
	}
	d.logs[len(d.logs)-1] = d.density.LogPrior
	vec.Add(d.logs, d.logs, d.logShares)
	top := vec.MaxOf(d.logs)
	sum, _ := vec.SumExp(d.logs, top)
	return logDensity - top - math.Log(sum)
}

// WeightsAt returns the log weights that Run would give to some points, which have a
// column per slot.
func (m *Mixture) WeightsAt(ctx context.Context, latents [][]float64) ([]float64, error) {
	d, err := m.newDrawer()
	if err != nil {
		return nil, err
	}
	u, x, logWeights := make([]float64, len(latents)), make([]float64, len(latents)), make([]float64, len(latents[0]))
	for i := 0; i < len(logWeights) && ctx.Err() == nil; i++ {
		for slot, column := range latents {
			x[slot] = column[i]
		}
		logWeights[i] = d.weigh(u, d.density.Unconstrain(u, x))
	}
	return logWeights, ctx.Err()
}

// pick returns the share in which a uniform draw falls.
func pick(shares []float64, uniform float64) (chosen int) {
	for k, share := range shares {
		if share > 0 {
			if chosen, uniform = k, uniform-share; uniform < 0 {
				break
			}
		}
	}
	return chosen
}

// Run draws and weighs job.Runs points. After an error it returns those that
// were finished.
func (m *Mixture) Run(ctx context.Context, job engine.Job) (*Sample, error) {
	dim, blocks := m.graph.Latents, (job.Runs+blockSize-1)/blockSize
	columns := engine.Columns(dim+1, job.Runs)
	s := &Sample{Batch: engine.Batch{Latents: columns[:dim], LogWeights: columns[dim]}, points: make([]float64, dim*job.Runs)}
	drawers := make([]*drawer, par.Workers(job.Workers, blocks/8))
	meter := par.NewMeter(job.Runs, job.Progress)
	var invalid atomic.Int64
	done, err := par.Do(ctx, len(drawers), blocks, func(worker, block int) (err error) {
		if drawers[worker] == nil {
			if drawers[worker], err = m.newDrawer(); err != nil {
				return err
			}
		}
		d, r := drawers[worker], par.Rand(job.Seed, block)
		from, to := block*blockSize, min((block+1)*blockSize, job.Runs)
		for i := from; i < to; i++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			s.LogWeights[i] = d.draw(s.points[i*dim:][:dim], r)
			for slot, x := range d.density.Latents() {
				s.Latents[slot][i] = x
			}
		}
		invalid.Add(int64(engine.ZeroInvalid(s.LogWeights[from:to])))
		meter.Add(to - from)
		return nil
	})
	s.Invalid = int(invalid.Load())
	s.Truncate(min(done*blockSize, job.Runs))
	return s, err
}

// Blame explains a run in which no draw had weight.
func (m *Mixture) Blame() error {
	d, err := m.newDrawer()
	if err != nil {
		return err
	}
	d.draw(make([]float64, m.graph.Latents), par.Rand(0, 0))
	return d.density.Blame()
}
