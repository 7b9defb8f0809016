package stats

import (
	"math"
	"math/bits"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

// directLags is about where dot products, lag by lag, have cost as much as a
// Fourier transform. Chains that mix stop long before it.
const directLags = 512

// halves holds chains cut in two.
type halves struct {
	n       int       // the length of a half
	centred []float64 // the halves end to end, each less its mean
	means   []float64
	within  float64   // the mean of the halves' sample variances
	between float64   // the sample variance of their means
	byLag   []float64 // every autocovariance, once the transform has been taken
}

func (h *halves) split(x []float64, chains int) {
	length := len(x) / chains
	h.n, h.byLag = length/2, h.byLag[:0]
	h.centred, h.means = resize(h.centred, 2*chains*h.n), resize(h.means, 2*chains)
	for k := range h.means {
		half := x[k/2*length+k%2*(length-h.n):][:h.n]
		h.means[k] = vec.Sum(half) / float64(h.n)
		vec.Sub(h.half(k), half, h.means[k:k+1])
	}
	h.within = vec.Dot(h.centred, h.centred) / float64(2*chains*(h.n-1))
	h.between = stat.Variance(h.means, nil)
}

func (h *halves) half(k int) []float64 { return h.centred[k*h.n:][:h.n] }

func (h *halves) rHat() float64 {
	return math.Sqrt(float64(h.n-1)/float64(h.n) + h.between/h.within)
}

// ess sums autocorrelations in pairs while the pairs are positive, forcing them
// to fall, as in Geyer, "Practical Markov Chain Monte Carlo".
func (h *halves) ess() float64 {
	variance := h.within*float64(h.n-1)/float64(h.n) + h.between
	if !(variance > 0 && variance <= math.MaxFloat64) {
		return math.NaN()
	}
	rho := func(lag int) float64 {
		if lag == 0 {
			return 1
		}
		return 1 - (h.within-h.autocovariance(lag))/variance
	}
	tau, least := -1.0, math.Inf(1)
	for lag := 0; ; lag += 2 {
		even := rho(lag)
		pair := even + rho(lag+1)
		if pair <= 0 || lag >= h.n-5 {
			if even > 0 || pair >= 0 {
				tau += even
			}
			break
		}
		least = min(least, pair)
		tau += 2 * least
	}
	draws := float64(len(h.centred))
	return draws / max(tau, 1/math.Log10(draws))
}

// autocovariance returns the mean over the halves, with divisor n.
func (h *halves) autocovariance(lag int) float64 {
	var sum float64
	if lag < directLags {
		for k := range h.means {
			sum += vec.Dot(h.half(k)[lag:], h.half(k)[:h.n-lag])
		}
	} else {
		if len(h.byLag) == 0 {
			h.transform()
		}
		sum = h.byLag[lag]
	}
	return sum / float64(len(h.centred))
}

// transform sets byLag to the lagged products summed over the halves.
func (h *halves) transform() {
	size := 2 << bits.Len(uint(h.n-1))
	fft, padded := fourier.NewFFT(size), make([]float64, size)
	spectrum, power := make([]complex128, size/2+1), make([]complex128, size/2+1)
	for k := range h.means {
		copy(padded, h.half(k))
		for i, c := range fft.Coefficients(spectrum, padded) {
			power[i] += complex((real(c)*real(c)+imag(c)*imag(c))/float64(size), 0)
		}
	}
	h.byLag = fft.Sequence(padded, power)
}
