package vec

import (
	"math"
	"math/bits"
)

// streams is the number of generators that run side by side, on every path.
const streams = 8

// golden is the increment of SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators").
const golden = 0x9e3779b97f4a7c15

// xoshiro holds the four state words of each stream of xoshiro256+
// (Blackman and Vigna, "Scrambled Linear Pseudorandom Number Generators").
type xoshiro = [4][streams]uint64

// Rand generates columns of random numbers. The zero value is seeded with 0.
// A seed and a sequence of calls give the same uniforms on every path, and the same normals to rounding.
// A Rand is not safe for concurrent use.
type Rand struct {
	state   xoshiro
	counter uint64 // of the SplitMix64 generator behind Uint64, which also fills state
	filled  bool
}

// Seed restarts the generator. Nearby seeds give unrelated sequences.
func (r *Rand) Seed(seed uint64) { r.counter, r.filled = mix(seed), false }

// Uint64 returns 64 random bits, which makes *Rand a math/rand/v2 Source.
func (r *Rand) Uint64() uint64 {
	r.counter += golden
	return mix(r.counter)
}

// Uniform fills dst with uniform draws from the open interval (0, 1).
func (r *Rand) Uniform(dst []float64) { uniform(dst, r.streams()) }

// Normal fills dst with standard normal draws, by the Box-Muller transform.
func (r *Rand) Normal(dst []float64) { normalScaled(dst, []float64{0}, 1, r.streams()) }

// NormalAffine sets dst to mean + sd*z for the draws z that Normal would give,
// or to NaN where sd is not positive and finite.
func (r *Rand) NormalAffine(dst, mean, sd []float64) {
	if len(sd) == 1 {
		normalScaled(dst, mean, choose(validScale(sd[0]), sd[0], math.NaN()), r.streams())
		return
	}
	normal(dst, mean, sd, r.streams())
}

// mostSearched is the greatest count that SearchCounts gives.
const mostSearched = 96

// SearchCounts replaces each uniform in dst by the count at which a distribution function passes it. The mass of 0
// is first, and that of k is a + b/k times the one before, as for a Poisson or a binomial. a and b must be finite
// unless first is NaN. The result is NaN where first is, or where the count would be over 96.
func SearchCounts(dst, first, a, b []float64) { searchCounts(dst, first, a, b) }

func searchCountsGo(dst, first, a, b []float64) {
	mf, ma, mb := spread(first), spread(a), spread(b)
	for i, u := range dst {
		count, mass := 0.0, first[i&mf]
		for u -= mass; u >= 0 && count < mostSearched; u -= mass {
			count++
			mass *= a[i&ma] + b[i&mb]/count
		}
		dst[i] = choose(u < 0, count, math.NaN())
	}
}

// streams returns the state of the column generators, filling it on the first use after Seed.
func (r *Rand) streams() *xoshiro {
	if !r.filled {
		splitMix(&r.state, r.counter)
		r.counter += 4 * streams * golden % (1 << 64)
		r.filled = true
	}
	return &r.state
}

func mix(z uint64) uint64 {
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// splitMixGo fills state with the words that Uint64 would give from counter on.
func splitMixGo(state *xoshiro, counter uint64) {
	for word := range state {
		for lane := range streams {
			counter += golden
			state[word][lane] = mix(counter)
		}
	}
}

// advance returns the next word of one stream, and its new state.
func advance(a, b, c, d uint64) (word, _, _, _, _ uint64) {
	p, q := c^a, d^b
	return a + d, a ^ q, b ^ p, p ^ b<<17, bits.RotateLeft64(q, 45)
}

// openUnit maps the top 52 bits of a word to an odd multiple of 2⁻⁵³.
func openUnit(word uint64) float64 {
	return math.Float64frombits(word>>12|0x3ff<<52) - (1 - 0x1p-53)
}

// uniformGo runs one stream at a time, which keeps its state in registers.
func uniformGo(dst []float64, state *xoshiro) {
	for lane := range streams {
		a, b, c, d := state[0][lane], state[1][lane], state[2][lane], state[3][lane]
		for i := lane; i-lane < len(dst); i += streams {
			var word uint64
			word, a, b, c, d = advance(a, b, c, d)
			if i < len(dst) {
				dst[i] = openUnit(word)
			}
		}
		state[0][lane], state[1][lane], state[2][lane], state[3][lane] = a, b, c, d
	}
}

// boxMuller returns the cosine halves of eight pairs of standard normals, then their sine halves.
// Each stage has its own short loop, so that the processor overlaps the streams.
func boxMuller(state *xoshiro) (z [2 * streams]float64) {
	var first, second [streams]uint64
	for lane := range streams {
		a, b, c, d := state[0][lane], state[1][lane], state[2][lane], state[3][lane]
		first[lane], a, b, c, d = advance(a, b, c, d)
		second[lane], state[0][lane], state[1][lane], state[2][lane], state[3][lane] = advance(a, b, c, d)
	}
	for lane := range streams {
		z[lane] = math.Sqrt(-2 * scalarLog(openUnit(first[lane])))
	}
	for lane := range streams {
		// The top 52 bits pick an angle in the right half plane, and the next bit a half turn.
		sin, cos := halfCircle(second[lane])
		radius := math.Float64frombits(math.Float64bits(z[lane]) | second[lane]>>11<<63)
		z[lane], z[streams+lane] = radius*cos, radius*sin
	}
	return z
}

func normalScaledGo(dst, mean []float64, sd float64, state *xoshiro) {
	normalGo(dst, mean, []float64{sd}, state)
}

func normalGo(dst, mean, sd []float64, state *xoshiro) {
	mm, ms := spread(mean), spread(sd)
	for at := 0; at < len(dst); at += 2 * streams {
		z := boxMuller(state)
		for k, x := range z[:min(len(z), len(dst)-at)] {
			i := at + k
			s := sd[i&ms]
			dst[i] = choose(validScale(s), mean[i&mm]+s*x, math.NaN())
		}
	}
}
