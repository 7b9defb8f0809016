package vec

// The float32 kernels work element by element over the length of their first
// argument. Other slices must be at least as long, and may be the first itself.

// Add32 sets dst to a + b.
func Add32(dst, a, b []float32) {
	add32(dst, a, b)
}

// Sub32 sets dst to a - b.
func Sub32(dst, a, b []float32) {
	sub32(dst, a, b)
}

// Mul32 sets dst to a·b.
func Mul32(dst, a, b []float32) {
	mul32(dst, a, b)
}

// Div32 sets dst to a/b.
func Div32(dst, a, b []float32) {
	div32(dst, a, b)
}

// AddProduct32 adds a·b to dst.
func AddProduct32(dst, a, b []float32) {
	addProduct32(dst, a, b)
}

// AddScaled32 adds scale·a to dst.
func AddScaled32(dst, a []float32, scale float32) {
	addScaled32(dst, a, scale)
}

// Affine32 sets dst to scale·a + shift.
func Affine32(dst, a []float32, scale, shift float32) {
	affine32(dst, a, scale, shift)
}

// Sum32 returns the sum of a.
func Sum32(a []float32) float32 {
	return sum32(a)
}

// Dot32 returns the sum of a·b.
func Dot32(a, b []float32) float32 {
	return dot32(a, b)
}

// Max32 returns the largest element that is not NaN, or -Inf.
func Max32(a []float32) float32 {
	return max32(a)
}

// Exp32 sets dst to exp(a). Results below 1.7e-38 are 0, never subnormal.
func Exp32(dst, a []float32) {
	exp32(dst, a)
}

// ExpSum32 sets dst to exp(a - most) and returns its sum. Results below
// exp(-40) are 0, so that products of them stay normal.
func ExpSum32(dst, a []float32, most float32) float32 {
	return expSum32(dst, a, most)
}

// Log32 sets dst to log(a).
func Log32(dst, a []float32) {
	log32(dst, a)
}

// Sqrt32 sets dst to the square root of a.
func Sqrt32(dst, a []float32) {
	sqrt32(dst, a)
}

// Tanh32 sets dst to tanh(a).
func Tanh32(dst, a []float32) {
	tanh32(dst, a)
}

// Sigmoid32 sets dst to 1/(1 + exp(-a)), or 0 where a is below -40.
func Sigmoid32(dst, a []float32) {
	sigmoid32(dst, a)
}

// ReLU32 sets dst to max(a, 0).
func ReLU32(dst, a []float32) {
	relu32(dst, a)
}

// GELU32 sets dst to the tanh form of the Gaussian error linear unit of a.
func GELU32(dst, a []float32) {
	gelu32(dst, a)
}

// TanhGrad32 sets dst to grad times the slope of tanh where its value is y.
func TanhGrad32(dst, grad, y []float32) {
	tanhGrad32(dst, grad, y)
}

// SigmoidGrad32 sets dst to grad times the slope of the sigmoid where its value
// is y.
func SigmoidGrad32(dst, grad, y []float32) {
	sigmoidGrad32(dst, grad, y)
}

// ReLUGrad32 sets dst to grad, or 0 where y is at most 0.
func ReLUGrad32(dst, grad, y []float32) {
	reluGrad32(dst, grad, y)
}

// GELUWithSlope32 is GELU32, and also sets slope to its derivative.
func GELUWithSlope32(dst, slope, a []float32) {
	geluWithSlope32(dst, slope, a)
}

// SoftmaxGrad32 sets dst to (dst - mean)·scale·p.
func SoftmaxGrad32(dst, p []float32, mean, scale float32) {
	softmaxGrad32(dst, p, mean, scale)
}

// Centre32 sets dst to a - mean and returns its sum of squares.
func Centre32(dst, a []float32, mean float32) float32 {
	return centre32(dst, a, mean)
}

// Normalise32 multiplies z by scale, then sets dst to z·gain + bias.
func Normalise32(dst, z, gain, bias []float32, scale float32) {
	normalise32(dst, z, gain, bias, scale)
}

// NormaliseGrad32 adds scale·(grad - mean - slope·z) to dst.
func NormaliseGrad32(dst, grad, z []float32, mean, slope, scale float32) {
	normaliseGrad32(dst, grad, z, mean, slope, scale)
}

// Adam32 moves the running mean and square towards those of grad, then sets w
// to keep·w - rate·mean/(√square + epsilon). Magnitudes below 1e-15 (1e-30 for
// square) become 0 before they can decay into subnormals.
func Adam32(w, mean, square, grad []float32, beta1, beta2, rate, epsilon, keep float32) {
	adam32(w, mean, square, grad, beta1, beta2, rate, epsilon, keep)
}
