package whitebox

import (
	"math"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

// sketchOf returns the answer of an untrained network that corrects.
func sketchOf(p *ppl.Program) (Answer, *Code) {
	a, code := Architecture{Design: Tuned, State: 2, Hidden: 2, Decoder: 2}, must(Read(graph(p), Largest, Tuned))
	a.Cover(code)
	return must(must(New(a, 1)).Infer(graph(p))), code
}

func TestSketchOfALinearProgramIsExact(t *testing.T) {
	programs := []*ppl.Program{
		must(ppl.Parse("a ~ N(1.7e6, 1e-6); b ~ N(-a / 3, 1e-8); obs(N(a + b - b, 1e-10), 1.7e6)")),
		must(ppl.Parse("a ~ N(0, 1e12); obs(N(a, 1e-8), [1, 1.0001]); obs(N(2, 3), 4)")),
	}
	for i, class := range []gen.Class{gen.Gauss(), gen.Hierl(), gen.Hierd(), gen.Milkyo()} {
		programs = append(programs, must(class.Sample(par.Rand(1, i))))
	}
	for _, p := range programs {
		got, code := sketchOf(p)
		want := must(Solver{}.Solve(t.Context(), p, 0))
		if len(code.inexact) > 0 || !(want.KL(got) < 1e-3 && math.Abs(got.LogEvidence-want.LogEvidence) < 1e-3) {
			t.Errorf("%v: got %v, want %v", p, got, want)
		}
	}
}

func TestSketchDoesNotExtrapolateItsRegression(t *testing.T) {
	// The line through exp's values under the prior reaches 3000 at z = 2000. The truth is 8.
	if got, _ := sketchOf(must(ppl.Parse("z ~ N(0, 1); obs(N(exp(z), 1), 3000)"))); math.Abs(got.Mean[0]) > 10 {
		t.Errorf("got %v", got)
	}
}

func TestFeaturesDoNotDependOnTheStructureAround(t *testing.T) {
	// In both, nl's argument is N(1, 13) without the last observation, which has the variance 5.
	_, plain := sketchOf(must(ppl.Parse("x ~ N(1, 13); obs(N(nl(x), 5), 7)")))
	_, split := sketchOf(must(ppl.Parse("a ~ N(1, 4); x ~ N(a, 9); y ~ N(nl(x), 2); obs(N(y, 3), 7)")))
	for i := range featureCount(2) {
		if a, b := plain.numbers[i], split.numbers[i]; math.Abs(float64(a-b)) > 1e-5 {
			t.Errorf("feature %d is %v in one program and %v in the other", i, a, b)
		}
	}
}
