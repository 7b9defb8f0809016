package diag

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/classify"
	"github.com/metappl/metappl/sampler"
)

// ClassifierConfig configures ClassifierTest. The zero value works.
type ClassifierConfig struct {
	// Names lists the variables to compare, at most 100. The default is the latents of the first draws.
	Names []string
	// Samples is the most draws to take from each side. The default is 10,000.
	Samples int
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many of the five networks are done, one call at a time.
	Progress func(done, total int)
}

// Classification is the outcome of ClassifierTest.
type Classification struct {
	// Accuracy is the share of unseen draws that were put on the right side: 0.5 if the two cannot be told
	// apart, and 1 if they never overlap.
	Accuracy float64
	// Samples counts the draws that were taken from each side.
	Samples int
	// P is roughly the probability of so high an accuracy between samples of one distribution. With enough
	// draws any difference makes it small, so read Accuracy too.
	P float64
}

const (
	// leastClassified draws give each fold a few. The cost grows as the square of the variables.
	leastClassified, mostClassifiedVariables = 20, 100
)

// ClassifierTest tests whether some variables have one joint distribution in a and in b, by training a network
// to tell the two apart: Lopez-Paz and Oquab, "Revisiting Classifier Two-Sample Tests". The network has two
// hidden layers of ten units for each variable, and is scored by five-fold cross-validation.
//
// Both sides give the same number of draws, which is at most the lesser of their effective sample sizes, so
// weighted draws are resampled and chains are thinned. Do not resample them yourself: a network can recognise
// a repeated draw.
func ClassifierTest(ctx context.Context, a, b *sampler.Draws, cfg ClassifierConfig) (_ Classification, err error) {
	defer fault.Recover(&err)
	names := cfg.Names
	if len(names) == 0 {
		names = a.Latents()
	}
	switch {
	case a.Len() == 0 || b.Len() == 0 || len(names) == 0:
		return Classification{}, errors.New("there are no draws, or no variables")
	case cfg.Samples < 0:
		return Classification{}, errors.New("Samples may not be negative")
	case len(names) > mostClassifiedVariables:
		return Classification{}, fault.Errorf(fault.ErrLimit,
			"the classifier compares at most %d variables, and not %d: list some in Names",
			mostClassifiedVariables, len(names))
	}
	samples := cmp.Or(cfg.Samples, 10_000)
	for _, d := range []*sampler.Draws{a, b} {
		independent, err := independentDraws(ctx, d, names)
		if err != nil {
			return Classification{}, err
		}
		samples = min(samples, independent)
	}
	if samples < leastClassified {
		return Classification{}, errors.Errorf("the classifier needs %d effective draws from each side, and has %d",
			leastClassified, samples)
	}
	var sides [2][][]float64
	for i, d := range []*sampler.Draws{a, b} {
		if sides[i], err = columnsAt(d, names, chooseDraws(d, samples, par.Rand(cfg.Seed, -1-i))); err != nil {
			return Classification{}, err
		}
	}
	problem, meter := classify.New(sides[0], sides[1]), par.NewMeter(classify.Folds, cfg.Progress)
	accuracies := make([]float64, classify.Folds)
	if _, err := par.Do(ctx, cfg.Workers, classify.Folds, func(_, fold int) (err error) {
		accuracies[fold], err = problem.Accuracy(ctx, fold, cfg.Seed)
		if err == nil {
			meter.Add(1)
		}
		return err
	}); err != nil {
		return Classification{}, err
	}
	// The folds learn from each other, which can double the variance of a binomial share.
	chance := distuv.Normal{Mu: 0.5, Sigma: math.Sqrt(2 * 0.25 / float64(2*samples))}
	accuracy := floats.Sum(accuracies) / classify.Folds
	return Classification{accuracy, samples, chance.Survival(accuracy)}, nil
}

// independentDraws returns the effective sample size of the weights, or for chains the least of the variables'.
func independentDraws(ctx context.Context, d *sampler.Draws, names []string) (int, error) {
	least := d.ESS()
	for i := 0; i < len(names) && d.Chains() > 0; i++ {
		m, err := newMarginal(d, names[i])
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return 0, err
		}
		least = min(least, m.ess)
	}
	return int(math.Round(least)), nil
}

// chooseDraws resamples systematically, which keeps together the repeats of a draw and the neighbours in a
// chain. So they seldom lie in two folds. Other draws are shuffled first, since their order may mean something.
func chooseDraws(d *sampler.Draws, count int, r *rand.Rand) (rows []int) {
	order, weights := r.Perm(d.Len()), d.LogWeights()
	if d.Chains() > 0 {
		slices.Sort(order)
	}
	if weights == nil {
		weights = make([]float64, d.Len())
	}
	logTotal := floats.LogSumExp(weights)
	due, last := r.Float64(), 0
	for _, row := range order {
		if share := math.Exp(weights[row] - logTotal); share > 0 {
			due, last = due+share*float64(count), row
		}
		for len(rows) < min(int(due), count) {
			rows = append(rows, row)
		}
	}
	for len(rows) < count { // by rounding
		rows = append(rows, last)
	}
	return rows
}

func columnsAt(d *sampler.Draws, names []string, rows []int) (columns [][]float64, _ error) {
	const largest = 1e150 // whose squares can be summed
	for _, name := range names {
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		values, column := v.Values(), make([]float64, len(rows))
		for i, row := range rows {
			column[i] = values[row]
			if !(math.Abs(column[i]) < largest) {
				return nil, errors.Errorf("%s is %v in draw %d, and the classifier needs a moderate value in every draw",
					name, column[i], row)
			}
		}
		columns = append(columns, column)
	}
	return columns, nil
}
