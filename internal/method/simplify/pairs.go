package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// policy says how far integration goes.
type policy struct {
	// all asks for every latent that can be integrated out, and not only those whose
	// removal makes the rest easier to sample.
	all bool
	// states caps the joint states of the discrete latents that an integral ties together.
	states float64
}

var (
	// thorough is for a part that will be solved outright, or else left as it was.
	thorough = policy{all: true, states: 1 << 20}
	cautious = policy{states: 16}
)

// integrate removes Gaussian and conjugate latents.
func (s *simplifier) integrate(factors []factor, c *completion, p policy) []factor {
	factors = s.integrateGaussians(factors, c, p)
	// A latent that one round's integrals depend on waits for the next.
	for before := -1; before < len(c.steps); {
		before = len(c.steps)
		factors = s.integratePairs(factors, c, p)
	}
	return factors
}

// jointStates returns the number of joint states of the discrete latents in some terms.
func (s *simplifier) jointStates(terms ...term) float64 {
	// A count without a bound is cut off at about this many.
	const countStates = 1000
	states := 1.0
	s.Walk(func(_ term, n *algebra.Node) bool {
		if n.Op == ir.Sample && n.Discrete {
			states *= min(s.states(n.Var), countStates)
		}
		return n.Discrete
	}, terms...)
	return states
}

func isConjugate(f dist.Family) bool {
	return f == dist.Gamma || f == dist.Exponential || f == dist.InvGamma || f == dist.Beta || f == dist.Uniform
}

type parameter struct {
	family dist.Family
	k      int
}

// kernel says how a density depends on one parameter, m * u^exponent: as u^a exp(-b u).
// If the exponent is 0 the parameter is u, and the density goes as u^a (1 - u)^b.
type kernel struct {
	exponent   float64
	statistics func(s *simplifier, m term, args []term) (a, b term)
}

var half = algebra.Number(0.5)

var kernels = map[parameter]kernel{
	{dist.Poisson, 0}:     {1, func(_ *simplifier, m term, x []term) (a, b term) { return x[1], m }},
	{dist.Exponential, 0}: {1, func(s *simplifier, m term, x []term) (a, b term) { return algebra.One, s.Mul(m, x[1]) }},
	{dist.Gamma, 1}:       {1, func(s *simplifier, m term, x []term) (a, b term) { return x[0], s.Mul(m, x[2]) }},
	{dist.InvGamma, 1}:    {1, func(s *simplifier, m term, x []term) (a, b term) { return x[0], s.Div(m, x[2]) }},
	{dist.Normal, 1}:      {-0.5, func(s *simplifier, m term, x []term) (a, b term) { return s.squares(s.Sub(x[2], x[0]), m) }},
	{dist.HalfNormal, 0}:  {-0.5, func(s *simplifier, m term, x []term) (a, b term) { return s.squares(x[1], m) }},
	{dist.LogNormal, 1}: {-0.5, func(s *simplifier, m term, x []term) (a, b term) {
		return s.squares(s.Sub(s.Call(proc.Log, x[2]), x[0]), m)
	}},
	{dist.NormalVar, 1}: {-1, func(s *simplifier, m term, x []term) (a, b term) {
		return s.squares(s.Sub(x[2], x[0]), s.Call(proc.Sqrt, m))
	}},
	{dist.Laplace, 1}: {-1, func(s *simplifier, m term, x []term) (a, b term) {
		return algebra.One, s.Div(s.Call(proc.Abs, s.Sub(x[2], x[0])), m)
	}},
	{dist.Bernoulli, 0}: {0, func(s *simplifier, _ term, x []term) (a, b term) { return x[1], s.Sub(algebra.One, x[1]) }},
	{dist.Binomial, 1}:  {0, func(s *simplifier, _ term, x []term) (a, b term) { return x[2], s.Sub(x[0], x[2]) }},
	{dist.Geometric, 0}: {0, func(_ *simplifier, _ term, x []term) (a, b term) { return algebra.One, x[1] }},
}

func (s *simplifier) squares(residual, sd term) (a, b term) {
	return half, s.Mul(half, s.Call(proc.Square, s.Div(residual, sd)))
}

