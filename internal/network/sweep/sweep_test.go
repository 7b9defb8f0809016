package sweep

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func untrained(t *testing.T) *Network {
	t.Helper()
	n, err := New(Architecture{[]int{8}, []string{"abs", "exp", "mm", "nl", "rosenbrock", "sigmoid", "square", "tanh"}}, 1)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func graphOf(t *testing.T, class gen.Class, seed int) (*ppl.Program, *ir.Graph) {
	t.Helper()
	p, err := class.Sample(par.Rand(1, seed))
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	return p, g
}

func simulated(t *testing.T, src string) gen.Class {
	t.Helper()
	class, err := gen.Template("data y\n"+src, nil)
	if err != nil {
		t.Fatal(err)
	}
	return class
}

func TestGridFindsNarrowAndDistantPeaks(t *testing.T) {
	for _, c := range []struct{ centre, sd float64 }{{0.3, 1}, {1.234, 1e-3}, {-2.71, 1e-7}, {77, 0.01}, {3e4, 2}} {
		var s scratch
		var g grid
		peak := []factor{{form: form{-c.centre / c.sd, []term{{0, 1 / c.sd}}}}}
		ok := g.integrate(&s, func(x []float64) (values, ceilings []float64) {
			e := evaluator{&s, &table{x}}
			return e.logProduct(peak, false), e.logProduct(peak, true)
		}, &fine, math.Inf(-1))
		spread := 1 + c.sd*c.sd
		want := math.Log(c.sd*math.Sqrt(2*math.Pi/spread)) - c.centre*c.centre/(2*spread)
		slices := g.summarise(&s)
		mean := vec.Dot(slices.mass[:], slices.mean[:])
		if !ok || math.Abs(g.logIntegral-want) > 0.05 || math.Abs(mean-c.centre/spread) > 0.05*c.sd {
			t.Errorf("%v: log integral %v and mean %v, want %v and %v", c, g.logIntegral, mean, want, c.centre/spread)
		}
	}
}

func TestLossGradient(t *testing.T) {
	var lesson Lesson
	n, r := untrained(t), par.Rand(1, 0)
	for seed := 0; lesson.Len() < 300; seed++ {
		_, g := graphOf(t, gen.Structures(6), seed)
		if err := lesson.Add(t.Context(), n, g, r); err != nil {
			t.Fatal(err)
		}
	}
	for i := 0; i < lesson.Len(); i += 30 {
		var out, gradient, ignored [outputs]float32
		for k := range claims {
			out[k] = float32(0.3*r.NormFloat64()) - 0.1*float32(math.Abs(float64(k%bins-k/bins*bins/components)))
		}
		loss := func(gradient []float32) float64 {
			lesson.used = 0
			return lesson.examples[i].loss(out[:], gradient, &lesson.scratch)
		}
		// Narrow components keep clear of the bound, where the gradient is one-sided.
		var d decoding
		d.set(&lesson.examples[i].summary, out[:])
		for k, variance := range d.variance {
			out[claims+k] = float32(min(0.2, math.Log(0.9/math.Sqrt(variance))))
		}
		loss(gradient[:])
		for k, x := range out {
			const h = 1.0 / 4096
			out[k] = x + h
			above := loss(ignored[:])
			out[k] = x - h
			want := (above - loss(ignored[:])) / (2 * h)
			out[k] = x
			if math.Abs(float64(gradient[k])-want) > 1e-5+0.01*math.Abs(want) {
				t.Fatalf("example %d, output %d: gradient %v, want %v", i, k, gradient[k], want)
			}
		}
	}
}

// The columns, the columns with given values, and the sites are three routes to
// one density.
func TestRoutesAgreeOnTheDensity(t *testing.T) {
	n, kinds := untrained(t), map[string]bool{}
	for seed := range 150 {
		p, g := graphOf(t, gen.Mixture(gen.Structures(8), gen.Structures(8), gen.Structures(8), gen.Cluster()), seed)
		q, err := n.Propose(t.Context(), g)
		if err != nil {
			t.Fatal(err)
		}
		kinds[fmt.Sprint(len(q.modes) > 1, q.Local())] = true
		for _, c := range q.modes[0].conditionals {
			kinds[fmt.Sprintf("%T", c.shape)] = true
		}
		drawn, _ := q.Plan(g).Run(t.Context(), engine.Job{Runs: 3, Densities: true})
		given, _ := q.Plan(g).Run(t.Context(), engine.Job{Runs: 3, Densities: true, Given: drawn.Latents})
		for i, want := range drawn.LogQ {
			var history sampler.History
			slot, sum := 0, 0.0
			err := p.Run(t.Context(), ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
				x := drawn.Latents[slot][i]
				sum += q.Propose(site, prior, history).LogProb(x)
				history, slot = history.With(site, x), slot+1
				return x, nil
			}})
			if err != nil || !(math.Abs(sum-want) < 1e-6 && math.Abs(given.LogQ[i]-want) < 1e-9) {
				t.Fatalf("log q is %v as drawn, %v as given and %v by sites, with error %v, in\n%v",
					want, given.LogQ[i], sum, err, p)
			}
		}
	}
	for _, kind := range []string{
		"<nil>", "*sweep.ridge", "*sweep.pair", "*sweep.gate", "*sweep.tangent", "true true", "false false",
	} {
		if !kinds[kind] {
			t.Errorf("no program had %s", kind)
		}
	}
}

