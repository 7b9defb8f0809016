package stan

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

func (t table) addVectorDistributions() {
	const vectorDraws = " -> v; "
	for name, b := range map[string]*builtin{
		"dirichlet_lpdf":         {signatures: "V V -> r", run: dirichlet},
		"lkj_corr_lpdf":          {signatures: "m r -> r", run: lkj("corr_matrix")},
		"lkj_corr_cholesky_lpdf": {signatures: "m r -> r", run: lkj("cholesky_factor_corr")},

		"categorical_lpmf":       {signatures: "I v -> r", run: categorical},
		"categorical_logit_lpmf": {signatures: "I v -> r", run: categorical},
		"categorical_rng":        {signatures: "v -> i", run: drawCategory},
		"categorical_logit_rng":  {signatures: "v -> i", run: drawCategory},

		"normal_id_glm_lpdf":          {signatures: "r|v m|w r|v v r|v -> r", run: glm("normal_lpdf", 1)},
		"bernoulli_logit_glm_lpmf":    {signatures: "I m|w r|v v -> r", run: glm("bernoulli_logit_lpmf", 1)},
		"bernoulli_logit_glm_rng":     {signatures: "m|w v v -> i[]", run: glm("bernoulli_logit_rng", 0)},
		"binomial_logit_glm_lpmf":     {signatures: "I I m|w r|v v -> r", run: glm("binomial_logit_lpmf", 2)},
		"poisson_log_glm_lpmf":        {signatures: "I m|w r|v v -> r", run: glm("poisson_log_lpmf", 1)},
		"neg_binomial_2_log_glm_lpmf": {signatures: "I m|w r|v v r|v -> r", run: glm("neg_binomial_2_log_lpmf", 1)},
	} {
		t[name] = b
	}
	for _, name := range []string{"multi_normal", "multi_normal_cholesky", "multi_normal_prec"} {
		t[name+"_lpdf"] = &builtin{signatures: "V V m -> r", run: ofVectors(0, 1)}
		t[name+"_rng"] = &builtin{signatures: "x m" + vectorDraws + "V m -> v[]", run: ofVectors(0)}
	}
	for _, name := range []string{"multi_student_t", "multi_student_t_cholesky"} {
		t[name+"_lpdf"] = &builtin{signatures: "V r V m -> r", run: ofVectors(0, 2)}
		t[name+"_rng"] = &builtin{signatures: "r x m" + vectorDraws + "r V m -> v[]", run: ofVectors(1)}
	}
	for _, name := range []string{"ordered_logistic", "ordered_probit"} {
		t[name+"_lpmf"] = &builtin{signatures: "I R v|v[] -> r", run: ordinal(name + "_weights")}
		t[name+"_rng"] = &builtin{signatures: "r v -> i", run: func(c call, args []array) array {
			return single(c.draw(dist.Categorical, c.weights(c.part(2).library(name+"_weights", args...), false)...))
		}}
	}
	t.fromLibrary(`
		dirichlet_rng: v -> v
		lkj_corr_rng lkj_corr_cholesky_rng: i r -> m
		wishart_lpdf inv_wishart_lpdf: m r m -> r
		wishart_rng inv_wishart_rng: r m -> m
		multinomial_lpmf multinomial_logit_lpmf dirichlet_multinomial_lpmf: i[] v -> r
		multinomial_rng multinomial_logit_rng dirichlet_multinomial_rng: v i -> i[]
		categorical_logit_glm_lpmf: I m|w v m -> r
		ordered_logistic_glm_lpmf: I m|w v v -> r`)
}

// together makes arrays of one length of some arguments, each a vector or an array of them.
func (c call) together(args []array, which ...int) {
	count := -1
	for _, k := range which {
		if n := args[k].dims[0]; len(args[k].dims) == 2 {
			if count >= 0 && n != count {
				c.mismatch([]int{count}, []int{n})
			}
			count = n
		}
	}
	if count < 0 {
		count = 1
	}
	for _, k := range which {
		if v := args[k]; len(v.dims) == 1 {
			args[k] = c.make(c.pos, count, len(v.cells))
			for i := range count {
				copy(args[k].at(i).cells, v.cells)
			}
		}
	}
}

// ofVectors returns a function of the library that takes arrays of vectors where Stan's takes one too.
func ofVectors(which ...int) func(call, []array) array {
	return func(c call, args []array) array {
		c.together(args, which...)
		out := c.library(c.e.name, args...)
		if c.e.typ == vectorType {
			return out.at(0)
		}
		return out
	}
}

