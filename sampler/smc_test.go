package sampler

import (
	"math"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func TestColumnSMCMatchesTheKalmanFilter(t *testing.T) {
	const steps = 200
	y := make([]float64, steps)
	var mean, variance, logEvidence, smoothedMean, smoothedVariance float64
	for i := range y {
		y[i] = 3 * math.Sin(float64(i)/5)
		predicted := variance + 1
		spread, surprise := predicted+1, y[i]-mean
		logEvidence -= (math.Log(2*math.Pi*spread) + surprise*surprise/spread) / 2
		smoothedMean, smoothedVariance = mean+variance/spread*surprise, variance-variance*variance/spread
		mean, variance = mean+predicted/spread*surprise, predicted/spread
	}
	p := bindText(t, "data y; for t in range(len(y)) { x[t] ~ N(if (t > 0) x[t - 1] else 0, 1); obs(N(x[t], 1), y[t]) }", ppl.Data{"y": y})
	for _, cfg := range []SMCConfig{{}, {Resampling: Multinomial, Threshold: 1}} {
		d, err := SMC(t.Context(), p, cfg)
		if err != nil {
			t.Fatal(err)
		}
		wantMoments(t, d, 3000, "x[199]", mean, math.Sqrt(variance))
		wantMoments(t, d, 2000, "x[198]", smoothedMean, math.Sqrt(smoothedVariance))
		wantEvidence(t, d, logEvidence, 0.6)
		// A history that was traced wrongly would not follow the early data.
		if early := variableOf(t, d, "x[8]").Mean(); math.Abs(early-y[8]) > 1 || d.Stats().Resamples == 0 {
			t.Errorf("x[8] has mean %v after %d resamplings, and y[8] is %v", early, d.Stats().Resamples, y[8])
		}
	}
}
