package ppl_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/pkg/errors"
	"pgregory.net/rapid"

	"github.com/metappl/metappl/ppl"
)

func ExampleBuilder() {
	var b ppl.Builder
	y := b.Data("y")
	mu := b.Sample(ppl.Var("mu"), ppl.Call("normal", ppl.Num(0), ppl.Num(5)))
	b.For("i", ppl.Num(0), ppl.Call("len", y), func(i ppl.Term) {
		theta := b.Sample(ppl.Var("theta").At(i), ppl.Call("normal", mu.Mul(ppl.Num(2)), ppl.Num(1)))
		b.Observe(ppl.Call("normal", theta, ppl.Num(1)), y.At(i))
	})
	program, err := b.Build()
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Print(program)
	// Output:
	// data y
	// mu ~ normal(0, 5)
	// for i in range(len(y)) {
	//   theta[i] ~ normal(mu * 2, 1)
	//   obs(normal(theta[i], 1), y[i])
	// }
}

func ExampleProgram_Atomic() {
	program, err := ppl.Parse("z ~ N(0, 2 * 2); obs(N(mm(z) + 1, 1), 0.5)")
	if err != nil {
		fmt.Println(err)
		return
	}
	text, _ := program.Atomic()
	fmt.Print(text)
	// Output:
	// _1 := 0
	// _2 := 4
	// z ~ N(_1, _2)
	// _3 := mm(z)
	// _4 := 1
	// _5 := _3 + _4
	// _6 := 1
	// obs(N(_5, _6), 0.5)
}

func TestBuilderMakesEveryStatement(t *testing.T) {
	var b ppl.Builder
	one := ppl.Num(1)
	m := b.Let(ppl.Var("m"), ppl.List(one, ppl.Num(-2)))
	z := b.Sample(ppl.Var("z"), ppl.Call("flat"))
	b.ObserveAs(ppl.Var("w"), ppl.Call("N", z, one), ppl.Num(3))
	b.Factor(ppl.Sum("k", ppl.Num(0), ppl.Num(2), func(k ppl.Term) ppl.Term { return m.At(k).Sub(z).Div(ppl.Num(2)) }))
	p, err := b.Build()
	if err != nil {
		t.Fatal(err)
	}
	wantDensity(t, p, point{"z": 2}, gauss(3, 2, 1)-2.5)
}

func TestBuilderReportsMistakes(t *testing.T) {
	deep, wide := ppl.Num(1), ppl.Num(1)
	for i := range 2000 {
		if deep = ppl.Call("abs", deep); i < 100 {
			wide = wide.Add(wide)
		}
	}
	for k, c := range []struct {
		variable, value ppl.Term
		want            error
	}{
		{ppl.Var("a; b"), ppl.Num(1), ppl.ErrModel},
		{ppl.Num(1), ppl.Num(1), ppl.ErrModel},
		{ppl.Var("a"), ppl.Term{}, ppl.ErrModel},
		{ppl.Var("a"), ppl.Term{}.At(ppl.Num(0)), ppl.ErrModel},
		{ppl.Var("a"), ppl.Num(math.NaN()), ppl.ErrModel},
		{ppl.Var("a"), ppl.Var("b"), ppl.ErrModel},
		{ppl.Var("a"), ppl.Num(1).Op("?", ppl.Num(1)), ppl.ErrModel},
		{ppl.Var("a"), deep, ppl.ErrLimit},
		{ppl.Var("a"), wide, ppl.ErrLimit},
	} {
		var b ppl.Builder
		b.Let(c.variable, c.value)
		if _, err := b.Build(); !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", k, err, c.want)
		}
	}
}

func randomTerm(t *rapid.T, depth int) ppl.Term {
	sub := func() ppl.Term { return randomTerm(t, depth-1) }
	switch rapid.IntRange(0, min(depth, 1)*4+1).Draw(t, "form") {
	case 0:
		return ppl.Num(float64(rapid.IntRange(-6, 6).Draw(t, "number")) / 2)
	case 1:
		return ppl.Var("z")
	case 2:
		return ppl.If(sub(), sub(), sub())
	case 3:
		return ppl.Call("tanh", sub())
	}
	return sub().Op(rapid.SampledFrom([]string{"+", "-", "*", "/", "^", "<", "==", "&&", "||", "%"}).Draw(t, "operator"), sub())
}

func TestPrintingKeepsTheMeaningOfAnyTerm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var b ppl.Builder
		b.Sample(ppl.Var("z"), ppl.Call("flat"))
		b.Factor(randomTerm(t, 5))
		built, err := b.Build()
		if err != nil {
			t.Skip("a constant is NaN")
		}
		parsed, err := ppl.Parse(built.String())
		if err != nil {
			t.Fatal(built, err)
		}
		want, _ := built.LogDensity(point{"z": 1.3})
		if got, _ := parsed.LogDensity(point{"z": 1.3}); got != want || parsed.String() != built.String() {
			t.Fatalf("%s has density %v, but %s has %v", built, want, parsed, got)
		}
	})
}
