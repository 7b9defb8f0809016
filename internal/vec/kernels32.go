package vec

// The float32 kernels work element by element over the length of their first
// argument. Other slices must be at least as long, and may be the first itself.

// Add32 sets dst to a + b.
func Add32(dst, a, b []float32) {
	add32Go(dst, a, b)
}

// Sub32 sets dst to a - b.
func Sub32(dst, a, b []float32) {
	sub32Go(dst, a, b)
}

// Mul32 sets dst to a·b.
func Mul32(dst, a, b []float32) {
	mul32Go(dst, a, b)
}

// Div32 sets dst to a/b.
func Div32(dst, a, b []float32) {
	div32Go(dst, a, b)
}

// AddProduct32 adds a·b to dst.
func AddProduct32(dst, a, b []float32) {
	addProduct32Go(dst, a, b)
}

// AddScaled32 adds scale·a to dst.
func AddScaled32(dst, a []float32, scale float32) {
	addScaled32Go(dst, a, scale)
}

// Affine32 sets dst to scale·a + shift.
func Affine32(dst, a []float32, scale, shift float32) {
	affine32Go(dst, a, scale, shift)
}

// Sum32 returns the sum of a.
func Sum32(a []float32) float32 {
	return sum32Go(a)
}

// Dot32 returns the sum of a·b.
func Dot32(a, b []float32) float32 {
	return dot32Go(a, b)
}

// Max32 returns the largest element that is not NaN, or -Inf.
func Max32(a []float32) float32 {
	return max32Go(a)
}

// Exp32 sets dst to exp(a). Results below 1.7e-38 are 0, never subnormal.
func Exp32(dst, a []float32) {
	exp32Go(dst, a)
}

// ExpSum32 sets dst to exp(a - most) and returns its sum. Results below
// exp(-40) are 0, so that products of them stay normal.
func ExpSum32(dst, a []float32, most float32) float32 {
	return expSum32Go(dst, a, most)
}

// Log32 sets dst to log(a).
func Log32(dst, a []float32) {
	log32Go(dst, a)
}

// Sqrt32 sets dst to the square root of a.
func Sqrt32(dst, a []float32) {
	sqrt32Go(dst, a)
}

// Tanh32 sets dst to tanh(a).
func Tanh32(dst, a []float32) {
	tanh32Go(dst, a)
}

// Sigmoid32 sets dst to 1/(1 + exp(-a)), or 0 where a is below -40.
func Sigmoid32(dst, a []float32) {
	sigmoid32Go(dst, a)
}

// ReLU32 sets dst to max(a, 0).
func ReLU32(dst, a []float32) {
	relu32Go(dst, a)
}

// GELU32 sets dst to the tanh form of the Gaussian error linear unit of a.
func GELU32(dst, a []float32) {
	gelu32Go(dst, a)
}

// TanhGrad32 sets dst to grad times the slope of tanh where its value is y.
func TanhGrad32(dst, grad, y []float32) {
	tanhGrad32Go(dst, grad, y)
}

// SigmoidGrad32 sets dst to grad times the slope of the sigmoid where its value
// is y.
func SigmoidGrad32(dst, grad, y []float32) {
	sigmoidGrad32Go(dst, grad, y)
}

// ReLUGrad32 sets dst to grad, or 0 where y is at most 0.
func ReLUGrad32(dst, grad, y []float32) {
	reluGrad32Go(dst, grad, y)
}

// GELUGrad32 sets dst to grad times the slope of GELU at a.
func GELUGrad32(dst, grad, a []float32) {
	geluGrad32Go(dst, grad, a)
}

// SoftmaxGrad32 sets dst to (dst - mean)·scale·p.
func SoftmaxGrad32(dst, p []float32, mean, scale float32) {
	softmaxGrad32Go(dst, p, mean, scale)
}

// Centre32 sets dst to a - mean and returns its sum of squares.
func Centre32(dst, a []float32, mean float32) float32 {
	return centre32Go(dst, a, mean)
}

// Normalise32 multiplies z by scale, then sets dst to z·gain + bias.
func Normalise32(dst, z, gain, bias []float32, scale float32) {
	normalise32Go(dst, z, gain, bias, scale)
}

// NormaliseGrad32 adds scale·(grad - mean - slope·z) to dst.
func NormaliseGrad32(dst, grad, z []float32, mean, slope, scale float32) {
	normaliseGrad32Go(dst, grad, z, mean, slope, scale)
}

// Adam32 moves the running mean and square towards those of grad, then sets w
// to keep·w - rate·mean/(√square + epsilon). Magnitudes below 1e-15 (1e-30 for
// square) become 0 before they can decay into subnormals.
func Adam32(w, mean, square, grad []float32, beta1, beta2, rate, epsilon, keep float32) {
	adam32Go(w, mean, square, grad, beta1, beta2, rate, epsilon, keep)
}
