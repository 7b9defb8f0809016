package diag

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// LOOConfig configures LOO. The zero value works.
type LOOConfig struct {
	// MaxMemory caps the log likelihoods, one for each observation and draw, in
	// bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed has no effect: the estimate is a function of the draws.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many observations are done, one call at a time.
	Progress func(done, total int)
}

// CrossValidation says how well a model predicts each observation from the others.
type CrossValidation struct {
	// ELPD is the expected log predictive density, summed over the
	// observations. Greater is better. SE is its standard error.
	ELPD float64 `json:"elpd"`
	SE   float64 `json:"se"`
	// Parameters is the effective number of parameters: how much better the
	// model predicts the observations when it has seen them.
	Parameters float64 `json:"parameters"`
	// Points holds the observations in the order the program makes them.
	Points []HeldOut `json:"points"`
	// Warnings are the reasons not to trust the estimate.
	Warnings []Warning `json:"warnings,omitempty"`
}

// HeldOut is the prediction of one observation from the others.
type HeldOut struct {
	// Name is as in sampler.LogLikelihood.
	Name string
	// Value is what was observed, and ELPD is its log predictive density.
	Value, ELPD float64
	// ParetoK is large, above 0.7, if the observation sways the posterior so
	// much that ELPD is unreliable.
	ParetoK float64
}

// LOO estimates leave-one-out cross-validation from draws of the full posterior,
// weighted or not, by the method of Vehtari, Gelman and Gabry, "Practical
// Bayesian Model Evaluation Using Leave-One-Out Cross-Validation and WAIC".
// Factors are not scored: they count as part of the prior, with a warning.
//
// If ctx ends there is no result, since part of the sum estimates nothing.
func LOO(ctx context.Context, p *ppl.Program, posterior *sampler.Draws, cfg LOOConfig) (_ CrossValidation, err error) {
	defer fault.Recover(&err)
	likelihoods, err := sampler.LogLikelihood(ctx, p, posterior,
		sampler.PredictiveConfig{MaxMemory: cfg.MaxMemory, Workers: cfg.Workers})
	if err != nil {
		return CrossValidation{}, err
	}
	var cv CrossValidation
	cv.Points, err = observations(ctx, p)
	if err != nil {
		return CrossValidation{}, err
	}
	logWeights := make([]float64, posterior.Len())
	copy(logWeights, likelihoods.LogWeights())
	floats.AddConst(-floats.LogSumExp(logWeights), logWeights)

	n := len(cv.Points)
	elpd, seen, doubtful := make([]float64, n), make([]float64, n), make([]bool, n)
	meter := par.NewMeter(n, cfg.Progress)
	if _, err = par.Do(ctx, cfg.Workers, n, func(_, i int) error {
		point := &cv.Points[i]
		v, err := likelihoods.Var(point.Name)
		if err != nil {
			return err
		}
		seen[i], doubtful[i], err = point.estimate(v.Values(), logWeights)
		if err != nil {
			return err
		}
		elpd[i] = point.ELPD
		meter.Add(1)
		return nil
	}); err != nil {
		return CrossValidation{}, err
	}
	cv.ELPD, cv.SE = sumWithError(elpd)
	cv.Parameters = floats.Sum(seen) - cv.ELPD
	var heavy []HeldOut
	for i, point := range cv.Points {
		if doubtful[i] {
			heavy = append(heavy, point)
		}
	}
	if heavy != nil {
		list := listOf(len(heavy), func(i int) string { return fmt.Sprintf("%s (%.2f)", heavy[i].Name, heavy[i].ParetoK) })
		message := fmt.Sprintf("Pareto k is above %.2f for %s, so the ELPD is unreliable and likely too high. "+
			"Refit without each of those observations, or use a likelihood with heavier tails.",
			stats.ParetoLimit(len(logWeights)), list)
		cv.Warnings = []Warning{{HeavyWeights, message}}
	}
	for _, message := range likelihoods.Warnings() {
		cv.Warnings = append(cv.Warnings, Warning{Unpredicted, message})
	}
	return cv, nil
}

