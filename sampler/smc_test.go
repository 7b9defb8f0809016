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

// The level stays live through every resampling, and the path is traced back.
func TestColumnSMCKeepsAnEarlyLatentWithItsDescendants(t *testing.T) {
	p := bindText(t, `level ~ normal(0, 1)
for t in range(6) { x[t] ~ normal(level, 0.01); obs(normal(x[t], 2), 1) }`, nil)
	d, err := SMC(t.Context(), p, SMCConfig{Particles: 5000, Threshold: 1})
	if err != nil {
		t.Fatal(err)
	}
	wantMoments(t, d, 1500, "level", 0.6, math.Sqrt(0.4))
	level := variableOf(t, d, "level").Values()
	for _, name := range []string{"x[0]", "x[3]", "x[5]"} {
		for i, x := range variableOf(t, d, name).Values() {
			if math.Abs(x-level[i]) > 0.07 {
				t.Fatalf("draw %d has %s = %v and level %v", i, name, x, level[i])
			}
		}
	}
}
