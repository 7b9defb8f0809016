// Package interval bounds the values of a program's commands, so that a pass can
// prove that a parameter is valid or a term not negative.
//
// The bounds are those of exact arithmetic, and hold with probability 1. So exp(x)
// is positive and finite, although it can round to 0 or overflow.
package interval

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// Range holds every value of a command that is not NaN.
type Range struct {
	// Lo and Hi are infinite where there is no bound.
	Lo, Hi float64
	// Whole says that the values are whole numbers.
	Whole bool
	// NaN and Inf say that a value may be NaN, or infinite.
	NaN, Inf bool
}

// The bounds that stand for "above 0" and "below 1".
const (
	aboveZero = math.SmallestNonzeroFloat64
	belowOne  = 1 - 0x1p-53
)

var (
	inf = math.Inf(1)
	// Any is the range of a value of which nothing is known.
	Any = Range{Lo: -inf, Hi: inf, NaN: true, Inf: true}
)

// Of returns the range of some known values.
func Of(values ...float64) Range {
	r := Range{Lo: inf, Hi: -inf, Whole: true}
	for _, x := range values {
		if x != x {
			return Any
		}
		if x < r.Lo {
			r.Lo = x
		}
		if x > r.Hi {
			r.Hi = x
		}
		r.Whole = r.Whole && x == math.Floor(x)
	}
	r.Inf = math.IsInf(r.Lo, 0) || math.IsInf(r.Hi, 0)
	return r
}

// Union returns the range of a value that is in either.
func (r Range) Union(s Range) Range {
	return Range{min(r.Lo, s.Lo), max(r.Hi, s.Hi), r.Whole && s.Whole, r.NaN || s.NaN, r.Inf || s.Inf}
}

// Valid reports whether every value of r can be parameter k of a family.
func (r Range) Valid(f dist.Family, k int) bool {
	if r.NaN || r.Inf {
		return false
	}
	allows := func(x float64) bool { return f.CheckParam(k, min(max(x, -math.MaxFloat64), math.MaxFloat64)) == nil }
	return (r.Whole || !f.Whole(k)) && allows(r.Lo) && allows(r.Hi)
}

// Valid reports whether all parameters in these ranges are valid together.
func Valid(f dist.Family, params []Range) bool {
	if f.Compound() {
		return validCompound(f, params)
	}
	positive := false
	for k, r := range params {
		if !r.Valid(f, k) {
			return false
		}
		positive = positive || r.Lo > 0
	}
	if lower, upper := f.Bounds(); lower >= 0 && upper >= 0 {
		return params[lower].Hi < params[upper].Lo
	}
	return positive || f != dist.Categorical
}

func validCompound(f dist.Family, params []Range) bool {
	own := params[:f.Parts().From]
	for c := f.Parts(); c.Exists(); c.Next() {
		if !Valid(c.Family, params[c.From:c.To]) {
			return false
		}
	}
	if slices.ContainsFunc(own, func(r Range) bool { return r.NaN }) {
		return false
	}
	switch base := f.Parts().Family; f.Wrapper() {
	case dist.Least:
		return own[0].Valid(f, 0)
	case dist.Censored:
		return own[0].Hi+1 < own[1].Lo || own[0].Hi < own[1].Lo && !base.Discrete()
	case dist.Truncated:
		// A continuous family whose support is fixed has mass between any two points of it.
		lower, upper := base.Bounds()
		lo, hi := base.Support(nil)
		everywhere := base.Inline() && !base.Discrete() && lower < 0 && upper < 0
		return everywhere && max(own[0].Hi, lo) < min(own[1].Lo, hi)
	case dist.Mixes:
		weights := make([]float64, len(own))
		for k, r := range own {
			if weights[k] = r.Lo; r.Lo != r.Hi {
				return false
			}
		}
		return f.CheckOwn(weights) == nil
	}
	return true
}

// Command returns the range of a scalar command, given those of its arguments.
// It knows nothing of any other command.
func Command(op ir.Op, p *proc.Proc, f dist.Family, args []Range) Range {
	switch op {
	case ir.Copy, ir.Gather:
		return union(args)
	case ir.Call:
		return call(p, args[0], args[len(args)-1])
	case ir.If:
		return union(args[2:])
	case ir.Pick:
		return Pick(args[0], union(args[1:]), len(args)-1)
	case ir.LogPDF:
		last := len(args) - 1
		return Range{Lo: -inf, Hi: inf, NaN: args[last].NaN || !Valid(f, args[:last]), Inf: true}
	case ir.Sample:
		return draw(f, args)
	}
	return Any
}

// Pick returns the range of a choice among so many options, all of which lie in r.
func Pick(index, r Range, options int) Range {
	r.NaN = r.NaN || index.NaN || !index.Whole || index.Lo < 0 || index.Hi > float64(options-1)
	return r
}

func union(ranges []Range) Range {
	r := ranges[0]
	for _, s := range ranges[1:] {
		r = r.Union(s)
	}
	return r
}

// draw returns the range of a latent. A run in which its parameters are invalid
// has no weight, so it is never NaN.
func draw(f dist.Family, params []Range) Range {
	least, greatest := make([]float64, len(params)), make([]float64, len(params))
	for k, r := range params {
		least[k], greatest[k] = r.Lo, r.Hi
	}
	lo, _ := f.Support(least)
	_, hi := f.Support(greatest)
	if f.Discrete() {
		return Range{Lo: lo, Hi: hi, Whole: true}
	}
	if !math.IsInf(lo, 0) {
		lo = math.Nextafter(lo, inf)
	}
	if !math.IsInf(hi, 0) {
		hi = math.Nextafter(hi, -inf)
	}
	return Range{Lo: lo, Hi: hi}
}

