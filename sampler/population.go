package sampler

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// population holds particles, a column per latent, whose target is the prior
// times a power of the likelihood. A move proposes for every particle at once,
// and scores them all on the column engine.
type population struct {
	plan     *engine.Plan
	blankets engine.Blankets
	job      engine.Job
	rand     *rand.Rand
	noise    vec.Rand
	power    float64
	latents  [][]float64

	logPrior, logLikelihood []float64
	// proposals has a column per latent; the rest is scratch.
	proposals                 [][]float64
	stride, threshold, buffer []float64

	continuous []int
	// values is how many values each discrete latent can take, from least up,
	// or +Inf. It is 0 for a continuous latent.
	values, least      []float64
	proposed, accepted int
}

func newPopulation(plan *engine.Plan, blankets engine.Blankets, first *engine.Batch, job engine.Job, r *rand.Rand) *population {
	g := plan.Graph()
	scratch := engine.Columns(g.Latents+3, job.Runs)
	p := &population{
		plan: plan, blankets: blankets, job: job, rand: r, latents: first.Latents, logPrior: first.LogPrior,
		logLikelihood: first.LogWeights,
		stride:        scratch[0], threshold: scratch[1], buffer: scratch[2], proposals: scratch[3:],
		values: make([]float64, g.Latents), least: make([]float64, g.Latents),
	}
	p.noise.Seed(r.Uint64())
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Sample {
			continue
		}
		if !n.Family.Discrete() {
			p.continuous = append(p.continuous, int(n.Slot))
			continue
		}
		params := make([]float64, len(n.Args))
		for k, arg := range n.Args {
			params[k] = math.NaN()
			if g.Nodes[arg].Known() {
				params[k] = g.Nodes[arg].Value
			}
		}
		lo, hi := n.Family.Support(params)
		p.least[n.Slot], p.values[n.Slot] = lo, hi-lo+1
	}
	return p
}

func (p *population) resample(ancestors []int32) {
	for _, column := range append([][]float64{p.logPrior, p.logLikelihood}, p.latents...) {
		vec.Gather(p.buffer, column, ancestors)
		copy(column, p.buffer)
	}
}

// jointMoves is the most moves of all the continuous latents in one sweep.
const jointMoves = 10

// rejuvenate sweeps until no latent is much correlated with its value at the
// start. A sweep proposes a fresh draw from the prior, each latent alone, and
// the continuous latents together.
func (p *population) rejuvenate(ctx context.Context, sweeps int) error {
	start := engine.Columns(len(p.latents), p.job.Runs)
	for slot, column := range p.latents {
		copy(start[slot], column)
	}
	moves := [][]int{nil}
	for slot := range p.latents {
		// In many dimensions a joint move does too little for its cost.
		moves = append(moves, []int{slot})
		if len(p.continuous) > 1 && slices.Contains(p.continuous[:min(len(p.continuous), jointMoves)], slot) {
			moves = append(moves, p.continuous)
		}
	}
	for range sweeps {
		for _, slots := range moves {
			if err := p.move(ctx, slots); err != nil {
				return err
			}
		}
		correlated := false
		for slot, column := range p.latents {
			correlated = correlated || stat.Correlation(start[slot], column, nil) > 0.2
		}
		if !correlated {
			break
		}
	}
	return nil
}

// move makes one Metropolis-Hastings step in the given slots. With none, it
// proposes all the latents from the prior.
func (p *population) move(ctx context.Context, slots []int) error {
	job := p.job
	job.Seed = p.rand.Uint64()
	if slots != nil {
		p.propose(slots)
		job.Given = slices.Clone(p.latents)
		for _, slot := range slots {
			job.Given[slot] = p.proposals[slot]
		}
	}
	next, err := p.score(ctx, job, slots)
	if err != nil {
		return err
	}
	ratio := p.buffer
	vec.Sub(ratio, next.LogWeights, p.logLikelihood)
	vec.Mul(ratio, ratio, []float64{p.power})
	if slots != nil {
		vec.Add(ratio, ratio, next.LogPrior)
		vec.Sub(ratio, ratio, p.logPrior)
	}
	p.noise.Uniform(p.threshold)
	vec.Log(p.threshold, p.threshold)
	keep := func(current, proposed []float64) { vec.Select(current, ratio, p.threshold, proposed, current) }
	keep(p.logPrior, next.LogPrior)
	keep(p.logLikelihood, next.LogWeights)
	for _, slot := range slots {
		keep(p.latents[slot], next.Latents[slot])
	}
	for slot := 0; slots == nil && slot < len(p.latents); slot++ {
		keep(p.latents[slot], next.Latents[slot])
	}
	vec.Greater(ratio, ratio, p.threshold)
	p.proposed, p.accepted = p.proposed+job.Runs, p.accepted+int(vec.Sum(ratio))
	return nil
}

