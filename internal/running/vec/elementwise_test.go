package vec

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

type pointwiseCase struct {
	name     string
	operands int
	ulps     float64
	kernel   func(dst []float64, in [][]float64)
	want     func(x []float64) float64
}

func unaryCase(name string, ulps float64, kernel func(dst, a []float64), want func(float64) float64) pointwiseCase {
	return pointwiseCase{name, 1, ulps,
		func(dst []float64, in [][]float64) { kernel(dst, in[0]) },
		func(x []float64) float64 { return want(x[0]) }}
}

func binaryCase(name string, ulps float64, kernel func(dst, a, b []float64), want func(a, b float64) float64) pointwiseCase {
	return pointwiseCase{name, 2, ulps,
		func(dst []float64, in [][]float64) { kernel(dst, in[0], in[1]) },
		func(x []float64) float64 { return want(x[0], x[1]) }}
}

// referenceExp and referenceLog avoid the ends of the range, where the assembly of package math goes wrong.
func referenceExp(x float64) float64 {
	if x > 700 {
		return math.Exp(x-64) * 6.235149080811617e27
	}
	return math.Exp(x)
}

func referenceLog(x float64) float64 {
	if fraction, exponent := math.Frexp(x); exponent < -1000 {
		return math.Log(fraction) + float64(exponent)*math.Ln2
	}
	return math.Log(x)
}

func referenceLog1mExp(x float64) float64 {
	if x > -1 {
		return referenceLog(-math.Expm1(x))
	}
	return math.Log1p(-math.Exp(x))
}

func referenceSigmoid(x float64) float64 {
	if x < -40 {
		return math.Exp(x)
	}
	return 1 / (1 + math.Exp(-x))
}

func referenceSoftplus(x float64) float64 {
	if x > 40 {
		return x
	}
	return math.Log1p(math.Exp(x))
}

func referenceLogAddExp(a, b float64) float64 {
	if math.IsInf(max(a, b), 0) {
		return max(a, b)
	}
	return max(a, b) + referenceSoftplus(min(a, b)-max(a, b))
}

func referenceMM(x float64) float64 {
	if x == 0 || math.IsNaN(x) {
		return x
	} else if math.IsInf(x, 0) {
		return 1 / x
	}
	exact := big.NewFloat(x).SetPrec(200)
	cube := new(big.Float).Mul(exact, exact)
	cube.Mul(cube, exact)
	bottom := new(big.Float).Mul(cube, exact)
	bottom.Add(bottom, big.NewFloat(10))
	result, _ := cube.Mul(cube, big.NewFloat(100)).Quo(cube, bottom).Float64()
	return result
}

var pointwiseCases = []pointwiseCase{
	binaryCase("Add", 0, Add, func(a, b float64) float64 { return a + b }),
	binaryCase("Sub", 0, Sub, func(a, b float64) float64 { return a - b }),
	binaryCase("Mul", 0, Mul, func(a, b float64) float64 { return a * b }),
	binaryCase("Div", 0, Div, func(a, b float64) float64 { return a / b }),
	binaryCase("Min", 0, Min, func(a, b float64) float64 { return min(a, b) }),
	binaryCase("Max", 0, Max, func(a, b float64) float64 { return max(a, b) }),
	binaryCase("Greater", 0, Greater, func(a, b float64) float64 { return indicator(a > b) }),
	binaryCase("GreaterEq", 0, GreaterEq, func(a, b float64) float64 { return indicator(a >= b) }),
	binaryCase("Equal", 0, Equal, func(a, b float64) float64 { return indicator(a == b) }),
	binaryCase("LogAddExp", 4, LogAddExp, referenceLogAddExp),
	{"MulAdd", 3, 0,
		func(dst []float64, in [][]float64) { MulAdd(dst, in[0], in[1], in[2]) },
		func(x []float64) float64 { return math.FMA(x[0], x[1], x[2]) }},
	{"Select", 4, 0,
		func(dst []float64, in [][]float64) { Select(dst, in[0], in[1], in[2], in[3]) },
		func(x []float64) float64 { return choose(x[0] > x[1], x[2], x[3]) }},
	unaryCase("Neg", 0, Neg, func(x float64) float64 { return -x }),
	unaryCase("Abs", 0, Abs, math.Abs),
	unaryCase("Sqrt", 0, Sqrt, math.Sqrt),
	unaryCase("Exp", 4, Exp, referenceExp),
	unaryCase("Expm1", 4, Expm1, math.Expm1),
	unaryCase("Log", 4, Log, referenceLog),
	unaryCase("Log1p", 4, Log1p, math.Log1p),
	unaryCase("Log1mExp", 4, Log1mExp, referenceLog1mExp),
	unaryCase("Tanh", 4, Tanh, math.Tanh),
	unaryCase("Sin", 4, Sin, math.Sin),
	unaryCase("Cos", 4, Cos, math.Cos),
	unaryCase("Atan", 4, Atan, math.Atan),
	unaryCase("Sigmoid", 4, Sigmoid, referenceSigmoid),
	unaryCase("Softplus", 4, Softplus, referenceSoftplus),
	unaryCase("NL", 4, NL, func(x float64) float64 { return 50 / math.Pi * math.Atan(x/10) }),
	unaryCase("MM", 4, MM, referenceMM),
	unaryCase("Erf", 4, Erf, math.Erf),
	unaryCase("Erfc", 8, Erfc, math.Erfc),
	unaryCase("NormalCDF", 8, NormalCDF, referenceNormalCDF),
	unaryCase("NormalLogCDF", 8, NormalLogCDF, referenceNormalLogCDF),
	unaryCase("NormalHazard", 8, NormalHazard, referenceNormalHazard),
}

