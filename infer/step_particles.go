package infer

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/sampler"
)

// replicates is the number of independent SMC runs that must agree.
const replicates = 8

// leastParticles is the smallest population that is worth tempering.
const leastParticles = 250

func (l *ladder) tempered() (*answer, error) {
	s := l.scout
	particles := max(l.cfg.MinESS/2, leastParticles)
	return l.runParticles(particles, min(16*particles, max(temperedWork/s.sweepWork(), 2*particles)), func(particles int, seed uint64) (*sampler.Draws, error) {
		return sampler.Tempered(l.ctx, s.program, sampler.TemperedConfig{Particles: particles, MaxMemory: l.cfg.MaxMemory / replicates, Seed: seed, Workers: 1})
	})
}

func (l *ladder) smc() (*answer, error) {
	particles := max(l.cfg.MinESS, 500)
	most := 16 * particles
	if l.scout != nil {
		most = min(64*particles, importanceWork/float64(l.scout.work))
	}
	return l.runParticles(particles, most, func(particles int, seed uint64) (*sampler.Draws, error) {
		return sampler.SMC(l.ctx, l.model, sampler.SMCConfig{Particles: particles, MaxMemory: l.cfg.MaxMemory / replicates, Seed: seed, Workers: 1})
	})
}

// runParticles enlarges independent runs until they agree, or would have to be
// too large.
func (l *ladder) runParticles(particles, most float64, run func(particles int, seed uint64) (*sampler.Draws, error)) (last *answer, err error) {
	for {
		runs, seed := make([]*sampler.Draws, replicates), l.seed()
		done, err := par.Do(l.ctx, l.cfg.Workers, replicates, func(_, k int) (err error) {
			runs[k], err = run(int(particles), par.Split(seed, k))
			return err
		})
		if done == 0 || err != nil && last != nil {
			return last, err
		}
		merged, mergeErr := sampler.Merge(runs[:done]...)
		if mergeErr != nil {
			return last, mergeErr
		}
		if last = newAnswer(merged); err != nil {
			return last, err
		}
		last.check()
		compareRuns(last, runs, l.cfg.MinESS)
		if last.requireESS(l.cfg.MinESS); last.report.OK() && l.scout != nil {
			err = l.scout.guardModes(last, true)
		}
		growth := max(1.5*l.cfg.MinESS/last.report.ESS, 3)
		if last.passed() || err != nil || !(particles*min(growth, 8) <= 1.5*most) || particles*growth > 20*most {
			return last, err
		}
		particles *= min(growth, 8)
	}
}

// compareRuns lowers the report's ESS to what the spread between the runs shows.
// The draws of one run share ancestors, so only this measures their error.
func compareRuns(a *answer, runs []*sampler.Draws, least float64) {
	const evidenceSpread = 0.5
	figures := make([]float64, len(runs))
	for k, d := range runs {
		figures[k], _ = d.LogEvidence()
	}
	if sd := stat.StdDev(figures, nil); !(sd <= evidenceSpread) {
		a.warn(RunsDisagree, "The log evidence of %d independent runs has sd %.2g, so some have missed part of the posterior. "+
			"Bring the priors closer to the data, or sum out discrete variables.", len(runs), sd)
	}
	// The greatest of many noisy variances overstates them all by about this.
	selection := 1 + math.Sqrt(2/float64(len(runs)-1)*2*math.Log(float64(max(len(a.report.Variables), 1))))
	ess, worst := math.Inf(1), ""
	for _, v := range a.report.Variables {
		if v.Constant || !(v.SD > 0) || math.IsInf(v.SD, 0) {
			continue
		}
		for k, d := range runs {
			// A run that lacks the variable leaves its mean where it is.
			figures[k] = 0
			if own, err := d.Var(v.Name); err == nil && own.Presence() > 0 {
				figures[k] = own.Presence() * (own.Mean() - v.Mean) / v.SD
			}
		}
		if found := selection * v.Presence * float64(len(runs)) / stat.Variance(figures, nil); found < ess {
			ess, worst = found, v.Name
		}
	}
	if a.report.ESS = min(a.report.ESS, ess); ess < least {
		a.warn(RunsDisagree, "Independent runs disagree about %s: together they are worth %.0f draws, and %.0f are needed. "+
			"Look for several modes, and order or constrain the variables that can swap.", worst, ess, least)
	}
}
