package infer

import (
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/method/widen"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// reference is a small sample of the posterior that owes nothing to the answer being judged.
type reference struct {
	draws    *sampler.Draws
	proposal widened // that made it, if it is from the widened prior
	names    []string
	columns  [][]float64
	place    map[string]int
}

func (r *run) newReference(d *sampler.Draws) (_ *reference, err error) {
	ref := &reference{draws: d, names: d.Latents(), place: map[string]int{}}
	if r.facts.program {
		ref.names = r.graph.LatentNames()
	}
	for k, name := range ref.names {
		ref.place[name] = k
	}
	ref.columns, err = columnsOf(d, ref.names)
	return ref, err
}

func columnsOf(d *sampler.Draws, names []string) (columns [][]float64, err error) {
	for _, name := range names {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		columns = append(columns, v.Values())
	}
	return columns, nil
}

// row returns the choices of one draw.
func (ref *reference) row(i int) func(ppl.Site) (float64, bool) {
	return func(site ppl.Site) (float64, bool) {
		k, ok := ref.place[site.String()]
		if !ok {
			return 0, false
		}
		return ref.columns[k][i], true
	}
}

// mostLogMass keeps a mass that dwarfs the evidence finite.
const mostLogMass = 50

// masses returns the mass that each draw stands for, as a multiple of an answer's evidence. If either is chains,
// which have no evidence, the masses sum to 1.
func (ref *reference) masses(a *answer) []float64 {
	masses := make([]float64, ref.draws.Len())
	copy(masses, ref.draws.LogWeights())
	sum, _ := vec.ExpShift(masses, masses, vec.MaxOf(masses))
	scale := 1 / sum
	own, absolute := ref.draws.LogEvidence()
	if other, known := a.draws.LogEvidence(); absolute && known {
		scale *= math.Exp(min(own-other, mostLogMass))
	}
	vec.Mul(masses, masses, []float64{scale})
	return masses
}

// resampled returns so many rows of d, by their weights.
func resampled(d *sampler.Draws, count int) []int32 {
	logWeights := make([]float64, d.Len())
	copy(logWeights, d.LogWeights())
	var weights resample.Weights
	weights.Set(logWeights)
	rows := make([]int32, count)
	weights.Systematic(rows, 0.5)
	return rows
}

// compareNearModes compares weighted draws with a sample from the Laplace approximations of the modes and ridges.
func (r *run) compareNearModes(a *answer, survey *fit.Survey) error {
	near, err := survey.Near(r.ctx, r.seed())
	if err != nil || near.ESS() == 0 {
		return err
	}
	if a.sample == nil {
		ref, err := r.newReference(r.answerOf(near, nil).draws)
		if err != nil {
			return err
		}
		return r.compareWeights(a, ref)
	}
	logEvidence, _ := a.draws.LogEvidence()
	masses := make([]float64, near.Len())
	vec.Min(masses, near.LogWeights, []float64{logEvidence + mostLogMass})
	vec.ExpShift(masses, masses, logEvidence+math.Log(float64(near.Len())))
	r.warnOfMissed(a, near.Latents, (*adapt.Mixture)(a.proposal.(*sampler.Fitted)).Weigh(&near.Points), masses)
	// The modes' own components are a better cure than any that the points would suggest.
	a.missing = nil
	return nil
}

// fairReference returns a weighted sample from the modes and ridges, or else from the widened prior. It may be nil.
func (r *run) fairReference(a *answer) (*reference, error) {
	if !r.facts.continuous {
		return r.widenedSample()
	}
	survey, err := r.surveyFor(a)
	if survey == nil || survey.Empty() || err != nil {
		return nil, err
	}
	near, err := survey.Near(r.ctx, r.seed())
	if err != nil || near.ESS() == 0 {
		return nil, err
	}
	return r.newReference(r.answerOf(near, nil).draws)
}

// unlistedSample samples a Program by a method that needs no modes.
func (r *run) unlistedSample() (_ *reference, err error) {
	const particles, sweeps, samples, warmup, depth = 512, 4, 32, 100, 7
	if r.unlisted != nil {
		return r.unlisted, nil
	}
	var d *sampler.Draws
	if _, ok := r.priorSweepWork(); ok {
		d, err = sampler.Tempered(r.ctx, r.program, sampler.TemperedConfig{
			Particles: particles, Sweeps: sweeps, Seed: r.seed(), Workers: r.cfg.Workers,
		})
	}
	switch {
	case d != nil || r.ctx.Err() != nil:
	case r.facts.continuous:
		d, err = sampler.NUTS(r.ctx, r.program, sampler.NUTSConfig{
			Samples: samples, Warmup: warmup, Chains: scatteredChains, MaxDepth: depth,
			Start: (*sampler.Fitted)(adapt.Scattered(r.graph)), Seed: r.seed(), Workers: r.cfg.Workers,
		})
	case errors.Is(err, sampler.ErrZeroWeight):
		return nil, nil // the widened prior's sample is the only one to be had
	default:
		d, err = sampler.MH(r.ctx, r.program, sampler.MHConfig{
			Samples: 2 * samples, Chains: scatteredChains, Seed: r.seed(), Workers: r.cfg.Workers,
		})
	}
	if err != nil {
		return nil, err
	}
	r.unlisted, err = r.newReference(d)
	return r.unlisted, err
}

// widened is the prior with each choice widened with some probability.
type widened struct {
	share float64
	far   bool
	// kernels holds what earlier draws showed of each site, if it is adapted to them.
	kernels map[string]*widen.Kernels
}

func (w widened) Propose(site ppl.Site, prior ppl.Dist, _ sampler.History) sampler.Distribution {
	if !dist.Dist(prior).Family().Proper() {
		return prior
	}
	wide := widen.Of(dist.Dist(prior), w.share, w.far)
	if w.kernels == nil {
		return wide
	}
	kernels := w.kernels[site.String()]
	if kernels == nil {
		return wide
	}
	// Whatever the number of choices, a good share of the runs has them all from the kernels.
	return widen.Adapted{Widened: wide, Kernels: kernels, Share: 1 - w.share}
}

// adaptedTo returns w with kernels at some of a sample's draws. Their weights are flattened until enough of
// them count.
func (w widened) adaptedTo(sample *reference) widened {
	const centres, leastESS = 24, 12
	logWeights := sample.draws.LogWeights()
	var weights resample.Weights
	weights.Set(logWeights)
	for tries := 0; weights.ESS() < leastESS && tries < 60; tries++ {
		vec.Mul(logWeights, logWeights, []float64{0.5})
		weights.Set(logWeights)
	}
	rows := make([]int32, centres)
	weights.Systematic(rows, 0.5)
	w.kernels = map[string]*widen.Kernels{}
	for k, values := range gathered(sample.columns, rows) {
		w.kernels[sample.names[k]] = widen.KernelsAt(values)
	}
	return w
}

// choices returns the number of random choices that a run of the model can make, as far as is known.
func (r *run) choices() int {
	if r.facts.program || r.best == nil {
		return r.facts.latents
	}
	return len(r.best.draws.Latents())
}

// widenedSample returns the widened prior's weighted draws, which are made once. It is nil if there are none: if the
// prior is improper, no run is possible, or the model fails on values that its prior all but rules out.
func (r *run) widenedSample() (*reference, error) {
	// About one choice of a run is widened, but at most this share of them.
	const mostShare, leastRuns, mostRuns, mostWork = 0.5, 128, 4096, 2e6
	if r.widened == nil {
		r.widened = new(reference)
		q := widened{share: min(1/float64(r.choices()+1), mostShare), far: r.facts.program}
		runs := min(max(int(mostWork/float64(r.facts.work+r.choices()+1)), leastRuns), mostRuns)
		sample, err := r.drawWidened(q, runs)
		if sample == nil {
			return nil, err
		}
		r.widened = sample
	}
	if r.widened.draws == nil {
		return nil, nil
	}
	return r.widened, nil
}

// drawWidened returns nil, and no error but the context's, if the runs fail.
func (r *run) drawWidened(q widened, runs int) (*reference, error) {
	d, err := sampler.Importance(r.ctx, r.model, sampler.ImportanceConfig{
		Samples: runs, Proposal: q, MaxMemory: r.cfg.MaxMemory, Seed: r.seed(), Workers: r.cfg.Workers,
	})
	if err != nil {
		return nil, r.ctx.Err()
	}
	sample, err := r.newReference(d)
	if err != nil {
		return nil, err
	}
	sample.proposal = q
	return sample, nil
}

// compareWeights looks for mass that importance sampling has not seen. The reference may be nil.
func (r *run) compareWeights(a *answer, ref *reference) error {
	const negligible = 1e-12
	if ref == nil {
		return nil
	}
	masses := ref.masses(a)
	var rows []int32
	for i, mass := range masses {
		if mass > negligible {
			rows = append(rows, int32(i))
		}
	}
	logWeights, err := r.weightsAt(a.proposal, ref, rows)
	if err == nil {
		r.warnOfMissed(a, gathered(ref.columns, rows), logWeights, gathered([][]float64{masses}, rows)[0])
	}
	return err
}

// warnOfMissed is given some points, with the log weights that a's proposal gives them and their masses.
func (r *run) warnOfMissed(a *answer, latents [][]float64, logWeights, masses []float64) {
	rows, mass, variance := fit.Missed(a.draws.LogWeights(), r.spreadOf(a), r.asWritten(latents), logWeights, masses)
	if mass > limits.missedMass || variance > limits.missedVariance {
		a.missedMass, a.missing = mass, gathered(latents, rows)
		a.warn(MissedMass, "An independent search puts %.2g%% of the posterior, and %.2g%% of a variance, "+
			"where the proposal almost never goes.", 100*mass, 100*variance)
	}
}

// asWritten returns some columns by slot with the values that the user will see, whose variances are those that matter.
func (r *run) asWritten(latents [][]float64) [][]float64 {
	if !r.facts.program {
		return latents
	}
	written := make([][]float64, len(latents))
	for slot, name := range r.graph.LatentNames() {
		written[slot] = simplify.Unstretched(name, latents[slot])
	}
	return written
}

// spreadOf returns that of weighted draws, or nil unless they are of a continuous Program.
func (r *run) spreadOf(a *answer) *fit.Spread {
	if a.spread != nil || !r.facts.continuous {
		return a.spread
	}
	var spread fit.Spread
	if a.sample != nil {
		spread = fit.SpreadOf(r.asWritten(a.sample.Latents), a.sample.LogWeights)
	} else if latents, err := columnsOf(a.draws, r.graph.LatentNames()); err == nil {
		spread = fit.SpreadOf(r.asWritten(latents), a.draws.LogWeights())
	} else {
		return nil
	}
	a.spread = &spread
	return a.spread
}

// wantsMore reports whether weighted draws that are enough by their ESS should be doubled, since a few of them
// decide a variance.
func (r *run) wantsMore(a *answer) bool {
	ess := a.draws.ESS()
	if a.exact || ess < r.need() || ess > limits.mostForVariance*r.need() || r.cfg.afford(r.facts.latents,
		2*a.draws.Len()) != nil {
		return false
	}
	spread := r.spreadOf(a)
	return spread != nil && spread.Error > limits.varianceError
}

func gathered(columns [][]float64, rows []int32) [][]float64 {
	out := engine.Columns(len(columns), len(rows))
	for k, column := range columns {
		vec.Gather(out[k], column, rows)
	}
	return out
}

// weightsAt returns the log weights that a proposal would give to some rows of a reference.
func (r *run) weightsAt(proposal sampler.Proposal, ref *reference, rows []int32) (logWeights []float64, err error) {
	if len(rows) == 0 || !r.facts.program {
		return r.weightsByReplay(proposal, ref, rows)
	}
	var plan *engine.Plan
	switch q := proposal.(type) {
	case nil:
		plan, err = engine.Prior(r.graph)
		if err != nil {
			return nil, err
		}
	case *sampler.Fitted:
		if m := (*adapt.Mixture)(q); m.Graph() == r.graph {
			return m.WeightsAt(r.ctx, gathered(ref.columns, rows))
		}
	case engine.Guided:
		plan = q.Plan(r.graph)
	}
	if plan == nil {
		return r.weightsByReplay(proposal, ref, rows)
	}
	batch, err := plan.Run(r.ctx, engine.Job{Runs: len(rows), Workers: 1, Given: gathered(ref.columns, rows), Densities: true})
	if err != nil || proposal == nil {
		return batch.LogLikelihood, err
	}
	// The batch's own weights are zero where the proposal's density is.
	vec.Sub(batch.LogWeights, batch.LogPrior, batch.LogQ)
	vec.Add(batch.LogWeights, batch.LogWeights, batch.LogLikelihood)
	return batch.LogWeights, nil
}

func (r *run) weightsByReplay(proposal sampler.Proposal, ref *reference, rows []int32) ([]float64, error) {
	logWeights := make([]float64, len(rows))
	for k, row := range rows {
		var earlier sampler.History
		values := ref.row(int(row))
		err := r.model.Run(r.ctx, ppl.Handler{
			Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
				x, _ := values(site)
				if proposal != nil {
					logWeights[k] += prior.LogProb(x) - proposal.Propose(site, prior, earlier).LogProb(x)
					earlier = earlier.With(site, x)
				}
				return x, nil
			},
			Observe: func(_ ppl.Site, d ppl.Dist, x float64) error { logWeights[k] += d.LogProb(x); return nil },
			Factor:  func(_ ppl.Site, term float64) error { logWeights[k] += term; return nil },
		})
		if err != nil {
			return nil, err
		}
	}
	return logWeights, nil
}

// compareRanges looks for far more mass than some particles account for, or for mass outside the range of one of
// their variables. A reference's estimates are unbiased, so by Markov's inequality they are seldom far too great.
func (r *run) compareRanges(a *answer, ref *reference) error {
	const slack, mostExcess = 0.02, 30
	masses := ref.masses(a)
	if excess := vec.Sum(masses); excess > mostExcess {
		a.warn(MissedMass, "An independent search finds %.2g times the mass that the particles account for.", excess)
		return nil
	}
	for k, name := range ref.names {
		v, err := a.draws.Var(name)
		if err != nil {
			continue // a choice that the particles lack follows from another's rare value
		}
		values := slices.DeleteFunc(v.Values(), math.IsNaN)
		if len(values) == 0 {
			continue
		}
		lo, hi, outside := slices.Min(values), slices.Max(values), 0.0
		for i, x := range ref.columns[k] {
			if x < lo-slack*(hi-lo) || x > hi+slack*(hi-lo) {
				outside += masses[i]
			}
		}
		if share := outside / (1 + outside); share > limits.outsideMass {
			a.warn(MissedMass, "An independent search puts %.2g%% of the posterior at values of %s that no particle "+
				"came near.", 100*share, name)
			return nil
		}
	}
	return nil
}
