package vec

// Fill sets every element of dst to v.
func Fill(dst []float64, v float64) { fill(dst, v) }

// Add sets dst to a + b.
func Add(dst, a, b []float64) { add(dst, a, b) }

// Sub sets dst to a - b.
func Sub(dst, a, b []float64) { sub(dst, a, b) }

// Mul sets dst to a * b.
func Mul(dst, a, b []float64) { mul(dst, a, b) }

// Div sets dst to a / b.
func Div(dst, a, b []float64) { div(dst, a, b) }

// Min sets dst to the lesser of a and b, or NaN if either is NaN.
func Min(dst, a, b []float64) { minimum(dst, a, b) }

// Max sets dst to the greater of a and b, or NaN if either is NaN.
func Max(dst, a, b []float64) { maximum(dst, a, b) }

// Greater sets dst to 1 where a > b and 0 elsewhere.
func Greater(dst, a, b []float64) { greater(dst, a, b) }

// GreaterEq sets dst to 1 where a >= b and 0 elsewhere.
func GreaterEq(dst, a, b []float64) { greaterEq(dst, a, b) }

// Equal sets dst to 1 where a == b and 0 elsewhere.
func Equal(dst, a, b []float64) { equal(dst, a, b) }

// LogAddExp sets dst to log(exp(a) + exp(b)), without overflow.
func LogAddExp(dst, a, b []float64) { logAddExp(dst, a, b) }

// MulAdd sets dst to a*b + c, which may be rounded once or twice.
func MulAdd(dst, a, b, c []float64) { mulAdd(dst, a, b, c) }

// Select sets dst to x where a > b and y elsewhere.
func Select(dst, a, b, x, y []float64) { selectGreater(dst, a, b, x, y) }

// Neg sets dst to -a.
func Neg(dst, a []float64) { neg(dst, a) }

// Abs sets dst to |a|.
func Abs(dst, a []float64) { abs(dst, a) }

// Sqrt sets dst to the square root of a.
func Sqrt(dst, a []float64) { sqrt(dst, a) }

// Exp sets dst to exp(a).
func Exp(dst, a []float64) { exp(dst, a) }

// Expm1 sets dst to exp(a) - 1.
func Expm1(dst, a []float64) { expm1(dst, a) }

// Log sets dst to log(a).
func Log(dst, a []float64) { log(dst, a) }

// Log1p sets dst to log(1 + a).
func Log1p(dst, a []float64) { log1p(dst, a) }

// Log1mExp sets dst to log(1 - exp(a)).
func Log1mExp(dst, a []float64) { log1mExp(dst, a) }

// Tanh sets dst to tanh(a).
func Tanh(dst, a []float64) { tanh(dst, a) }

// Sin sets dst to sin(a).
func Sin(dst, a []float64) {
	fits(len(dst), a)
	if moderate(a) {
		sin(dst, a)
	} else {
		sinGo(dst, a)
	}
}

// Cos sets dst to cos(a).
func Cos(dst, a []float64) {
	fits(len(dst), a)
	if moderate(a) {
		cos(dst, a)
	} else {
		cosGo(dst, a)
	}
}

// moderate reports whether the assembly's two words of π are enough for all the angles.
func moderate(angles []float64) bool { return Dot(angles, angles) < 1e16 }

// Atan sets dst to atan(a).
func Atan(dst, a []float64) { atan(dst, a) }

// Sigmoid sets dst to 1 / (1 + exp(-a)).
func Sigmoid(dst, a []float64) { sigmoid(dst, a) }

// Softplus sets dst to log(1 + exp(a)), without overflow.
func Softplus(dst, a []float64) { softplus(dst, a) }

// NL sets dst to 50/π * atan(a/10).
func NL(dst, a []float64) { nl(dst, a) }

// MM sets dst to 100a³ / (10 + a⁴), which tends to 0 for huge a.
func MM(dst, a []float64) { mm(dst, a) }
