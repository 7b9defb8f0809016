package vec

import (
	"math"
	"math/bits"
)

// streams is the number of generators that run side by side, on every path.
const streams = 8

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
	r.counter += 0x9e3779b97f4a7c15
	return mix(r.counter)
}

// Uniform fills dst with uniform draws from the open interval (0, 1).
func (r *Rand) Uniform(dst []float64) { uniform(dst, r.streams()) }

// Normal fills dst with standard normal draws, by the Box-Muller transform.
func (r *Rand) Normal(dst []float64) { r.NormalAffine(dst, []float64{0}, []float64{1}) }

// NormalAffine sets dst to mean + sd*z for the draws z that Normal would give,
// or to NaN where sd is not positive and finite.
func (r *Rand) NormalAffine(dst, mean, sd []float64) {
	normal(dst, mean, sd, r.streams())
}

// streams returns the state of the column generators, filling it on the first use after Seed.
func (r *Rand) streams() *xoshiro {
	if !r.filled {
		for word := range r.state {
			for lane := range streams {
				r.state[word][lane] = r.Uint64()
			}
		}
		r.filled = true
	}
	return &r.state
}

func mix(z uint64) uint64 {
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// next advances one stream.
func next(s *xoshiro, lane int) uint64 {
	a, b, d := s[0][lane], s[1][lane], s[3][lane]
	p, q := s[2][lane]^a, d^b
	s[0][lane], s[1][lane], s[2][lane], s[3][lane] = a^q, b^p, p^b<<17, bits.RotateLeft64(q, 45)
	return a + d
}

// openUnit maps the top 52 bits of a word to an odd multiple of 2⁻⁵³.
func openUnit(word uint64) float64 {
	return math.Float64frombits(word>>12|0x3ff<<52) - (1 - 0x1p-53)
}

func uniformGo(dst []float64, state *xoshiro) {
	for at := 0; at < len(dst); at += streams {
		for lane := range streams {
			if u := openUnit(next(state, lane)); at+lane < len(dst) {
				dst[at+lane] = u
			}
		}
	}
}

// normalGo draws 16 normals at a time: the cosine halves of eight pairs, then the sine halves.
func normalGo(dst, mean, sd []float64, state *xoshiro) {
	mm, ms := spread(mean), spread(sd)
	var z [2 * streams]float64
	for at := 0; at < len(dst); at += len(z) {
		for lane := range streams {
			radius := math.Sqrt(-2 * math.Log(openUnit(next(state, lane))))
			word := next(state, lane)
			// The top 52 bits pick an angle in the right half plane, and the next bit a half turn.
			radius = math.Float64frombits(math.Float64bits(radius) | word>>11<<63)
			sin, cos := math.Sincos(math.Pi * (math.Float64frombits(word>>12|0x3ff<<52) - 1.5))
			z[lane], z[streams+lane] = radius*cos, radius*sin
		}
		for i := at; i < min(at+len(z), len(dst)); i++ {
			s := sd[i&ms]
			dst[i] = choose(validScale(s), mean[i&mm]+s*z[i-at], math.NaN())
		}
	}
}
