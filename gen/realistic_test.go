package gen_test

import (
	"context"
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

func realistic(t *testing.T, i int) *ppl.Program {
	t.Helper()
	p, err := gen.Realistic().Sample(par.Rand(1, i))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestRealisticProgramsVaryAndSimplifyToFewLatents(t *testing.T) {
	var all strings.Builder
	mostWritten, mostLeft := 0, 0
	for i := range 400 {
		p := realistic(t, i)
		all.WriteString(p.String())
		g, _ := (*program.Program)(p).Graph()
		form, err := simplify.Of(context.Background(), g)
		if err != nil {
			t.Fatal(err)
		}
		left := form.Left().Latents
		if left > 20 {
			t.Errorf("%d latents are left of\n%v", left, p)
		}
		mostWritten, mostLeft = max(mostWritten, g.Latents), max(mostLeft, left)
	}
	if mostWritten < 40 || mostLeft < 17 {
		t.Errorf("the most latents are %d as written, and %d after simplification", mostWritten, mostLeft)
	}
	for _, part := range []string{
		"ode(", "sin(", "cumsum(", "y[i - 1]", "[j - 1]", "mixture(", "dirichlet(", "censored(", "truncated(", "ordered_logistic(",
		"negbinomial(", "bernoulli_logit(", "skewnormal(", "halfcauchy(", "uniform(",
	} {
		if !strings.Contains(all.String(), part) {
			t.Errorf("no program has %q", part)
		}
	}
}

func TestRealisticProgramsFollowFromTheSeedAndHaveADensity(t *testing.T) {
	for i := range 100 {
		var heights [2]float64
		for k := range heights {
			g, _ := (*program.Program)(realistic(t, i)).Graph()
			density, err := engine.NewDensity(g)
			if err != nil {
				t.Fatal(err)
			}
			u, gradient := make([]float64, density.Dim()), make([]float64, density.Dim())
			if err := density.Start(u, gradient, par.Rand(2, i), context.Background().Err); err != nil {
				t.Fatalf("%v in\n%v", err, realistic(t, i))
			}
			heights[k] = density.At(u)
		}
		if heights[0] != heights[1] || math.IsInf(heights[0], 0) {
			t.Errorf("one seed gives the log densities %v in\n%v", heights, realistic(t, i))
		}
	}
}
