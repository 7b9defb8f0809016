package oracle

import (
	"fmt"
	"math"
	"strings"

	"github.com/metappl/metappl/ppl"
)

var hmmData = []float64{0.9, 0.8, 0.7, 0, -0.025, -5, -2, -0.1, 0, 0.13, 0.45, 6, 0.2, 0.3, -1, -1}

// HMMExpr returns the three-state hidden Markov model of a series.
func HMMExpr(data []float64) string {
	return fmt.Sprintf(`(def rows [[0.1 0.5 0.4] [0.2 0.2 0.6] [0.15 0.15 0.7]])
		(defn move [before y]
		  (let [z (sample (categorical (nth rows before)))] (observe (normal (nth [-1 1 0] z) 1) y) z))
		(reduce move (sample :start (categorical 1 1 1)) %v)`, data)
}

// HMMFunc is HMMExpr as a Func.
func HMMFunc(data []float64) ppl.Func {
	rows := []ppl.Dist{ppl.Categorical(0.1, 0.5, 0.4), ppl.Categorical(0.2, 0.2, 0.6), ppl.Categorical(0.15, 0.15, 0.7)}
	return func(r *ppl.Run) {
		z := r.Sample("start", ppl.Categorical(1, 1, 1))
		for _, y := range data {
			z = r.Sample("z", rows[int(z)])
			r.Observe("y", ppl.Normal([]float64{-1, 1, 0}[int(z)], 1), y)
		}
		r.Record("result", z)
	}
}

const fibonacci = `(defn fib [n] (loop [a 0 b 1 i 0] (if (< i n) (recur b (+ a b) (inc i)) a)))`

func branchingExpr(c int) string {
	return fibonacci + fmt.Sprintf(`(let [r (sample (poisson 4))]
		(observe (poisson (if (> r 4) 6 (+ %d (fib (* 3 r)) (sample :s (poisson 4))))) 6) r)`, c)
}

func branchingProgram(c int) string {
	return fmt.Sprintf(`r ~ poisson(4); s ~ poisson(4)
		fib := if (r < 1) 0 else if (r < 2) 2 else if (r < 3) 8 else if (r < 4) 34 else 144
		obs(poisson(if (r > 4) 6 else %d + fib + s), 6); result := r`, c)
}

func gaussianExpr(mean, sd, noise float64, data ...float64) string {
	return fmt.Sprintf(`(let [mu (sample (normal %v %v))] (reduce (fn [_ y] (observe (normal mu %v) y)) nil %v) mu)`, mean, sd, noise, data)
}

const sprinklerExpr = `(let [cloudy (sample (flip 0.5)) sprinkler (sample (flip (if cloudy 0.1 0.5)))
		rain (sample (flip (if cloudy 0.8 0.2)))]
	(observe (flip (cond (and sprinkler rain) 0.99 (or sprinkler rain) 0.9 :else 0)) true) rain)`

var gaussianFacts = []Fact{meanOf("result", 7.25), spreadOf("result", 7.25, 0.912871)}

