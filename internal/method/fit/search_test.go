package fit_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/ppl"
)

// A cosine is even, so a frequency has a mirror image that fits as well. Dozens of
// worthless modes lie between the two, and the prior seldom reaches the far one.
func TestSearchFindsAMirrorModeOrSaysThatItMayNotHave(t *testing.T) {
	model, err := ppl.Parse(`data x, y
		f ~ cauchy(-3, 1); unused ~ halfnormal(3)
		for i in range(len(x)) { obs(normal(cos(3 * x[i] * f), 0.4), y[i]) }`)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(400) {
		r := rand.New(rand.NewPCG(seed, 1))
		x, y := make([]float64, 30), make([]float64, 30)
		for i := range x {
			x[i] = 1.5 * r.NormFloat64()
			y[i] = math.Cos(3*x[i]*6) + 0.4*r.NormFloat64()
		}
		bound, err := model.Bind(ppl.Data{"x": x, "y": y})
		if err != nil {
			t.Fatal(err)
		}
		g, err := (*program.Program)(bound).Graph()
		if err != nil {
			t.Fatal(err)
		}
		survey, err := fit.Search(t.Context(), g, 0, seed)
		if err != nil {
			t.Fatal(err)
		}
		// The prior's density at 6 is 10/82 of that at -6.
		if !survey.Incomplete && survey.Modes(0.1) < 2 {
			t.Errorf("seed %d: the search claims to be complete without the mirror mode", seed)
		}
	}
}