// integratePairs removes each latent whose factors all have the form of its prior.
func (s *simplifier) integratePairs(factors []factor, c *completion, p policy) []factor {
	uses := s.usesOf(factors, func(f dist.Family) bool { return isConjugate(f) || f == dist.Poisson && !p.all })
	if len(uses) == 0 {
		return factors
	}
	factors = slices.Clone(factors)
	for at := len(factors) - 1; at >= 0; at-- {
		v, before := factors[at].Of, len(c.steps)
		if uses[v] == nil {
			continue
		}
		// A latent that stays must keep its prior. The discrete ones of a part that is being solved do not stay.
		if slices.ContainsFunc(uses[v], func(k int) bool {
			return factors[k].Of != algebra.NoVar && !(p.all && s.Vars[factors[k].Of].Range.Whole)
		}) {
			continue
		}
		if s.Node(factors[at].Term).Family == dist.Poisson {
			factors = s.thin(factors, at, uses[v], c)
		} else {
			factors = s.integratePair(factors, at, uses[v], c, p)
		}
		for _, step := range c.steps[before:] {
			for _, other := range s.VarsOf(step.params...) {
				delete(uses, other)
			}
		}
	}
	return factors
}

// usesOf lists the other factors that depend on each latent of some families.
func (s *simplifier) usesOf(factors []factor, wanted func(dist.Family) bool) map[variable][]int {
	// No factor is conjugate in more latents than this, and a recurrence would take quadratic time.
	const mostNodes = 10_000
	uses, mask := map[variable][]int{}, uint64(0)
	for _, f := range factors {
		if f.Of != algebra.NoVar && wanted(s.Node(f.Term).Family) {
			uses[f.Of], mask = nil, mask|f.Of.Bit()
		}
	}
	for k := 0; k < len(factors) && len(uses) > 0; k++ {
		f, nodes := factors[k], 0
		isDensity := s.Node(f.Term).Op == ir.LogPDF
		var found []variable
		s.Walk(func(_ term, n *algebra.Node) bool {
			if _, ok := uses[n.Var]; ok && n.Op == ir.Sample && n.Var != f.Of {
				found = append(found, n.Var)
			}
			nodes++
			return n.Mask&mask != 0
		}, f.Term)
		for _, v := range found {
			uses[v] = append(uses[v], k)
			if !isDensity || nodes > mostNodes {
				delete(uses, v)
			}
		}
	}
	return uses
}

// integratePair removes the latent whose prior is factors[at], if it is conjugate.
//
// The integral is prior times likelihood over posterior, at any one value. That keeps
// each factor's own constants and conditions of validity.
func (s *simplifier) integratePair(factors []factor, at int, uses []int, c *completion, p policy) []factor {
	prior := factors[at]
	n := s.Node(prior.Term)
	pair := conjugacy{simplifier: s, v: prior.Of, family: n.Family}
	as, bs := []term{n.Args[0]}, []term{n.Args[1]}
	switch n.Family {
	case dist.Exponential:
		pair.family, as[0], bs[0] = dist.Gamma, algebra.One, n.Args[0]
	case dist.Uniform:
		if n.Args[0] != 0 || n.Args[1] != algebra.One {
			return factors
		}
		pair.family, as[0] = dist.Beta, algebra.One
	}
	terms := []term{prior.Term}
	for _, k := range uses {
		terms = append(terms, factors[k].Term)
	}
	if s.jointStates(terms...) > p.states {
		return factors
	}
	for _, k := range uses {
		a, b, ok := pair.statistics(s.Node(factors[k].Term))
		if !ok {
			return factors
		}
		weight := algebra.Number(factors[k].Weight)
		as, bs = append(as, s.Mul(weight, a)), append(bs, s.Mul(weight, b))
	}
	a, b := s.Sum(as), s.Sum(bs)
	if shared := len(s.Vars[prior.Of].Name.Index) == 0; !p.all && shared && (s.Node(a).Continuous || s.Node(b).Continuous) {
		return factors
	}
	var value term
	switch above := s.Add(a, algebra.One); pair.family {
	case dist.Gamma:
		value = s.Div(above, b)
	case dist.InvGamma:
		value = s.Div(b, above)
	default:
		value = s.Div(above, s.Add(above, s.Add(b, algebra.One)))
	}
	replace := s.Substitution(map[variable]term{prior.Of: value})
	for _, k := range uses {
		factors[k].Term = replace(factors[k].Term)
	}
	factors[at] = prior.With(s.Sub(replace(prior.Term), s.LogPDF(pair.family, a, b, value)), 1)
	c.draw(prior.Of, pair.family, a, b)
	return factors
}

// conjugacy finds what a factor adds to the parameters of a latent's posterior.
type conjugacy struct {
	*simplifier
	v      variable
	family dist.Family // Gamma, InvGamma or Beta

	kernel kernel
	args   []term
}

func (c conjugacy) statistics(density *algebra.Node) (a, b term, ok bool) {
	mentions := func(t term) bool { return c.Mentions(t, c.v) }
	k := slices.IndexFunc(density.Args, mentions)
	if k < 0 || density.Op != ir.LogPDF {
		return 0, 0, false
	}
	c.kernel, c.args = kernels[parameter{density.Family, k}], density.Args
	if c.kernel.statistics == nil || slices.ContainsFunc(density.Args[k+1:], mentions) ||
		(c.kernel.exponent == 0) != (c.family == dist.Beta) {
		return 0, 0, false
	}
	return c.of(density.Args[k], algebra.One, 1)
}

