package stan

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/tape"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// distribution is one of a single number.
type distribution struct {
	name string
	// types has a letter for the outcome and for each parameter: I for integers and R for reals.
	types  string
	family dist.Family
	form   form
	// lacks lists the suffixes that it does not have.
	lacks string
}

// form says how a distribution comes by its functions.
type form uint8

const (
	direct    form = iota // they are the family's
	converted             // they are the family's, with the parameters that NAME_parameters in the library gives
	written               // the library has them
)

const noTails = "_cdf _lcdf _lccdf"

var distributions = []distribution{
	{"normal", "RRR", dist.Normal, direct, ""},
	{"std_normal", "R", dist.Normal, converted, ""},
	{"student_t", "RRRR", dist.StudentT, direct, ""},
	{"cauchy", "RRR", dist.Cauchy, direct, ""},
	{"double_exponential", "RRR", dist.Laplace, direct, ""},
	{"logistic", "RRR", dist.Logistic, direct, ""},
	{"gumbel", "RRR", dist.Gumbel, direct, ""},
	{"skew_normal", "RRRR", dist.SkewNormal, direct, ""},
	{"lognormal", "RRR", dist.LogNormal, direct, ""},
	{"chi_square", "RR", dist.ChiSquare, direct, ""},
	{"inv_chi_square", "RR", dist.InvGamma, converted, ""},
	{"scaled_inv_chi_square", "RRR", dist.InvGamma, converted, ""},
	{"exponential", "RR", dist.Exponential, direct, ""},
	{"gamma", "RRR", dist.Gamma, direct, ""},
	{"inv_gamma", "RRR", dist.InvGamma, direct, ""},
	{"weibull", "RRR", dist.Weibull, direct, ""},
	{"rayleigh", "RR", dist.Weibull, converted, ""},
	{"pareto", "RRR", dist.Pareto, direct, ""},
	{"beta", "RRR", dist.Beta, direct, ""},
	{"beta_proportion", "RRR", dist.Beta, converted, ""},
	{"uniform", "RRR", dist.Uniform, direct, ""},
	{"bernoulli", "IR", dist.Bernoulli, direct, ""},
	{"bernoulli_logit", "IR", dist.BernoulliLogit, direct, noTails},
	{"binomial", "IIR", dist.Binomial, direct, ""},
	{"binomial_logit", "IIR", dist.BinomialLogit, direct, noTails},
	{"beta_binomial", "IIRR", dist.BetaBinomial, direct, ""},
	{"poisson", "IR", dist.Poisson, direct, ""},
	{"poisson_log", "IR", dist.PoissonLog, direct, noTails},
	{"neg_binomial", "IRR", dist.NegBinomial, converted, ""},
	{"neg_binomial_2", "IRR", dist.NegBinomial, direct, ""},
	{"neg_binomial_2_log", "IRR", dist.NegBinomial, converted, noTails},
	{"discrete_range", "III", dist.DiscreteUniform, direct, ""},
	{"frechet", "RRR", 0, written, ""},
	{"loglogistic", "RRR", 0, written, ""},
	{"pareto_type_2", "RRRR", 0, written, ""},
	{"exp_mod_normal", "RRRR", 0, written, ""},
	{"skew_double_exponential", "RRRR", 0, written, ""},
	{"von_mises", "RRR", 0, written, noTails},
	{"hypergeometric", "IIII", 0, written, noTails + " _rng"},
}

func (d *distribution) densityName() string {
	if d.types[0] == 'I' {
		return d.name + "_lpmf"
	}
	return d.name + "_lpdf"
}

