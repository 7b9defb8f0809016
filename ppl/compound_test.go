package ppl_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/internal/graph/stable"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// checkEngines holds the gradient, the block of particles and the handler to one another at some points.
func checkEngines(t *testing.T, p *ppl.Program, tolerance float64) {
	t.Helper()
	g, err := (*program.Program)(p).Graph()
	if err == nil {
		err = errors.Wrap(g.Verify(), "verifying")
	}
	if err != nil {
		t.Fatalf("%v\n%v", err, p)
	}
	g = stable.Rewrite(g)
	density, err := engine.NewDensity(g)
	if err != nil {
		t.Fatalf("%v\n%v", err, p)
	}
	scorer, _ := engine.ScorerOf(t.Context(), g)
	const count = 40
	r, points := rand.New(rand.NewPCG(1, 1)), engine.NewPoints(g.Latents, count)
	for _, column := range points.Coordinates {
		for i := range column {
			column[i] = 0.3 * r.NormFloat64()
		}
	}
	if err := scorer.Score(t.Context(), &points, engine.Block{To: count, Placed: count}); err != nil {
		t.Fatal(err)
	}
	near := func(a, b, tolerance float64) bool { return math.Abs(a-b) <= tolerance*(1+math.Abs(b)) }
	u, gradient := make([]float64, g.Latents), make([]float64, g.Latents)
	for i := range count {
		logDensity := density.Gradient(engine.Row(u, points.Coordinates, i), gradient)
		if got := points.LogPrior[i] + points.LogLikelihood[i]; !near(got, logDensity, tolerance) {
			t.Fatalf("a block gives %v and a point %v in\n%v", got, logDensity, p)
		}
		if i > 1 {
			continue
		}
		latents, logLikelihood := point{}, 0.0
		for slot, name := range g.LatentNames() {
			latents[name] = density.Latents()[slot]
		}
		add := func(_ ppl.Site, term float64) error { logLikelihood += term; return nil }
		err := p.Run(t.Context(), ppl.Handler{
			Sample:  func(site ppl.Site, _ ppl.Dist) (float64, error) { return latents[site.Label], nil },
			Observe: func(site ppl.Site, d ppl.Dist, x float64) error { return add(site, d.LogProb(x)) }, Factor: add,
		})
		if err != nil || !near(logLikelihood, density.LogLikelihood, tolerance) {
			t.Fatalf("a handler gives %v and a point %v (%v) in\n%v", logLikelihood, density.LogLikelihood, err, p)
		}
		for k, at := range u {
			const h = 1e-6
			u[k] = at + h
			up := density.At(u)
			u[k] = at - h
			if want := (up - density.At(u)) / (2 * h); !near(gradient[k], want, max(1e-5, 100*tolerance)) {
				t.Fatalf("the derivative in %s is %v, want %v in\n%v", g.LatentNames()[k], gradient[k], want, p)
			}
			u[k] = at
		}
	}
}

const compoundPrelude = "a ~ flat(); s ~ halfflat(); y := [0.5 + i / 10 for i in range(20)]\n"

// over adds a term for each element of the prelude's y.
func over(term func(y float64) float64) (sum float64) {
	for i := range 20 {
		sum += term(0.5 + float64(i)/10)
	}
	return sum
}

type compoundCase struct {
	src    string
	others point // the latents besides a = 1 and s = 2
	want   float64
}