// glm returns a function whose arguments from some place on are covariates, an intercept and
// coefficients, where another takes their linear predictor.
func glm(name string, from int) func(call, []array) array {
	return func(c call, args []array) array {
		predictor := c.part(0).product(c.asMatrix(args, from), c.asMatrix(args, from+2))
		predictor.dims = predictor.dims[:len(args[from].dims)-1]
		args = slices.Replace(args, from, from+3, c.each(proc.Add, args[from+1], predictor))
		if b := builtins()[name]; b.run != nil {
			return b.run(c.part(1), args)
		}
		return c.part(1).mapped(builtins()[name].element, args)
	}
}

func dirichlet(c call, args []array) array {
	c.together(args, 0, 1)
	terms := make([]scalar, args[0].dims[0])
	for i := range terms {
		x, alpha := args[0].at(i), args[1].at(i)
		if !slices.Equal(x.dims, alpha.dims) {
			c.mismatch(x.dims, alpha.dims)
		}
		if s := c.simplexOf(x); s != nil && s.sticks != nil {
			s.scored, terms[i] = true, c.part(0).brokenStick(s, alpha.cells)
		} else {
			terms[i] = c.part(1).library("dirichlet", x, alpha).cells[0]
		}
	}
	return single(c.sum(terms))
}

// brokenStick returns the log density of a Dirichlet as that of each element of a parameter,
// given the earlier ones.
func (c call) brokenStick(s *simplex, alpha []scalar) scalar {
	if c.e == nil {
		c.e = &expr{name: "dirichlet"}
	}
	last := len(alpha) - 1
	terms, rest := make([]scalar, last), alpha[last]
	for k := last - 1; k >= 0; k-- {
		terms[k] = c.logDensity(dist.ScaledBeta, s.cells[k], alpha[k], rest, s.sticks[k])
		rest = c.op(proc.Add, rest, alpha[k])
	}
	return c.sum(terms)
}

// lkj returns the log density of a correlation matrix or of its factor. For a parameter that is
// the density of its partial correlations, less their Jacobian: see Lewandowski, Kurowicka and Joe,
// "Generating random correlation matrices based on vines and extended onion method".
func lkj(keyword string) func(call, []array) array {
	return func(c call, args []array) array {
		m := args[0]
		if n := m.dims[0]; n > 1 && n == m.dims[1] {
			if p := c.correlations[m.cells[n]]; p != nil && p.keyword == keyword && slices.Equal(p.cells, m.cells) {
				partials := c.part(0).library("lkj_partials", array{m.dims, p.noise}, args[1])
				return single(c.op(proc.Sub, partials.cells[0], p.jacobian))
			}
		}
		return c.part(1).library(c.e.name, args...)
	}
}

// weights returns the parameters of a categorical whose categories count from 1. The weight of 0
// is 0, or NaN where the others are to be a simplex and are not.
func (c call) weights(theta array, check bool) []scalar {
	first := zero
	if check && c.simplexOf(theta) == nil {
		first = c.part(0).library("simplex_flaw", theta).cells[0]
	}
	return append([]scalar{first}, theta.cells...)
}

func (c call) probabilities(v array) array {
	if c.e.name == "categorical_lpmf" || c.e.name == "categorical_rng" {
		return v
	}
	return softmax(c.part(1), v)
}

func drawCategory(c call, args []array) array {
	return single(c.draw(dist.Categorical, c.weights(c.probabilities(args[0]), c.e.name == "categorical_rng")...))
}

// mostCategories is the most that an observation may have, since each of its rows holds
// them all. With more, the log of the one probability is a factor.
const mostCategories = 64

func categorical(c call, args []array) array {
	theta, terms := c.probabilities(args[1]), c.like(args[:1]).cells
	weights := c.weights(theta, c.e.name == "categorical_lpmf")
	for i, y := range args[0].cells {
		if len(theta.cells) > mostCategories && y.Known() && !math.IsNaN(y.X) {
			terms[i] = c.op(proc.Log, c.op(proc.Add, weights[0], theta.cells[c.position(c.e, y, len(theta.cells))]), zero)
		} else {
			terms[i] = c.logDensity(dist.Categorical, y, weights...)
		}
	}
	return single(c.sum(terms))
}

func ordinal(weights string) func(call, []array) array {
	return func(c call, args []array) array {
		cuts := args[2]
		if len(cuts.dims) == 2 {
			args[2] = c.make(c.pos, cuts.dims[0])
		} else {
			args[2] = single(zero)
		}
		terms := c.like(args).cells
		for i := range terms {
			own := cuts
			if len(cuts.dims) == 2 {
				own = cuts.at(i)
			}
			theta := c.part(2).library(weights, single(args[1].cell(i)), own)
			terms[i] = c.logDensity(dist.Categorical, args[0].cell(i), c.weights(theta, false)...)
		}
		return single(c.sum(terms))
	}
}
