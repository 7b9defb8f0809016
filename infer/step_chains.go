package infer

import (
	"math"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/sampler"
)

// judgeChains checks chains, and returns by what factor longer ones might pass.
// It is 0 if they passed, or if length would not help.
func (l *ladder) judgeChains(a *answer) (growth float64, err error) {
	a.check()
	a.requireESS(l.cfg.MinESS)
	if s := l.scout; s != nil {
		if s.guardProper(a) {
			return 0, nil
		}
		if a.report.OK() {
			return 0, s.guardModes(a, false)
		}
	}
	r := &a.report
	if r.OK() || r.Has(diag.Unmoved) || r.Has(diag.NoDraws) || !(r.ESS > 0) {
		return 0, nil
	}
	return max(1.3*max(l.cfg.MinESS, 200*float64(r.Chains))/r.ESS, 2), nil
}

// runChains lengthens chains until they pass, for a few tries. run is given the
// last answer, which is nil at first.
func (l *ladder) runChains(samples, most float64, run func(samples int, last *answer) (*sampler.Draws, error)) (best *answer, err error) {
	var last *answer
	for range 4 {
		d, err := run(int(samples), last)
		if err != nil && (best != nil || d == nil) {
			return best, err
		}
		if last != nil && d.Len() == last.draws.Len() && nearlyEnough(last, l.cfg.MinESS) {
			if d, err = sampler.Merge(last.draws, d); err != nil {
				return best, err
			}
		}
		a := newAnswer(d)
		if err != nil {
			a.report.ESS = math.Sqrt(a.report.ESS) // a guess, to rank unchecked chains by
			return a, err
		}
		growth, err := l.judgeChains(a)
		if best == nil || a.passed() || a.merit() > best.merit() {
			best = a
		}
		if nearlyEnough(a, l.cfg.MinESS) && last == nil {
			growth = 1
		} else if a.report.Has(diag.Divergent) {
			growth = min(growth, max(1.3*l.cfg.MinESS/a.report.ESS, 1), 2) // smaller steps are the cure
		}
		if err != nil || growth == 0 || samples >= most || hopeless(a, last) {
			return best, err
		}
		last, samples = a, min(samples*min(growth, 8), most)
	}
	return best, nil
}

// nearlyEnough reports whether chains lack only what as many again would supply.
func nearlyEnough(a *answer, minESS float64) bool {
	r := &a.report
	return len(r.Warnings) == 1 && r.Has(diag.LowESS) && r.ESS > 0.6*minESS && r.ESS < minESS && r.ESS > 150*float64(r.Chains)
}

// hopeless reports whether chains that failed show too little progress on the last
// ones, if there were any, to be worth another try.
func hopeless(a, last *answer) bool {
	now := a.draws.Stats()
	switch {
	case last == nil:
		return a.report.RHat > 1.2 && 2*now.MaxDepthHits > a.report.Draws || 20*now.Divergences > a.report.Draws
	case now.Divergences > 0:
		return now.Divergences > 3 && 4*now.Divergences > last.draws.Stats().Divergences
	}
	return a.report.ESS < last.report.ESS*math.Sqrt(float64(a.report.Draws)/float64(last.report.Draws)) && a.report.RHat > 1.05
}

func (l *ladder) nuts() (*answer, error) {
	s := l.scout
	cfg := sampler.NUTSConfig{MaxMemory: l.cfg.MaxMemory, Workers: l.cfg.Workers}
	cfg.Chains, cfg.Start = s.chains()
	// A second run would pay for its warm-up again, so the first is generous.
	samples := max(4.5*l.cfg.MinESS/float64(cfg.Chains), 400)
	most := max(min(16*samples, chainWork/float64(s.work)), 3*samples)
	if s.unbounded() != "" {
		samples, cfg.Warmup, cfg.MaxDepth = 100, 100, 6 // only to have some draws to show
	}
	return l.runChains(samples, most, func(samples int, last *answer) (*sampler.Draws, error) {
		if last != nil && !nearlyEnough(last, l.cfg.MinESS) {
			cfg.Warmup = min(max(samples/2, 500), 2000)
			if last.report.Has(diag.Divergent) {
				cfg.TargetAcceptance = min(max(1-(1-cfg.TargetAcceptance)/4, 0.96), 0.997)
			}
		}
		cfg.Samples, cfg.Seed = samples, l.seed()
		return sampler.NUTS(l.ctx, s.program, cfg)
	})
}

func (l *ladder) mh() (*answer, error) {
	// Many chains from the prior are this step's only search for modes.
	cfg := sampler.MHConfig{Chains: 8, Thin: 2, MaxMemory: l.cfg.MaxMemory, Workers: l.cfg.Workers}
	if l.scout != nil {
		cfg.Thin += l.scout.graph.Latents
	} else if l.best != nil {
		cfg.Thin += len(l.best.draws.Latents())
	}
	// A step costs about as much as the model has choices.
	work := float64(cfg.Thin)
	if l.scout != nil {
		work = float64(l.scout.work)
	}
	steps, samples := chainWork/4/work, max(l.cfg.MinESS, 500)
	cfg.Thin = min(cfg.Thin, 1+int(steps/samples))
	return l.runChains(samples, min(64*samples, steps/float64(cfg.Thin)), func(samples int, _ *answer) (*sampler.Draws, error) {
		cfg.Samples, cfg.Seed = samples, l.seed()
		return sampler.MH(l.ctx, l.model, cfg)
	})
}
