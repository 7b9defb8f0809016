package proc

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// The powers and roots that compilers and networks recognise.
var (
	Pow = define(&Proc{
		Name: "^", Arity: 2, Restricted: true,
		Eval: math.Pow, partials: powPartials, column: powColumn, columnPartial: powColumnPartial,
	}, "pow")
	Square = define(unary{
		name:   "square",
		eval:   func(x float64) float64 { return x * x },
		slope:  func(x, _ float64) float64 { return 2 * x },
		column: func(dst, x []float64) { vec.Mul(dst, x, x) },
		columnSlope: func(buffer, x, _ []float64) []float64 {
			vec.Add(buffer, x, x)
			return buffer
		},
	}.proc())
	Sqrt = define(unary{
		name: "sqrt", eval: math.Sqrt, column: vec.Sqrt, monotone: rising, restricted: true,
		slope: func(_, y float64) float64 { return overRoot(0.5, y) },
		columnSlope: func(buffer, _, y []float64) []float64 {
			vec.Div(buffer, half, y)
			vec.Select(buffer, y, zero, buffer, y) // as overRoot does
			return buffer
		},
	}.proc())
)

func init() {
	define(unary{
		name: "cbrt", eval: math.Cbrt, monotone: rising,
		slope: func(_, y float64) float64 { return overRoot(1, 3*y*y) },
	}.proc())
	define(&Proc{
		Name: "hypot", Arity: 2, Eval: math.Hypot,
		partials: func(a, b, y float64) (float64, float64) { return overRoot(a, y), overRoot(b, y) },
	})
}

// overRoot returns x / root, as the derivative of a root, and 0 where the root is
// 0. An argument is exactly 0 when data hold it there, as a dose of 0 does in
// sqrt(dose * rate), and an infinite slope would make the whole gradient NaN.
func overRoot(x, root float64) float64 {
	if root == 0 {
		return 0
	}
	return x / root
}

// Between these sizes a power has neither overflowed nor lost digits to underflow.
const leastSafe, mostSafe = 1e-300, 1e300

// powColumn is a^b by way of exp(b log a), which is good to some ulps times the
// result's exponent. math.Pow does the rows that need care: a base that is not
// positive, a result that overflows or vanishes, and one that may be exact, since
// 2^k can serve as a count or an index.
func powColumn(dst, a, b []float64) {
	var buffer [256]float64
	for at := 0; at < len(dst); at += len(buffer) {
		out := buffer[:min(len(buffer), len(dst)-at)]
		base, exponent := part(a, at, len(out)), part(b, at, len(out))
		if n := exponent[0]; len(exponent) == 1 && n == math.Trunc(n) && 1 <= n && n <= 8 {
			vec.Fill(out, 1)
			for range int(n) {
				vec.Mul(out, out, base)
			}
		} else {
			vec.Log(out, base)
			vec.Mul(out, out, exponent)
			vec.Exp(out, out)
			for i, y := range out {
				x, n := base[min(i, len(base)-1)], exponent[min(i, len(exponent)-1)]
				if !(leastSafe < y && y < mostSafe) || short(n) && (short(x) || x == math.Trunc(x) || n == 1) {
					out[i] = math.Pow(x, n)
				}
			}
		}
		copy(dst[at:], out)
	}
}

// powPartials treats a base of 0 as overRoot does.
func powPartials(a, b, y float64) (da, db float64) {
	if quotient := b / a * y; math.Abs(y) > leastSafe && math.Abs(quotient) < mostSafe {
		da = quotient
	} else if b != 0 && (a != 0 || b >= 1) {
		da = b * math.Pow(a, b-1)
	}
	if y != 0 {
		db = y * math.Log(a)
	}
	return da, db
}

// powColumnPartial leaves to powPartials the rows in which y is 0 or out of range.
func powColumnPartial(buffer []float64, k int, a, b, y []float64) []float64 {
	if k == 0 {
		vec.Div(buffer, b, a)
	} else {
		vec.Log(buffer, a)
	}
	vec.Mul(buffer, buffer, y)
	for i, d := range buffer {
		if size := math.Abs(y[i]); !(leastSafe < size && math.Abs(d) < mostSafe) {
			da, db := powPartials(At(a, i), At(b, i), y[i])
			buffer[i] = [2]float64{da, db}[k]
		}
	}
	return buffer
}

// short reports whether x has few significant bits.
func short(x float64) bool { return uint32(math.Float64bits(x)) == 0 }

// part returns n rows of an operand, or the operand if it is broadcast.
func part(column []float64, at, n int) []float64 {
	if len(column) == 1 {
		return column
	}
	return column[at : at+n]
}
