package vec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

var (
	inf, nan = math.Inf(1), math.NaN()

	// testLengths reaches every loop of every kernel, with every size of tail.
	testLengths = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 15, 16, 17, 23, 31, 32, 33, 47, 63, 64, 65, 100, 127, 203, 512, 2051}

	// specials holds the values at which kernels change regime, with both signs.
	specials = func() (all []float64) {
		for _, x := range []float64{
			0, 5e-324, 1e-310, 0x1p-1022, 1e-200, 1e-17, 0x1p-53, 1e-8, 0.5, 0.75, 1 - 0x1p-53, 1, 1 + 0x1p-52, 1.5, 2,
			19, 37, 708, 709.7, 710, 740, 745, 746, 0x1p53, 1e50, 1e77, 1e103, 1e200, math.MaxFloat64, inf, nan,
		} {
			all = append(all, x, -x)
		}
		return all
	}()
)

// onEveryPath runs test as a subtest on each available path.
func onEveryPath(t *testing.T, test func(t *testing.T)) {
	for _, p := range Paths() {
		t.Run(p.String(), func(t *testing.T) {
			defer Use(p)()
			test(t)
		})
	}
}

// fenced returns a copy of a between guard values, which are checked when the test ends.
// The guards are huge, so reading one spoils a result too.
func fenced(t *testing.T, a []float64) []float64 {
	const guard = -7.25e250
	margin := 17 + len(a)%8
	fence := slices.Repeat([]float64{guard}, margin)
	buffer := slices.Concat(fence, a, fence)
	t.Cleanup(func() {
		if !slices.Equal(buffer[:margin], fence) || !slices.Equal(buffer[margin+len(a):], fence) {
			t.Errorf("write outside a buffer of %d elements", len(a))
		}
	})
	return buffer[margin : margin+len(a) : margin+len(a)]
}

func randomColumn(t *testing.T, rng *rand.Rand, n int) []float64 {
	a := make([]float64, n)
	for i := range a {
		a[i] = 3 * rng.NormFloat64()
	}
	return fenced(t, a)
}

// forEveryShape calls test with random operands of every test length and every mix of broadcasts.
func forEveryShape(t *testing.T, operands int, test func(n int, in [][]float64)) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, n := range testLengths {
		for broadcasts := range 1 << operands {
			in := make([][]float64, operands)
			for k := range in {
				in[k] = randomColumn(t, rng, []int{n, 1}[broadcasts>>k&1])
			}
			test(n, in)
		}
	}
}

// element returns element i of an operand that may be broadcast.
func element(a []float64, i int) float64 { return a[min(i, len(a)-1)] }

// within reports whether got is within tolerance of want, or is the same special value.
func within(got, want, tolerance float64) bool {
	if math.IsNaN(want) || math.IsInf(want, 0) {
		return got == want || math.IsNaN(got) && math.IsNaN(want)
	}
	return math.Abs(got-want) <= tolerance
}

// expect fails unless got and want agree to 11 digits, or to 11 decimals if they are small.
func expect(t *testing.T, what string, n int, got, want float64) {
	t.Helper()
	if !within(got, want, 1e-11*max(1, math.Abs(want))) {
		t.Fatalf("%s, length %d: got %v, want %v", what, n, got, want)
	}
}

// sumOver returns the sum of term(i) for i below n.
func sumOver(n int, term func(i int) float64) (total float64) {
	for i := range n {
		total += term(i)
	}
	return total
}
