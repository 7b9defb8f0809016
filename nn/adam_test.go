package nn

import (
	"math"
	"testing"
)

func TestAdamFollowsThePaper(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		const rate, decay = 0.01, 0.1
		adam, weights := Adam{WeightDecay: decay}, []float32{2}
		w, m, v := 2.0, 0.0, 0.0
		for step := 1.0; step <= 50; step++ {
			g := w + math.Sin(step)
			m, v = 0.9*m+0.1*g, 0.999*v+0.001*g*g
			w -= rate * (m/(1-math.Pow(0.9, step))/(math.Sqrt(v/(1-math.Pow(0.999, step)))+1e-8) + decay*w)
			if err := adam.Step(weights, []float32{float32(g)}, rate); err != nil {
				t.Fatal(err)
			}
		}
		wantClose(t, "weight", weights, w)
		if adam.Step(weights, nil, rate) == nil || adam.Step(weights, weights, math.NaN()) == nil ||
			(&Adam{Beta1: 1}).Step(nil, nil, rate) == nil {
			t.Error("a bad argument was accepted")
		}
	})
}

func TestClip(t *testing.T) {
	for limit, want := range map[float64][]float64{0: {3, 4}, 1: {0.6, 0.8}, 9: {3, 4}} {
		g := []float32{3, 4}
		if !Clip(g, limit) {
			t.Error("a finite gradient was refused")
		}
		wantClose(t, "gradient", g, want...)
	}
	for _, bad := range []float64{math.NaN(), math.Inf(-1), 1e30} {
		if Clip([]float32{1, float32(bad)}, 1) {
			t.Errorf("%g was accepted", bad)
		}
	}
}

func TestSchedules(t *testing.T) {
	cosine, decay := CosineSchedule(2, 10), ExponentialSchedule(1, 0.01)
	for i, c := range [][2]float64{
		{cosine(0, 110), 0.2}, {cosine(9, 110), 2}, {cosine(10, 110), 2}, {cosine(60, 110), 1}, {cosine(200, 110), 0},
		{decay(0, 101), 1}, {decay(50, 101), 0.1}, {decay(100, 101), 0.01}, {decay(0, 1), 1},
	} {
		if !(math.Abs(c[0]-c[1]) < 1e-12) {
			t.Errorf("case %d: rate %g, want %g", i, c[0], c[1])
		}
	}
}
