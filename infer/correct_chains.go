package infer

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/meanfield"
	"github.com/metappl/metappl/internal/method/mh"
	"github.com/metappl/metappl/internal/method/nuts"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// Chains that start all over the prior are a search for modes, and so are more.
const fewChains, scatteredChains, mostChains = 4, 8, 16

// ensemble is some Markov chains that can be continued.
type ensemble struct {
	chains int
	nested bool
	// next returns so many more draws of each chain, and what they cost.
	next func(samples int) (_ table.Table, cost float64, _ error)
	// retune, if set, prepares the chains to go on without divergences, and reports whether it could.
	retune func(diverged float64) bool
	budget float64
}

// runChains continues chains, from so many draws each, while they promise to pass within their budget.
func (r *run) runChains(e ensemble, samples int) (best *answer, err error) {
	var all table.Table
	var last *answer
	for spent := 0.0; ; {
		if err := r.cfg.afford(max(r.facts.latents, len(all.Columns)), all.Rows+samples*e.chains); err != nil {
			return best, err
		}
		next, cost, err := e.next(samples)
		if err != nil && (best != nil || next.Rows == 0 || r.ctx.Err() == nil) {
			return best, err
		}
		all, spent = all.Continued(next), spent+cost
		a := newAnswer(r.draws(all))
		if err != nil {
			return a, err
		}
		a.nested = e.nested
		err, r.chains = r.judge(a), a.draws
		if best == nil || a.passed() || a.merit() > best.merit() {
			best = a
		}
		length := all.Rows / e.chains
		switch growth := chainGrowth(a, last, r.need()); {
		case err != nil || a.passed() || a.modelAtFault():
			return best, err
		case a.report.Has(diag.Divergent):
			// The draws so far are biased, but the chains keep their places and their metrics.
			if spent > e.budget || !e.retune(float64(all.Stats.Divergences)/float64(all.Rows)) {
				return best, nil
			}
			all, last, samples = table.Table{}, nil, length
		case growth == 0 || spent+cost/float64(samples)*float64(length)*(growth-1) > e.budget:
			return best, nil
		default:
			last, samples = a, int(float64(length)*(min(growth, limits.mostGrowth)-1))
		}
	}
}

// chainGrowth returns by what factor longer chains might pass, or 0 if length would not help. last holds
// the same chains when they were shorter, or is nil.
func chainGrowth(a, last *answer, need float64) float64 {
	// A chain needs perChain effective draws for its R-hat to settle. Above apart, chains have not met.
	const margin, perChain, apart = 1.15, 150, 1.05
	r := &a.report
	for _, w := range r.Warnings {
		if w.Problem != diag.LowESS && w.Problem != diag.HighRHat {
			return 0
		}
	}
	stagnant := last != nil && r.RHat > apart && r.ESS < last.report.ESS*math.Sqrt(float64(r.Draws)/float64(last.report.Draws))
	if stagnant || !(r.ESS > 0) {
		return 0
	}
	return max(margin*max(need, perChain*float64(r.Chains))/r.ESS, limits.leastGrowth)
}

func (r *run) runNUTS() (*answer, error) {
	// A first run makes drawsPerNeed for each effective draw that is needed, within these bounds a chain.
	const drawsPerNeed, leastSamples, mostSamples = 2, 200, 2000
	// With few latents the metric is dense, and a longer trajectory than this is a hopeless one.
	const shallow, deep = 8, 10
	settings := nuts.Settings{
		Warmup: limits.warmup, MaxDepth: deep, TargetAcceptance: limits.acceptance, Seed: r.seed(), Workers: r.cfg.Workers,
	}
	if r.facts.latents > limits.manyLatents && !r.graph.LogConcave() {
		settings.TargetAcceptance = limits.longAcceptance
	}
	if r.meanField == nil && !r.listed() && r.facts.smooth {
		if _, err := r.fitMeanField(); err != nil {
			return nil, err
		}
	}
	settings.Chains, settings.Start = r.nutsStarts()
	budget := limits.manyGradients
	if r.facts.latents <= limits.fewLatents {
		settings.MaxDepth, budget = shallow, max(limits.fewGradients, limits.smallWork/r.evaluationWork())
		// Where tempering has failed already, less proof is needed that chains will too.
		saturated := 0.9
		if slices.Contains(r.taken, runTempering) {
			saturated = 0.5
		}
		settings.MostWarmupGradients = int(saturated * float64(limits.warmup<<shallow))
	}
	chains, careful := nuts.NewEnsemble(r.graph, settings), limits.carefulAcceptances
	if r.facts.funnel {
		careful = careful[:1] // the non-centred form is the better cure
	}
	return r.runChains(ensemble{
		chains: settings.Chains, budget: budget,
		next: func(samples int) (table.Table, float64, error) {
			t, err := chains.Run(r.ctx, samples)
			return t, float64(t.Stats.Gradients), err
		},
		retune: func(diverged float64) bool {
			if len(careful) == 0 || diverged > limits.hopelessDivergences {
				return false
			}
			chains.Retune(careful[0], limits.warmup/2)
			careful = careful[1:]
			return true
		},
	}, min(max(int(drawsPerNeed*r.need())/settings.Chains, leastSamples), mostSamples))
}

