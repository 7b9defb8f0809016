package dist

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestPriorsMatchTheirFamilies(t *testing.T) {
	r, answered := rand.New(rand.NewPCG(6, 6)), 0
	for _, d := range examples {
		for trial := range 300 {
			f, params := d.Family(), d.Params()
			x := []float64{typical(d, r)}
			if trial%3 == 0 && f != Categorical {
				lo, _ := f.Support(params)
				f, _ = Wrap(Truncated, Part{f, len(params)})
				params = append([]float64{max(lo, x[0]-r.Float64()), x[0] + r.Float64()}, params...)
			}
			if trial%5 == 0 {
				x[0] = extremes[r.IntN(len(extremes))]
			}
			p, dp, known := columns(params, 1), columns(make([]float64, len(params)), 1), columns(params, 1)
			for k := range known {
				if r.IntN(3) == 0 {
					known[k] = nil
				}
				if trial%7 == 0 && r.IntN(2) == 0 {
					params[k] = extremes[r.IntN(len(extremes))]
					p[k][0] = params[k]
					copy(known[k], p[k])
				}
			}
			prior, dx, wantDP := f.Prior(1, known), []float64{0}, make([]float64, len(p))
			if prior == nil {
				continue
			}
			got, ok := prior.SumLogProb(x, p, dx, dp)
			if !ok {
				continue
			}
			answered++
			want, wantDX := f.Grad(x[0], params, wantDP)
			agrees := func(got, want float64) bool { return near(got, want, 1e-9) || math.Abs(want) > 1e100 }
			same := near(got, want, 1e-11) && agrees(dx[0], wantDX)
			for k := range p {
				same = same && (known[k] != nil || agrees(dp[k][0], wantDP[k]))
			}
			if !same {
				t.Fatalf("%v%v at %v: %v %v %v, want %v %v %v", f, params, x, got, dx, dp, want, wantDX, wantDP)
			}
		}
	}
	if answered < 2000 {
		t.Errorf("only %d cases were answered", answered)
	}
}
