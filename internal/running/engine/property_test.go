package engine_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/graph/stable"
	"github.com/metappl/metappl/internal/graph/strength"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// author writes random programs over testData, whose values stay moderate.
type author struct {
	*rand.Rand
	text strings.Builder
	// series holds the arrays that have an element for each row of the data.
	series []string
	names  int
}

func (a *author) oneOf(options ...string) string { return options[a.IntN(len(options))] }

func (a *author) fresh() string {
	a.names++
	return fmt.Sprint("v", a.names)
}

// expr returns an expression in the leaves.
func (a *author) expr(depth int, leaves []string) string {
	if depth == 0 {
		return a.oneOf(leaves...)
	}
	form := a.oneOf("($ + $) / 2", "($ - $) / 2", "0.4 * $ + 0.3 * $", "tanh($) * $", "$ / (1 + $^2)", "sqrt(1 + $^2) / 2", "sin($)", "-$",
		"(logaddexp($, $) - 0.7)", "sigmoid(c) * $", "0.5 * $", "(if (a > 0.1) $ else $)", "(logpdf(cauchy($, 1 + s), 0.5) / 4)")
	for range strings.Count(form, "$") {
		form = strings.Replace(form, "$", "("+a.expr(a.IntN(depth), leaves)+")", 1)
	}
	return form
}

func (a *author) rowLeaves() []string {
	leaves := []string{"a", "c", "x[t]", "y[t]", "e[g[t]]", "0.3", "(if (b[t] == 1) a else x[t])", "sum(e[k] for k in range(g[t])) / 2"}
	for _, name := range a.series {
		leaves = append(leaves, name+"[t]", name+"[n - 1 - t]", name+"[1]")
	}
	return leaves
}

// define returns a statement that draws or computes a target from a value.
func (a *author) define(target, value string) string {
	form := a.oneOf("@ := $", "@ := $", "@ := $", "@ ~ normal($, 0.5)", "@ ~ uniform($ - 1, $ + s / (1 + s))")
	return strings.NewReplacer("@", target, "$", value).Replace(form) + "\n"
}

func (a *author) plate() {
	name := a.fresh()
	fmt.Fprintf(&a.text, "for t in range(n) {\n%s}\n", a.define(name+"[t]", a.expr(2, a.rowLeaves())))
	a.series = append(a.series, name)
}

// recurrence writes some series that read each other's past.
func (a *author) recurrence() {
	names, lags := []string{a.fresh(), a.fresh()}[:1+a.IntN(2)], 1+a.IntN(2)
	var past []string
	for _, name := range names {
		for lag := range lags {
			a.text.WriteString(a.define(fmt.Sprintf("%s[%d]", name, lag), a.oneOf("a", "0.2", "y[0]")))
			past = append(past, fmt.Sprintf("%s[t - %d]", name, lag+1))
		}
		if a.IntN(3) == 0 {
			past = append(past, fmt.Sprintf(a.oneOf("%s[floor(t / 2)]", "%s[0]", "(if (t > 3) %s[t - 4] else 1)",
				"sum(%s[k] for k in range(max(t - 12, 0), t)) / 12"), name))
		}
	}
	fmt.Fprintf(&a.text, "for t in range(%d, n) {\nm := %s\n", lags, a.expr(1, past))
	for _, name := range names {
		a.text.WriteString(a.define(name+"[t]", "0.5 * "+a.expr(2, append(past, "m"))+" + 0.5 * "+a.expr(1, a.rowLeaves())))
		past = append(past, name+"[t]")
	}
	a.text.WriteString(a.oneOf("", "obs(normal(m, s), y[t])\n", "factor(-"+names[0]+"[t - 1]^2)\n") + "}\n")
	a.series = append(a.series, names...)
}

// grid writes a recurrence with a loop inside it, or one inside a plate.
func (a *author) grid() {
	name, width := a.fresh(), a.oneOf("2", "10")
	step := a.expr(2, []string{"@[t - 1][k]", "@[t - 1][k]", "x[t] * k / 9", "a"})
	form := a.oneOf(
		"for k in range(W) { @[0][k] := e[k % 3] }; for t in range(1, n) { for k in range(W) { D } }",
		"for t in range(n) { for k in range(W) { @[t][k] := if (t == 0) c else S / 2 + sum(@[t - 1][j] for j in range(W)) / 30 } }",
		"for t in range(n) { @[t][0] := y[t] * a; for k in range(1, W) { @[t][k] := tanh(@[t][k - 1] + if (t > 0) S else 0) } }",
		"for k in range(W) { @[0][k] ~ normal(0, 1); for t in range(1, n) { D } }")
	form = strings.NewReplacer("W", width, "S", "("+step+")", "D", a.define("@[t][k]", step)).Replace(form)
	last := a.fresh()
	fmt.Fprintf(&a.text, "%s\nfor t in range(n) { %s[t] := %s[t][1] }\n", strings.ReplaceAll(form, "@", name), last, name)
	a.series = append(a.series, last)
}

