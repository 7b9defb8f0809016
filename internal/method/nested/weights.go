package nested

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sampler is importance sampling, with the shared latents from an adaptive mixture and the inner ones from their
// approximation. It belongs to one goroutine.
type Sampler struct {
	*Survey
	// MaxMemory caps the draws, in bytes, as limit.Memory has it.
	MaxMemory int64
	Seed      uint64
	Workers   int
	// Mixture is the survey's until Adapt has improved on it.
	Mixture *adapt.Mixture

	streams int
	// tries is the number of draws of the inner latents from which each is chosen.
	tries int
	// parts are the draws so far, all from Mixture.
	parts []*part
}

// part is some draws that were made together.
type part struct {
	// latents has a column for each slot of the whole program.
	latents    [][]float64
	logWeights []float64
	// shared has the shared latents, weighted by their approximate marginal if that was asked for.
	shared *adapt.Sample
	// For each task, squares holds each inner coordinate's sum of weight times its normal squared. The weights are
	// over the exponential of scales.
	squares [][]float64
	scales  []float64
	// unfitted marks the draws at which the fit went wrong, and lost counts the ordinary ones among those.
	unfitted, ordinary []bool
	lost               int
}

// taskDraws is the number of draws that have one random stream.
const taskDraws = 8 * vec.Width

func (s *Sampler) seed() uint64 {
	s.streams++
	return par.Split(s.Seed, s.streams)
}

// propose returns draws of the shared latents, weighted by their prior over the mixture.
func propose(ctx context.Context, mixture *adapt.Mixture, draws int, seed uint64) (*adapt.Sample, error) {
	if mixture == nil {
		sample := &adapt.Sample{Points: engine.NewPoints(0, draws), LogWeights: make([]float64, draws)}
		clear(sample.LogPrior)
		return sample, nil
	}
	return mixture.Run(ctx, engine.Job{Runs: draws, Seed: seed, Workers: 1})
}

// fitAt fits at the rows of a sample from one on.
func (v *Survey) fitAt(ctx context.Context, solver *solver, shared *adapt.Sample, from int, hasty bool) (decrement vec.Lanes) {
	g := goal{tolerance: drawTolerance, steps: 2 * fewSteps, hasty: hasty}
	for lane := 0; lane < vec.Width && len(shared.Latents) > 0; lane++ {
		g.floor[lane] = v.top - negligible - shared.LogPrior[from+lane]
	}
	solver.load(shared.Latents, from)
	return solver.fit(ctx, v.anchor, g)
}

// draw makes at least so many draws. If ctx ends it returns those that were finished, or nil.
func (s *Sampler) draw(ctx context.Context, draws int, withMarginal bool) (*part, error) {
	m, tasks := s.model, (draws+taskDraws-1)/taskDraws
	draws = tasks * taskDraws
	if err := limit.Memory(m.graph.Latents+1, s.Len()+draws, s.MaxMemory); err != nil {
		return nil, err
	}
	shared, err := propose(ctx, s.Mixture, draws, s.seed())
	if err != nil {
		return nil, err
	}
	p := &part{
		latents: engine.UnclearedColumns(m.graph.Latents, draws), logWeights: slices.Clone(shared.LogWeights), shared: shared,
		squares: engine.Columns(tasks, m.Inner()), scales: make([]float64, tasks), unfitted: make([]bool, draws),
		ordinary: ordinaryDraws(shared),
	}
	workers, seed := min(par.Workers(s.Workers, tasks), max(solversMemory/(8*vec.Width*int(m.layout.cells)), 1)), s.seed()
	if draws*m.Work() < parallelWork {
		workers = 1
	}
	done, err := par.Do(ctx, workers, tasks, func(_, task int) error {
		return s.runTask(ctx, p, task, withMarginal, par.Split(seed, task))
	})
	if done == 0 {
		return nil, err
	}
	p.logWeights, p.squares = p.logWeights[:done*taskDraws], p.squares[:done]
	for i := range p.logWeights {
		if p.ordinary[i] && p.unfitted[i] {
			p.lost++
		}
	}
	table.Tidy(p.latents, p.logWeights)
	return p, err
}

