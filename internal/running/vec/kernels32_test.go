package vec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

const guard32 = -12345

// guarded32 returns n values, and a check that their neighbours are untouched.
func guarded32(n int, next func() float32) (data []float32, intact func() bool) {
	const margin = 19
	all := slices.Repeat([]float32{guard32}, n+2*margin)
	data = all[margin : margin+n : margin+n]
	for i := range data {
		data[i] = next()
	}
	return data, func() bool {
		return !slices.ContainsFunc(slices.Concat(all[:margin], all[margin+n:]), func(x float32) bool { return x != guard32 })
	}
}

func onEveryPath32(t *testing.T, test func(t *testing.T)) {
	for _, path := range Paths() {
		t.Run(path.String(), func(t *testing.T) {
			defer Use(path)()
			test(t)
		})
	}
}

func near32(got float32, want, relative, absolute float64) bool {
	w := float32(want)
	return got == w || got != got && w != w || !math.IsInf(float64(w), 0) && math.Abs(float64(got)-want) <= relative*math.Abs(want)+absolute
}

var special32 = []float32{
	0, float32(math.Copysign(0, -1)), 1, -1, 1e-45, -1e-41, 1e-38, 1e-20, 39, -39, -42, 88, -86, 89, -100, 1e10, -1e10,
	float32(math.Inf(1)), float32(math.Inf(-1)), float32(math.NaN()),
}

func TestKernels32MatchTwins(t *testing.T) {
	type call func(v [4][]float32) float32
	unary := func(f func(dst, a []float32)) call {
		return func(v [4][]float32) float32 { f(v[0], v[1]); return 0 }
	}
	binary := func(f func(dst, a, b []float32)) call {
		return func(v [4][]float32) float32 { f(v[0], v[1], v[2]); return 0 }
	}
	kernels := map[string]call{
		"Add": binary(Add32), "Sub": binary(Sub32), "Mul": binary(Mul32), "Div": binary(Div32), "AddProduct": binary(AddProduct32),
		"Exp": unary(Exp32), "Log": unary(Log32), "Sqrt": unary(Sqrt32), "Tanh": unary(Tanh32), "Sigmoid": unary(Sigmoid32),
		"ReLU": unary(ReLU32), "GELU": unary(GELU32), "TanhGrad": binary(TanhGrad32), "SigmoidGrad": binary(SigmoidGrad32),
		"ReLUGrad": binary(ReLUGrad32), "GELUWithSlope": binary(GELUWithSlope32),
		"InPlace":       unary(func(dst, _ []float32) { Tanh32(dst, dst) }),
		"AddScaled":     unary(func(dst, a []float32) { AddScaled32(dst, a, 0.3) }),
		"Affine":        unary(func(dst, a []float32) { Affine32(dst, a, 0.3, -2) }),
		"SoftmaxGrad":   unary(func(dst, p []float32) { SoftmaxGrad32(dst, p, 0.3, 0.7) }),
		"NormaliseGrad": binary(func(dst, grad, z []float32) { NormaliseGrad32(dst, grad, z, 0.3, 0.5, 0.7) }),
		"Sum":           func(v [4][]float32) float32 { return Sum32(v[0]) },
		"Max":           func(v [4][]float32) float32 { Affine32(v[0], v[0], 1, -9); return Max32(v[0]) },
		"Dot":           func(v [4][]float32) float32 { return Dot32(v[0], v[1]) },
		"ExpSum":        func(v [4][]float32) float32 { return ExpSum32(v[0], v[1], 3) },
		"Centre":        func(v [4][]float32) float32 { return Centre32(v[0], v[1], 0.3) },
		"Normalise":     func(v [4][]float32) float32 { Normalise32(v[0], v[1], v[2], v[3], 0.7); return 0 },
		"Adam": func(v [4][]float32) float32 {
			Mul32(v[2], v[2], v[2])
			Adam32(v[0], v[1], v[2], v[3], 0.9, 0.99, 0.1, 0.01, 0.95)
			return 0
		},
	}
	run := func(f call, path Path, n int, special bool) []float32 {
		defer Use(path)()
		rng := rand.New(rand.NewPCG(1, uint64(n)))
		next := func() float32 {
			if special && rng.IntN(3) == 0 {
				return special32[rng.IntN(len(special32))]
			}
			return float32(rng.NormFloat64())
		}
		var v [4][]float32
		for i := range v {
			var intact func() bool
			v[i], intact = guarded32(n, next)
			defer func() {
				if !intact() {
					t.Errorf("%v wrote outside %d elements", path, n)
				}
			}()
		}
		result := f(v)
		if special && n > 2 && result-result == 0 {
			result = 0 // a sum in which huge terms cancel depends on the order
		}
		return append(slices.Concat(v[:]...), result)
	}
	for name, f := range kernels {
		for n := range 150 {
			for _, special := range []bool{false, true} {
				want := run(f, Go, n, special)
				for _, path := range Paths()[1:] {
					for i, got := range run(f, path, n, special) {
						if !near32(got, float64(want[i]), 2e-5, 2e-5) {
							t.Fatalf("%s on %v, length %d: value %d is %g, want %g", name, path, n, i, got, want[i])
						}
					}
				}
			}
		}
	}
}

func TestFunctions32Accuracy(t *testing.T) {
	gelu := func(x float64) float64 { return x / 2 * (1 + math.Tanh(math.Sqrt(2/math.Pi)*(x+0.044715*x*x*x))) }
	xs := slices.Clone(special32)
	for x := 1e-44; x < 3e38; x *= 1.003 {
		xs = append(xs, float32(x), float32(-x))
	}
	onEveryPath32(t, func(t *testing.T) {
		for _, c := range []struct {
			name     string
			kernel   func(dst, a []float32)
			exact    func(float64) float64
			absolute float64
		}{
			{"Exp", Exp32, math.Exp, 1.7e-38},
			{"Log", Log32, math.Log, 0},
			{"Tanh", Tanh32, math.Tanh, 0},
			{"Sigmoid", Sigmoid32, func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }, 5e-18},
			{"GELU", GELU32, gelu, 1e-7},
		} {
			ys := make([]float32, len(xs))
			c.kernel(ys, xs)
			for i, x := range xs {
				if want := c.exact(float64(x)); !near32(ys[i], want, 4e-7, c.absolute) {
					t.Errorf("%s(%g) = %g, want %g", c.name, x, ys[i], want)
					break
				}
			}
		}
	})
}

func TestNoSubnormals32(t *testing.T) {
	onEveryPath32(t, func(t *testing.T) {
		check := func(name string, xs []float32) {
			if slices.ContainsFunc(xs, func(x float32) bool { return x != 0 && math.Abs(float64(x)) < 0x1p-126 }) {
				t.Fatalf("%s gave a subnormal: %v", name, xs)
			}
		}
		state := []float32{1, 1, 1, 0, 0}
		for i := range 2000 {
			Adam32(state[:1], state[1:], state[2:], state[3:], 0.9, 0.9, 0, 1e-8, 0.9)
			check("Adam", state)
			Exp32(state[4:], []float32{-85 - float32(i)/100})
			check("Exp", state)
		}
	})
}