func (t table) addDistributions() {
	for k := range distributions {
		d := &distributions[k]
		params := strings.Join(strings.Split(d.types[1:], ""), " ")
		scoring := d.types[:1] + " " + params + " -> r"
		t[d.densityName()] = summed(scoring, d.scorer(d.densityName(), 0))
		t[d.densityName()].density = d
		below := summed(scoring, d.scorer(d.name+"_lcdf", dist.LowerTail))
		t[d.name+"_lcdf"], t[d.name+"_lccdf"] = below, summed(scoring, d.scorer(d.name+"_lccdf", dist.UpperTail))
		t[d.name+"_cdf"] = &builtin{signatures: scoring, run: func(c call, args []array) array {
			return c.each(proc.Exp, below.run(c.part(0), args))
		}}
		// A draw is one number if each parameter is.
		one, result := strings.ToLower(params), strings.ToLower(d.types[:1])
		t[d.name+"_rng"] = &builtin{signatures: one + " -> " + result + "; " + params + " -> " + result + "[]", element: d.sampler()}
		for _, suffix := range strings.Fields(d.lacks) {
			delete(t, d.name+suffix)
		}
	}
	t["von_mises_angle_lpdf"] = &builtin{signatures: "r r r -> r", internal: true, element: func(c call, args []scalar) scalar {
		return c.logDensity(dist.VonMises, args[0], args[1:]...)
	}}
	t["von_mises_angle_rng"] = &builtin{signatures: "r -> r", internal: true, element: func(c call, args []scalar) scalar {
		return c.draw(dist.VonMises, zero, args[0])
	}}
}

// summed returns a function that adds up another over the elements of its arguments.
func summed(signatures string, f element) *builtin {
	return &builtin{signatures: signatures, element: f, run: func(c call, args []array) array {
		for _, arg := range args {
			if len(arg.cells) == 0 {
				return single(zero)
			}
		}
		return single(c.part(0).sum(c.part(1).mapped(f, args).cells))
	}}
}

func (d *distribution) law(c call, params []scalar) law {
	if d.form == converted {
		arrays := make([]array, len(params))
		for k := range params {
			arrays[k].cells = params[k : k+1]
		}
		params = c.part(0).library(d.name+"_parameters", arrays...).cells
	}
	return law{d.family, params}
}

// scorer returns the log density, or the log of a tail.
func (d *distribution) scorer(name string, tail dist.Wrapper) element {
	if d.form == written {
		return ofLibrary(name)
	}
	return func(c call, args []scalar) scalar {
		l := d.law(c, args[1:])
		if tail != 0 {
			l = l.wrapped(tail)
		}
		return c.logDensity(l.family, args[0], l.params...)
	}
}

func (d *distribution) sampler() element {
	if d.form == written {
		return ofLibrary(d.name + "_rng")
	}
	return func(c call, args []scalar) scalar {
		l := d.law(c, args)
		return c.draw(l.family, l.params...)
	}
}

// checked returns some parameters as numbers, with NaN for the drawn ones, and whether none
// is. It refuses a known one that is invalid in every run.
func (c call) checked(family dist.Family, params []scalar) (numbers []float64, known bool) {
	var err error
	numbers, known = c.numbers(params), true
	for k, x := range params {
		known = known && x.Known()
		if x.Known() && err == nil {
			err = family.CheckParam(k, x.X)
		}
	}
	if known && err == nil {
		err = family.Check(numbers)
	}
	if err != nil && c.active.Known() {
		c.fail(c.pos, "%s: %v", c.e.name, err)
	}
	return numbers, known
}

// logDensity records even a known one, if it is of data and may become an observation.
func (c call) logDensity(family dist.Family, x scalar, params ...scalar) scalar {
	numbers, known := c.checked(family, params)
	_, _, tagged := x.Tag()
	observable := tagged && (c.block == transformedParametersBlock || c.block == modelBlock) && !isTail(family)
	if known && x.Known() && !observable {
		return number(family.LogProb(x.X, numbers))
	}
	mark := len(c.scratch)
	c.scratch = append(append(c.scratch, params...), x)
	term := c.tape.Add(c.site(ir.Node{Op: ir.LogPDF, Family: family}, len(params)+1), c.scratch[mark:]...)
	c.scratch = c.scratch[:mark]
	return term
}

