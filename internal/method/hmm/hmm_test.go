package hmm

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

func solve(t *testing.T, src string) (*ppl.Program, *Posterior, error) {
	t.Helper()
	p, err := ppl.Parse(src)
	if err != nil {
		t.Fatal(err)
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		t.Fatal(err)
	}
	posterior, err := Solve(g)
	return p, posterior, err
}

func TestKnownEvidence(t *testing.T) {
	_, p, err := solve(t, `
		T := [[0.1, 0.5, 0.4], [0.2, 0.2, 0.6], [0.15, 0.15, 0.7]]; m := [-1, 1, 0]
		y := [0.9, 0.8, 0.7, 0, -0.025, -5, -2, -0.1, 0, 0.13, 0.45, 6, 0.2, 0.3, -1, -1]
		z[0] ~ categorical(1, 1, 1)
		for t in range(1, 17) { z[t] ~ categorical(T[z[t - 1]]); obs(normal(m[z[t]], 1), y[t - 1]) }`)
	if err != nil || math.Abs(p.LogEvidence+44.424470) > 1e-6 {
		t.Fatalf("got %+v, %v", p, err)
	}
}

func TestDrawsMatchEnumeration(t *testing.T) {
	// The supports vary, an observation comes late and is read, and a == 0 makes
	// a parameter invalid.
	model, p, err := solve(t, `
		a ~ categorical(1, 2, 3); b ~ binomial(a + 1, 0.6); c ~ bernoulli(1 / (b + 2))
		y ~ normal(a, a) -> 1.5; obs(normal(b - c + y, 1), 2); factor(-1); total := a + b + c`)
	if err != nil {
		t.Fatal(err)
	}
	const draws = 40_000
	counts, r := map[[3]float64]float64{}, rand.New(rand.NewPCG(1, 2))
	for range draws {
		counts[[3]float64(p.Sample(r))]++
	}
	total := 0.0
	for i := range 24 {
		z := [3]float64{float64(i % 3), float64(i / 3 % 4), float64(i / 12)}
		logDensity, _ := model.LogDensity(map[string]float64{"a": z[0], "b": z[1], "c": z[2]})
		want := math.Exp(logDensity - p.LogEvidence)
		total += want
		if math.Abs(counts[z]-draws*want) > 5*math.Sqrt(draws*want) {
			t.Errorf("%v was drawn %v times, want about %.0f", z, counts[z], draws*want)
		}
	}
	if math.Abs(total-1) > 1e-12 {
		t.Errorf("the posterior sums to %v", total)
	}
}

func TestRefusals(t *testing.T) {
	for src, want := range map[string]error{
		"z ~ poisson(1)": ErrNotChain,
		"for i in range(3) { z[i] ~ bernoulli(0.5) }; obs(normal(z[0] + z[2], 1), 0)": ErrNotChain,
		"a ~ bernoulli(0.5); b ~ bernoulli(0.5); c ~ bernoulli(a / 2)":                ErrNotChain,
		"z ~ binomial(1e12, 0.5)":                       fault.ErrLimit,
		"z ~ bernoulli(0.5); obs(uniform(z, z + 1), 5)": fault.ErrZeroWeight,
	} {
		if _, _, err := solve(t, src); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", src, err, want)
		}
	}
}
