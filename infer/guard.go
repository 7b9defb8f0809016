package infer

import (
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// witness is a small sample of the posterior that owes nothing to the answer
// being judged.
type witness struct {
	latents [][]float64
	// logMasses holds the mass that each point stands for. They sum to the
	// evidence if absolute is set, and otherwise to 1.
	logMasses []float64
	absolute  bool
}

// drawNearModes samples the Laplace approximations of the modes.
func (s *scout) drawNearModes() (*witness, error) {
	survey := s.found()
	runs := min(128+64*survey.Modes(significant), 1024)
	sample, err := survey.Mixture().Run(s.l.ctx, engine.Job{Runs: runs, Seed: s.l.seed(), Workers: 1})
	if err != nil {
		return nil, err
	}
	vec.Sub(sample.LogWeights, sample.LogWeights, []float64{math.Log(float64(runs))})
	return &witness{sample.Latents, sample.LogWeights, true}, nil
}

// roam samples by a method that needs no modes.
func (s *scout) roam() (*witness, error) {
	var d *sampler.Draws
	var err error
	l := s.l
	if s.temperable() {
		d, err = sampler.Tempered(l.ctx, s.program, sampler.TemperedConfig{Particles: 512, Sweeps: 4, Seed: l.seed(), Workers: l.cfg.Workers})
	}
	switch {
	case d != nil || err != nil && !errors.Is(err, sampler.ErrZeroWeight):
	case s.continuous:
		d, err = sampler.NUTS(l.ctx, s.program, sampler.NUTSConfig{
			Samples: 32, Warmup: 100, Chains: 8, MaxDepth: 7, Start: (*sampler.Fitted)(adapt.Scattered(s.graph)), Seed: l.seed(), Workers: l.cfg.Workers})
	default:
		d, err = sampler.MH(l.ctx, s.program, sampler.MHConfig{Samples: 64, Chains: 8, Seed: l.seed(), Workers: l.cfg.Workers})
	}
	if err != nil {
		return nil, err
	}
	w := &witness{logMasses: make([]float64, d.Len())}
	total, absolute := d.LogEvidence()
	vec.Fill(w.logMasses, total-math.Log(float64(d.Len())))
	w.absolute = absolute
	w.latents, err = s.latentsOf(d)
	return w, err
}

func (s *scout) latentsOf(d *sampler.Draws) (columns [][]float64, err error) {
	for _, name := range s.graph.LatentNames() {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		columns = append(columns, v.Values())
	}
	return columns, nil
}

// guardWeights looks for mass that importance sampling has not seen. A point that
// would have had twice the greatest weight met lies where the draws say nothing,
// and a witness tells how much of the posterior is at such points.
func (s *scout) guardWeights(a *answer, proposal sampler.Proposal) error {
	if s.found() == nil {
		return s.guardUncharted(a, proposal)
	}
	return s.guardUncharted(a, proposal, s.nearModes)
}

// guardUncharted is guardWeights with the given witnesses, and one that needs no modes
// if those are unreliable.
func (s *scout) guardUncharted(a *answer, proposal sampler.Proposal, witnesses ...func() (*witness, error)) error {
	if s.graph.Latents == 0 || s.guardProper(a) {
		return nil
	}
	if !s.charted() {
		witnesses = append(witnesses, s.roaming)
	}
	if s.rugged() && !s.temperable() {
		warnRugged(a)
		return nil
	}
	for _, source := range witnesses {
		w, err := source()
		if err != nil {
			return err
		}
		logWeights, err := s.weightsAt(proposal, w.latents)
		if err != nil {
			return err
		}
		unseen, scale, missed := vec.MaxOf(a.draws.LogWeights())+math.Ln2, 0.0, 0.0
		if w.absolute {
			scale, _ = a.draws.LogEvidence()
		}
		for i, logWeight := range logWeights {
			if !(logWeight <= unseen) {
				missed += math.Exp(min(w.logMasses[i]-scale, 50))
			}
		}
		if w.absolute {
			missed /= 1 + missed
		}
		if missed > toleratedMass {
			a.warn(MissedMass, "An independent search puts %.2g%% of the posterior where the proposal almost never goes.", 100*missed)
			return nil
		}
	}
	return s.l.ctx.Err()
}

// weightsAt returns the log weights that a proposal would give to some points.
func (s *scout) weightsAt(proposal sampler.Proposal, latents [][]float64) (logWeights []float64, err error) {
	var plan *engine.Plan
	switch q := proposal.(type) {
	case nil:
		if plan, err = engine.Prior(s.graph); err != nil {
			return nil, err
		}
	case *sampler.Fitted:
		if m := (*adapt.Mixture)(q); m.Graph() == s.graph {
			return m.WeightsAt(s.l.ctx, latents)
		}
	case engine.Guided:
		plan = q.Plan(s.graph)
	}
	if plan == nil {
		return s.weightsOneByOne(proposal, latents)
	}
	batch, err := plan.Run(s.l.ctx, engine.Job{Runs: len(latents[0]), Workers: 1, Given: latents, Densities: true})
	if err != nil || proposal == nil {
		return batch.LogLikelihood, err
	}
	// The batch's own weights are zero where the proposal's density is.
	vec.Sub(batch.LogWeights, batch.LogPrior, batch.LogQ)
	vec.Add(batch.LogWeights, batch.LogWeights, batch.LogLikelihood)
	return batch.LogWeights, nil
}

func (s *scout) weightsOneByOne(proposal sampler.Proposal, latents [][]float64) ([]float64, error) {
	columns := map[string][]float64{}
	for slot, name := range s.graph.LatentNames() {
		columns[name] = latents[slot]
	}
	logWeights := make([]float64, len(latents[0]))
	for i := range logWeights {
		var earlier sampler.History
		if err := s.program.Run(s.l.ctx, ppl.Handler{
			Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
				x := columns[site.Label][i]
				logWeights[i] += prior.LogProb(x) - proposal.Propose(site, prior, earlier).LogProb(x)
				earlier = earlier.With(site, x)
				return x, nil
			},
			Observe: func(_ ppl.Site, d ppl.Dist, x float64) error { logWeights[i] += d.LogProb(x); return nil },
			Factor:  func(_ ppl.Site, term float64) error { logWeights[i] += term; return nil },
		}); err != nil {
			return nil, err
		}
	}
	return logWeights, nil
}