// of returns the statistics where the parameter is m * t^power.
func (c conjugacy) of(t, m term, power float64) (a, b term, ok bool) {
	if !c.Mentions(t, c.v) {
		return 0, 0, true
	}
	n := c.Node(t)
	switch n.Op {
	case ir.Sample:
		if c.family == dist.InvGamma {
			power = -power
		}
		a, b = c.kernel.statistics(c.simplifier, m, c.args)
		return a, b, c.family == dist.Beta || power == c.kernel.exponent
	case ir.If, ir.Pick:
		as, bs := slices.Clone(n.Args), slices.Clone(n.Args)
		for k, arg := range n.Args {
			if k < firstOption(n) {
				ok = !c.Mentions(arg, c.v)
			} else {
				as[k], bs[k], ok = c.of(arg, m, power)
			}
			if !ok {
				return 0, 0, false
			}
		}
		return c.Apply(n, as), c.Apply(n, bs), true
	case ir.Call:
		return c.ofCall(n, m, power)
	}
	return 0, 0, false
}

// firstOption returns the place of the first argument that an If or Pick may choose.
func firstOption(n *algebra.Node) int {
	if n.Op == ir.If {
		return 2
	}
	return 1
}

func (c conjugacy) ofCall(n *algebra.Node, m term, power float64) (a, b term, ok bool) {
	x, y := n.Args[0], n.Args[len(n.Args)-1]
	// A multiple comes out of a power only if it is not negative.
	free := func(t term) bool { return !c.Mentions(t, c.v) && (power == 1 || c.Range(t).Lo >= 0) }
	switch {
	case c.family == dist.Beta && n.Proc == proc.Sub && x == algebra.One:
		b, a, ok = c.of(y, m, power)
		return a, b, ok
	case c.family == dist.Beta:
	case n.Proc == proc.Mul && free(x):
		return c.of(y, c.Mul(m, c.Power(x, power)), power)
	case n.Proc == proc.Mul && free(y):
		return c.of(x, c.Mul(m, c.Power(y, power)), power)
	case n.Proc == proc.Div && free(y):
		return c.of(x, c.Div(m, c.Power(y, power)), power)
	case n.Proc == proc.Div && free(x):
		return c.of(y, c.Mul(m, c.Power(x, power)), -power)
	case n.Proc == proc.Sqrt:
		return c.ofPower(x, m, power/2)
	case n.Proc == proc.Square:
		return c.ofPower(x, m, 2*power)
	case n.Proc == proc.Pow && y.Known() && !math.IsNaN(y.Value()):
		return c.ofPower(x, m, power*y.Value())
	}
	return 0, 0, false
}

func (c conjugacy) ofPower(t, m term, power float64) (a, b term, ok bool) {
	if c.Range(t).Lo < 0 {
		return 0, 0, false
	}
	return c.of(t, m, power)
}

// thin removes a Poisson count of which one binomial share was observed. The share and
// the rest are independent Poisson counts.
func (s *simplifier) thin(factors []factor, at int, uses []int, c *completion) []factor {
	prior, use := factors[at], factors[uses[0]]
	n := s.Node(use.Term)
	binomial := n.Family == dist.Binomial || n.Family == dist.BinomialLogit
	if len(uses) > 1 || use.Weight != 1 || !binomial || n.Args[0] != s.Vars[prior.Of].Term ||
		!n.Args[2].Known() || s.Mentions(n.Args[1], prior.Of) {
		return factors
	}
	rate, seen := s.Node(prior.Term).Args[0], n.Args[2]
	share, rest := n.Args[1], s.Sub(algebra.One, n.Args[1])
	if n.Family == dist.BinomialLogit {
		share, rest = s.Call(proc.Sigmoid, share), s.Call(proc.Sigmoid, s.Call(proc.Neg, share))
	}
	valid := s.Add(s.validity(dist.Poisson, []term{rate}), s.validity(dist.Bernoulli, []term{share}))
	factors[at], factors[uses[0]] = prior.With(valid, 1), use.With(s.LogPDF(dist.Poisson, s.Mul(rate, share), seen), 1)
	unseen := s.NewVar(algebra.Variable{Range: interval.Range{Hi: math.Inf(1), Whole: true}})
	c.assign(prior.Of, s.Add(seen, s.Vars[unseen].Term))
	c.draw(unseen, dist.Poisson, s.Mul(rate, rest))
	return factors
}