// check runs the kernel into dst and compares it with the reference.
func (c pointwiseCase) check(t *testing.T, dst []float64, in [][]float64) {
	t.Helper()
	before := make([][]float64, len(in))
	for k := range in {
		before[k] = slices.Clone(in[k])
	}
	c.kernel(dst, in)
	x := make([]float64, len(in))
	for i, got := range dst {
		for k := range x {
			x[k] = element(before[k], i)
		}
		want := c.want(x)
		size := math.Abs(want)
		switch c.name {
		case "MulAdd":
			if got == float64(x[0]*x[1])+x[2] || math.IsNaN(got) && math.IsInf(x[0]*x[1], 0) {
				continue // rounded twice
			}
		case "LogAddExp":
			size = max(size, math.Abs(max(x[0], x[1]))) // its two terms can cancel
		case "NormalCDF", "NormalLogCDF", "NormalHazard":
			if math.Abs(x[0]) < 40 {
				size *= 1 + x[0]*x[0]/4 // the exponential magnifies the rounding of z/√2 in the reference
			}
		}
		wrongZero := got == 0 && want == 0 && math.Signbit(got) != math.Signbit(want)
		if wrongZero || !within(got, want, c.ulps*max(size*0x1p-52, 5e-324)) {
			t.Fatalf("%s%v, element %d of %d: got %v, want %v", c.name, x, i, len(dst), got, want)
		}
	}
}

func TestPointwiseShapes(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, c := range pointwiseCases {
			forEveryShape(t, c.operands, func(n int, in [][]float64) {
				c.check(t, fenced(t, make([]float64, n)), in)
				for _, alias := range in {
					if len(alias) == n {
						c.check(t, alias, in)
					}
				}
			})
		}
	})
}

func TestPointwiseSpecialValues(t *testing.T) {
	in := make([][]float64, 4)
	for i, a := range specials {
		for j, b := range specials {
			for k, x := range []float64{a, b, specials[(i+j)%len(specials)], specials[i*j%len(specials)]} {
				in[k] = append(in[k], x)
			}
		}
	}
	onEveryPath(t, func(t *testing.T) {
		for _, c := range pointwiseCases {
			c.check(t, make([]float64, len(in[0])), in[:c.operands])
		}
	})
}

func TestPointwiseAccuracyOverTheWholeRange(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var a []float64
	for range 10_000 {
		a = append(a, math.Float64frombits(rng.Uint64()), 1500*(rng.Float64()-0.5), 10*rng.NormFloat64(),
			rng.NormFloat64(), math.Ldexp(rng.NormFloat64(), -rng.IntN(60)), 1+math.Ldexp(rng.NormFloat64(), -rng.IntN(50)))
	}
	b := slices.Clone(a)
	rng.Shuffle(len(b), func(i, j int) { b[i], b[j] = b[j], b[i] })
	onEveryPath(t, func(t *testing.T) {
		for _, c := range pointwiseCases {
			if c.operands <= 2 {
				c.check(t, make([]float64, len(a)), [][]float64{a, b}[:c.operands])
			}
		}
	})
}

func TestFill(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		forEveryShape(t, 1, func(n int, in [][]float64) {
			Fill(in[0], 2.5)
			for _, got := range in[0] {
				expect(t, "Fill", n, got, 2.5)
			}
		})
	})
}

// One huge angle sends a whole column to plain Go, so the test above says little of the assembly.
func TestWavesOnModerateAngles(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	onEveryPath(t, func(t *testing.T) {
		for range 500 {
			a := make([]float64, 37)
			for i := range a {
				a[i] = math.Ldexp(rng.Float64()-0.5, 24-rng.IntN(50))
			}
			a[0], a[1], a[2] = 0, math.Pi/2*float64(rng.IntN(1000)), 5e-324
			sines, cosines := make([]float64, len(a)), make([]float64, len(a))
			Sin(sines, a)
			Cos(cosines, a)
			for i, x := range a {
				if !within(sines[i], math.Sin(x), 0x1p-50*min(math.Abs(x), 1)) || !within(cosines[i], math.Cos(x), 0x1p-50) {
					t.Fatalf("at %v: %v and %v, want %v and %v", x, sines[i], cosines[i], math.Sin(x), math.Cos(x))
				}
			}
		}
	})
}