// arrays writes a series by way of arrays, functions and ifs.
func (a *author) arrays() {
	name, width := a.fresh(), a.oneOf("2", "3", "10")
	form := a.oneOf(
		"@w ~ dirichlet([1 + s + k for k in range(W)]); @ := [[sin(k * x[t]) for k in range(W)] for t in range(n)] @@ @w",
		"@b ~ mvnormal([a * k for k in range(W)], [[s * exp(-abs(j - k) / 2) for j in range(W)] for k in range(W)])\n"+
			"for t in range(n) { @[t] := tanh(@b[t % W]) }",
		"for j in range(3) { @b[j] ~ mvnormal_cholesky([a, c], [[s, 0], [c, 1]]) }; for t in range(n) { @[t] := dot(@b[g[t]], [1, x[t]]) / 4 }",
		"fn f@(v, p) { r[0] := v[0]; for i in range(1, len(v)) { r[i] := v[i] + p * r[i - 1] }; return r }; @ := f@(a * x, sigmoid(c) / 2)",
		"for t in range(n) { v := [S + k / 9 for k in range(g[t] * W + 1)]; @[t] := (logsumexp(v) - max(v) + softmax(v)[0] + prod(tanh(v))) / 4 }",
		"for t in range(n) { if b[t] { v := [a, S] } else { v := x[t] * [c, 1, s] }; @[t] := mean(v) }",
		"for t in range(n) { if a > x[t] { v := S; factor(-v^2) } else { v := c }; @[t] := v }",
		"@r[0] := a; for t in range(1, n) while t < 15 * s { @r[t] := @r[t - 1] / 2 + S; factor(-@r[t]^2) }; @ := @r * 1",
		"@L ~ lkj_cholesky(W, 1 + s); @b ~ mvnormal_cholesky(a, diag([s for k in range(W)]) @@ @L); @ := [tanh(@b[t % W]) for t in range(n)]",
		"@K := gp_matern52([k for k in range(W)], s, 1 + c^2) + diag([1 for k in range(W)]); @b ~ multi_studentt(3 + s, 0, @K)\n"+
			"@ := x * tanh(solve(@K, @b)[1]) + logdet(@K) / 20; obs(ordered_logistic(@, [a, a + s]), g); obs(categorical_logit(e), g)",
		"@ := cumsum(a * x + y) / n + sd(e)")
	form = strings.NewReplacer("W", width, "S", "("+a.expr(1, a.rowLeaves())+")", "@@", "@", "@", name).Replace(form)
	// A comprehension's counter must not be in use.
	a.text.WriteString(strings.ReplaceAll(form, "sum(e[k] for k in", "sum(e[i] for i in") + "\n")
	a.series = append(a.series, name)
}

func randomProgram(r *rand.Rand) string {
	a := author{Rand: r}
	a.text.WriteString(prelude)
	for range 1 + r.IntN(2) {
		[]func(){a.plate, a.recurrence, a.recurrence, a.recurrence, a.grid, a.arrays, a.arrays}[r.IntN(7)]()
	}
	score := a.oneOf("obs(normal($, s), y[t])", "obs(bernoulli_logit($), b[t])", "factor(-($)^2)", "obs(poisson_log($), g[t])")
	mean := a.series[len(a.series)-1] + "[t] + " + a.expr(1, a.rowLeaves())
	fmt.Fprintf(&a.text, "for t in range(n) { %s }\n", strings.ReplaceAll(score, "$", mean))
	return a.text.String()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// forms returns a bound graph before and after each pass, and with its
// recurrences written out, which owes nothing to the regions.
func forms(t *testing.T, g *ir.Graph) map[string]*ir.Graph {
	pruned, _ := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() })
	all := map[string]*ir.Graph{
		"bound": g, "written": must(g.Unrolled(t.Context())), "flat": must(g.Flat()), "pruned": pruned, "reduced": g.Reduced(),
		"pruned and flat": must(pruned.Flat()), "reduced and flat": must(g.Reduced().Flat()), "stable": stable.Rewrite(g),
		"cheapest": strength.Reduce(g),
	}
	if len(all["flat"].Nodes) < 300 {
		all["canonical"] = all["flat"].Canonical()
	}
	return all
}