// score runs a job that differs from the particles only in the given slots. For one
// slot it runs just the commands that depend on it, before and after.
func (p *population) score(ctx context.Context, job engine.Job, slots []int) (*engine.Batch, error) {
	if len(slots) != 1 || p.blankets.Plans[slots[0]] == nil {
		return p.plan.Run(ctx, job)
	}
	local := p.blankets.Plans[slots[0]]
	next, err := local.Run(ctx, job)
	if err != nil {
		return nil, err
	}
	job.Given = p.latents
	now, err := local.Run(ctx, job)
	if err != nil {
		return nil, err
	}
	for _, term := range [][3][]float64{{next.LogPrior, now.LogPrior, p.logPrior},
		{next.LogWeights, now.LogWeights, p.logLikelihood}} {
		vec.Sub(term[0], term[0], term[1])
		vec.Add(term[0], term[0], term[2])
	}
	return next, nil
}

// propose makes a symmetric proposal. It adds a multiple of the difference of
// two other particles, as in ter Braak's differential evolution MCMC, so that
// steps follow the shape of the target. The multiple ranges over two orders of
// magnitude, for modes much narrower than their spacing, and is sometimes 1,
// which carries a particle from one mode to another.
func (p *population) propose(slots []int) {
	n := p.job.Runs
	if len(slots) == 1 && p.values[slots[0]] > 0 {
		p.proposeDiscrete(slots[0])
		return
	}
	p.noise.Uniform(p.stride)
	widest := math.Log(2.5 / math.Sqrt(float64(len(slots))))
	vec.Mul(p.stride, p.stride, p.stride)
	vec.MulAdd(p.buffer, p.stride, []float64{-4.6}, []float64{widest})
	vec.Exp(p.buffer, p.buffer)
	p.noise.Uniform(p.stride)
	vec.Select(p.stride, p.stride, []float64{0.15}, p.buffer, []float64{1})
	a, b := make([]int32, n), make([]int32, n)
	for i := range n {
		a[i], b[i] = p.other(i), p.other(i)
	}
	for _, slot := range slots {
		proposal := p.proposals[slot]
		vec.Gather(proposal, p.latents[slot], a)
		vec.Gather(p.buffer, p.latents[slot], b)
		vec.Sub(proposal, proposal, p.buffer)
		vec.MulAdd(proposal, proposal, p.stride, p.latents[slot])
	}
}

// other returns a particle other than i, if there is one.
func (p *population) other(i int) int32 {
	n := p.job.Runs
	i += 1 + p.rand.IntN(max(n-1, 1))
	if i >= n {
		i -= n
	}
	return int32(i)
}

// proposeDiscrete picks any value of a small support evenly, the present one
// included so that a chain on two values is not periodic. On a large support it
// steps by the difference of two other particles, or else by 1.
func (p *population) proposeDiscrete(slot int) {
	column, proposal := p.latents[slot], p.proposals[slot]
	if count := p.values[slot]; count <= 16 {
		for i := range proposal {
			proposal[i] = p.least[slot] + float64(p.rand.IntN(int(count)))
		}
		return
	}
	for i, x := range column {
		step := column[p.other(i)] - column[p.other(i)]
		if bits := p.rand.Uint64(); step == 0 || bits&3 == 0 {
			step = float64(bits>>2&1)*2 - 1
		}
		proposal[i] = x + step
	}
}
