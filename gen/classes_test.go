package gen

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/ppl"
)

func mustSample(t *testing.T, c Class, r *rand.Rand) *ppl.Program {
	t.Helper()
	p, err := c.Sample(r)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestClassesHaveThePapersShape(t *testing.T) {
	for name, c := range map[string]struct {
		class                 Class
		latents, observations int
		linear                bool
	}{
		"gauss": {Gauss(), 1, 1, true}, "hierl": {Hierl(), 3, 2, true}, "hierd": {Hierd(), 4, 2, true},
		"cluster": {Cluster(), 7, 5, false}, "milky": {Milky(), 3, 2, true}, "milkyo": {Milkyo(), 3, 10, true},
		"rb": {RB(), 2, 1, false}, "ext1 1": {Ext1(1), 3, 1, false}, "ext1 12": {Ext1(12), 3, 3, false},
		"ext2 1": {Ext2(1), 6, 4, false}, "ext2 5": {Ext2(5), 6, 5, false},
		"mulmod 2": {Mulmod(2), 2, 1, false}, "mulmod 3": {Mulmod(3), 2, 2, false},
	} {
		p := mustSample(t, c.class, rand.New(rand.NewPCG(1, 2)))
		atomic, _ := p.Atomic()
		_, err := gaussian.Solve(p)
		if len(p.Latents()) != c.latents || strings.Count(atomic, "obs(") != c.observations || (err == nil) != c.linear {
			t.Errorf("%s gave\n%s", name, p)
		}
		reread, err := ppl.Parse(p.String())
		if err != nil {
			t.Fatal(err)
		}
		if again, _ := reread.Atomic(); again != atomic {
			t.Errorf("%s does not print with its constants:\n%s", name, p)
		}
	}
}

func TestTypesAreDistinct(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for want, class := range map[int]Class{12: Ext1(), 5: Ext2(), 3: Mulmod(), 2: Ext1(3, 7), 4: Mixture(Gauss(), Mulmod())} {
		shapes := map[string]bool{}
		for range 300 {
			shapes[strings.Join(slices.DeleteFunc(strings.Fields(mustSample(t, class, r).String()), func(word string) bool {
				return strings.Contains(word, ".")
			}), " ")] = true
		}
		if len(shapes) != want {
			t.Errorf("got %d structures, want %d", len(shapes), want)
		}
	}
	for _, class := range []Class{Ext1(13), Ext2(0), Mulmod(-1), Mixture(), Mixture(nil)} {
		if _, err := class.Sample(r); err == nil {
			t.Error("an empty class gave a program")
		}
	}
}

// Under forward simulation the posterior mean varies by the prior variance less
// the posterior variance.
func TestTemplateSimulatesObservations(t *testing.T) {
	class, err := Template("data m, n, y; z ~ normal(m, 2); for i in range(n) { obs(normal(z, 2), y[i]) }",
		func(*rand.Rand) ppl.Data { return ppl.Data{"m": 10.0, "n": 3} })
	if err != nil {
		t.Fatal(err)
	}
	r := rand.New(rand.NewPCG(1, 2))
	means := make([]float64, 2000)
	for i := range means {
		posterior, err := gaussian.Solve(mustSample(t, class, r))
		if err != nil {
			t.Fatal(err)
		}
		means[i] = posterior.Mean[0]
	}
	if mean, variance := stat.MeanVariance(means, nil); math.Abs(mean-10) > 0.2 || math.Abs(variance-3) > 0.5 {
		t.Errorf("posterior means have mean %v and variance %v, want 10 and 3", mean, variance)
	}
	if text := mustSample(t, class, r).String(); !strings.HasPrefix(text, "m := 10\n") {
		t.Errorf("the constant is not named in\n%s", text)
	}
}

func TestTemplateErrors(t *testing.T) {
	for _, c := range []struct {
		src       string
		constants func(*rand.Rand) ppl.Data
		want      error
	}{
		{"z ~", nil, ppl.ErrModel},
		{"z ~ N(0, 1); factor(z)", nil, ppl.ErrModel},
		{"z ~ flat(); obs(N(z, 1), 0)", nil, ppl.ErrModel},
		{"data m; z ~ N(m, 1)", nil, ppl.ErrData},
		{"data m; z ~ N(m, 1)", func(*rand.Rand) ppl.Data { return ppl.Data{"m": math.NaN()} }, ppl.ErrData},
		{"data m; z ~ N(m, 1)", func(*rand.Rand) ppl.Data { panic("oops") }, ppl.ErrPanic},
	} {
		class, err := Template(c.src, c.constants)
		if err == nil {
			_, err = class.Sample(rand.New(rand.NewPCG(1, 2)))
		}
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.src, err, c.want)
		}
	}
}