// byName returns values, which are by the slots of from, by the slots of to.
func byName(values []float64, from, to *ir.Graph) []float64 {
	named, moved := map[string]float64{}, make([]float64, len(values))
	for slot, name := range from.LatentNames() {
		named[name] = values[slot]
	}
	for slot, name := range to.LatentNames() {
		moved[slot] = named[name]
	}
	return moved
}

// checkAgreement compares the handler, the column engine and the gradient at a random point.
func checkAgreement(t *testing.T, p *ppl.Program, r *rand.Rand) {
	t.Helper()
	g, d := graphOf(t, p)
	u, gradient, direction := make([]float64, d.Dim()), make([]float64, d.Dim()), make([]float64, d.Dim())
	for i := range u {
		u[i], direction[i] = r.NormFloat64()/2, r.NormFloat64()
	}
	along := func(h float64) float64 { return d.At(floats.AddScaledTo(make([]float64, len(u)), u, h, direction)) }
	const h = 1e-6
	slope, logDensity := (along(h)-along(-h))/(2*h), d.Gradient(u, gradient)
	if got := floats.Dot(gradient, direction); math.IsInf(logDensity, 0) || !near(got, slope, 1e-4) {
		t.Fatalf("%s\nlog density %v with slope %v, want slope %v", p, logDensity, got, slope)
	}
	latents, at := slices.Clone(d.Latents()), map[string]float64{}
	for slot, name := range g.LatentNames() {
		at[name] = latents[slot]
	}
	handler := must(p.LogDensity(at))
	for name, form := range forms(t, g) {
		if err := form.Verify(); err != nil {
			t.Fatalf("%s\n%s: %v", p, name, err)
		}
		job := engine.Job{Runs: 1, Densities: true}
		for _, x := range byName(latents, g, form) {
			job.Given = append(job.Given, []float64{x})
		}
		batch := must(must(engine.Sequential(form)).Run(t.Context(), job))
		other, otherGradient := must(engine.NewDensity(form)), make([]float64, len(u))
		value := other.Gradient(byName(u, g, form), otherGradient)
		if !near(batch.LogPrior[0]+batch.LogLikelihood[0], handler, 1e-9) || !near(batch.LogLikelihood[0], other.LogLikelihood, 1e-9) ||
			!near(value, logDensity, 1e-9) || !floats.EqualApprox(otherGradient, byName(gradient, g, form), 1e-7) {
			t.Fatalf("%s\n%s: handler %v, particles %v + %v, density %v and was %v", p, name, handler,
				batch.LogPrior, batch.LogLikelihood, value, logDensity)
		}
	}
	back := make([]float64, len(u))
	if value := d.Unconstrain(back, latents); !near(value, logDensity, 1e-9) || !floats.EqualApprox(back, u, 1e-7) {
		t.Fatalf("%s\n%v after a round trip, was %v", p, value, logDensity)
	}
	if allocations := testing.AllocsPerRun(2, func() { d.Gradient(u, gradient) }); allocations > 0 {
		t.Fatalf("%s\n%v allocations per gradient", p, allocations)
	}
}

func TestEnginesAgreeOnRandomProgramsAfterEachPass(t *testing.T) {
	regions := 0
	const programs = 200
	for seed := range uint64(programs) {
		r := rand.New(rand.NewPCG(seed, 1))
		// The sizes are of an unrolled loop, a cycle by passes, and a scan of one tile and of two.
		p := bind(t, randomProgram(r), testData([]int{5, 20, 20, 20, 110, 110, 280}[r.IntN(7)]))
		checkAgreement(t, p, r)
		if g, _ := graphOf(t, p); g.HasRecurrence() {
			regions++
		}
	}
	if regions < programs/2 {
		t.Errorf("only %d programs kept a recurrence as a region", regions)
	}
}