func observations(ctx context.Context, p *ppl.Program) (points []HeldOut, _ error) {
	g, err := (*program.Program)(p).FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Observe {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			name := n.Label(0)
			if seen[name] {
				return nil, n.Pos.Errorf(fault.ErrModel, "%s is observed twice, so it cannot be left out", name)
			}
			seen[name], points = true, append(points, HeldOut{Name: name, Value: g.Nodes[n.Last()].Value})
		}
	}
	return points, nil
}

// estimate sets ELPD and ParetoK, and returns the log predictive density under
// the full posterior. The weights sum to 1. It overwrites logLikelihood.
func (h *HeldOut) estimate(logLikelihood, logWeights []float64) (seen float64, doubtful bool, _ error) {
	ratios := make([]float64, len(logWeights))
	for i, w := range logWeights {
		if math.IsInf(w, -1) {
			logLikelihood[i] = 0
		} else if math.IsInf(logLikelihood[i], 0) {
			return 0, false, errors.Errorf("%s has log likelihood %v in draw %d: "+
				"the draws are not of this program's posterior", h.Name, logLikelihood[i], i)
		}
		ratios[i] = w - logLikelihood[i]
	}
	bounded := stats.AtBound(ratios)
	h.ParetoK = stats.Smooth(ratios)
	h.ELPD = floats.LogSumExp(floats.AddTo(ratios, ratios, logLikelihood))
	seen = floats.LogSumExp(floats.AddTo(ratios, logWeights, logLikelihood))
	return seen, h.ParetoK > stats.ParetoLimit(len(ratios)) && !bounded, nil
}

// sumWithError treats the terms as a sample. One term has no spread to show.
func sumWithError(terms []float64) (sum, se float64) {
	if len(terms) > 1 {
		se = math.Sqrt(float64(len(terms)) * stat.Variance(terms, nil))
	}
	return floats.Sum(terms), se
}

// OK reports whether there is an estimate and it raised no warning.
func (cv CrossValidation) OK() bool { return len(cv.Points) > 0 && len(cv.Warnings) == 0 }

// Compare returns cv's ELPD less other's, and the standard error of that
// difference. Both must be of the same observed values in the same order. A
// difference of under 4, or under two standard errors, does not tell the models apart.
func (cv CrossValidation) Compare(other CrossValidation) (difference, se float64, err error) {
	if len(cv.Points) != len(other.Points) || len(cv.Points) == 0 {
		return 0, 0, errors.Errorf("the models have %d and %d observations: want the same ones", len(cv.Points), len(other.Points))
	}
	gaps := make([]float64, len(cv.Points))
	for i, a := range cv.Points {
		b := other.Points[i]
		if math.Abs(a.Value-b.Value) > 1e-12*math.Abs(a.Value) {
			return 0, 0, errors.Errorf("%s is %v in one model and %s is %v in the other: observe the same values, "+
				"on one scale and in one order", a.Name, a.Value, b.Name, b.Value)
		}
		gaps[i] = a.ELPD - b.ELPD
	}
	difference, se = sumWithError(gaps)
	return difference, se, nil
}

// String returns the estimate, then the warnings.
func (cv CrossValidation) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "ELPD %.1f (SE %.1f) over %s, %.1f effective parameters\n", cv.ELPD, cv.SE,
		count(len(cv.Points), "observation"), cv.Parameters)
	writeWarnings(&b, cv.Warnings)
	return strings.TrimSuffix(b.String(), "\n")
}

// MarshalJSON writes the point with null for the figures that are not finite.
func (h HeldOut) MarshalJSON() ([]byte, error) {
	type number = text.JSONNumber
	return json.Marshal(struct {
		Name    string `json:"name"`
		Value   number `json:"value"`
		ELPD    number `json:"elpd"`
		ParetoK number `json:"pareto_k"`
	}{h.Name, number(h.Value), number(h.ELPD), number(h.ParetoK)})
}
