package sampler

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func TestFingerprintsFollowTextAndData(t *testing.T) {
	must := func(p *ppl.Program, err error) *ppl.Program {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	const text = "data y; m ~ normal(0, 1); x ~ normal(m, 1); obs(normal(x, 1e9), y)"
	bound := func(y float64) *ppl.Program { return bindText(t, text, ppl.Data{"y": y}) }
	given := func(m float64) *ppl.Program { return must(bound(0.3).Condition(map[string]float64{"m": m})) }
	simulated := func(seed uint64) *ppl.Program {
		p, _, err := bound(0.3).Simulate(rand.New(rand.NewPCG(seed, 0)))
		return must(p, err)
	}
	compiled := func(text string) *ppl.Program {
		e, err := ppl.ParseExpr(text)
		if err != nil {
			t.Fatal(err)
		}
		return must(e.Program())
	}
	relaid := bindText(t, "data y # the reading\n"+strings.ReplaceAll(text[8:], "; ", "\n\n"), ppl.Data{"y": 0.3, "unused": 1})
	const expr = "(let [x (sample (normal 0 1))] x)"
	for _, c := range []struct {
		name string
		a, b *ppl.Program
		same bool
	}{
		{"layout", bound(0.3), relaid, true},
		{"last bit", bound(0.3), bound(math.Nextafter(0.3, 1)), true},
		{"last bit of a whole number", bound(3), bound(math.Nextafter(3, 0)), true},
		{"data", bound(0.3), bound(0.30001), false},
		{"a second in a time", bound(1_700_000_000), bound(1_700_000_001), false},
		{"text", bound(0.3), bindText(t, strings.Replace(text, "0, 1", "0, 2", 1), ppl.Data{"y": 0.3}), false},
		{"same condition", given(1), given(1), true},
		{"condition", given(1), given(2), false},
		{"same simulation", simulated(1), simulated(1), true},
		{"simulation", simulated(1), simulated(2), false},
		{"layout of an Expr", compiled(expr), compiled("; a draw\n( let [x (sample (normal 0, 1))]\n  x)"), true},
		{"Expr", compiled(expr), compiled(strings.Replace(expr, "0 1", "0 2", 1)), false},
	} {
		ok := succeed(t)
		a := ok(Importance(t.Context(), c.a, ImportanceConfig{Samples: 50, Seed: 1}))
		b := ok(Importance(t.Context(), c.b, ImportanceConfig{Samples: 50, Seed: 2}))
		for _, first := range []*Draws{a, wantRoundTrip(t, a)} {
			_, err := Merge(first, b)
			if c.same && err != nil || !c.same && (err == nil || !strings.Contains(err.Error(), "another program")) {
				t.Errorf("%s: %v", c.name, err)
			}
		}
	}
}

// Files keep the fingerprint, so the same text and data must always give the same one.
func TestFingerprintsAreFixed(t *testing.T) {
	for i, want := range []uint64{0xfcacae301d3fa1cf, 0xdfbf3d741a48d610} {
		c := releasedDraws[i]
		p, ok := releasedProgram(t, c.text, c.data, c.given), succeed(t)
		for method, d := range map[string]*Draws{
			"Importance": ok(Importance(t.Context(), p, ImportanceConfig{Samples: 10})),
			"SMC":        ok(SMC(t.Context(), p, SMCConfig{Particles: 10})),
			"Tempered":   ok(Tempered(t.Context(), p, TemperedConfig{Particles: 100})),
			"NUTS":       ok(NUTS(t.Context(), p, NUTSConfig{Samples: 10, Chains: 1})),
			"MH":         ok(MH(t.Context(), p, MHConfig{Samples: 10, Chains: 1})),
		} {
			if got := d.fingerprints(); got != (fingerprints{source: want}) {
				t.Errorf("%s by %s: got %#x, want %#x", c.name, method, got, want)
			}
		}
	}
}

func TestReleasedFingerprintsAreComparedWithEachOther(t *testing.T) {
	ok, c := succeed(t), releasedDraws[0]
	fresh := ok(Importance(t.Context(), releasedProgram(t, c.text, c.data, c.given), ImportanceConfig{Samples: 100, Seed: 2}))
	old, other := readReleasedDraws(t, c.name), readReleasedDraws(t, releasedDraws[1].name)
	merged := ok(Merge(old, fresh))
	for _, first := range []*Draws{old, merged, wantRoundTrip(t, merged)} {
		if _, err := Merge(first, other); err == nil || !strings.Contains(err.Error(), "another program") {
			t.Errorf("got %v", err)
		}
	}
}