func isTail(family dist.Family) bool {
	return family.Wrapper() == dist.LowerTail || family.Wrapper() == dist.UpperTail
}

// draw returns a random number. Transformed data get theirs at once, from a fixed seed.
func (c call) draw(family dist.Family, params ...scalar) scalar {
	numbers, _ := c.checked(family, params)
	if c.block == transformedDataBlock {
		if c.random == nil {
			c.random = rand.New(rand.NewPCG(1, 2))
		}
		return number(family.Sample(c.random, numbers))
	}
	s := c.site(ir.Node{Op: ir.Sample, Family: family}, len(params))
	if s.Variable == nil {
		c.generators++
		s.Variable = &tape.Variable{Name: ir.Name{Base: "rng." + strconv.Itoa(c.generators)}, Shape: []int{0}, Order: c.generators}
	}
	s.Variable.Shape[0]++
	return c.tape.AddNamed(s, s.Rows(), params...)
}

// truncated runs a ~ that has bounds.
func (c call) truncated(s *stmt, args []array) {
	r, t := c.runner, s.truncation
	lower, upper := number(math.Inf(-1)), infinity
	if t.lower != nil {
		lower = r.scalar(t.lower)
	}
	if t.upper != nil {
		upper = r.scalar(t.upper)
	}
	if b := s.value.builtin; b != nil && b.density != nil && b.density.form != written {
		c.score(summed("", func(c call, args []scalar) scalar {
			l := b.density.law(c, args[1:]).wrapped(dist.Truncated, lower, upper)
			return c.logDensity(l.family, args[0], l.params...)
		}).run(c, args).cells[0])
		return
	}
	c.score(c.apply(args).cells[0])
	c = r.atStatement(s)
	for _, x := range args[0].cells {
		outside := func() { r.fail(s.pos, "the value %v is outside the bounds of its truncation", x.X) }
		for k, ends := range [...][2]scalar{{x, lower}, {upper, x}} {
			if !isInfinite(ends[0]) && !isInfinite(ends[1]) {
				c.part(k).require(c.part(k).op(proc.Sub, ends[0], ends[1]), false, outside)
			}
		}
	}
	if t.lower != nil || t.upper != nil {
		c.score(c.op(proc.Neg, c.part(2).truncatedMass(s, args, lower, upper), zero))
	}
}

// truncatedMass returns the log of the mass within the bounds, over all the outcomes of a ~ whose
// distribution is no family.
func (c call) truncatedMass(s *stmt, args []array, lower, upper scalar) scalar {
	t, discrete := s.truncation, hasSuffix(s.value.name, "_lpmf")
	at := func(part int, e *expr, x scalar) scalar {
		here := c.part(part)
		here.e = e
		return here.apply(append([]array{single(x)}, args[1:]...)).cells[0]
	}
	shared := !slices.ContainsFunc(args[1:], func(a array) bool { return len(a.dims) > 0 })
	scalarDensity := len(args[0].dims) == 0
	if t.lower != nil && !scalarDensity && (discrete || t.upper != nil && !shared) {
		unsupported(s.pos, "this truncation of %s, on a container and not in a loop,", s.value.name)
	}
	var mass scalar
	switch {
	case t.lower == nil:
		mass = at(0, t.below, upper)
	case t.upper == nil:
		mass = at(0, t.above, lower)
	default:
		mass = ofLibrary("log_diff_exp")(c.withExpr(s.value).part(3), []scalar{at(0, t.below, upper), at(1, t.below, lower)})
	}
	if discrete && t.lower != nil {
		mass = c.op(proc.LogAddExp, at(2, s.value, lower), mass)
	}
	if shared && !scalarDensity {
		return c.op(proc.Mul, mass, number(float64(len(args[0].cells))))
	}
	return mass
}

func (c call) withExpr(e *expr) call {
	c.e = e
	return c
}