// Cases are the twelve models, some in several variants.
var Cases = []Case{
	{
		Name: "gaussian", Expr: gaussianExpr(1, math.Sqrt(5), math.Sqrt2, 9, 8), LogEvidence: -8.239404, Facts: gaussianFacts, Effort: 8,
		Program: "mu ~ N(1, 5); obs(N(mu, 2), [9, 8]); result := mu",
		Func: func(r *ppl.Run) {
			mu := r.Sample("mu", ppl.NormalVar(1, 5))
			r.Observe("y", ppl.NormalVar(mu, 2), 9)
			r.Observe("y", ppl.NormalVar(mu, 2), 8)
			r.Record("result", mu)
		},
	},
	{Name: "gaussian b", Expr: gaussianExpr(0, 2, 1, 5.5, 6.5), LogEvidence: -7.186489, Effort: 4,
		Facts: []Fact{meanOf("mu", 5.333333), spreadOf("mu", 5.333333, 0.666667)}},
	{Name: "gaussian c", Expr: gaussianExpr(0, 1, 1, 2), LogEvidence: -2.265512,
		Facts: []Fact{meanOf("mu", 1), spreadOf("mu", 1, 0.707107)}},
	{
		Name: "branching", Expr: branchingExpr(0), Program: branchingProgram(0), HigherOrder: true, LogEvidence: -2.586107,
		Facts: []Fact{meanOf("result", 5.088364), chanceOf("r", 0, 0.020852), chanceOf("r", 1, 0.119805), chanceOf("r", 5, 0.333335)},
	},
	{Name: "branching plus one", Expr: branchingExpr(1), HigherOrder: true, LogEvidence: -2.603665,
		Facts: []Fact{meanOf("r", 5.130291), chanceOf("r", 2, 0.044195)}},
	{
		Name: "hmm", Expr: HMMExpr(hmmData), Func: HMMFunc(hmmData), LogEvidence: -44.424470, Effort: 2,
		Facts: []Fact{chanceOf("start", 0, 0.377520), chanceOf("z", 1, 0.404515), chanceOf("z#5", 0, 0.929968),
			chanceOf("z#6", 2, 0.497116), chanceOf("result", 2, 0.684411)},
	},
	{
		Name: "geometric", HigherOrder: true, LogEvidence: -2.101089,
		Expr: `(defn trials [] (if (sample (flip 0.5)) (inc (trials)) 1)) (let [n (trials)] (observe (poisson n) 3) n)`,
		Func: func(r *ppl.Run) {
			n := 1.0
			for r.Sample("heads", ppl.Bernoulli(0.5)) == 1 {
				n++
			}
			r.Observe("y", ppl.Poisson(n), 3)
			r.Record("result", n)
		},
		Facts: []Fact{meanOf("result", 2.355616), spreadOf("result", 2.355616, 1.179383), chanceOf("result", 1, 0.250620)},
	},
	{
		Name: "marsaglia", HigherOrder: true, LogEvidence: -8.239404, Effort: 12,
		Expr: `(defn polar [tries]
			  (let [u (sample (uniform -1 1)) v (sample (uniform -1 1)) s (+ (* u u) (* v v))]
			    (if (>= s 1) (polar (inc tries)) [(+ 1 (* (sqrt 5) u (sqrt (/ (* -2 (log s)) s)))) tries])))
			(let [[mu tries] (polar 1)] (observe (N mu 2) 9) (observe (N mu 2) 8) [mu tries])`,
		Facts: []Fact{meanOf("result[0]", 7.25), spreadOf("result[0]", 7.25, 0.912871), meanOf("result[1]", 4/math.Pi)},
	},
	{
		Name: "sprinkler", Expr: sprinklerExpr, LogEvidence: -0.435254,
		Program: `cloudy ~ bernoulli(0.5); sprinkler ~ bernoulli(0.5 - 0.4 * cloudy); rain ~ bernoulli(0.2 + 0.6 * cloudy)
			obs(bernoulli(1 - 0.1 ^ (sprinkler + rain)), 1)`,
		Facts: []Fact{meanOf("cloudy", 414.0/719), meanOf("sprinkler", 309.0/719), meanOf("rain", 509.0/719)},
	},
	{
		Name: "sprinkler on", Expr: strings.Replace(sprinklerExpr, "(sample (flip (if cloudy 0.1 0.5)))",
			"(observe (flip (if cloudy 0.1 0.5)) true)", 1),
		LogEvidence: -1.279775, Facts: []Fact{meanOf("result", 0.320388)},
	},
	{
		Name: "burglary", LogEvidence: -6.173418, Effort: 12,
		Expr: `(let [burglary (sample (flip 0.001)) quake (sample (flip 0.002))
			     alarm (sample (flip (if burglary (if quake 0.95 0.94) (if quake 0.29 0.001))))]
			(observe (flip (if alarm 0.9 0.05)) true) (observe (flip (if alarm 0.7 0.01)) true))`,
		Facts: []Fact{meanOf("burglary", 0.284172), meanOf("quake", 0.176067), meanOf("alarm", 0.760692)},
	},
	{
		Name: "poisson sum", HigherOrder: true, LogEvidence: -2.372656,
		Expr: `(let [k (sample (poisson 3)) total (sum (repeatedly k #(sample :x (normal 1 1))))] (observe (normal total 1) 5) total)`,
		Func: func(r *ppl.Run) {
			total := 0.0
			for range int(r.Sample("k", ppl.Poisson(3))) {
				total += r.Sample("x", ppl.Normal(1, 1))
			}
			r.Observe("y", ppl.Normal(total, 1), 5)
			r.Record("result", total)
		},
		Facts: []Fact{meanOf("k", 3.880507), meanOf("result", 4.676775), chanceOf("k", 2, 0.123500)},
	},
	{
		Name: "observation under a branch", LogEvidence: -0.287682, Facts: []Fact{meanOf("heads", 1.0/3)},
		Expr: `(let [heads (sample (flip 0.5))] (when heads (observe (flip 0.5) true)) heads)`,
		Func: func(r *ppl.Run) {
			if r.Sample("heads", ppl.Bernoulli(0.5)) == 1 {
				r.Observe("y", ppl.Bernoulli(0.5), 1)
			}
		},
	},
	{
		Name: "shrinking support", HigherOrder: true, LogEvidence: -1.790023,
		Expr: `(let [n (inc (sample :m (categorical 1 1 1 1))) k (sample (categorical (repeat n 1)))]
				(observe (normal k 1) 2) (>= k n))`,
		Program: "m ~ categorical(1, 1, 1, 1); k ~ categorical(1, m > 0, m > 1, m > 2); obs(normal(k, 1), 2); result := k > m",
		Facts: []Fact{chanceOf("m", 0, 0.080846), chanceOf("m", 3, 0.350719), chanceOf("k", 1, 0.392520),
			chanceOf("k", 3, 0.090582), meanOf("result", 0)},
	},
	{
		Name: "changing family", LogEvidence: -0.824560, Facts: []Fact{meanOf("heads", 0.684973), meanOf("x", 0.602850)},
		Expr: `(let [heads (sample (flip 0.5)) x (sample (if heads (uniform 0 1) (normal 0 1)))] (observe (normal x 0.5) 0.8) x)`,
	},
	{
		Name: "sampled bound", Facts: []Fact{meanOf("x", 0.475), spreadOf("x", 0.475, 0.274747), meanOf("result", 0)},
		Expr: `(let [b (sample (uniform 0.9 1)) x (sample (uniform 0 b))] (> x b))`,
	},
	{
		Name: "no latent", LogEvidence: -3.926155, Facts: []Fact{meanOf("result", 7)},
		Expr:    `(observe (normal 0 1) 0.5) (observe (poisson 3) 2) (observe (flip 0.25) true) 7`,
		Program: "obs(normal(0, 1), 0.5); obs(poisson(3), 2); obs(bernoulli(0.25), 1); result := 7",
	},
	{
		Name: "normal gamma", LogEvidence: -4.650075, Effort: 3,
		Facts:   []Fact{meanOf("tau", 3), spreadOf("tau", 3, 1), meanOf("mu", 1), spreadOf("mu", 1, 0.353553)},
		Expr:    `(let [tau (sample (gamma 8 2)) sd (/ (sqrt tau)) mu (sample (normal 0 sd))] (map #(observe (normal mu sd) %) [1 2]) mu)`,
		Program: "tau ~ gamma(8, 2); mu ~ N(0, 1 / tau); obs(N(mu, 1 / tau), [1, 2])",
	},
	{
		Name: "normal chain", LogEvidence: -2.968245,
		Facts: []Fact{meanOf("a", 1), meanOf("b", 2), spreadOf("a", 1, 0.816497), meanOf("result", 2+1.0/3)},
		Expr:  `(let [a (sample (normal 0 1)) b (sample (normal a 1))] (observe (normal b 1) 3) (* a b))`,
	},
	{
		Name: "mem", LogEvidence: -4.902695,
		Expr: `(def f (mem (fn [name] (sample (normal 0 1)))))
			(map (fn [[name y]] (observe (normal (f name) 1) y)) [[:A 1] [:A 2] [:B -1]])
			[(f :A) (f :B) (> (f :A) (f :B))]`,
		Facts: []Fact{meanOf("result[0]", 1), spreadOf("result[0]", 1, 0.577350), meanOf("result[1]", -0.5), meanOf("result[2]", 0.949826)},
	},
	{
		Name: "mem of coins", Facts: []Fact{chanceOf("result[0]", 1, 0.5), chanceOf("result[0]", 2, 0.25), chanceOf("result[1]", 1, 0)},
		Expr: `(let [f (mem (fn [_] (sample (bernoulli 0.5))))] [(+ (f :A) (f :B)) (+ (f :A) (f :A))])`,
	},
	{
		Name: "chinese restaurant", HigherOrder: true, LogEvidence: -11.224044, Effort: 3,
		Expr: `(defn seat [[sizes dishes] y]
			  (let [table (sample (categorical (conj sizes 1))) new? (= table (count sizes))
			        dish (if new? (let [sd (/ (sqrt (sample :tau (gamma 2 1))))] (normal (sample :m (normal 0 (* 2 sd))) sd))
					(nth dishes table))]
			    (observe dish y)
			    [(assoc sizes table (inc (get sizes table 0))) (assoc dishes table dish)]))
			(count (first (reduce seat [[] []] [-2 -1.5 1.5 2 2.5])))`,
		Facts: []Fact{meanOf("result", 2.628411), chanceOf("result", 2, 0.470986), chanceOf("result", 4, 0.107503)},
	},
}