func compoundCases() []compoundCase {
	normal, standard, log := distuv.Normal{Mu: 1, Sigma: 2}, distuv.UnitNormal, math.Log
	weibull, gamma, poisson := distuv.Weibull{K: 2, Lambda: math.E}, distuv.Gamma{Alpha: 2, Beta: 1}, distuv.Poisson{Lambda: 2}
	return []compoundCase{
		{"factor(logcdf(normal(a, s), 0) + sum(logccdf(gamma(s, 1), y)))", nil,
			log(normal.CDF(0)) + over(func(y float64) float64 { return log(gamma.Survival(y)) })},
		{"factor(logcdf(poisson(s), 2.5) + logccdf(ordered_logistic(a, [0, 3]), 0) + logcdf(normal(0, 1), a))", nil,
			log(poisson.CDF(2) * sigmoid(1) * standard.CDF(1))},
		{"fn logcdf(x) { return 2 * x }; fn ode(x) { return x }; factor(logcdf(a) + ode(s))", nil, 4},
		{"obs(truncated(normal(a, s), 0, 3), y)", nil, over(normal.LogProb) - 20*log(normal.CDF(3)-normal.CDF(0))},
		{"obs(truncated(normal(a + y, s), -s, inf), y)", nil,
			over(func(y float64) float64 { return normal.LogProb(0) - log(normal.Survival(-2-y)) })},
		{"for i in range(20) { obs(truncated(normal(a, s), -inf, y[i] + s), y[i]) }", nil,
			over(func(y float64) float64 { return normal.LogProb(y) - log(normal.CDF(y+2)) })},
		{"obs(truncated(poisson(s), 1, inf), [1, 3])", nil, poisson.LogProb(1) + poisson.LogProb(3) - 2*log(1-math.Exp(-2))},
		// The density of a normal 40 sd out, over its tail, is 40 + 1/40 - 2/40^3 + 10/40^5.
		{"obs(truncated(normal(a, s), 81, inf), 81)", nil, log((40 + 1./40 - 2/64e3 + 10/1024e5) / 2)},
		{"x ~ truncated(normal(0, s), a, inf); u ~ truncated(normal(1, s), -inf, x); v ~ truncated(gamma(2, 1), -5, s)",
			point{"x": 3, "u": 2, "v": 1},
			normal.LogProb(4) - log(normal.Survival(2)) + normal.LogProb(2) - log(normal.CDF(3)) + gamma.LogProb(1) - log(gamma.CDF(2))},
		{"x ~ truncated(normal(a, s), [0, -inf, 0], [inf, 2, 2]); u ~ truncated(flat(), a, inf)",
			point{"x[0]": 1, "x[1]": 1, "x[2]": 1, "u": 5},
			3*normal.LogProb(1) - log(normal.Survival(0)*normal.CDF(2)*(normal.CDF(2)-normal.CDF(0)))},
		{"obs(censored(weibull(s, exp(a)), 0, 2), min(y, 2))", nil, over(func(y float64) float64 {
			if y >= 2 {
				return log(weibull.Survival(2))
			}
			return weibull.LogProb(y)
		})},
		{"obs(censored(normal(a, s), 0, 2), [0, 1, 2]); obs(censored(poisson(s), 1, 3), [1, 2, 3])", nil,
			log(normal.CDF(0) * normal.Prob(1) * normal.Survival(2) * poisson.CDF(1) * poisson.Prob(2) * poisson.Survival(2))},
		{"p := s / (s + 1); obs(mixture([p, 1 - p], [normal(a * k, 1 + k * (s - 1)) for k in range(2)]), y)", nil,
			over(func(y float64) float64 { return log(2*standard.Prob(y)/3 + normal.Prob(y)/3) })},
		{"p := s / (s + y); obs(mixture([p, 1 - p], [normal(a, s), gamma(s, 1)]), y)", nil,
			over(func(y float64) float64 { return log((2*normal.Prob(y) + y*gamma.Prob(y)) / (2 + y)) })},
		{"p := sigmoid(a); obs(mixture([p, 1 - p], [0, poisson(s)]), [0, 3]); obs(mixture([p, 1 - p], [0, normal(a, s)]), [0, 3])", nil,
			log((sigmoid(1) + sigmoid(-1)*poisson.Prob(0)) * sigmoid(-1) * poisson.Prob(3) * sigmoid(1) * sigmoid(-1) * normal.Prob(3))},
		{"x ~ mixture([0.5, 0.5], [uniform(a, a + 2), uniform(a + 1, a + 5)])", point{"x": 2.5}, log(0.375)},
		{"x ~ censored(normal(a, s), 0, inf); factor(x + 1)", point{"x.uncensored": -1}, normal.LogProb(-1) + 1},
		{"c ~ ordered(normal(a, s), 3); d ~ ordered(gamma(s, 1), 2); obs(ordered(normal(a, s), 20), y); e ~ ordered(flat(), 2)",
			point{"c[0]": -1, "c[1]": 0, "c[2]": 4, "d[0]": 1, "d[1]": 2, "e[0]": 3, "e[1]": 4},
			log(6*normal.Prob(-1)*normal.Prob(0)*normal.Prob(4)*2*gamma.Prob(1)*gamma.Prob(2)*math.Gamma(21)) + over(normal.LogProb)},
		{"w := [1, s, 1, 0] / (2 + s); obs(multinomial(w), [1, 2, 0, 0]); obs(multinomial(w, 2), [[0, 1, 1, 0]]); " +
			"factor(logpdf(multinomial(1, w), [1, 0, 0, 0]))", nil, log(3. / 16 * 2 / 8 / 4)},
		{"obs(mixture([0.25, 0.75], [mvnormal([a, k], [[s, 1], [1, 3]]) for k in range(2)]), [[y[i], 2] for i in range(20)])", nil,
			over(func(y float64) float64 {
				at, covariance := []float64{y, 2}, mat.NewSymDense(2, []float64{2, 1, 1, 3})
				return log(0.25*math.Exp(normalAt(at, []float64{1, 0}, covariance)) + 0.75*math.Exp(normalAt(at, []float64{1, 1}, covariance)))
			})},
	}
}

func TestCompoundDistributions(t *testing.T) {
	for _, c := range compoundCases() {
		p, at := mustBind(t, compoundPrelude+c.src, nil), point{"a": 1, "s": 2}
		for name, x := range c.others {
			at[name] = x
		}
		wantDensity(t, p, at, c.want)
		wantDensity(t, mustBind(t, p.String(), nil), at, c.want)
		if atomic, _ := p.Atomic(); !strings.Contains(atomic, "uncensored") {
			wantDensity(t, mustBind(t, atomic, nil), at, c.want)
		}
		checkEngines(t, p, 1e-9)
	}
}