// runTask completes the numbered share of a part's draws, which have their shared latents.
func (s *Sampler) runTask(ctx context.Context, p *part, task int, withMarginal bool, seed uint64) error {
	solver, shared := s.model.borrow(), p.shared
	defer s.model.solvers.Put(solver)
	var random vec.Rand
	random.Seed(seed)
	p.scales[task] = math.Inf(-1)
	for from := task * taskDraws; from < (task+1)*taskDraws; from += vec.Width {
		// With nothing shared, one fit serves all.
		if len(shared.Latents) > 0 || from == task*taskDraws {
			hasty := s.hasty && !slices.Contains(p.ordinary[from:from+vec.Width], false)
			decrement := s.fitAt(ctx, solver, shared, from, hasty)
			if withMarginal {
				addHeights(shared, from, solver.height(decrement))
			}
		}
		logWeights, tries := p.logWeights[from:][:vec.Width], max(s.tries, 1)
		vec.Sub(logWeights, logWeights, []float64{math.Log(float64(tries))})
		totals := solver.drawBest(tries, &random, func(ratios vec.Lanes) {
			vec.Add(ratios[:], ratios[:], logWeights)
			p.addSquares(task, solver.lanes(solver.normals), ratios[:])
		})
		vec.Add(logWeights, logWeights, totals[:])
		solver.store(p.latents, from, vec.Width)
		for lane, state := range solver.outcomes {
			p.unfitted[from+lane] = state >= stalled
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// solversMemory caps the bytes of the solvers that work at once.
const solversMemory = 1 << 30

// parallelWork is the work, in vector elements, that repays waking another core.
const parallelWork = 1 << 20

// ordinaryDraws says which of a mixture's draws are not far out in its tails.
func ordinaryDraws(shared *adapt.Sample) []bool {
	// Beyond this, a log prior leaves no digits for the mixture's density in a log weight.
	const deepest = -1e9
	densities, ordinary := make([]float64, shared.Len()), make([]bool, shared.Len())
	for i, w := range shared.LogWeights {
		densities[i] = shared.LogPrior[i] - w
		if !(shared.LogPrior[i] > deepest && isNumber(w)) {
			densities[i] = math.Inf(-1)
		}
	}
	least := vec.MaxOf(densities) - 6 - float64(len(shared.Latents))/2
	for i, density := range densities {
		ordinary[i] = density > least
	}
	return ordinary
}

func (p *part) addSquares(task int, squares []vec.Lanes, logWeights []float64) {
	top, sums := vec.MaxOf(logWeights), p.squares[task]
	if !isNumber(top) {
		return
	}
	if top > p.scales[task] {
		vec.Mul(sums, sums, []float64{math.Exp(p.scales[task] - top)})
		p.scales[task] = top
	}
	var w vec.Lanes
	vec.ExpShift(w[:], logWeights, p.scales[task])
	for i := range squares {
		z := &squares[i]
		sums[i] += (w[0]*z[0] + w[1]*z[1]) + (w[2]*z[2] + w[3]*z[3]) + (w[4]*z[4] + w[5]*z[5]) + (w[6]*z[6] + w[7]*z[7])
	}
}

func effective(logWeights []float64) float64 {
	top := vec.MaxOf(logWeights)
	if !isNumber(top) {
		return 0
	}
	sum, squares := vec.SumExp(logWeights, top)
	return sum * sum / squares
}

// Adapt refits the mixture while that pays, and keeps the last round's draws. Where the inner latents' weights vary much, it
// spreads the cost of each fit over several draws of them. It gives up if they still leave under leastEfficiency.
func (s *Sampler) Adapt(ctx context.Context, need, leastEfficiency float64) error {
	// A refit is made if it promises to save more draws than a round has, on the way to this efficiency.
	const attainable, mostRounds = 0.7, 6
	adaptive, dim := &adapt.Sampler{Mixture: s.Mixture, Marginal: true}, s.model.Shared.Latents
	s.tries = 1
	for best := 0.0; ; {
		s.parts = nil
		p, err := s.draw(ctx, 128+64*dim, dim > 0)
		if p != nil {
			s.parts = []*part{p}
		}
		if err != nil {
			return err
		}
		size := float64(len(p.logWeights))
		whole, outer := effective(p.logWeights)/size, effective(p.shared.LogWeights)/size
		inner := min(whole/outer, 1)
		if s.Heavy {
			inner = 1
		}
		if s.tries > 1 && !(inner > leastEfficiency) {
			return nil
		}
		tries := s.model.bestTries(float64(s.tries) * (1/inner - 1))
		refit := need/max(inner, 0.3)*(1/outer-1/attainable) > size && (outer > 1.1*best || outer < 0.25) && adaptive.Rounds < mostRounds
		adaptive.Efficiency, best = outer, max(best, outer)
		// The true weights know of the approximation's bias, and serve where they are not much noisier.
		if inner > 0.5 && !s.Heavy || s.tries > 1 {
			p.shared.LogWeights = p.logWeights
		}
		if refit && adaptive.Refit(p.shared) {
			s.Mixture = patched(adaptive.Mixture, s.marks)
			adaptive.Mixture = s.Mixture
		} else if tries < 2*s.tries {
			return nil
		}
		s.tries = max(tries, s.tries)
	}
}

// bestTries returns the number of draws for each fit that gives most effective draws for the work, if the weight of one has
// that relative variance.
func (m *Model) bestTries(variance float64) int {
	// Each draw that is kept is fitted twice or so, stored and summarised.
	const mostTries, keepingWork = 24, 12
	c := &m.code
	fitting := float64(m.Work() + keepingWork*m.Inner())
	if !m.Gaussian() {
		fitting += float64(m.Work())
	}
	drawing := (c.colour.Len()+c.inputs.Len()+c.value.Len())/4 + 2*c.curveCommands + 2*int(m.layout.input.n) + 8*m.Inner()
	if tries := math.Sqrt(variance * fitting / float64(drawing)); tries < mostTries {
		return max(int(tries), 1)
	}
	return mostTries
}

// Extend adds so many draws, or those that were finished.
func (s *Sampler) Extend(ctx context.Context, draws int) error {
	p, err := s.draw(ctx, draws, false)
	if p != nil {
		s.parts = append(s.parts, p)
	}
	return err
}

// Mend gives the mixture a component at the heaviest draw, and starts again with so many draws. It reports false if there is no mixture.
func (s *Sampler) Mend(ctx context.Context, draws int) (bool, error) {
	const share = 0.1
	if s.Mixture == nil {
		return false, nil
	}
	p := slices.MaxFunc(s.parts, func(a, b *part) int { return cmp.Compare(vec.MaxOf(a.logWeights), vec.MaxOf(b.logWeights)) })
	u := engine.Row(make([]float64, s.model.Shared.Latents), p.shared.Coordinates, floats.MaxIdx(p.logWeights))
	components, masses := s.Mixture.Components()
	added := adapt.New(s.model.Shared, []adapt.Component{components[floats.MaxIdx(masses)].At(u)}, []float64{1})
	earlier := s.parts
	s.Mixture, s.parts = s.Mixture.With(added, share), nil
	err := s.Extend(ctx, draws)
	if s.parts == nil {
		s.parts = earlier
	}
	return true, err
}

// Walled reports whether the approximation ignores some bounds. Chains cannot follow those, and weights that they make 0
// have no heavy tail.
func (s *Sampler) Walled() bool { return s.model.layout.walls != nil }

// Len returns the number of draws.
func (s *Sampler) Len() (draws int) {
	for _, p := range s.parts {
		draws += len(p.logWeights)
	}
	return draws
}

func (s *Sampler) logWeights() (all []float64) {
	for _, p := range s.parts {
		all = append(all, p.logWeights...)
	}
	return all
}

// ESS returns the effective sample size of the draws.
func (s *Sampler) ESS() float64 {
	if s.parts == nil {
		return 0
	}
	return effective(s.logWeights())
}

// Table returns a copy of the draws, which must have some weight.
func (s *Sampler) Table() table.Table {
	t := table.Table{Columns: engine.UnclearedColumns(s.model.graph.Latents, s.Len()), Rows: s.Len(), LogWeights: s.logWeights()}
	for slot, column := range t.Columns {
		for _, p := range s.parts {
			column = column[copy(column, p.latents[slot][:len(p.logWeights)]):]
		}
	}
	top := vec.MaxOf(t.LogWeights)
	sum, _ := vec.SumExp(t.LogWeights, top)
	t.LogEvidence = top + math.Log(sum/float64(t.Rows))
	return t
}
