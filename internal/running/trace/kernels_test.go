package trace

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

func parse(t *testing.T, src string) *ppl.Expr {
	t.Helper()
	e, err := ppl.ParseExpr(src)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// In this model the support of b depends on a, and c exists only if b is 1.
const changing = `(let [a (sample (bernoulli 0.4)) b (sample (categorical (if (= a 1) [0 1 2] [3 1])))
	c (if (= b 1) (sample (binomial 2 0.3)) 1)]
	(factor (* 0.5 b)) (factor (- a c)))`

// changingStates returns each state of that model with its log prior and terms.
func changingStates() map[[3]float64][3]float64 {
	states := map[[3]float64][3]float64{
		{0, 0, -1}: {math.Log(0.6 * 0.75), 0, -1},
		{1, 2, -1}: {math.Log(0.4 * 2 / 3), 1, 0},
	}
	for c, p := range []float64{0.49, 0.42, 0.09} {
		states[[3]float64{0, 1, float64(c)}] = [3]float64{math.Log(0.6 * 0.25 * p), 0.5, float64(-c)}
		states[[3]float64{1, 1, float64(c)}] = [3]float64{math.Log(0.4 / 3 * p), 0.5, float64(1 - c)}
	}
	return states
}

func stateOf(t *Trace) [3]float64 {
	s := [3]float64{-1, -1, -1}
	for i, c := range t.Choices {
		s[i] = c.Value
	}
	return s
}

func uniformGuide() Guide {
	return func(_ ppl.Site, prior ppl.Dist, _ []Choice) Distribution { return ppl.Categorical(1, 2, 1) }
}

// From exact draws of the target, as many steps must go from one state to another
// as come back.
func TestKernelsAreInDetailedBalance(t *testing.T) {
	kernels := map[string]Kernel{
		"resimulate": Resimulate(nil), "resimulate some": Resimulate(Named("a", "c")), "block": ResimulateBlock(Named("a", "c")),
		"prefix": Prefix(nil), "walk": RandomWalk(nil, 0), "fixed walk": RandomWalk(Named("c"), 1), "single site": SingleSite(nil),
		"gibbs": Gibbs(nil), "block gibbs": BlockGibbs(Named("a", "b")), "prior": Independent(nil), "guided": Independent(uniformGuide),
		"mixture": Mixture(Gibbs(Named("a")), Prefix(Named("b"))),
	}
	for _, target := range []struct {
		Target
		powers [2]float64
	}{{nil, [2]float64{1, 1}}, {Tempered(0.3), [2]float64{0.3, 0.3}}, {FirstTerms(1), [2]float64{1, 0}}} {
		for name, kernel := range kernels {
			c := NewChain(t.Context(), parse(t, changing), par.Rand(1, 0))
			c.KeepTerms = target.Target != nil
			c.SetTarget(target.Target)
			flows, moved := map[[2][3]float64]float64{}, 0
			for state, logs := range changingStates() {
				var start Trace
				must(t, c.Replay(&start, func(site ppl.Site) (float64, bool) { return state[site.Label[0]-'a'], true }, nil))
				for range int(8000 * math.Exp(logs[0]+target.powers[0]*logs[1]+target.powers[1]*logs[2])) {
					c.Reset(&start)
					must(t, kernel(c))
					if to := stateOf(c.Current()); to != state {
						flows[[2][3]float64{state, to}]++
						moved++
					}
				}
			}
			for move, n := range flows {
				if back := flows[[2][3]float64{move[1], move[0]}]; math.Abs(n-back) > 5*math.Sqrt(n+back) {
					t.Errorf("%s at powers %v: %v steps %v, and %v back", name, target.powers, n, move, back)
				}
			}
			if moved < 200 {
				t.Errorf("%s moved only %d times", name, moved)
			}
		}
	}
}

// A chain reuses scores, and on an Expr whole stretches of a run. After every step
// its state must be what a plain run with those choices gives.
func TestAChainsStateMatchesAPlainRun(t *testing.T) {
	const step = "(defn step [x y] (let [z (sample (normal (* 0.5 x) 1))] (observe (normal z 1) y) z))"
	for _, src := range []string{
		changing,
		step + "(observe (normal 0 1) 1) (reduce step 0 (range 40))",
		step + "(def drift (sample (normal 0 1))) (reduce (fn [x y] (step (+ x drift) y)) 0 (range 6))",
		step + "(defn down [n] (if (< n 1) 0 (+ (step 0 1) (down (dec n))))) (down 25)",
		step + "(def f (mem #(step % 1))) (map (fn [_] (f (sample (poisson 1)))) (range 8))",
		step + "(map (fn [y] (if (sample (flip 0.5)) (step 0 y) (do (factor -1) nil))) (range 30))",
		step + "(loop [x 0] (if (sample (flip 0.8)) (recur (step x 0)) (observe (normal x 1) 1)))",
	} {
		e := parse(t, src)
		for _, model := range []ppl.Model{e, struct{ ppl.Model }{e}} {
			for _, keepTerms := range []bool{false, true} {
				c, kernel := NewChain(t.Context(), model, par.Rand(2, 0)), Mixture(SingleSite(nil), SingleSite(nil), Resimulate(nil), Gibbs(nil))
				c.KeepTerms, c.Adapting = keepTerms, true
				must(t, c.Start())
				var plain Trace
				for range 250 {
					must(t, kernel(c))
					got := c.Current()
					must(t, c.Replay(&plain, got.Value, nil))
					if !(math.Abs(got.LogPrior-plain.LogPrior)+math.Abs(got.LogLikelihood-plain.LogLikelihood) < 1e-8) || !slices.Equal(got.Terms, plain.Terms) ||
						!slices.Equal(got.Records, plain.Records) || len(got.Choices) != len(plain.Choices) {
						t.Fatalf("%s:\ngot  %v\nwant %v", src, got, plain)
					}
				}
			}
		}
	}
}

func TestAProposalOnAMarkovModelRunsOnlyAFewSteps(t *testing.T) {
	calls := 0
	e, err := ppl.ParseExpr("(reduce (fn [x y] (let [z (sample (normal x 1))] (observe (normal (counted z) 1) y) z)) 0 (range 500))",
		ppl.WithUnary("counted", func(x float64) float64 { calls++; return x }, nil))
	must(t, err)
	c, kernel := NewChain(t.Context(), e, par.Rand(1, 0)), RandomWalk(nil, 0.5)
	must(t, c.Start())
	for step := range 2000 {
		if must(t, kernel(c)); step == 999 {
			calls = 0
		}
	}
	if calls > 5000 {
		t.Errorf("1,000 steps made %d observations", calls)
	}
}

func TestATargetMayLeaveOutAnImpossibleObservation(t *testing.T) {
	c := NewChain(t.Context(), parse(t, "(let [x (sample (normal 0 1))] (observe (normal x 1) 2) (factor ##-Inf) (sample (normal 0 1)))"), par.Rand(1, 0))
	if c.KeepTerms = true; !errors.Is(c.Start(), fault.ErrZeroWeight) {
		t.Error("the posterior has no start")
	}
	c.SetTarget(FirstTerms(1))
	must(t, c.Start())
	sum, kernel := 0.0, SingleSite(nil)
	for range 10_000 {
		must(t, kernel(c))
		sum += c.Current().Choices[0].Value
	}
	if math.Abs(sum/10_000-1) > 0.15 {
		t.Errorf("the mean is %v", sum/10_000)
	}
}

func TestBlockGibbsNeedsFiniteChoices(t *testing.T) {
	c := NewChain(t.Context(), parse(t, "(sample :n (poisson 3))"), par.Rand(1, 0))
	must(t, c.Start())
	if err := BlockGibbs(nil)(c); fmt.Sprint(err) != "line 1, column 1: Gibbs sampling needs a discrete choice of at most 1024 values, and n is from poisson(3)" {
		t.Error(err)
	}
}

func TestARunsLengthIsCapped(t *testing.T) {
	for _, c := range []struct {
		values, rows int
		maxMemory    int64
		allowed      bool
	}{{2_000_000, 1, 0, true}, {2_000_001, 1, 0, false}, {2_000_001, 1, 16 << 30, true}, {60_000, 10_000, 0, false}} {
		if err := CheckLength(c.values, c.rows, c.maxMemory); errors.Is(err, fault.ErrLimit) == c.allowed {
			t.Errorf("%+v: %v", c, err)
		}
	}
	r := NewRunner(t.Context(), parse(t, "(defn f [] (+ (sample (normal 0 1)) (f))) (f)"), par.Rand(1, 0))
	if r.Rows = 1_000_000; !errors.Is(r.Generate(new(Trace), nil), fault.ErrLimit) {
		t.Error("an endless run must pass the cap")
	}
}