// starter is a nuts.Settings.Start.
type starter = func(density *engine.Density, u []float64, chain int, r *rand.Rand) mat.Matrix

// nutsStarts returns how many chains to run and where they begin: in every mode that was found, whitened
// by its component, or all over the prior where the search cannot be trusted.
func (r *run) nutsStarts() (chains int, start starter) {
	if r.listed() {
		chains = min(max(r.survey.Modes(limits.significantMode), fewChains), mostChains)
		if r.mixture != nil {
			return chains, r.mixture.Start
		}
		return chains, r.survey.Mixture().Rough().Start
	}
	scattered := adapt.Scattered(r.graph).Start
	if r.meanField == nil {
		return scatteredChains, scattered
	}
	chains = scatteredChains
	if r.graph.LogConcave() {
		chains = fewChains
	}
	// Each chain but the first has a fit of its own, which stays in the basin where it starts.
	return chains, func(density *engine.Density, u []float64, chain int, random *rand.Rand) mat.Matrix {
		q := r.meanField
		if chain > 0 {
			scattered(density, u, chain, random)
			if vec.AllFinite(u) && !math.IsInf(density.At(u), -1) {
				q = meanfield.Fit(r.ctx, density, u, random)
			}
			// A fit that is still far below the first has not found its way, and nor would a chain.
			if lost := 100 + float64(len(u)); !(q.LogEvidence > r.meanField.LogEvidence-lost) {
				q = r.meanField
			}
		}
		q.Draw(u, random)
		return mat.NewDiagDense(len(u), q.SD)
	}
}

func (r *run) runMH() (*answer, error) {
	const leastSamples, leastWarmup, warmupShare = 500, 1000, 5
	settings := mh.Settings{
		Chains: scatteredChains, Thin: 2 + r.facts.latents, Kernel: trace.SingleSite(nil),
		MaxMemory: r.cfg.MaxMemory, Seed: r.seed(), Workers: r.cfg.Workers,
	}
	// A step costs about as much as the model has choices.
	work := float64(r.facts.work)
	if !r.facts.program {
		settings.Thin += r.choices()
		work = float64(settings.Thin)
	}
	samples := min(max(int(r.cfg.MinESS), leastSamples), limits.mostFirstDraws)
	settings.Thin = min(settings.Thin, 1+int(limits.mhWork/work/float64(samples)))
	settings.Warmup = max(samples*settings.Thin/warmupShare, leastWarmup)
	if err := r.startFromWidened(&settings); err != nil {
		return nil, err
	}
	chains := mh.NewEnsemble(r.model, settings)
	return r.runChains(ensemble{
		chains: settings.Chains, budget: max(limits.mhWork, 2*work*float64(samples*settings.Thin)),
		next: func(samples int) (table.Table, float64, error) {
			t, err := chains.Run(r.ctx, samples)
			return t, work * float64(samples*settings.Thin), err
		},
	}, samples)
}

// startFromWidened starts every other chain from the widened prior's sample, which may have found mass
// that no run of the prior comes near. The rest join them only if they prove to be far lower.
func (r *run) startFromWidened(settings *mh.Settings) error {
	const farLower = 15 // nats
	sample, err := r.widenedSample()
	if sample == nil {
		return err
	}
	rows, priorFails := resampled(sample.draws, settings.Chains), errors.Is(r.failure, sampler.ErrZeroWeight)
	replay := func(chain *trace.Chain, index int) (*trace.Trace, error) {
		var t trace.Trace
		return &t, chain.Replay(&t, sample.row(int(rows[index])), nil)
	}
	settings.Start = func(chain *trace.Chain, index int) error {
		if index%2 == 1 && !priorFails {
			return chain.Start()
		}
		t, err := replay(chain, index)
		chain.Reset(t)
		return err
	}
	settings.Review = func(chain *trace.Chain, index int) error {
		t, err := replay(chain, index)
		if err == nil && t.LogPrior+t.LogLikelihood > chain.LogTarget()+farLower+float64(len(t.Choices)) {
			chain.Reset(t)
		}
		return err
	}
	return nil
}