func TestLongAndRepeatedOrderedVectors(t *testing.T) {
	checkEngines(t, mustBind(t, "s ~ halfflat(); c ~ ordered(normal(0, 9 * s), 12); for j in range(1, 12) { d[j] ~ ordered(beta(s, 2), j) }", nil), 1e-9)
}

// wantMistake holds a program to an error of a kind, which has a place and says something.
func wantMistake(t *testing.T, src string, data ppl.Data, kind error, want string) {
	t.Helper()
	p, err := ppl.Parse(src, ppl.WithLimits(ppl.Limits{Commands: 50_000}))
	if err == nil {
		_, err = p.Bind(data)
	}
	if placed := new(ppl.Error); !errors.Is(err, kind) || !errors.As(err, &placed) || !strings.Contains(err.Error(), want) {
		t.Errorf("%q: got %v, want %v with %q", src, err, kind, want)
	}
}

func TestMistakesWithCompoundsAreNamedAndPlaced(t *testing.T) {
	for _, c := range []struct {
		src  string
		kind error
		want string
	}{
		{"x ~ truncated(normal(a, 1), 2, 1)", ppl.ErrModel, "line 2, column 5: truncated(normal(a, 1), 2, 1): the lower bound"},
		{"x ~ truncated(exponential(1), -2, -1)", ppl.ErrModel, "exponential has no mass from -2 to -1"},
		{"x ~ truncated(normal(a, -1), 0, 1)", ppl.ErrModel, "the sd of normal must be positive"},
		{"x ~ truncated(a, 0, 1)", ppl.ErrModel, "unknown distribution a"},
		{"x ~ truncated(dirichlet([1, 1]), 0, 1)", ppl.ErrUnsupported, "truncated needs a distribution of one number"},
		{"x := truncated(normal(0, 1), 0, 1)", ppl.ErrModel, "is a distribution, not a procedure"},
		{"obs(truncated(normal(a, 1), 0, 1), y)", ppl.ErrData, "is 1.1, outside the support of truncated(normal)"},
		{"obs(censored(normal(a, 1), 0, 2), 3)", ppl.ErrData, "outside the support of censored(normal)"},
		{"obs(censored(normal(a, 1), 0, [1, 2]), y)", ppl.ErrModel, "a parameter of shape [2], but y has shape [20]"},
		{"factor(logcdf(flat(), a))", ppl.ErrModel, "logcdf needs a proper distribution"},
		{"obs(mixture([0.5, 0.6], [N(a, 1), N(0, 1)]), y)", ppl.ErrModel, "line 2, column 5: mixture([0.5, 0.6], [N(a, 1), N(0, 1)]): " +
			"the weights of a mixture must sum to 1, but sum to 1.1"},
		{"obs(mixture([1.5, -0.5], [N(a, 1), N(0, 1)]), y)", ppl.ErrModel, "must be finite and at least 0, but is -0.5"},
		{"obs(mixture([0.5, 0.5], [N(a, k + 1) for k in range(3)]), y)", ppl.ErrModel, "weights of shape [2] with distributions of shape [3]"},
		{"obs(mixture([1], N(a, 1)), y)", ppl.ErrModel, "a list of distributions"},
		{"obs(mixture([1], [N(a, 1) for k in range(1e9)]), y)", ppl.ErrLimit, "Limits.Commands"},
		{"x ~ " + strings.Repeat("truncated(", 10) + "N(a, 1)" + strings.Repeat(", 0, 1)", 10), ppl.ErrLimit, "too many parts"},
		{"c ~ ordered(poisson(s), 3)", ppl.ErrModel, "needs a continuous distribution"},
		{"c ~ ordered(N(y, 1), 20)", ppl.ErrModel, "its parameters cannot be arrays"},
		{"c ~ ordered(N(0, 1), 0)", ppl.ErrModel, "a size that is a whole number from 1"},
		{"c ~ ordered(N(0, 1), 1e9)", ppl.ErrLimit, "Limits.Commands"},
		{"obs(ordered(N(a, 1), 2), [2, 1])", ppl.ErrData, "outside the support"},
		{"obs(multinomial([0.5, 0.4]), [1, 2])", ppl.ErrModel, "sum to 1, but the least is 0.4 and the sum is 0.9"},
		{"obs(multinomial([0.5, 0.5], 4), [1, 2])", ppl.ErrData, "has a total of 4, but its counts sum to 3"},
		{"obs(multinomial([0.5, 0.5]), [1, 2, 3])", ppl.ErrModel, "a parameter of shape [2], but [1, 2, 3] has shape [3]"},
		{"k ~ multinomial([0.5, 0.5])", ppl.ErrModel, "write multinomial(weights, total)"},
	} {
		wantMistake(t, compoundPrelude+c.src, nil, c.kind, c.want)
	}
}
