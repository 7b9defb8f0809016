package diag

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Divergence is an estimate of a subjective divergence, in nats.
type Divergence struct {
	// Estimate is the mean of ReferenceLogWeights less the mean of
	// InferenceLogWeights. It is never NaN, and is +Inf if the inference program
	// and the posterior differ in support.
	Estimate float64
	// Lo and Hi are the ends of a bootstrap interval. It covers the noise of
	// the runs, and not the error of the reference.
	Lo, Hi float64
	// Explanation says why the estimate is infinite, or gives a reason to doubt
	// the reference. Otherwise it is empty.
	Explanation string
	// InferenceLogWeights has an entry for each run of the inference program.
	// Their expectation is at most the log evidence.
	InferenceLogWeights []float64
	// ReferenceLogWeights has an entry for each draw of the reference. If that
	// is exact, their expectation is at least the log evidence.
	ReferenceLogWeights []float64
	// InferenceTimes, ReferenceTimes and MetaInferenceTimes hold the wall time
	// of each run of the three programs.
	InferenceTimes, ReferenceTimes, MetaInferenceTimes []time.Duration
}

// String returns the estimate, its interval and any explanation.
func (d Divergence) String() string {
	text := fmt.Sprintf("%.4g nats [%.4g, %.4g]", d.Estimate, d.Lo, d.Hi)
	if d.Explanation != "" {
		text += ": " + d.Explanation
	}
	return text
}

func newDivergence(runs, referenceRuns int) Divergence {
	return Divergence{
		InferenceLogWeights: make([]float64, runs),
		InferenceTimes:      make([]time.Duration, runs),
		ReferenceLogWeights: make([]float64, referenceRuns),
		ReferenceTimes:      make([]time.Duration, referenceRuns),
		MetaInferenceTimes:  make([]time.Duration, referenceRuns),
	}
}

// truncate drops all but the first runs of each side.
func (d *Divergence) truncate(runs int) {
	m, n := min(runs, len(d.InferenceLogWeights)), min(runs, len(d.ReferenceLogWeights))
	d.InferenceLogWeights, d.InferenceTimes = d.InferenceLogWeights[:m], d.InferenceTimes[:m]
	d.ReferenceLogWeights, d.ReferenceTimes, d.MetaInferenceTimes = d.ReferenceLogWeights[:n], d.ReferenceTimes[:n],
		d.MetaInferenceTimes[:n]
}

const (
	bootstrapResamples = 1000
	// maxBootstrapRuns is the most runs that can be resampled promptly. With
	// more, the bootstrap's normal limit stands in for it.
	maxBootstrapRuns = 10_000
)

// summarise sets the estimate and its percentile interval.
func (d *Divergence) summarise(level float64, r *rand.Rand) {
	upper, upperError := meanAndError(d.ReferenceLogWeights)
	lower, lowerError := meanAndError(d.InferenceLogWeights)
	d.Estimate = upper - lower
	tail := (1 - level) / 2
	switch {
	case math.IsInf(d.Estimate, 0):
		d.Lo, d.Hi = d.Estimate, d.Estimate
	case len(d.ReferenceLogWeights)+len(d.InferenceLogWeights) > maxBootstrapRuns:
		margin := -distuv.UnitNormal.Quantile(tail) * math.Hypot(upperError, lowerError)
		d.Lo, d.Hi = d.Estimate-margin, d.Estimate+margin
	default:
		estimates := make([]float64, bootstrapResamples)
		for i := range estimates {
			estimates[i] = resampledMean(d.ReferenceLogWeights, r) - resampledMean(d.InferenceLogWeights, r)
		}
		slices.Sort(estimates)
		d.Lo = min(d.Estimate, stat.Quantile(tail, stat.Empirical, estimates, nil))
		d.Hi = max(d.Estimate, stat.Quantile(1-tail, stat.Empirical, estimates, nil))
	}
}

// meanAndError returns the mean and its standard error. Dividing before adding
// keeps both finite for any finite log weights.
func meanAndError(x []float64) (mean, standardError float64) {
	n := float64(len(x))
	for _, v := range x {
		mean += v / n
	}
	for _, v := range x {
		standardError = math.Hypot(standardError, v/n-mean/n)
	}
	return mean, standardError
}

func resampledMean(x []float64, r *rand.Rand) (mean float64) {
	share := 1 / float64(len(x))
	for range x {
		mean += share * x[r.IntN(len(x))]
	}
	return mean
}

// supportExplainer is an Inference that can say why it cannot reach an output.
type supportExplainer interface {
	whyUnreachable(ctx context.Context, output map[string]float64) string
}

// finiteReference is a Reference that draws from a fixed sample.
type finiteReference interface{ effectiveSize() float64 }

// explain returns the Explanation of a finished estimate.
func (e *estimator) explain(ctx context.Context, inference Inference, d *Divergence) string {
	var reasons []string
	if missed, first := countInfinite(d.ReferenceLogWeights); missed > 0 {
		reason := fmt.Sprintf("the inference program misses part of the posterior's support: "+
			"it cannot reach %d of the reference's %d draws", missed, len(d.ReferenceLogWeights))
		if explainer, ok := inference.(supportExplainer); ok {
			if draw, err := e.draw(ctx, first); err == nil {
				reason += explainer.whyUnreachable(ctx, draw.output)
			}
		}
		reasons = append(reasons, reason)
	}
	if failed, _ := countInfinite(d.InferenceLogWeights); failed > 0 {
		reasons = append(reasons, fmt.Sprintf("%d of the inference program's %d runs have weight zero: "+
			"they reached values that the model rules out", failed, len(d.InferenceLogWeights)))
	}
	if reasons != nil {
		return strings.Join(reasons, "; ")
	}
	// An interval's width further down, chance is no longer a likely cause.
	if d.Hi+(d.Hi-d.Lo) < -1e-9 {
		reasons = append(reasons, "the estimate is negative: the reference is further from the posterior than the "+
			"inference program, or the weights are wrong")
	}
	if finite, ok := e.reference.(finiteReference); ok && finite.effectiveSize() < float64(len(d.ReferenceLogWeights)) {
		reasons = append(reasons, fmt.Sprintf("the interval is too narrow: "+
			"the reference's %d draws come from a sample that is worth only %.0f", len(d.ReferenceLogWeights),
			finite.effectiveSize()))
	}
	return strings.Join(reasons, "; ")
}

// countInfinite returns how many log weights are infinite, and the first of them.
func countInfinite(logWeights []float64) (count, first int) {
	for i, w := range slices.Backward(logWeights) {
		if math.IsInf(w, 0) {
			count, first = count+1, i
		}
	}
	return count, first
}
