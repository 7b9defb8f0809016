package ppl_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// tryText reports whether any text is a program that binds. It fails the test if
// the text causes a panic or an error of no known kind, or does not print as
// itself.
func tryText(t *testing.T, src string) bool {
	data := ppl.Data{"N": 2, "y": []int{1, 2, 0}, "g": []int{1, 2, 1}, "beta": [][]float64{{1, 2}, {3, 4}}}
	data["gaps"], data["Gaps"] = slices.Repeat([]float64{1, gap, 2}, 4), [][]float64{{gap, gap}, {1, 0}}
	p, err := ppl.Parse(src, ppl.WithLimits(ppl.Limits{Commands: 2000, Depth: 50}))
	if err == nil {
		if again, err := ppl.Parse(p.String(), ppl.WithLimits(ppl.Limits{Commands: 2000})); err != nil || again.String() != p.String() {
			t.Fatalf("%q prints as %q, which gives %v", src, p, err)
		}
		p, err = p.Bind(data)
	}
	if err != nil {
		is := func(kind error) bool { return errors.Is(err, kind) }
		if !slices.ContainsFunc([]error{ppl.ErrModel, ppl.ErrData, ppl.ErrLimit, ppl.ErrUnsupported}, is) {
			t.Fatalf("%q: %v", src, err)
		}
		return false
	}
	at := point{}
	for _, name := range p.Latents() {
		at[name] = 1
	}
	if _, err = p.LogDensity(at); errors.Is(err, ppl.ErrPanic) {
		t.Fatalf("%q: %v", src, err)
	}
	return true
}

// programTexts has every form of the language.
func programTexts() []string {
	texts := []string{
		"data gaps?; a ~ N(0, 1); obs(N(0, 1), gaps[0]); for t in range(1, len(gaps)) { z[t] ~ N(a * gaps[t - 1], 1) -> gaps[t] }",
		"data Gaps?, gaps?; obs(mvnormal(0, [[2, 1], [1, 2]]), Gaps); obs(censored(poisson(exp(Gaps[0][1])), 0, 2), gaps)",
		"data Gaps?; obs(multinomial([0.5, 0.5], 1), Gaps); x ~ mixture([0.5, 0.5], [0, gamma(1 + Gaps[0][0], 1)])",
	}
	for _, c := range densityCases {
		texts = append(texts, c.src)
	}
	for _, c := range arrayCases {
		texts = append(texts, arrayPrelude+c.src)
	}
	for _, c := range compoundCases() {
		texts = append(texts, compoundPrelude+c.src)
	}
	for _, c := range odeCases() {
		texts = append(texts, odePrelude+c.src)
	}
	return texts
}

func FuzzParse(f *testing.F) {
	for _, src := range programTexts() {
		f.Add(src)
	}
	f.Fuzz(func(t *testing.T, src string) { tryText(t, src) })
}

func TestEditedProgramsRoundTripOrAreRefused(t *testing.T) {
	tokens := regexp.MustCompile(`[\pL_][\pL\d_]*|[\d.]+|:=|->|[<>=!]=|&&|\|\||\n|\S`)
	words := []string{"0", "-1", "1e300", "0.5", "inf", "[]", "len", "logpdf", "sum", "\x00", "\xff"}
	texts := programTexts()
	for _, src := range texts {
		words = append(words, tokens.FindAllString(src, -1)...)
	}
	r, programs := rand.New(rand.NewPCG(1, 2)), 0
	for range 10_000 {
		text := tokens.FindAllString(texts[r.IntN(len(texts))], -1)
		for range 1 + r.IntN(2) {
			// Replace up to one token with up to two.
			at, from := r.IntN(len(text)+1), r.IntN(len(words)-1)
			text = slices.Replace(text, at, min(at+r.IntN(2), len(text)), words[from:from+r.IntN(3)]...)
		}
		if tryText(t, strings.Join(text, " ")) {
			programs++
		}
	}
	if programs < 500 {
		t.Errorf("only %d of the texts were programs", programs)
	}
}

func TestOddShapesBindOrAreRefused(t *testing.T) {
	shapes := []string{
		"z", "[]", "[z]", "[[]]", "[[z]]", "[[[z]]]", "[z for i in range(0)]", "[[z for j in range(0)] for i in range(12)]",
		"[[z for j in range(12)] for i in range(0)]", "[[z for j in range(i)] for i in range(12)]", "[if (i) [z] else z for i in range(12)]",
	}
	uses := []string{
		"u := sum(E)", "u := mean(E)", "u := max(E)", "u := softmax(E)", "u := cumsum(E)", "u := argmax(E)", "u := transpose(E)",
		"u := diag(E)", "u := logdet(E)", "u := solve(E, [])", "u := E @ E", "u := E + E", "u := (E)[z]", "u := gp_exp_quad(E, 1, 1)",
		"u ~ dirichlet(E)", "u ~ mvnormal(0, E)", "u ~ mvnormal_cholesky(E, E)", "u ~ normal(E, 1)", "u ~ categorical(1 * E)",
		"u ~ ordered_logistic(0, E)", "u ~ lkj_cholesky(2, E)", "obs(normal(E, 1), [])", "u := if (z > 0) E else E",
		"u ~ truncated(N(E, 1), E, inf)", "u ~ censored(N(0, 1), 0, E)", "u ~ mixture(E, [N(E, 1)])", "u ~ mixture([E], [mvnormal(E, E)])",
		"u ~ mixture([1], [mvnormal_cholesky(0, E)])", "u ~ ordered(N(E, 1), 2)", "u ~ multinomial(E, E)", "obs(multinomial(E), E)",
		"u := logcdf(categorical_logit(E), E)", "u := ode(f, E, 0, [1], E)", "u := ode_stiff(f, z, 0, E, z)",
	}
	for _, shape := range shapes {
		for _, use := range uses {
			statement := strings.ReplaceAll(use, "E", shape)
			tryText(t, "fn f(t, x, p) { return x * p }; z ~ flat();"+statement)
			tryText(t, "fn f(t, x, p) { return x }; z := 1; for q in range(3) {"+statement+"}")
		}
	}
}
