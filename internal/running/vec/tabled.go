package vec

import "math"

// The plain Go path takes exp, log, sine and cosine from a table and a few terms of a Taylor series,
// which is several times faster than package math. The tables are never written after start-up.
var (
	powers = func() (table [64]float64) { // 2^(j/64)
		for j := range table {
			table[j] = math.Exp2(float64(j) / 64)
		}
		return table
	}()
	// logs is indexed by the top seven fraction bits of a centre c in [0.75, 1.5).
	logs = func() (table [128]struct{ inverse, log float64 }) {
		for j := range table {
			c := (1 + float64(j)/128) * choose(j < 64, 1, 0.5)
			table[j].inverse, table[j].log = 1/c, math.Log(c)
		}
		return table
	}()
	// angles holds the middles of 256 equal arcs of the right half of the unit circle.
	angles = func() (table [256]struct{ sin, cos float64 }) {
		for j := range table {
			table[j].sin, table[j].cos = math.Sincos(math.Pi * (float64(j) - 127.5) / 256)
		}
		return table
	}()
	// bends holds the Taylor series of log(1 + exp(-x)) at each eighth up to tabledGap.
	bends = func() (table [8*tabledGap + 1][9]float64) {
		for j := range table {
			// The slope is -p, where p = 1/(1 + exp(x)) obeys p' = p² - p.
			e := math.Exp(-float64(j) / 8)
			p := [9]float64{e / (1 + e)}
			table[j][0] = math.Log1p(e)
			for k := range 8 {
				table[j][k+1], p[k+1] = -p[k]/float64(k+1), -p[k]
				for i := 0; i <= k; i++ {
					p[k+1] += p[i] * p[k-i]
				}
				p[k+1] /= float64(k + 1)
			}
		}
		return table
	}()
)

// tabledGap is where three terms of the series in exp(-x) become exact to rounding.
const tabledGap = 13

// tabledLog1pExp returns log(1 + exp(-x)) for x from 0 to tabledGap. A forward algorithm waits for each
// result, so the polynomial is summed in pairs.
func tabledLog1pExp(x float64) float64 {
	const rounder = 0x1.8p49 // adding it leaves the nearest eighth in the low bits
	shifted := x + rounder
	c, r := &bends[uint8(math.Float64bits(shifted))], x-(shifted-rounder)
	square := r * r
	fourth := square * square
	return c[0] + (r*c[1] + square*(c[2]+r*c[3]) + fourth*(c[4]+r*c[5]+square*(c[6]+r*c[7])+fourth*c[8]))
}

// ln2High is ln 2 to 32 bits, so that its product with an exponent is exact.
const ln2High = 0x1.62e42fee00000p-1

// leastExponent is about the least x for which exp(x) is a normal number.
const leastExponent = -708

// ScalarExp is math.Exp, to an ulp or two, and faster.
func ScalarExp(x float64) float64 { return scalarExp(x) }

// ScalarLog is math.Log, to an ulp or two, and faster.
func ScalarLog(x float64) float64 { return scalarLog(x) }

func scalarExp(x float64) float64 {
	if !(math.Abs(x) <= -leastExponent) {
		if x > 709 {
			return math.Exp(x-1) * math.E // the amd64 assembly of math.Exp overflows early
		}
		return math.Exp(x)
	}
	const rounder = 0x1.8p52 // adding it leaves the nearest integer in the low bits
	shifted := x*(64/math.Ln2) + rounder
	k, n := shifted-rounder, math.Float64bits(shifted)
	r := x - k*(ln2High/64) - k*((math.Ln2-ln2High)/64)
	square := r * r
	p := r + square*(1.0/2+r*(1.0/6)+square*(1.0/24+r*(1.0/120)))
	power := powers[n%64]
	return math.Float64frombits(math.Float64bits(power+power*p) + n>>6<<52)
}

func scalarLog(x float64) float64 {
	const leastNormal, infinity = 1 << 52, 0x7ff << 52
	word := math.Float64bits(x)
	if word-leastNormal >= infinity-leastNormal {
		return math.Log(x*0x1p54) - 54*math.Ln2 // the amd64 assembly of math.Log is wrong for subnormals
	}
	centre := (word + 1<<44) >> 45 << 45
	k := int64(centre-0x3fe8<<48) >> 52
	entry, scale := &logs[centre>>45%128], uint64(k)<<52
	r := (math.Float64frombits(word-scale) - math.Float64frombits(centre-scale)) * entry.inverse
	square := r * r
	p := -1.0/2 + r*(1.0/3) + square*(-1.0/4+r*(1.0/5)+square*(-1.0/6+r*(1.0/7)))
	return float64(k)*math.Ln2 + entry.log + (r + square*p)
}

// halfCircle returns the sine and cosine of π(t - 1/2), where t is the top 52 bits of word as a fraction.
func halfCircle(word uint64) (sin, cos float64) {
	middle := &angles[word>>56]
	r := (float64(int64(word<<8>>20)) - 0x1p43) * (math.Pi * 0x1p-52)
	square := r * r
	s := r + r*square*(-1.0/6+square*(1.0/120))
	c := 1 + square*(-1.0/2+square*(1.0/24))
	return middle.sin*c + middle.cos*s, middle.cos*c - middle.sin*s
}

// ScalarLogAddExp is LogAddExp for one pair, as in the inner loop of a forward algorithm.
func ScalarLogAddExp(a, b float64) float64 { return scalarLogAddExp(a, b) }
