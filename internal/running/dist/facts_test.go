package dist

import (
	"math"
	"math/rand/v2"
	"testing"
)

// with returns d with parameter k changed.
func with(d Dist, k int, v float64) Dist {
	p := d.Params()
	p[k] = v
	return New(d.Family(), p...)
}

func TestFactsHold(t *testing.T) {
	r := rand.New(rand.NewPCG(10, 10))
	for _, d := range examples {
		f := d.Family()
		for range 10 {
			x, y := typical(d, r), typical(d, r)
			centre := 0.0
			if k := f.Location(); k != none {
				centre = d.Param(k)
				if got := with(d, k, centre+3).LogProb(x + 3); !near(got, d.LogProb(x), 1e-9) {
					t.Errorf("%v: parameter %d is no location", d, k)
				}
			}
			if k := f.Scale(); k != none {
				if got := with(d, k, 2*d.Param(k)).LogProb(2*x - centre); !near(got+math.Ln2, d.LogProb(x), 1e-9) {
					t.Errorf("%v: parameter %d is no scale", d, k)
				}
			}
			if k, ok := f.ConcaveIn(); ok {
				far, middle := d, d
				if k != none {
					step := 5 * r.NormFloat64()
					far, middle = with(d, k, d.Param(k)+step), with(d, k, d.Param(k)+step/2)
				}
				if f.Discrete() {
					y = x
				}
				if !(middle.LogProb((x+y)/2) >= (d.LogProb(x)+far.LogProb(y))/2-1e-12) {
					t.Errorf("%v is not concave in parameter %d", d, k)
				}
			}
			for k := range d.NumParams() {
				checkConjugacy(t, d, k, x)
			}
		}
		if !f.Proper() {
			continue
		}
		if lo, hi := d.Support(); f.Finite() != (f.Discrete() && hi-lo < inf) || d.LogProb(lo-1) > negInf || d.LogProb(hi+1) > negInf {
			t.Errorf("%v: the support is from %v to %v, and Finite is %v", d, lo, hi, f.Finite())
		}
	}
}

// checkConjugacy looks for prior times likelihood to be in proportion to the claimed posterior.
func checkConjugacy(t *testing.T, d Dist, k int, x float64) {
	family, ok := d.Family().Conjugate(k)
	if !ok {
		return
	}
	a, b := d.Family().Evidence(k, x, with(d, k, nan).Params())
	prior, posterior := New(family, 2, 3), New(family, 2+a, 3+b)
	if family == Normal {
		prior, posterior = New(NormalVar, 2.0/3, 1.0/3), New(NormalVar, (2+a)/(3+b), 1/(3+b))
	}
	ratio := func(v float64) float64 { return prior.LogProb(v) + with(d, k, v).LogProb(x) - posterior.LogProb(v) }
	if !near(ratio(0.2), ratio(0.5), 1e-8) || !near(ratio(0.9), ratio(0.5), 1e-8) || math.IsNaN(ratio(0.5)) {
		t.Errorf("%v at %v: parameter %d does not go from %v to %v", d, x, k, prior, posterior)
	}
}
