package masked

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func must[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

func graphOf(p *ppl.Program) *ir.Graph { return must((*program.Program)(p).Graph()) }

func compile(src string) *ir.Graph { return graphOf(must(ppl.Parse(src))) }

// scrambled returns a network whose answers are far from its frames.
func scrambled() *Network {
	n, r := must(New(Shape{Layers: 1, Width: 8, Heads: 2, Hidden: 8}, 1)), par.Rand(1, 0)
	for i, head := 0, n.params.Data(n.last.inferenceHead[1].Weight); i < len(head); i++ {
		head[i] = float32(0.2 * r.NormFloat64())
	}
	return n
}

func TestTokensAreAnnotatedLines(t *testing.T) {
	q := must(newQuery(compile("x ~ normal(0, 1); m := x; for i in range(100) { obs(normal(m + " +
		"i, 2), i / 10) }; obs(N(x, 3), 7)")))
	_, lines := q.print()
	want := []string{"x ~ normal(0, 1) -> <mask>", "plate(100)", "_1 := x + 10", "obs.1[10] ~ normal(_1, 2) -> 1"}
	if len(lines) != 3+2*plateRows || !slices.Equal(lines[:4], want) || lines[len(lines)-1] != "obs.2 ~ N(x, 3) -> 7" {
		t.Errorf("got\n%s", strings.Join(lines, "\n"))
	}
	for pair, want := range map[[2]int]relation{
		{2, 0}: argument, {0, 2}: user, {3, 0}: parent, {0, 3}: child, {3, 1}: samePlate, {12, 3}: sibling,
	} {
		if got := q.relations[pair[0]*len(lines)+pair[1]]; got != want {
			t.Errorf("the relation of %v is %d, want %d", pair, got, want)
		}
	}
}

// The vocabulary is part of the weight format, so a family that came after it reads as <other>.
func TestEveryReleasedFamilyHasASymbol(t *testing.T) {
	for _, family := range dist.Families() {
		if symbol := symbolOf(&ir.Node{Op: ir.Sample, Family: family}); (symbol == otherSymbol) != (family > dist.HalfFlat) {
			t.Errorf("%v reads as %s", family, vocabulary[symbol])
		}
	}
}

func TestMinibatchLikelihoodIsUnbiased(t *testing.T) {
	g := compile(`mu ~ normal(0, 1); s ~ halfnormal(1)
		for j in range(6) { a[j] ~ normal(mu, 1); b[j] ~ exponential(1); obs(normal(a[j], b[j]), j) }
		for i in range(40) { obs(laplace(a[i % 6], s), i / 4); factor(-square(mu - i) / 100) }
		obs(normal(mu, 1), 3)`)
	l, r, u := must(newListing(g)), par.Rand(1, 0), make([]float64, g.Latents)
	for i := range u {
		u[i] = r.NormFloat64()
	}
	want := must(engine.NewDensity(g)).At(u)
	if got := must(engine.NewDensity(l.subsample(40, r))).At(u); math.Abs(got-want) > 1e-9 {
		t.Errorf("all the rows give %v, want %v", got, want)
	}
	estimates := make([]float64, 4000)
	for i := range estimates {
		estimates[i] = must(engine.NewDensity(l.subsample(3, r))).At(u)
	}
	mean, sd := stat.MeanStdDev(estimates, nil)
	if se := sd / math.Sqrt(float64(len(estimates))); sd == 0 || math.Abs(mean-want) > 4*se {
		t.Errorf("the mean is %v ± %v, want %v", mean, se, want)
	}
}

func TestMaskingRates(t *testing.T) {
	if first, last := maskRate(0, 100), maskRate(99, 100); first != 0.15 || math.Abs(last-0.5) > 1e-12 {
		t.Errorf("the schedule runs from %v to %v", first, last)
	}
	q, r := must(newQuery(compile("for i in range(400) { x[i] ~ normal(0, 1) }"))), par.Rand(1, 0)
	q.maskAtRandom(0.3, r)
	q.findFrames()
	s := q.encode()
	if n := len(s.blanks); n < 80 || n > 160 {
		t.Errorf("%d of 400 values are masked at the rate 0.3", n)
	}
	all, rows, symbols := withMaskedTokens(slices.Repeat([]*sequence{s}, 4*runsPerProgram), r)
	if len(rows) < 180 || len(rows) > 300 || symbols[0] != s.symbols[0] || slices.Contains(s.symbols, maskSymbol) {
		t.Fatalf("%d of 1600 tokens are masked, or the original is", len(rows))
	}
	hidden, i := all[rows[0]/400], rows[0]%400
	if numbers := hidden.features[i*features+placeFeatures : (i+1)*features]; hidden.symbols[i] != maskSymbol ||
		slices.Max(numbers) != 0 {
		t.Error("a masked token can be read")
	}
}

// A masked value must not reach the network, or training would learn to copy it.
func TestMaskedValuesDoNotLeak(t *testing.T) {
	q := must(newQuery(compile(`s ~ halfnormal(1); c ~ bernoulli(0.4); u ~ uniform(0, s); x ~ normal(c + u, s)
		for i in range(9) { obs(lognormal(x, s), i + 1) }`)))
	encode := func() []float32 { q.findFrames(); return q.encode().features }
	before := encode()
	for _, id := range q.latents {
		q.values[id] = 0.7
	}
	if !slices.Equal(before, encode()) {
		t.Error("the features changed")
	}
}

func TestWithoutFramesATokenShowsOnlyItsOwnLine(t *testing.T) {
	encode := func(y string) *sequence {
		q := must(newQuery(compile("c ~ bernoulli(0.4); x ~ normal(c, 2); obs(normal(x, 1), " + y + ")")))
		q.noFrames = true
		q.findFrames()
		return q.encode()
	}
	a, b, last := encode("3"), encode("-70"), 2*features
	if !slices.Equal(a.features[:last], b.features[:last]) || !reflect.DeepEqual(a.blanks, b.blanks) || len(a.blanks) != 2 {
		t.Error("the observation reaches the latents' tokens or frames")
	}
	if slices.Equal(a.features[last:], b.features[last:]) {
		t.Error("the observation is not shown")
	}
}

func TestFrameIsExactForOneNormalLatent(t *testing.T) {
	for _, unit := range []float64{1e-9, 1, 1e12} {
		p := must(must(ppl.Parse("data u; x ~ normal(u, 2 * u); obs(normal(3 * x, 4 * u), 8 * u)")).Bind(ppl.Data{"u": unit}))
		q := must(newQuery(graphOf(p)))
		q.findFrames()
		// The precision is 1/4 + 9/16, and its product with the mean 1/4 + 24/16.
		if f := q.frames[q.latents[0]]; math.Abs(f.centre/unit-28./13) > 1e-9 || math.Abs(f.scale/unit-4/math.Sqrt(13)) > 1e-9 {
			t.Errorf("in units of %v the frame is %+v", unit, f)
		}
	}
}

func TestHeadGradient(t *testing.T) {
	blanks := []blank{
		{frame: frame{centre: 1, scale: 2}, steps: [3]float64{0.3, -1, 2}, spreads: [2]float64{-1, 0.4}},
		{logits: []float64{-1, -2, -0.5}}, {frame: frame{scale: 0.5}, steps: [3]float64{1}},
		{frame: frame{centre: -3, scale: 1}},
	}
	out, r, u := make([]float32, len(blanks)*outputs), par.Rand(1, 0), []float64{2, 1, 0.3, -2}
	for i := range out {
		out[i] = float32(0.3 * r.NormFloat64())
	}
	a, grad, noise, force := newAnswer(blanks, out), make([]float32, len(out)), make([]float64, 4), make([]float64, 4)
	a.logProb(u, noise)
	a.score(force, noise)
	a.backward(grad, u, noise, force, 1, 1)
	a.backwardClass(grad, 1, 1, 1)
	for _, i := range []int{0, 2, 3} {
		a.backwardMean(grad, i, force[i])
	}
	for i, x := range out {
		loss := func(at float32) float64 { out[i] = at; return -newAnswer(blanks, out).logProb(u, noise) }
		want := (loss(x+1./1024) - loss(x-1./1024)) * 512
		out[i] = x
		if math.Abs(float64(grad[i])-want) > 1e-3*(1+math.Abs(want)) {
			t.Errorf("output %d of blank %d: the gradient is %v, want %v", i%outputs, i/outputs, grad[i], want)
		}
	}
}

func TestChainOfConditionalsIsTheHeadsDistribution(t *testing.T) {
	g, n := compile("a ~ normal(0, 1); b ~ normal(a, 1); c ~ normal(b, 2); obs(normal(c, 1), 2)"), scrambled()
	a, p, u := must(n.ask(must(newQuery(g)), nil))[0], must(n.Propose(g)), []float64{0.5, -1, 2}
	p.share = 0
	batch := must(p.Plan(g).Run(t.Context(), engine.Job{Runs: 1, Given: [][]float64{u[:1], u[1:2], u[2:]}, Densities: true}))
	if got, want := batch.LogQ[0], a.logProb(u, make([]float64, 3)); math.Abs(got-want) > 1e-9 {
		t.Errorf("log q is %v, want %v", got, want)
	}
	for i, column := range must(p.Plan(g).Run(t.Context(), engine.Job{Runs: 40_000})).Latents {
		if mean, sd := stat.MeanStdDev(column, nil); math.Abs(mean-a.mean[i]) > 0.025*sd || math.Abs(sd/a.sd[i]-1) > 0.02 {
			t.Errorf("latent %d has mean %v and sd %v, want %v and %v", i, mean, sd, a.mean[i], a.sd[i])
		}
	}
}

// scrambledMixture has three components that differ at random.
func scrambledMixture() *Network {
	n, _, _ := scrambled().forTuning(3)
	for _, c := range n.last.components {
		vec.Affine32(n.params.Data(c.Weight), n.params.Data(c.Weight), 0.5, 0)
	}
	copy(n.params.Data(n.last.logits), []float32{0, 1, -1})
	return n
}

func TestChainOfConditionalsIsTheMixture(t *testing.T) {
	g, n := compile("a ~ normal(0, 1); b ~ normal(a, 1); c ~ normal(b, 2); obs(normal(c, 1), 2)"), scrambledMixture()
	answers, p := must(n.ask(must(newQuery(g)), nil)), must(n.Propose(g))
	p.share = 0
	batch, scorer := must(p.Plan(g).Run(t.Context(), engine.Job{Runs: 20_000, Densities: true})), newMixtureScorer(answers)
	for run := range 20 {
		u, gradient := []float64{batch.Latents[0][run], batch.Latents[1][run], batch.Latents[2][run]}, make([]float64, 3)
		// A proposal drops the smallest couplings.
		if want := scorer.at(u, gradient); math.Abs(batch.LogQ[run]-want) > 0.1 {
			t.Errorf("log q is %v, want %v", batch.LogQ[run], want)
		}
		slope := fd.Gradient(nil, func(u []float64) float64 {
			return scorer.at(u, make([]float64, 3))
		}, u, &fd.Settings{Formula: fd.Central})
		if !floats.EqualApprox(gradient, slope, 1e-4) {
			t.Errorf("the gradient is %v, and the slope %v", gradient, slope)
		}
	}
	for i, column := range batch.Latents {
		want := 0.0
		for _, a := range answers {
			want += math.Exp(a.logWeight) * a.mean[i]
		}
		if mean, sd := stat.MeanStdDev(column, nil); math.Abs(mean-want) > 0.04*sd {
			t.Errorf("latent %d has the mean %v, want %v", i, mean, want)
		}
	}
}

func TestColumnsAndSitesAgree(t *testing.T) {
	columnsAndSitesAgree(t, scrambled())
	columnsAndSitesAgree(t, scrambledMixture())
}

func columnsAndSitesAgree(t *testing.T, network *Network) {
	model := must(ppl.Parse(`f ~ flat(); h ~ halfflat(); s ~ gamma(2, 1); u ~ uniform(0, s); c ~ bernoulli(0.3)
		k ~ categorical(1, c, 2); n ~ poisson(3); for j in range(2) { x[j] ~ normal(u, s); b[j] ~ beta(2, 2) }
		for i in range(30) { obs(normal(f + x[i % 2] + k, h), i) }`))
	g := graphOf(model)
	p := must(network.Propose(g))
	batch := must(p.Plan(g).Run(t.Context(), engine.Job{Runs: 300, Densities: true}))
	compared := 0
	for run := range batch.Runs {
		var history sampler.History
		logQ := 0.0
		err := model.Run(t.Context(), ppl.Handler{Sample: func(at ppl.Site, prior ppl.Dist) (float64, error) {
			x := batch.Latents[slices.Index(g.LatentNames(), at.Label)][run]
			logQ += p.Propose(at, prior, history).LogProb(x)
			history = history.With(at, x)
			return x, nil
		}})
		if math.IsInf(batch.LogWeights[run], -1) {
			continue
		}
		compared++
		if err != nil || !(math.Abs(logQ-batch.LogQ[run]) < 1e-7*(1+math.Abs(logQ))) {
			t.Fatalf("run %d: log q is %v by site and %v by column (%v)", run, logQ, batch.LogQ[run], err)
		}
	}
	if compared < batch.Runs/2 {
		t.Errorf("only %d runs had weight", compared)
	}
}
