package gen_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/ppl"
)

func always(t testing.TB, src string, opts ...ppl.Option) gen.Class {
	p, err := ppl.Parse(src, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
}

func augmentable(t testing.TB) []gen.Class {
	return []gen.Class{gen.Gauss(), gen.Hierl(), gen.Hierd(), gen.Cluster(), gen.Milkyo(), gen.RB(), gen.Ext2(), always(t, `
		s ~ halfnormal(2); k ~ categorical(1, 2, 3); m := [-1, 0, 4]
		w ~ normal(1, s) -> 0.5
		for j in range(3) { r1[j] ~ normal(m[k] + w, s); e ~ uniform(0, s); obs(laplace(r1[j] * e, 1), j) }`)}
}

// drawPair returns a program, and what Augmented makes of it.
func drawPair(t *rapid.T, classes []gen.Class, most int, augmentations ...gen.Augmentation) (before, after *ppl.Program, r *rand.Rand) {
	class, seed := classes[rapid.IntRange(0, len(classes)-1).Draw(t, "class")], rapid.Uint64().Draw(t, "seed")
	before, _ = class.Sample(rand.New(rand.NewPCG(seed, 0)))
	r = rand.New(rand.NewPCG(seed, 0))
	after, err := gen.Augmented(class, most, augmentations...).Sample(r)
	if err != nil {
		t.Fatal(err)
	}
	return before, after, r
}

func TestLineSwapsKeepTheDensity(t *testing.T) {
	classes, reordered := augmentable(t), 0
	rapid.Check(t, func(t *rapid.T) {
		before, after, r := drawPair(t, classes, 10, gen.LineSwap)
		_, latents, err := before.Simulate(r)
		want, err1 := before.LogDensity(latents)
		got, err2 := after.LogDensity(latents)
		if err := errors.Join(err, err1, err2); err != nil || !(math.Abs(got-want) <= 1e-9*math.Abs(want)) {
			t.Fatalf("log density %v, want %v (%v), for\n%v", got, want, err, after)
		}
		if !slices.Equal(before.Latents(), after.Latents()) {
			reordered++
		}
	})
	if reordered == 0 {
		t.Error("no latent ever moved")
	}
}

func TestAugmentedProgramsPassTheChecks(t *testing.T) {
	classes := augmentable(t)
	rapid.Check(t, func(t *rapid.T) {
		for range 5 {
			_, after, r := drawPair(t, classes, 12)
			parsed, err := ppl.Parse(after.String())
			if err != nil || len(parsed.Latents()) == 0 {
				t.Fatalf("%v in\n%v", err, after)
			}
			if _, _, err := parsed.Simulate(r); err != nil {
				t.Fatalf("%v in\n%v", err, after)
			}
		}
	})
}

// Each augmentation must reach a program that only it can.
func TestEachAugmentationMakesItsEdit(t *testing.T) {
	class := always(t, "a ~ normal(0, 1); b ~ normal(2, 1); u := a + b; v := tanh(u)")
	for augmentation, want := range map[gen.Augmentation]string{
		gen.FuzzFunction: `u := rosenbrock\(a, b\)`, gen.FuzzConstant: `:= \d\.\d+`, gen.LineSwap: `(?s)b ~.*a ~`,
		gen.CutAndGlue: `v := tanh\(b\)`, gen.CreateAndUse: `(?s)r1 ~.*v := tanh\(r1\)`,
	} {
		r, pattern, found := rand.New(rand.NewPCG(1, 2)), regexp.MustCompile(want), false
		for i := 0; i < 1000 && !found; i++ {
			p, err := gen.Augmented(class, 1, augmentation).Sample(r)
			if err != nil {
				t.Fatal(err)
			}
			found = pattern.MatchString(p.String())
		}
		if !found {
			t.Errorf("augmentation %d never gave %s", augmentation, want)
		}
	}
}

func TestImproperEditsAreRejected(t *testing.T) {
	// The only other variable is negative half the time, and cannot be a scale.
	class, r := always(t, "a ~ normal(-1, 1); s ~ exponential(1); x ~ normal(0, s)"), rand.New(rand.NewPCG(1, 2))
	for range 50 {
		p, err := gen.Augmented(class, 1, gen.CutAndGlue).Sample(r)
		if err != nil || !strings.Contains(p.String(), ", s)") {
			t.Fatalf("got %v, %v", p, err)
		}
	}
}

func TestAugmentedRefusesBadInput(t *testing.T) {
	nothing := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return nil, nil })
	for i, class := range []gen.Class{
		gen.Augmented(nil, 1), gen.Augmented(gen.Gauss(), 0), gen.Augmented(gen.Gauss(), 1, 5), gen.Augmented(gen.Gauss(), 1, -1),
		gen.Augmented(nothing, 1), gen.Augmented(always(t, "x ~ flat()"), 1), gen.Augmented(always(t, "x ~ normal(0, 1); factor(x)"), 1),
	} {
		if p, err := class.Sample(rand.New(rand.NewPCG(1, 2))); err == nil || errors.Is(err, ppl.ErrPanic) {
			t.Errorf("case %d: got %v, %v", i, p, err)
		}
	}
}

func ExampleAugmented() {
	p, _ := ppl.Parse("u ~ normal(0, 1); v ~ normal(1, 1); r := u + v")
	one := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
	swapped, _ := gen.Augmented(one, 1, gen.LineSwap).Sample(rand.New(rand.NewPCG(1, 2)))
	fmt.Println(swapped.Latents())
	// Output: [v u]
}
