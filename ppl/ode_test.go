package ppl_test

import (
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const odePrelude = `a ~ flat(); k ~ halfflat(); times := [i / 4 for i in range(12)]
fn decay(t, x, rate) { return -rate * x }
fn spring(t, s, k) { return [s[1], -k^2 * s[0]] }
`

// odeCases have a = 1 and k = 2.
func odeCases() []compoundCase {
	exp := math.Exp
	return []compoundCase{
		{"x := ode(decay, a, 0, times, k); factor(x[0] + x[4] + len(x))", nil, 1 + exp(-2) + 12},
		{"s := ode(spring, [a, 0], 0, times, k); factor(s[11][0] + s[2][1])", nil, math.Cos(5.5) - 2*math.Sin(1)},
		{"x := ode(decay, [a, 2], -k, [0, 0, 1], 1); factor(sum(x))", nil, 6*exp(-2) + 3*exp(-3)},
		{"fn forced(t, x, c) { return c[0] * cos(c[1] * t) }; factor(ode(forced, 0, 0, [3], [a, k])[0])", nil, math.Sin(6) / 2},
		{"fn growth(t, x, r) { return r * x * (1 - x) }; factor(sum(ode(growth, sigmoid(-a), 0, [0.5, 2], k)))", nil, 0.5 + sigmoid(3)},
		{"fn chain(t, x, A) { return A @ x }; s := ode(chain, [a, 0], 0, [1], [[-k, 0], [k, -1]]); factor(s[0][1])", nil, 2 * (exp(-1) - exp(-2))},
		{"fn still(t, x) { return [1, x[0]] }; factor(ode(still, [a, k], 0, [2])[0][1])", nil, 2 + 2 + 2},
		{"factor(a * ode(decay, 1, 0, times, 2)[4] + len(ode(decay, a, 0, [], k)))", nil, exp(-2)},
		// Each patient has a rate and times of their own.
		{"for j in range(1, 10) { x := ode(decay, a^2, 0, [i / j for i in range(j + 1)], k / j); factor(log(x[j])) }", nil, -2 * 7129. / 2520},
		// Each dose starts where the last one ended.
		{"x[0] := 0; for d in range(12) { x[d + 1] := ode(decay, x[d] + a, d, [d + 1], k)[0] }; factor(x[12])", nil, (1 - exp(-24)) / (exp(2) - 1)},
	}
}

func TestEquationsHaveTheirSolutions(t *testing.T) {
	for _, c := range odeCases() {
		for _, solver := range []string{"ode(", "ode_stiff("} {
			p := mustBind(t, odePrelude+strings.ReplaceAll(c.src, "ode(", solver), nil)
			if got, err := mustBind(t, p.String(), nil).LogDensity(point{"a": 1, "k": 2}); err != nil || !(math.Abs(got-c.want) < 2e-5) {
				t.Errorf("%s%s: got %v, %v; want %v", solver, c.src, got, err, c.want)
			}
			checkEngines(t, p, 1e-6)
		}
	}
}

func TestToleranceSetsTheError(t *testing.T) {
	for _, solver := range []string{"ode_tol", "ode_stiff_tol"} {
		p := mustBind(t, odePrelude+"factor("+solver+"(spring, [a, 0], 0, [3], 1e-11, 1e-11, 1e5, k)[0][0])", nil)
		if got, _ := p.LogDensity(point{"a": 1, "k": 2}); !(math.Abs(got-math.Cos(6)) < 1e-10) {
			t.Errorf("%s gives %v, want %v", solver, got, math.Cos(6))
		}
	}
}

// The reference is Hairer and Wanner's, for Robertson's reactions at t = 40.
func TestTheStiffSolverTakesWhatTheOtherCannot(t *testing.T) {
	const src = `a ~ flat(); b ~ flat()
		fn reactions(t, y, k) { return [-k[0] * y[0] + k[2] * y[1] * y[2], k[0] * y[0] - k[2] * y[1] * y[2] - k[1] * y[1]^2, k[1] * y[1]^2] }
		y := ode_stiff(reactions, [1, 0, 0], 0, [40, 4e10], [0.04 * exp(a), 3e7 * exp(b), 1e4])
		factor(y[0][0] + 1e4 * y[0][1] + y[1][2])`
	p, want := mustBind(t, src, nil), 0.7158270687+1e4*9.185534765e-6+1
	if got, _ := p.LogDensity(point{"a": 0, "b": 0}); !(math.Abs(got-want) < 1e-5) {
		t.Errorf("got %v, want %v", got, want)
	}
	checkEngines(t, p, 1e-6)
	if got, _ := mustBind(t, strings.Replace(src, "ode_stiff", "ode", 1), nil).LogDensity(point{"a": 0, "b": 0}); !math.IsInf(got, -1) {
		t.Errorf("the explicit solver gives %v", got)
	}
}

// x' = x² from a has no solution past t = 1/a.
func TestFailuresOfTheSolverAreCounted(t *testing.T) {
	p := mustBind(t, "fn f(t, x) { return x^2 }; a ~ uniform(0, 2); obs(normal(atan(ode(f, a, 0, [1])[0]), 5), 0)", nil)
	draws, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 400})
	if err != nil {
		t.Fatal(err)
	}
	if failed := draws.Stats().Invalid; failed < 150 || failed > 250 {
		t.Errorf("%d of 400 runs failed, want about half", failed)
	}
}

func TestMistakesWithEquationsAreNamedAndPlaced(t *testing.T) {
	for _, c := range []struct {
		src  string
		kind error
		want string
	}{
		{"x := ode(decay, a, 0, [1, 3, 2], k)", ppl.ErrModel, "line 4, column 23: the times of ode are out of order"},
		{"x := ode(decay, a, 1, times, k)", ppl.ErrModel, "element 0 of times is 0, after 1"},
		{"x := ode(decay, a, 0, [k], k)", ppl.ErrUnsupported, "depend on a draw"},
		{"x := ode(decay, a, 0, 1, k)", ppl.ErrModel, "ode needs a vector, but 1 has one number"},
		{"x := ode(spring, [a, 0, 0], 0, times, k)", ppl.ErrModel, "spring returns shape [2], but the state that ode gives it has shape [3]"},
		{"x := ode(decay, a, 0, times)", ppl.ErrModel, "decay takes 3 argument(s), but ode gives it 2"},
		{"x := ode(k, a, 0, times)", ppl.ErrModel, "needs the name of an fn"},
		{"x := ode(decay, a)", ppl.ErrModel, "at least 4 arguments"},
		{"x := ode_tol(decay, a, 0, times, k, 1, 1, k)", ppl.ErrModel, "a tolerance must be one positive number"},
		{"x := ode_tol(spring, [1, 0], 0, [100], 1e-9, 1e-9, 10, 2)", ppl.ErrModel, "the solver failed"},
		{"x := ode(decay, [a for i in range(300)], 0, times, k)", ppl.ErrLimit, "from 1 to 256 states"},
		{"fn f(t, x) { return ode(decay, x, 0, [1], 1)[0] }; x := ode(f, a, 0, times)", ppl.ErrUnsupported, "cannot solve another"},
	} {
		wantMistake(t, odePrelude+c.src, nil, c.kind, c.want)
	}
}
