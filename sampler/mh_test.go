package sampler

import (
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/ppl"
)

func TestSingleSiteMHOnHardPosteriors(t *testing.T) {
	for _, c := range []struct {
		src      string
		mean, sd float64
	}{
		// Far narrower than the prior, and far out in it.
		{"(let [x (sample (normal 0 100))] (observe (normal x 0.01) 300))", 300, 0.01},
		{"(let [x (sample (poisson 1e6))] (observe (normal x 3) 1003000))", 1002999.97, 3},
		{"(let [x (sample (gamma 0.001 0.001))] (observe (poisson x) 900))", 899.1, 29.97},
		// Improper priors.
		{"(let [x (sample (flat))] (observe (normal x 20) -5000))", -5000, 20},
		{"(let [x (sample (halfflat))] (observe (poisson x) 8))", 9, 3},
		// Supports that most starts miss.
		{"(sample :x (uniform 10 12))", 11, 0.577350},
		{"(let [x (sample (uniform 0 100))] (observe (uniform 0 x) 95))", 97.478629, 1.4433},
		// A later choice that cannot keep its value.
		{"(let [x (sample (bernoulli 0.3))] (sample (uniform (* 2 x) (+ 1 (* 2 x)))))", 0.3, 0.458258},
		{"(let [x (sample (bernoulli 0.3))] (sample (normal (* 100 x) 1)))", 0.3, 0.458258},
		{"(let [x (sample (bernoulli 0.3)) y (sample (bernoulli 0.5))] (factor (if (= x y) 0 ##-Inf)))", 0.3, 0.458258},
	} {
		for _, kernel := range []Kernel{SingleSite, Gibbs} {
			d, err := MH(t.Context(), parseExpr(t, c.src), MHConfig{Samples: 4000, Thin: 1 + 2*int(kernel/Gibbs), Kernel: kernel})
			if err != nil {
				t.Fatal(c.src, err)
			}
			wantMoments(t, d, 250, "x", c.mean, c.sd)
		}
	}
}

func TestMHChainsDiffer(t *testing.T) {
	for _, kernel := range []Kernel{SingleSite, Independent, Prefix, RandomWalk, Gibbs} {
		var done, total int
		d, err := MH(t.Context(), parseExpr(t, "(sample :x (normal 0 1))"), MHConfig{Samples: 1000, Thin: 3, Kernel: kernel, Seed: 1, Progress: func(d, t int) { done, total = d, t }})
		if err != nil || d.Chains() != 4 || d.Len() != 4000 || done != 16_000 || total != done || d.Stats().Acceptance < 0.2 || d.Stats().Acceptance > 1+1e-9 {
			t.Fatalf("kernel %d: %v, progress %d of %d, %+v", kernel, err, done, total, d.Stats())
		}
		chains := slices.Collect(slices.Chunk(variableOf(t, d, "x").Values(), 1000))
		for i, a := range chains {
			for _, b := range chains[:i] {
				if r := stat.Correlation(a, b, nil); !(math.Abs(r) < 0.2) {
					t.Errorf("kernel %d: two chains have correlation %v", kernel, r)
				}
			}
		}
	}
}

func TestRandomWalkTakesItsStepSize(t *testing.T) {
	d, err := MH(t.Context(), parseExpr(t, "(sample :x (normal 0 1))"), MHConfig{Samples: 4000, Kernel: RandomWalk, StepSize: 2})
	if err != nil {
		t.Fatal(err)
	}
	// On a normal target the acceptance rate is 2/π atan(2/step).
	if wantMoments(t, d, 2000, "x", 0, 1); math.Abs(d.Stats().Acceptance-0.5) > 0.02 {
		t.Errorf("the acceptance rate is %v", d.Stats().Acceptance)
	}
}

func TestIndependentMHTakesAFittedProposal(t *testing.T) {
	p := bindText(t, pgm19Text, nil)
	q, err := Fit(t.Context(), p, FitConfig{})
	if err != nil {
		t.Fatal(err)
	}
	d, err := MH(t.Context(), p, MHConfig{Samples: 2000, Proposal: q})
	if err != nil || d.Stats().Acceptance < 0.5 {
		t.Fatal(d, err)
	}
	wantMoments(t, d, 3000, "z1", 45.619664, 7.651038)
}

func TestMHRefusesWhatItCannotDo(t *testing.T) {
	e, q := parseExpr(t, "(sample (flat))"), ProposalMap(func(_ string, prior ppl.Dist) ppl.Dist { return prior })
	var calls atomic.Int64
	for _, c := range []struct {
		model ppl.Model
		cfg   MHConfig
		want  string
	}{
		{e, MHConfig{Thin: -1}, "Thin is -1"},
		{e, MHConfig{Kernel: 9}, "unknown Kernel"},
		{e, MHConfig{Kernel: Gibbs, Proposal: q}, "only the Independent"},
		{e, MHConfig{StepSize: 1}, "only the RandomWalk"},
		{e, MHConfig{Kernel: RandomWalk, StepSize: math.NaN()}, "StepSize is NaN"},
		{e, MHConfig{Warmup: math.MaxInt}, "too many steps"},
		{e, MHConfig{Kernel: Prefix}, "improper"},
		{e, MHConfig{Kernel: Independent}, "improper"},
		{parseExpr(t, "(when (sample (flip 0.5)) (sample (flat)))"), MHConfig{}, "must be in every run"},
		{ppl.Func(func(r *ppl.Run) { r.Sample("xy"[calls.Add(1)%2:], ppl.Normal(0, 1)) }), MHConfig{Workers: 1}, "ran differently"},
	} {
		if _, err := MH(t.Context(), c.model, c.cfg); err == nil || errors.Is(err, ppl.ErrPanic) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