func TestWorkIsLinearInLength(t *testing.T) {
	for name, src := range map[string]string{
		"chain": `x[0] ~ normal(0, 1); for i in range(1, %d) { x[i] ~ normal(x[i-1], 1); obs(normal(x[i], 1), y[i]) }`,
		"nonlinear chain": `x[0] ~ normal(0, 1)
			for i in range(1, %d) { x[i] ~ normal(tanh(x[i-1]), 1); obs(normal(abs(x[i]), 1), y[i]) }`,
		"binary tree": `x[0] ~ normal(0, 1)
			for i in range(1, %d) { x[i] ~ normal(nl(x[floor((i-1) / 2)]), 1); obs(normal(x[i], 1), y[i]) }`,
		"running total": `x[0] := 0
			for i in range(1, %d) { e[i] ~ normal(0, 1); x[i] := x[i-1] + e[i]; obs(normal(x[i], 1), y[i]) }`,
		"one sum": `for i in range(0, %[1]d) { e[i] ~ normal(0, 1) }
			obs(normal(tanh(sum(e[i] for i in range(0, %[1]d))), 1), y)`,
		"regression": `a ~ normal(1, 1); b ~ normal(0, 1); c ~ normal(0, 1)
			for i in range(0, %d) { obs(normal(a * tanh(b + sin(i)) + c, 1), y[i]) }`,
	} {
		work := func(length int) float64 {
			_, g := graphOf(t, simulated(t, fmt.Sprintf(src, length)), 0)
			n := untrained(t)
			s := sweeper{algebra: &algebra{budget: utmostWork, ctx: t.Context()}, workspace: n.borrow()}
			s.prepare(g, writtenOrder(g))
			s.record = func(*grid, *summary) {} // stops it after one nonlinear sweep
			s.run(0)
			return float64(s.work)
		}
		if short, long := work(100), work(800); long > 9*short {
			t.Errorf("%s: %v terms for 100 steps, and %v for 800", name, short, long)
		}
	}
}

func TestDenseProgramIsRefusedAtTheBudget(t *testing.T) {
	_, g := graphOf(t, simulated(t, `for k in range(0, 20) { b[k] ~ normal(0, 1) }
		for i in range(0, 20) { obs(normal(sum(b[k] * sin(i * k + 1) for k in range(0, 20)), 1), y[i]) }`), 0)
	for _, budget := range []int{10, 6000} {
		if _, err := untrained(t).sweep(t.Context(), g, writtenOrder(g), budget, nil); err == nil {
			t.Errorf("a budget of %d was enough", budget)
		}
	}
}

func TestSweepStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, g := graphOf(t, simulated(t,
		`x[0] ~ normal(0, 1); for i in range(1, 50) { x[i] ~ normal(x[i-1], 1); obs(normal(abs(x[i]), 1), y[i]) }`), 0)
	fits := 0
	if q, err := untrained(t).propose(ctx, g, func(*grid, *summary) { fits++; cancel() }); q != nil ||
		err != context.Canceled || fits != 1 {
		t.Errorf("got %v after %d fits", err, fits)
	}
}

func TestEMRecoversTwoSeparateModes(t *testing.T) {
	// The first 18 slices are one normal, and the rest another.
	var s summary
	for j := range bins {
		s.mass[j], s.mean[j], s.variance[j] = 0.8/18, -1, 0.01
		if j >= 18 {
			s.mass[j], s.mean[j], s.variance[j] = 0.2/6, 2, 0.04
		}
	}
	right := 0.0
	for _, c := range s.fitByEM(30, new(scratch)) {
		if c.mean > 0 {
			right += c.weight
		}
		if c.weight > leastWeight && math.Hypot(c.mean+1, c.sd-0.1) > 1e-6 && math.Hypot(c.mean-2, c.sd-0.2) > 1e-6 {
			t.Errorf("%+v is neither mode", c)
		}
	}
	if math.Abs(right-0.2) > 1e-6 {
		t.Errorf("the second mode has the weight %v, not 0.2", right)
	}
}