func TestScansAgreeWithTheUnrolledLoop(t *testing.T) {
	for k, body := range []string{
		"h[t] := a * x[t] + sigmoid(c) * (y[t] - h[t - 1])",
		"h[t] := h[t - 1] / (2 + s * x[t]^2) - e[g[t]]",
		"h[t] := sqrt(s + x[t]^2 + sigmoid(c) * h[t - 1]^2)",
		"m := 0.5 * h[t - 1] + a; h[t] := m * sigmoid(c) + x[t]; obs(normal(m, s), x[t])",
		"h[t] := tanh(h[t - 1] * h[t - 1] - h[t - 2] * c) + q[t - 1] / 2; q[t] := sin(h[t] + q[t - 2])",
		"h[t] := logaddexp(h[t - 1] - s, q[t - 1]) - 1; q[t] := logaddexp(h[t - 1], q[t - 1] + a) / 2 + x[t]",
	} {
		src := prelude + "h[0] := a; h[1] := 1; q[0] := 0; q[1] := c; for t in range(2, n) { " + body + " }\n" +
			"for t in range(n) { obs(normal(h[t], s), y[t]) }"
		for _, rows := range []int{98, 259, 515} {
			checkAgreement(t, bind(t, src, testData(rows)), rand.New(rand.NewPCG(uint64(k), 2)))
		}
	}
}

func TestAFewSeriesAreScannedInTurn(t *testing.T) {
	for k, body := range []string{
		"h[k][t] := x[t] + sigmoid(e[k]) * h[k][t - 1]",
		"h[k][t] := tanh(h[k][t - 1] * c + x[t] * a - h[k][t - 2] * y[k])",
		"h[k][t] := sqrt(s + x[t]^2 + sigmoid(c) * h[k][t - 1]^2); obs(normal(a, h[k][t]), y[t])",
		"m := h[k][t - 1]; h[k][t] := sin(m + x[t]); obs(normal(m, s), x[t])",
	} {
		src := prelude + "for k in range(3) { h[k][0] := e[k]; h[k][1] := k * c\n for t in range(2, n - 7 * k) { " + body + " }\n" +
			"for t in range(n - 7 * k) { obs(normal(h[k][t], s), y[t]) } }"
		for _, rows := range []int{70, 530} {
			checkAgreement(t, bind(t, src, testData(rows)), rand.New(rand.NewPCG(uint64(k), 3)))
		}
	}
}

func TestAPanelStepsAllItsSeriesAtOnce(t *testing.T) {
	for _, length := range []string{"n", "n - 3 * k"} {
		p := bind(t, prelude+`for k in range(9) {
			h[k][0] := e[k % 3]; h[k][1] ~ normal(0, 1)
			for t in range(2, `+length+`) { h[k][t] := tanh(h[k][t - 1] * c + x[t] * a - h[k][t - 2] * y[k]); obs(normal(h[k][t], s), y[t]) }
		}`, testData(100))
		checkAgreement(t, p, rand.New(rand.NewPCG(1, 2)))
		if g, _ := graphOf(t, p); g.Reduced().Transposed() == g.Reduced() {
			t.Error("the loops were not exchanged")
		}
	}
}

func TestARandomWalkIsAPlateToScoreAndACycleToDraw(t *testing.T) {
	const steps, draws = 25, 4000
	g, d := graphOf(t, bind(t, "data n; x[0] ~ normal(0, 1); for t in range(1, n) { x[t] ~ normal(x[t - 1], 1) }", ppl.Data{"n": steps}))
	if slices.Contains(g.Cyclic(ir.Scoring), true) || !slices.Contains(g.Cyclic(ir.Drawing), true) {
		t.Errorf("cyclic to score: %v; to draw: %v", g.Cyclic(ir.Scoring), g.Cyclic(ir.Drawing))
	}
	r, u, squares := rand.New(rand.NewPCG(1, 2)), make([]float64, steps), 0.0
	for range draws {
		d.FromPrior(u, r, func(dist.Family) float64 { return math.NaN() })
		squares += u[steps-1] * u[steps-1]
	}
	if variance := squares / draws; math.Abs(variance/steps-1) > 5*math.Sqrt(2.0/draws) {
		t.Errorf("the last step has variance %v, want %d", variance, steps)
	}
}

func TestPassesRefuseAnUnknownOperation(t *testing.T) {
	g, _ := graphOf(t, bind(t, prelude+bodies[0], testData(10)))
	odd, _ := g.Prune(func(ir.ID, *ir.Node) bool { return true })
	odd.Find(func(n *ir.Node) bool { return n.Op == ir.Call }).Op = 200
	_, unrolling := odd.Flat()
	_, gradient := engine.NewDensity(odd)
	_, sampling := engine.Prior(odd)
	for _, err := range []error{odd.Verify(), unrolling, gradient, sampling} {
		if err == nil || !strings.Contains(err.Error(), "no rule for an unknown operation") {
			t.Errorf("got %v", err)
		}
	}
}
