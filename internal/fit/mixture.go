package fit

import (
	"context"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/ir"
	"github.com/metappl/metappl/internal/par"
)

// Mixture is a proposal in unconstrained space: Student t components, and a
// share for the prior that bounds the weights wherever they miss. It is
// immutable.
type Mixture struct {
	graph      *ir.Graph
	components []component
	// shares has an entry per component and a last one for the prior, which is
	// 0 if that is improper. They sum to 1.
	shares []float64

	sequenceOnce sync.Once
	sequence     *sequence
}

const defensiveShare = 0.05

// newMixture shares the draws out by mass, though evenly enough that every
// component is tried.
func newMixture(g *ir.Graph, components []component, masses []float64) *Mixture {
	m := &Mixture{graph: g, components: components}
	prior, total := 0.0, floats.Sum(masses)
	if g.Improper() == nil {
		prior = defensiveShare
	}
	for _, mass := range masses {
		m.shares = append(m.shares, (1-prior)*(0.9*mass/total+0.1/float64(len(masses))))
	}
	m.shares = append(m.shares, prior)
	return m
}

// Mixture returns the Laplace approximations of the modes that have any mass.
func (s *Survey) Mixture() *Mixture {
	var components []component
	var masses []float64
	for _, m := range s.modes[:s.Modes(math.Exp(negligible))] {
		components, masses = append(components, m.component), append(masses, math.Exp(m.logMass-s.modes[0].logMass))
	}
	return newMixture(s.graph, components, masses)
}

// Scattered returns the mixture that is only the prior. It serves to start chains
// far apart where no modes are known, and not to draw from.
func Scattered(g *ir.Graph) *Mixture { return &Mixture{graph: g, shares: []float64{1}} }

// Graph returns the bound program that the mixture was fitted to.
func (m *Mixture) Graph() *ir.Graph { return m.graph }

// Start stores in u a start for the numbered Markov chain, and returns a square
// root of the covariance there. Chains take the components in turn, skipping
// those with next to no mass, so that they disagree if they cannot cross between
// modes. Without components the start is a draw from the prior, and the root is nil.
func (m *Mixture) Start(density *engine.Density, u []float64, chain int, r *rand.Rand) mat.Matrix {
	if m.components == nil {
		density.FromPrior(u, r, func(dist.Family) float64 { return 4*r.Float64() - 2 })
		return nil
	}
	var heavy []*component
	for k := range m.components {
		if m.shares[k] > 0.1/float64(len(m.components))+1e-3 {
			heavy = append(heavy, &m.components[k])
		}
	}
	c := &m.components[0]
	if heavy != nil {
		c = heavy[chain%len(heavy)]
	}
	c.draw(u, make([]float64, len(u)), r)
	return mat.NewDense(len(u), len(u), c.factor)
}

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
	density    *engine.Density
	work, logs []float64
	// logShares has the components' normalisers folded in.
	logShares []float64
}

func (m *Mixture) newDrawer() (*drawer, error) {
	density, err := engine.NewDensity(m.graph)
	d := &drawer{Mixture: m, density: density, work: make([]float64, 2*m.graph.Latents), logs: make([]float64, len(m.shares))}
	for _, share := range m.shares {
		d.logShares = append(d.logShares, math.Log(share))
	}
	floats.AddConst(logNormaliser(m.graph.Latents), d.logShares[:len(m.components)])
	return d, err
}

// draw stores a draw in u, and returns its log weight, which is NaN if a
// parameter is invalid.
func (d *drawer) draw(u []float64, r *rand.Rand) float64 {
	var logDensity float64
	if k := pick(d.shares, r.Float64()); k == len(d.components) {
		logDensity = d.density.FromPrior(u, r, nil)
	} else {
		d.components[k].draw(u, d.work, r)
		logDensity = d.density.At(u)
	}
	if math.IsInf(logDensity, -1) {
		return d.density.LogPrior + d.density.LogLikelihood
	}
	for k := range d.components {
		d.logs[k] = d.logShares[k] + d.components[k].logKernel(u, d.work)
	}
	d.logs[len(d.components)] = d.logShares[len(d.components)] + d.density.LogPrior
	return logDensity - floats.LogSumExp(d.logs)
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