// increasing holds the increasing procedures, each with the ends of its domain
// and the strict bounds of its values.
var increasing = map[*proc.Proc]struct{ from, lo, hi float64 }{
	proc.Exp:            {-inf, aboveZero, inf},
	proc.Sigmoid:        {-inf, aboveZero, belowOne},
	proc.Tanh:           {-inf, -belowOne, belowOne},
	proc.Sqrt:           {0, 0, inf},
	proc.Log:            {aboveZero, -inf, inf},
	builtin("log1p"):    {-belowOne, -inf, inf},
	builtin("expm1"):    {-inf, -belowOne, inf},
	builtin("softplus"): {-inf, aboveZero, inf},
	builtin("erf"):      {-inf, -belowOne, belowOne},
	builtin("normcdf"):  {-inf, aboveZero, belowOne},
	builtin("atan"):     {-inf, -inf, inf},
	builtin("cbrt"):     {-inf, -inf, inf},
	builtin("floor"):    {-inf, -inf, inf},
	builtin("ceil"):     {-inf, -inf, inf},
	builtin("round"):    {-inf, -inf, inf},
}

// bounded holds the procedures whose range is the same for any finite arguments.
var bounded = func() map[*proc.Proc]Range {
	ranges := map[*proc.Proc]Range{
		builtin("sin"): {Lo: -1, Hi: 1}, builtin("cos"): {Lo: -1, Hi: 1}, builtin("erfc"): {Lo: aboveZero, Hi: 2},
		builtin("hypot"): {Hi: inf}, proc.LogAddExp: {Lo: -inf, Hi: inf}, proc.NL: {Lo: -25, Hi: 25},
		proc.MM: {Lo: -inf, Hi: inf}, proc.Rosenbrock: {Hi: inf},
	}
	for _, name := range []string{">", ">=", "<", "<=", "==", "!=", "&&", "||", "not"} {
		ranges[builtin(name)] = Range{Hi: 1, Whole: true}
	}
	return ranges
}()

var minimum, maximum = builtin("min"), builtin("max")

func builtin(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

func call(p *proc.Proc, a, b Range) Range {
	flags := Range{Whole: a.Whole && b.Whole, NaN: a.NaN || b.NaN, Inf: a.Inf || b.Inf}
	within := func(lo, hi float64) Range {
		if lo != lo || hi != hi {
			return Any
		}
		flags.Lo, flags.Hi = lo, hi
		return flags
	}
	switch p {
	case proc.Add:
		flags.NaN = flags.NaN || a.Inf && b.Inf
		return within(a.Lo+b.Lo, a.Hi+b.Hi)
	case proc.Sub:
		flags.NaN = flags.NaN || a.Inf && b.Inf
		return within(a.Lo-b.Hi, a.Hi-b.Lo)
	case proc.Neg:
		return within(-a.Hi, -a.Lo)
	case proc.Mul:
		flags.NaN = flags.NaN || flags.Inf
		return within(product(a, b))
	case proc.Div:
		if b.Lo > 0 && !b.Inf {
			return call(proc.Mul, a, Range{Lo: max(1/b.Hi, aboveZero), Hi: 1 / b.Lo, NaN: b.NaN})
		}
		return Any
	case proc.Abs:
		return within(max(a.Lo, -a.Hi, 0), max(-a.Lo, a.Hi))
	case proc.Square:
		size := call(proc.Abs, a, a)
		return within(product(size, size))
	case proc.Pow:
		if a.Lo > 0 && !flags.Inf {
			return call(proc.Exp, call(proc.Mul, call(proc.Log, a, a), b), b)
		}
		return Any
	case minimum:
		return within(min(a.Lo, b.Lo), min(a.Hi, b.Hi))
	case maximum:
		return within(max(a.Lo, b.Lo), max(a.Hi, b.Hi))
	}
	if rule, ok := increasing[p]; ok {
		flags.Whole, flags.NaN = p.Jumps, a.NaN || a.Lo < rule.from
		lo, hi := p.Eval(max(a.Lo, rule.from), 0), p.Eval(a.Hi, 0)
		if p == proc.Log && a.Lo <= aboveZero {
			lo = -inf
		}
		if a.Inf {
			return within(lo, hi)
		}
		return within(min(max(lo, rule.lo), rule.hi), max(min(hi, rule.hi), rule.lo))
	}
	r, ok := bounded[p]
	if !ok {
		return Any
	}
	if !r.Whole {
		r.NaN, r.Inf = flags.NaN || flags.Inf, flags.Inf
	}
	return r
}

// product returns the bounds of a product.
func product(a, b Range) (lo, hi float64) {
	times := func(x, y float64) float64 {
		if x == 0 || y == 0 {
			return 0
		}
		return math.Copysign(max(math.Abs(x*y), aboveZero), x*y)
	}
	p, q, r, s := times(a.Lo, b.Lo), times(a.Lo, b.Hi), times(a.Hi, b.Lo), times(a.Hi, b.Hi)
	return min(p, q, r, s), max(p, q, r, s)
}