// guardModes makes sure that chains or particles give each mode that was found its
// due. explores says whether the method can find modes that the search did not.
func (s *scout) guardModes(a *answer, explores bool) error {
	survey := s.found()
	if survey == nil {
		return s.l.ctx.Err()
	}
	if survey.Rugged && !explores {
		warnRugged(a)
		return nil
	}
	logEvidence, ok := a.draws.LogEvidence()
	if !ok && survey.Modes(significant) < 2 {
		return nil
	} else if !ok {
		logEvidence = math.NaN()
	}
	latents, err := s.latentsOf(a.draws)
	if err != nil {
		return err
	}
	due, got, err := survey.Neglected(s.l.ctx, latents, a.draws.LogWeights(), a.report.ESS, logEvidence, s.l.seed())
	if due > got {
		a.warn(MissedMass, "A mode that holds about %.2g%% of the posterior has %.2g%% of the draws. "+
			"Constrain the model to one mode, or narrow its priors.", 100*due, 100*got)
	}
	return err
}

func warnRugged(a *answer) {
	a.warn(MissedMass, "The posterior has more modes than the search could list, so some may have been missed. "+
		"Give every variable a proper prior, as narrow as you can justify, and order the variables that can swap.")
}

// guardProper warns if the posterior is improper, and reports whether it is.
func (s *scout) guardProper(a *answer) bool {
	name := s.unbounded()
	if name != "" {
		earlier := a.report.Warnings
		a.report.Warnings = nil
		a.warn(Improper, "The posterior is improper: its density does not fall off along %s. Give that variable a proper prior.", name)
		a.report.Warnings = append(a.report.Warnings, earlier...)
	}
	return name != ""
}
