package infer

import (
	"math"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/anneal"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/sampler"
)

// population is a way to run particles.
type population struct {
	run func(particles int, seed uint64) (*sampler.Draws, error)
	// work is the cost of one particle from one resampling to the next. first is the size to start with.
	work, first float64
}

// perMove is the work of a particle's move, whatever it scores.
const perMove = 30

// priorSweepWork returns the cost of a sweep over one particle that is tempered from the prior, and whether
// that is within the limit. Each latent also moves alone.
func (r *run) priorSweepWork() (work float64, ok bool) {
	affordable := func() bool { return work*float64(limits.leastParticles) <= limits.sweepWork }
	work = r.facts.sweepWork()
	if !r.facts.proper || !affordable() {
		return work, false
	}
	prior, err := engine.Prior(r.graph)
	if err != nil {
		return work, false
	}
	work += float64(engine.BlanketsOf(prior.Graph()).Work + perMove*r.facts.latents)
	return work, affordable()
}

// runTempering starts from the mixture if that has all the modes, or if the prior cannot be drawn from.
func (r *run) runTempering() (*answer, error) {
	const usualSweeps, movesPerSweep, perComponent = 8, 5, 10
	first, memory := max(r.cfg.MinESS/2, float64(limits.leastParticles)), r.cfg.MaxMemory/int64(limits.replicates)
	work, fromPrior := r.priorSweepWork()
	if r.survey != nil && !r.survey.Empty() && (r.listed() || !fromPrior) {
		mixture := r.survey.Mixture()
		if r.mixture != nil {
			mixture = mixture.With(r.mixture, 0.5)
		}
		components, _ := mixture.Components()
		weighing := (perComponent + r.facts.latents*r.facts.latents/4) * len(components)
		work = usualSweeps * movesPerSweep * float64(perMove+r.facts.work+weighing)
		return r.runParticles(population{work: work, first: first, run: func(particles int, seed uint64) (*sampler.Draws, error) {
			t, err := anneal.Run(r.ctx, mixture, particles, seed)
			if err != nil {
				return nil, err
			}
			return r.draws(t), nil
		}})
	}
	if !fromPrior {
		return nil, nil
	}
	return r.runParticles(population{work: usualSweeps * work, first: first,
		run: func(particles int, seed uint64) (*sampler.Draws, error) {
			return sampler.Tempered(r.ctx, r.program, sampler.TemperedConfig{Particles: particles, MaxMemory: memory, Seed: seed,
				Workers: 1})
		}})
}

func (r *run) runSMC() (*answer, error) {
	// A particle's way from one observation to the next costs about as much as stepWork values.
	const leastParticles, stepWork = 500, 30
	p := population{work: stepWork, first: max(r.cfg.MinESS, leastParticles)}
	p.run = func(particles int, seed uint64) (*sampler.Draws, error) {
		memory := r.cfg.MaxMemory / int64(limits.replicates)
		return sampler.SMC(r.ctx, r.model, sampler.SMCConfig{Particles: particles, MaxMemory: memory, Seed: seed, Workers: 1})
	}
	return r.runParticles(p)
}

// runParticles adds independent runs while they narrowly miss, and starts larger ones while those promise to
// agree. It may spend a small model's budget, or mostRounds times what the first runs cost.
func (r *run) runParticles(p population) (last *answer, err error) {
	const margin, narrowMiss, mostRounds = 1.3, 2.5, 20
	var runs []*sampler.Draws
	particles, count, spent, budget := p.first, limits.replicates, 0.0, 0.0
	for {
		if err := r.cfg.afford(max(r.facts.latents, r.choices()), int(particles)*(len(runs)+count)); err != nil {
			return last, err
		}
		fresh, seed := make([]*sampler.Draws, count), r.seed()
		done, err := par.Do(r.ctx, r.cfg.Workers, count, func(_, k int) (err error) {
			fresh[k], err = p.run(int(particles), par.Split(seed, k))
			return err
		})
		if done == 0 || err != nil && last != nil {
			return last, err
		}
		runs = append(runs, fresh[:done]...)
		merged, mergeErr := sampler.Merge(runs...)
		if mergeErr != nil {
			return last, mergeErr
		}
		last = newAnswer(merged)
		last.runs = runs
		if err != nil {
			return last, err
		}
		if err := r.judge(last); err != nil || last.passed() || last.modelAtFault() {
			return last, err
		}
		cost := p.work * particles * float64(merged.Stats().Resamples+len(runs))
		spent += cost * float64(count) / float64(len(runs))
		if budget == 0 {
			budget = mostRounds * cost
			if r.facts.program && r.facts.latents <= limits.fewLatents && r.facts.work <= limits.cheapWork {
				budget = limits.smallWork
			}
		}
		growth := max(margin*r.need()/last.report.ESS, limits.leastGrowth)
		scarce := !last.report.Has(MissedMass) && !last.report.Has(diag.HeavyWeights) &&
			evidenceSpread(runs) <= limits.evidenceSpread
		if scarce && growth <= narrowMiss && spent+cost*(growth-1) <= budget {
			count = int(math.Ceil(float64(len(runs)) * (growth - 1)))
			continue
		}
		// Larger runs gain more than in proportion, since they also stop missing modes.
		growth = max(growth, narrowMiss)
		if !(spent+cost*min(growth, limits.mostGrowth) <= budget && cost*growth <= mostRounds*budget) {
			return last, nil
		}
		particles *= min(growth, limits.mostGrowth) * float64(len(runs)) / float64(limits.replicates)
		runs, count = nil, limits.replicates
	}
}
