package infer

import (
	"cmp"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// weighing is importance sampling from a fixed proposal.
type weighing struct {
	proposal sampler.Proposal // nil for the prior
	exact    bool
	// efficiency is the expected ESS per draw, and least is where to give up.
	efficiency, least float64
	// first caps the first run, where a small one will probably show that there is no hope.
	first float64
}

// weigh adds to a run until it passes, or would have to be too large.
func (r *run) weigh(w weighing) (last *answer, err error) {
	// A run grows by at most mostGrowth at once, and aims margin above what it needs.
	const mostGrowth, margin = 20, 1.15
	need := r.need()
	most := need / w.least
	if r.facts.program {
		most = min(most, max(limits.weighingWork/float64(r.facts.work), 4*need))
	}
	var all *sampler.Draws
	for more, repairs := min(need/w.efficiency, w.first), 0; ; {
		d, err := sampler.Importance(r.ctx, r.model, sampler.ImportanceConfig{
			Samples: int(more) + 1, Proposal: w.proposal, MaxMemory: r.cfg.MaxMemory, Seed: r.seed(), Workers: r.cfg.Workers,
		})
		// Discrete observations may be met only in a larger run.
		if all == nil && errors.Is(err, sampler.ErrZeroWeight) && more*mostGrowth <= most {
			more *= mostGrowth
			continue
		}
		if d == nil || all != nil && err != nil && all.Len() > d.Len() {
			return last, err
		}
		if _, ok := w.proposal.(widened); ok && r.facts.program {
			d = r.tidied(d)
		}
		all = r.joined(all, d)
		last = newAnswer(all)
		last.weighed, last.exact, last.proposal = true, w.exact, w.proposal
		if w.exact && r.facts.latents == 0 {
			last.method = ByExact
		} else if w.exact {
			last.method = ByDirect
		}
		if err != nil {
			return last, err
		}
		size, ess := float64(all.Len()), all.ESS()
		if 2*size <= most && r.wantsMore(last) {
			more = size
			continue
		}
		if err := r.judge(last); err != nil || last.passed() || last.modelAtFault() {
			return last, err
		}
		switch {
		case ess < need:
			// A handful of effective draws says little about their share.
			if size*need/(ess+2) > most || size >= most {
				return last, nil
			}
			more = min(margin*need/ess-1, mostGrowth, margin*most/size-1) * size
		case repairs == limits.mostRepairs || 2*size > most || last.missedMass > 0.5:
			return last, nil
		default:
			// More draws may reach a bound on the weights, or a rarely drawn region.
			more, repairs = size, repairs+1
		}
	}
}

// tidied returns the widened prior's draws of a Program without the marks of its far-flung runs, which have no
// weight: they lack their latents, and count as invalid if they overflowed.
func (r *run) tidied(d *sampler.Draws) *sampler.Draws {
	columns, err := columnsOf(d, r.graph.LatentNames())
	if err != nil {
		return d
	}
	t := table.Table{Columns: columns, Rows: d.Len(), LogWeights: d.LogWeights()}
	t.LogEvidence, _ = d.LogEvidence()
	table.Tidy(columns, t.LogWeights)
	return r.draws(t)
}

// joined returns two runs of one method as one, or only the later if they cannot be merged.
func (r *run) joined(earlier, later *sampler.Draws) *sampler.Draws {
	if earlier == nil || r.cfg.afford(len(later.Latents()), earlier.Len()+later.Len()) != nil {
		return later
	}
	if both, err := sampler.Merge(earlier, later); err == nil {
		return both
	}
	return later
}

// exact is a proposal that may be, provably, the posterior itself.
type exact interface {
	engine.Guided
	Exact() bool
}

func (r *run) weighPretrained() (*answer, error) { return r.weighProposalOf(Pretrained()) }

func (r *run) weighNetwork() (*answer, error) {
	if amortiser, ok := r.cfg.Network.(*Amortiser); ok {
		return r.weighAmortised(amortiser)
	}
	return r.weighProposalOf(r.cfg.Network)
}

func (r *run) weighProposalOf(network Network) (*answer, error) {
	const usualEfficiency, exactEfficiency = 0.82, 0.999
	proposal, err := propose(r.ctx, network, r.program)
	if err != nil {
		return nil, err
	} else if proposal == nil {
		return nil, errors.New("the network returned no proposal")
	}
	w := weighing{proposal: proposal, efficiency: usualEfficiency, least: limits.leastNetworkEfficiency, first: float64(limits.mostFirstDraws)}
	if q, ok := proposal.(exact); ok && q.Exact() {
		w.exact, w.efficiency = true, exactEfficiency
	}
	return r.weigh(w)
}

// triesWidened reports whether the widened prior follows the prior in the plan.
func (r *run) triesWidened() bool { return slices.Contains(plan(r.facts), weighWidened) }

func (r *run) weighPrior() (*answer, error) {
	// The first run is just large enough to show the least efficiency.
	const hoped, telling = 0.5, 10
	w := weighing{efficiency: hoped, least: limits.leastEfficiency, first: telling / limits.leastEfficiency}
	w.exact = r.facts.program && r.facts.latents == 0
	if r.triesWidened() && r.facts.program && r.facts.latents <= limits.fewLatents {
		w.least = limits.leastNetworkEfficiency
	}
	return r.weigh(w)
}

// weighWidened adapts the widened prior to its own draws, a choice at a time, while that gains. It is the
// adaptive mixture of a model that has no gradients.
func (r *run) weighWidened() (*answer, error) {
	const mostRounds, goodEfficiency, gain = 6, 0.25, 1.3
	best, err := r.widenedSample()
	if best == nil || len(best.names) > limits.manyLatents {
		return nil, err
	}
	runs := best.draws.Len()
	for round, sample, idle := 0, best, 0; round < mostRounds && idle < 2 && best.draws.ESS() < goodEfficiency*float64(runs); round++ {
		sample, err = r.drawWidened(sample.proposal.adaptedTo(sample), runs)
		if sample == nil {
			break
		}
		idle++
		if sample.draws.ESS() > gain*best.draws.ESS() {
			idle = 0
		}
		// A sample that has found far more mass is the better one, however few its effective draws.
		found, _ := sample.draws.LogEvidence()
		known, _ := best.draws.LogEvidence()
		if found > known+1 {
			best, idle = sample, 0
		} else if sample.draws.ESS() > best.draws.ESS() {
			best = sample
		}
	}
	// Later steps gain by the sharper sample.
	defer func() { r.widened = best }()
	efficiency := best.draws.ESS() / float64(runs)
	if err != nil || efficiency < limits.leastEfficiency {
		return nil, err
	}
	return r.weigh(weighing{
		proposal: best.proposal, efficiency: efficiency, least: limits.leastEfficiency, first: float64(limits.mostFirstDraws),
	})
}

// weighAmortised is the adaptive mixture, started from an amortiser. It is checked by the short search
// if the network has earned that, and by the full one otherwise.
func (r *run) weighAmortised(network *Amortiser) (*answer, error) {
	guess, err := network.network().Read(r.ctx, cmp.Or(r.cfg.written, r.graph))
	if err != nil {
		return nil, err
	}
	if network.network().Nested && r.facts.latents > len(network.network().Latents) {
		return r.nestAmortised(guess)
	}
	adaptive, err := guess.Sampler(r.ctx, r.graph)
	if err != nil {
		return nil, err
	}
	var short *fit.Survey
	if guess.Trusted() && r.facts.smooth {
		// A search that ends at a kink, or nowhere, shows that a short one is not enough.
		if survey, err := fit.ShortSearch(r.ctx, r.graph, r.seed()); err == nil && survey.Smooth() {
			short = survey
		}
	}
	survey := short
	if short == nil {
		if survey, err = r.search(); err != nil {
			return nil, err
		}
	}
	if survey != nil && !survey.Empty() {
		var outside float64
		adaptive.Mixture, outside = adaptive.Mixture.Anchored(survey.Mixture())
		if outside > limits.networkMiss {
			r.mixture = adaptive.Mixture
			return nil, missedModes(outside)
		}
	}
	return r.adapt(adaptive, short, true)
}

func missedModes(share float64) error {
	return errors.Errorf("the search puts %.2g%% of the posterior at modes that the network has missed", 100*share)
}

// weighMixture is the adaptive mixture, started from the modes and from what a network's has learned.
func (r *run) weighMixture() (*answer, error) {
	if r.survey.Empty() {
		return nil, errors.WithStack(fit.ErrNoMode)
	}
	adaptive := &adapt.Sampler{Mixture: r.survey.Mixture()}
	adaptive.Unbent = r.survey.Unbent()
	if r.facts.latents > limits.manyLatents {
		// Each component costs the square of the latents, and a long ridge is better left to chains.
		adaptive.Mixture = r.survey.MixtureOfModes()
	}
	if r.mixture != nil {
		adaptive.Mixture = adaptive.Mixture.With(r.mixture, 0.5)
	}
	adaptive.Mixture = r.update(adaptive.Mixture, r.facts.work)
	r.cfg.refiner().Guide(adaptive, r.survey)
	defer func() { r.refined = adaptive.Ruled }()
	return r.adapt(adaptive, nil, false)
}

// adapt draws until a sample passes, or the mixture cannot be mended. Mass that a network has missed ends
// its attempt, so that an answer by the network is one that the search had little to add to.
func (r *run) adapt(adaptive *adapt.Sampler, shortSearch *fit.Survey, byNetwork bool) (last *answer, err error) {
	adaptive.Seed, adaptive.Workers, adaptive.MaxMemory = r.seed(), r.cfg.Workers, r.cfg.MaxMemory
	for repairs := 0; ; repairs++ {
		sample, err := adaptive.Sample(r.ctx, r.need())
		if sample == nil || err != nil && last != nil {
			if err == nil && last == nil {
				err = errors.Wrap(sampler.ErrZeroWeight, "no draw of the mixture is possible")
			}
			return last, err
		}
		last = r.answerOf(sample, adaptive.Mixture)
		for tries := 0; err == nil && r.wantsMore(last); tries++ {
			err = r.sharpen(adaptive, last, tries)
			last = r.answerOf(sample, adaptive.Mixture)
		}
		last.shortSearch = shortSearch
		if err != nil {
			return last, err
		}
		if adaptive.Efficiency >= adapt.LeastEfficiency {
			r.mixture = adaptive.Mixture
		}
		err = r.judge(last)
		missed := last.report.Has(MissedMass)
		switch {
		case err != nil || last.passed() || repairs == limits.mostRepairs || byNetwork && last.missedMass > limits.networkMiss:
			return last, err
		case missed && r.mend(adaptive, last):
		case missed || !last.report.Has(diag.HeavyWeights) || !adaptive.Refit(sample):
			return last, nil
		}
	}
}

// sharpen adds draws to an answer in which a few decide a variance: at first around those, and then everywhere.
func (r *run) sharpen(adaptive *adapt.Sampler, a *answer, tries int) error {
	const mostAimed = 4
	s := a.sample
	if tries < mostAimed {
		scores := r.spreadOf(a).Influences(s.Latents)
		vec.Log(scores, scores)
		vec.Add(scores, scores, s.LogWeights)
		engine.ZeroInvalid(scores)
		aimed, err := adaptive.Reinforce(r.ctx, s, scores)
		if err != nil || aimed && s.ESS() >= r.need() {
			return err
		}
	}
	return adaptive.Extend(r.ctx, s, s.Len())
}

func (r *run) answerOf(sample *adapt.Sample, mixture *adapt.Mixture) *answer {
	a := newAnswer(r.draws(table.Table{
		Columns: sample.Batch().Latents, Rows: sample.Len(), LogWeights: sample.LogWeights,
		LogEvidence: sample.LogTotal() - math.Log(float64(sample.Len())), Stats: table.Stats{Invalid: sample.Invalid},
	}))
	a.weighed, a.sample, a.proposal = true, sample, (*sampler.Fitted)(mixture)
	return a
}

// mend adds components where an answer has missed mass, and reports whether it could.
func (r *run) mend(adaptive *adapt.Sampler, a *answer) bool {
	// The new components get at least this much of the mass, until a refit finds their due.
	const leastShare, mostShare = 0.3, 0.9
	var found *adapt.Mixture
	switch {
	case a.missing != nil:
		found = fit.Cover(r.ctx, r.graph, a.missing)
	case r.survey != nil && (r.survey.Empty() || r.survey.Incomplete && a.missedMass == 0):
	case a.shortSearch != nil:
		found = a.shortSearch.Mixture()
	default:
		found = r.survey.Mixture()
	}
	if found != nil {
		adaptive.Mixture = adaptive.Mixture.With(found, min(max(a.missedMass, leastShare), mostShare))
	}
	return found != nil
}
