package diag

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// CalibrationConfig configures Calibrate. The zero value works.
type CalibrationConfig struct {
	// Runs is the number of programs to simulate and infer. The default is 500.
	Runs int
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many runs are done, one call at a time.
	Progress func(done, total int)
}

// likelihoodName is no variable's name, since it has a space.
const likelihoodName = "log likelihood"

// Calibrate tests an inference function by the method of Talts, Betancourt,
// Simpson, Vehtari and Gelman, "Validating Bayesian Inference Algorithms with
// Simulation-Based Calibration". Each run takes a program from the class,
// simulates its latents and observations, and ranks each true value among the
// draws that infer returns. If infer is right, the ranks are uniform. The log
// likelihood is ranked too, which exposes inference that ignores the data.
//
// The programs need proper priors and no factors. infer must take its randomness
// from seed, and be safe for concurrent use. If it fails or ctx ends, Calibrate
// returns the error with the result of the runs before that.
func Calibrate(ctx context.Context, class gen.Class,
	infer func(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error),
	cfg CalibrationConfig) (_ Calibration, err error) {
	defer fault.Recover(&err)
	runs := cmp.Or(cfg.Runs, 500)
	switch {
	case class == nil || infer == nil:
		return Calibration{}, errors.New("the class or the inference function is nil")
	case runs < 0:
		return Calibration{}, errors.Errorf("Runs is %d, and must not be negative", runs)
	case limit.Memory(16, runs, 0) != nil:
		return Calibration{}, fault.Errorf(fault.ErrLimit, "the ranks of %d runs do not fit in memory", runs)
	}
	ranks, meter := make([][]rank, runs), par.NewMeter(runs, cfg.Progress)
	attempt := func(r *rand.Rand) ([]rank, error) {
		p, err := class.Sample(r)
		if err != nil {
			return nil, err
		}
		p, truth, err := p.Simulate(r)
		if err != nil {
			return nil, err
		}
		draws, err := infer(ctx, p, r.Uint64())
		if err != nil {
			return nil, err
		}
		return rankTruth(ctx, p, truth, draws, r)
	}
	done, err := par.Do(ctx, cfg.Workers, runs, func(_, i int) (err error) {
		ranks[i], err = attempt(par.Rand(cfg.Seed, i))
		if err == nil {
			meter.Add(1)
		}
		return errors.Wrapf(err, "run %d", i)
	})
	return judgeRanks(ranks[:done]), err
}

// rank is the place of a true value among draws.
type rank struct {
	name       string
	share, ess float64
}

func rankTruth(ctx context.Context, p *ppl.Program, truth map[string]float64, draws *sampler.Draws,
	r *rand.Rand) (ranks []rank, _ error) {
	add := func(d *sampler.Draws, name string, x, slack float64) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		m, err := newMarginal(d, name)
		if err == nil {
			ranks = append(ranks, rank{name, m.rank(x, slack, r), m.ess})
		}
		return err
	}
	exact := sampler.Table{Names: p.Latents()}
	for _, name := range exact.Names {
		if err := add(draws, name, truth[name], 0); err != nil {
			return nil, err
		}
		exact.Columns = append(exact.Columns, []float64{truth[name]})
	}
	if observed, err := observations(ctx, p); ranks == nil || err == nil && observed == nil {
		return ranks, nil
	}
	one, err := sampler.NewDraws(exact)
	if err != nil {
		return nil, err
	}
	atTruth, err := totalLogLikelihood(ctx, p, one)
	if err != nil {
		return nil, err
	}
	atDraws, err := totalLogLikelihood(ctx, p, draws)
	if err != nil {
		return nil, err
	}
	totals, err := sampler.NewDraws(sampler.Table{Names: []string{likelihoodName}, Columns: [][]float64{atDraws},
		LogWeights: draws.LogWeights(), Chains: draws.Chains()})
	if err != nil {
		return nil, err
	}
	// Equal sums of discrete terms can differ in their last bits.
	err = add(totals, likelihoodName, atTruth[0], 1e-12*min(math.Abs(atTruth[0]), math.MaxFloat64))
	return ranks, err
}

func totalLogLikelihood(ctx context.Context, p *ppl.Program, d *sampler.Draws) ([]float64, error) {
	terms, err := sampler.LogLikelihood(ctx, p, d, sampler.PredictiveConfig{Workers: 1})
	if err != nil {
		return nil, err
	}
	total := make([]float64, d.Len())
	for _, name := range terms.Names() {
		v, err := terms.Var(name)
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return nil, err
		}
		vec.Add(total, total, v.Values())
	}
	return total, nil
}

// rank returns the share of the weight below x, as if x were one more among ess
// draws. It breaks ties, within slack, at random. For independent draws from x's
// distribution the result is exactly uniform. Weighted draws and chains count at
// their effective size, which does the work of thinning and wastes no draws.
func (m marginal) rank(x, slack float64, r *rand.Rand) float64 {
	from, _ := slices.BinarySearch(m.values, x-slack)
	to := from
	for to < len(m.values) && m.values[to] <= x+slack {
		to++
	}
	below, tied := m.ess*m.below[from], m.ess*(m.below[to]-m.below[from])
	return (below + r.Float64()*(tied+1)) / (m.ess + 1)
}
