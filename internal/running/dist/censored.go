package dist

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// censoring is the mathematics of Censored. Its parameters are the bounds and then the base's.
type censoring struct{ base Family }

// zone says where a value lies among the bounds.
type zone uint8

const (
	interior zone = iota
	atLower
	atUpper
	outside
	unsound // the value is NaN, or the bounds are invalid
)

// zones is what is needed of a base to place values.
type zones struct {
	discrete bool
	// A bound beyond these holds no mass, so a value there has the base's density.
	least, greatest float64
}

func (c censoring) zones() zones {
	z := zones{c.base.Discrete(), negInf, inf}
	if c.base.continuous() {
		z.least, z.greatest = c.base.Support(nil)
	}
	return z
}

// bounds rounds those of a count inwards.
func (z zones) bounds(lo, hi float64) (float64, float64) {
	if z.discrete {
		return math.Ceil(lo), math.Floor(hi)
	}
	return lo, hi
}

func (z zones) of(x, lo, hi float64) zone {
	switch lo, hi = z.bounds(lo, hi); {
	case lo < x && x < hi:
		return interior
	case !(lo < hi) || x != x:
		return unsound
	case x < lo || x > hi || math.Abs(x) > huge:
		return outside
	case x == lo && lo > z.least:
		return atLower
	case x == hi && hi < z.greatest:
		return atUpper
	}
	return interior
}

func (c censoring) logProb(x float64, p []float64) float64 {
	switch c.zones().of(x, p[0], p[1]) {
	case interior:
		return c.base.LogProb(x, p[2:])
	case atLower:
		return c.base.LogCDF(x, p[2:])
	case atUpper:
		return c.base.LogSurvival(c.base.justBelow(x), p[2:])
	case outside:
		return c.base.LogProb(inf, p[2:]) // -Inf, unless a parameter is invalid
	}
	return nan
}

// addGrad gives a bound the derivative of a value that lies at it.
func (c censoring) addGrad(weight, x float64, p, dp []float64) float64 {
	switch c.zones().of(x, p[0], p[1]) {
	case atLower:
		addAt(dp, 0, c.base.addCDFGrad(weight, c.logProb(x, p), x, p[2:], rest(dp, 2)))
	case atUpper:
		addAt(dp, 1, c.base.addCDFGrad(-weight, c.logProb(x, p), c.base.justBelow(x), p[2:], rest(dp, 2)))
	default:
		return c.base.addGrad(weight, x, p[2:], rest(dp, 2))
	}
	return 0
}

func (c censoring) tails(x float64, p []float64) (lower, upper float64) {
	lo, hi := c.zones().bounds(p[0], p[1])
	switch {
	case !(lo < hi):
		return nan, nan
	case x < lo:
		x = negInf
	case x >= hi:
		x = inf
	}
	return c.base.tails(x, p[2:])
}

func (c censoring) addCDFGrad(weight, logScale, x float64, p, dp []float64) float64 {
	if lo, hi := c.zones().bounds(p[0], p[1]); x < lo || x >= hi {
		return 0
	}
	return c.base.addCDFGrad(weight, logScale, x, p[2:], rest(dp, 2))
}

// moved returns what is seen of a value of the base.
func (c censoring) moved(x float64, p []float64) float64 {
	if lo, hi := c.zones().bounds(p[0], p[1]); lo < hi {
		return min(max(x, lo), hi)
	}
	return nan
}

func (c censoring) support(p []float64) (lo, hi float64) {
	lo, hi = c.base.Support(rest(p, 2))
	from, to := nan, nan
	if len(p) >= 2 {
		from, to = c.zones().bounds(p[0], p[1])
	}
	known := func(bound, otherwise float64) float64 {
		if bound != bound {
			return otherwise
		}
		return bound
	}
	return max(known(from, negInf), min(lo, known(to, negInf))), min(known(to, inf), max(hi, known(from, inf)))
}

// sort lists so many rows by zone, and reports false if one is in none that has mass.
func (z zones) sort(rows *[outside][]int32, n int, x, lo, hi column) bool {
	for k := range rows {
		rows[k] = rows[k][:0]
	}
	for i := range n {
		place := z.of(x[index(x, i)], lo[index(lo, i)], hi[index(hi, i)])
		if place >= outside {
			return false
		}
		rows[place] = append(rows[place], int32(i))
	}
	return true
}

// zoneFamilies returns the family that scores each zone of a censored one.
func (f Family) zoneFamilies() [outside]Family {
	return [...]Family{interior: f.base(), atLower: f.Rewrapped(LowerTail), atUpper: f.Rewrapped(UpperTail)}
}

// zoneOutcomes is the outcomes of one zone, and their rows among all.
type zoneOutcomes struct {
	*Outcomes
	rows []int32
}

// censoredOutcomes sorts outcomes once and for all, or returns nil if it cannot.
func censoredOutcomes(f Family, n int, x column, known []column, s *Scratch) (all []zoneOutcomes) {
	var sorted [outside][]int32
	if known[0] == nil || known[1] == nil || !(censoring{f.base()}).zones().sort(&sorted, n, x, known[0], known[1]) {
		return nil
	}
	for place, rows := range sorted {
		if rows == nil {
			continue
		}
		at, params := s.pack(x, rows), make([]column, len(known)-2)
		if zone(place) == atUpper {
			at = s.justBelow(f.base(), at)
		}
		for k := range params {
			params[k] = slices.Clone(s.pack(known[2+k], rows))
		}
		all = append(all, zoneOutcomes{f.zoneFamilies()[place].Outcomes(len(rows), slices.Clone(at), params, s), rows})
	}
	return all
}

func (z zoneOutcomes) sumLogProb(p, dp []column, s *Scratch) float64 {
	s.used, s.p, s.dp = 0, s.p[:0], s.dp[:0]
	for k := range p {
		s.p, s.dp = append(s.p, s.pack(p[k], z.rows)), append(s.dp, s.pack(nth(dp, k), z.rows))
	}
	sum := z.SumLogProb(s.p, s.dp, s.nested())
	for k := range dp {
		unpack(dp[k], s.dp[k], z.rows)
	}
	return sum
}

// censoredKernel sorts the rows by zone, and gives each zone's to the base or to one of its tails.
func censoredKernel(e *evaluation, s *Scratch) {
	c, x, lo, hi := censoring{e.family.base()}, e.operand(atX), e.operand(0), e.operand(1)
	rows, n, families := &s.zoneRows, max(len(x), len(lo), len(hi)), e.family.zoneFamilies()
	if !c.zones().sort(rows, n, x, lo, hi) {
		e.rows(s)
		return
	}
	for place, slot := range [...]int{interior: atX, atLower: 0, atUpper: 1} {
		at := x
		if zone(place) == atUpper {
			at = s.justBelow(c.base, x)
		}
		switch dx := e.window(e.gradient(slot)); {
		case len(rows[place]) == 0:
		case len(rows[place]) < n:
			e.delegateRows(s, families[place], at, dx, 2, rows[place])
		case e.acc != nil:
			acc := e.acc[e.from:e.to]
			vec.Add(acc, acc, e.logProbs(s, families[place], at, 2, len(e.p)))
		default:
			e.sum += e.delegate(s, families[place], at, dx, 2, len(e.p), e.weights())
		}
	}
}
