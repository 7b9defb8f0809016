package vec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

var _ rand.Source = (*Rand)(nil)

func TestRandAgreesWithPlainGo(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		var r, twin Rand // never re-seeded, so each call must also leave the same state
		forEveryShape(t, 2, func(n int, in [][]float64) {
			got, want := fenced(t, make([]float64, n)), make([]float64, n)
			r.Uniform(got)
			restore := Use(Go)
			twin.Uniform(want)
			restore()
			if !slices.Equal(got, want) {
				t.Fatalf("uniforms differ at length %d", n)
			}
			mean, sd := slices.Clone(in[0]), in[1]
			if len(mean) == n {
				got = in[0]
			}
			r.NormalAffine(got, in[0], sd)
			normalGo(want, []float64{0}, []float64{1}, twin.streams())
			for i, z := range want {
				s := element(sd, i)
				if want := choose(s > 0, element(mean, i)+s*z, nan); !within(got[i], want, 1e-13) {
					t.Fatalf("normal %d of %d: got %v, want %v", i, n, got[i], want)
				}
			}
		})
	})
}

func TestNormalAffineRejectsBadScales(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		var r Rand
		dst := make([]float64, len(specials))
		r.NormalAffine(dst, []float64{1}, specials)
		for i, sd := range specials {
			r.NormalAffine(dst[:1], []float64{1}, []float64{sd})
			if bad := !(sd > 0) || sd == inf; math.IsNaN(dst[i]) != bad || math.IsNaN(dst[0]) != bad {
				t.Errorf("sd %v gives %v, and %v when broadcast", sd, dst[i], dst[0])
			}
		}
	})
}

func TestSeedRestarts(t *testing.T) {
	var zero, r Rand
	first, second := make([]float64, 20), make([]float64, 20)
	r.Seed(9)
	r.Normal(second)
	r.Seed(0)
	r.Normal(second)
	zero.Normal(first)
	if !slices.Equal(first, second) || r.Uint64() != zero.Uint64() {
		t.Error("Seed(0) does not give the zero value's sequence")
	}
}

// TestUint64IsSplitMix64 compares with the published first output for seed 0.
func TestUint64IsSplitMix64(t *testing.T) {
	if got := new(Rand).Uint64(); got != 0xe220a8397b1dcdaf {
		t.Errorf("got %#x", got)
	}
}

// TestRandDistribution draws as the engine does, with consecutive seeds for consecutive blocks.
// Each check would fail by chance less than once in a hundred thousand seeds.
func TestRandDistribution(t *testing.T) {
	const block, n = 512, 1 << 21
	cases := []struct {
		name string
		draw func(*Rand, []float64)
		cdf  func(float64) float64
	}{
		{"uniform", (*Rand).Uniform, func(u float64) float64 { return u }},
		{"normal", (*Rand).Normal, distuv.UnitNormal.CDF},
	}
	x := make([]float64, n)
	onEveryPath(t, func(t *testing.T) {
		for _, c := range cases {
			var r Rand
			for at := 0; at < n; at += block {
				r.Seed(uint64(at / block))
				c.draw(&r, x[at:at+block])
			}
			for i := range x {
				x[i] = c.cdf(x[i])
				if !(x[i] > 0 && x[i] < 1) {
					t.Fatalf("%s: quantile %v", c.name, x[i])
				}
			}
			// Pairs on a grid test the shape and independence at once: of neighbouring streams,
			// of the two halves of a Box-Muller pair, of rounds, and of blocks.
			for _, lag := range []int{1, 8, 16, block} {
				counts := make([]float64, 32*32)
				for i := range n {
					if i&lag == 0 {
						counts[int(32*x[i])*32+int(32*x[i+lag])]++
					}
				}
				statistic := stat.ChiSquare(counts, slices.Repeat([]float64{n / 2 / 1024}, 1024))
				if p := (distuv.ChiSquared{K: 1023}).CDF(statistic); p < 1e-6 || p > 1-1e-6 {
					t.Errorf("%s, lag %d: χ² is %.0f on 1023 degrees of freedom", c.name, lag, statistic)
				}
			}
			for _, tail := range []float64{1e-2, 1e-3, 1e-4, 2e-5} {
				var low, high float64
				for _, u := range x {
					low, high = low+indicator(u < tail), high+indicator(u > 1-tail)
				}
				if want := n * tail; max(math.Abs(low-want), math.Abs(high-want)) > 5*math.Sqrt(want) {
					t.Errorf("%s: %v and %v draws in tails that should hold %.0f", c.name, low, high, want)
				}
			}
		}
	})
}

// TestRandAtTheExtremes forces the least and the greatest word out of the generator.
func TestRandAtTheExtremes(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for word, want := range map[uint64]float64{0: 0x1p-53, math.MaxUint64: 1 - 0x1p-53} {
			r := Rand{filled: true}
			r.state[0][0], r.state[1][0] = word, 0x123456789abcdef
			same, x := r, make([]float64, 16)
			r.Uniform(x)
			if x[0] != want {
				t.Errorf("uniform is %v, want %v", x[0], want)
			}
			same.Normal(x)
			if got, want := math.Hypot(x[0], x[8]), math.Sqrt(-2*math.Log(want)); !within(got, want, 1e-14*want) {
				t.Errorf("radius is %v, want %v", got, want)
			}
		}
	})
}

func TestSearchCountsInvertsTheDistributionFunction(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		var r Rand
		forEveryShape(t, 1, func(n int, in [][]float64) {
			rate, first, u := in[0], make([]float64, len(in[0])), make([]float64, n)
			for i, x := range rate {
				rate[i], first[i] = x*x/4, math.Exp(-x*x/4)
			}
			r.Uniform(u)
			counts := fenced(t, u)
			SearchCounts(counts, first, []float64{0}, rate)
			for i, k := range counts {
				if d := (distuv.Poisson{Lambda: element(rate, i)}); !(d.CDF(k-1) <= u[i] && u[i] < d.CDF(k)) {
					t.Fatalf("rate %v: %v gives the count %v", d.Lambda, u[i], k)
				}
			}
		})
		// With a = 1 and b = 0 each count has the mass of the first.
		counts := []float64{0.5, 0.5, 96.5 / 128, 97.5 / 128, 0.5}
		SearchCounts(counts, []float64{nan, 1, 1.0 / 128, 1.0 / 128, 0.3}, []float64{1}, []float64{0})
		for i, want := range []float64{nan, 0, 96, nan, 1} {
			expect(t, "edge", i, counts[i], want)
		}
	})
}
