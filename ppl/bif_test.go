package ppl_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// lawnBIF has a child before its parents, and its rows out of order.
const lawnBIF = `network lawn { }
variable wet { type discrete [ 2 ] { no, yes }; }
variable rain { type discrete [ 3 ] { none, <5mm, >=5mm }; }
variable hose { type discrete [ 2 ] { off, on }; }
probability ( wet | rain, hose ) {
  (none, off) 1.0, 0.0;  (<5mm, off) 0.6, 0.4;  (>=5mm, off) 0.1, 0.9;
  (none, on) 0.2, 0.8;  (<5mm, on) 0.1, 0.9;  (>=5mm, on) 0.1, 0.9;
}
probability ( rain ) { table 0.5, 0.3, 0.2; }
probability ( hose ) { table 0.75, 0.25; }`

func ExampleReadBIF() {
	network, err := ppl.ReadBIF(strings.NewReader(lawnBIF))
	if err != nil {
		panic(err)
	}
	wet, err := network.ConditionStates(map[string]string{"wet": "yes"})
	if err != nil {
		panic(err)
	}
	draws, _ := sampler.Importance(context.Background(), wet, sampler.ImportanceConfig{Samples: 100_000})
	hose, _ := draws.Var("hose")
	fmt.Printf("P(hose is %s) = %.1f\n", network.States("hose")[1], hose.Mean())
	// Output: P(hose is on) = 0.5
}

// jointOf returns the probability of some states, which must cover the network.
func jointOf(t *testing.T, network *ppl.Program, states map[string]string) float64 {
	t.Helper()
	p, err := network.ConditionStates(states)
	if err != nil {
		t.Fatal(err)
	}
	joint := 1.0
	observe := func(_ ppl.Site, d ppl.Dist, x float64) error {
		joint *= math.Exp(d.LogProb(x))
		return nil
	}
	sample := func(site ppl.Site, _ ppl.Dist) (float64, error) { return 0, errors.Errorf("%v has no state", site) }
	if err := p.Run(t.Context(), ppl.Handler{Sample: sample, Observe: observe}); err != nil {
		t.Fatal(err)
	}
	return joint
}

func TestBIFDialectsGiveOneNetwork(t *testing.T) {
	rows := lawnBIF[strings.Index(lawnBIF, "  (none, off)"):strings.Index(lawnBIF, "}\nprobability ( rain")]
	for name, src := range map[string]string{
		"rows":  lawnBIF,
		"table": strings.Replace(lawnBIF, rows, "table 1 .2 .6 .1 .1 .1  0 .8 .4 .9 .9 9e-1;", 1),
		"default": strings.Replace(lawnBIF, rows,
			"(none, off) 1, 0; default 0.1, 0.9; (<5mm off) .6 .4; (none, on) .2, .8;", 1),
		"Windows": "\uFEFF" + strings.ReplaceAll(lawnBIF, "\n", "\r\n"),
		"tight":   strings.NewReplacer(" [ ", "[", " ] ", "]", " ( ", "(", " ) ", ")", ", ", ",", " | ", "|").Replace(lawnBIF),
		"quotes, comments and properties": strings.NewReplacer(
			"wet", `"wet"`, "|", "", ",", "", "lawn { }", `"a lawn" { property "note; }" ; } // to the end`,
			"};", "}; property position = (1, 2) ; /* two\nlines */", "table", "property url http://a/b ; TABLE",
		).Replace(lawnBIF),
	} {
		network, err := ppl.ReadBIF(strings.NewReader(src))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if got := network.Latents(); !slices.Equal(got, []string{"rain", "hose", "wet"}) {
			t.Errorf("%s: the latents are %v", name, got)
		}
		for states, want := range map[[3]string]float64{
			{"none", "on", "yes"}: 0.5 * 0.25 * 0.8, {"<5mm", "off", "no"}: 0.3 * 0.75 * 0.6,
			{">=5mm", "on", "yes"}: 0.2 * 0.25 * 0.9,
			{"<5mm", "on", "no"}:   0.3 * 0.25 * 0.1, {"none", "off", "no"}: 0.5 * 0.75,
		} {
			got := jointOf(t, network, map[string]string{"rain": states[0], "hose": states[1], "wet": states[2]})
			if math.Abs(got-want) > 1e-12 {
				t.Errorf("%s: %v has the probability %v, want %v", name, states, got, want)
			}
		}
	}
}

const oddNamesBIF = `variable x-ray { type discrete [2] { very low, "a, b" }; } variable x_ray { type discrete [1] { only }; }
variable for { type discrete [2] { 0, 1 }; } variable P_x_ray { type discrete [2] { 1, 0 }; }
probability (x-ray) { table 0.33, 0.66; } probability (x_ray) { table 1; } probability (P_x_ray) { table 0.5, 0.5; }
probability (for | x-ray, x_ray) { (very low, only) 0.2, 0.8; ("a, b", only) 1, 0; }`

func TestBIFKeepsOddNamesApart(t *testing.T) {
	network, err := ppl.ReadBIF(strings.NewReader(oddNamesBIF))
	if err != nil {
		t.Fatal(err)
	}
	if got := network.Latents(); !slices.Equal(got, []string{"x_ray_2", "x_ray", "_for", "P_x_ray"}) {
		t.Errorf("the latents are %v", got)
	}
	if got := network.States("x_ray_2"); !slices.Equal(got, []string{"very low", "a, b"}) || network.States("none") != nil {
		t.Errorf("the states are %q", got)
	}
	got := jointOf(t, network, map[string]string{"x-ray": "very low", "x_ray": "only", "for": "1", "P_x_ray": "0"})
	if want := 0.8 / 3 / 2; math.Abs(got-want) > 1e-12 {
		t.Errorf("got %v, want %v", got, want)
	}
	for want, evidence := range map[string]map[string]string{
		`no variable "xray"`: {"xray": "only"}, "its states are 0, 1": {"for": "yes"}, "two names": {"for": "0", "_for": "0"},
	} {
		if _, err := network.ConditionStates(evidence); !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gives %v, want %q", evidence, err, want)
		}
	}
	if _, err := (*ppl.Program)(nil).ConditionStates(nil); err == nil || (*ppl.Program)(nil).States("x") != nil {
		t.Error("a nil program has states")
	}
}

func TestBIFErrorsNameTheirPlace(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"[ 3 ]", "[ 4 ]", `line 3, column 33: "rain" is said to have 4 states, and lists 3`},
		{"[ 3 ]", "[ -1 ]", "a whole number above 0"},
		{"off, on", "on, on", `line 4, column 43: "hose" has the state "on" twice`},
		{"variable hose", "variable rain", "declared twice"},
		{"discrete [ 3 ]", "continuous", "only discrete"},
		{"rain, hose )", "rain, tap )", `line 5, column 27: the variable "tap" is not declared`},
		{"rain, hose )", "rain, wet )", "named twice"},
		{"(none, on) 0.2, 0.8;", "", `line 5, column 15: "wet" has no probabilities for ("none", "on")`},
		{"(none, on)", "(none, off)", `line 7, column 3: "wet" has two sets of probabilities for ("none", "off")`},
		{"(none, on)", "(none, up)", `"hose" has no state "up"`},
		{"(none, on)", "(none)", "2 parent(s)"},
		{"0.2, 0.8", "0.2, 0.7", "sum to 0.9,"},
		{"0.2, 0.8", "0,2, 0,8", `from 0 to 1, found "2"`},
		{"0.2, 0.8", "NaN, 0.8", `found "NaN"`},
		{"0.2, 0.8", "1", "2 states, and this row 1"},
		{"0.75, 0.25", "1", "has 1 probabilities, and needs 2"},
		{"0.25; }", "0.2", "found the end of the file"},
		{"( hose )", "( rain )", "two probability blocks"},
		{"probability ( hose ) { table 0.75, 0.25; }", "", `line 4, column 10: "hose" has no probability block`},
		{"( hose ) { table", "( hose | wet ) { default", "its own ancestor"},
		{"network", "/* network", "never closed"},
		{"network", `<?xml version="1.0"?>`, "XML"},
		{lawnBIF, "", "no variable"},
	} {
		p, err := ppl.ReadBIF(strings.NewReader(strings.Replace(lawnBIF, c.old, c.new, 1)))
		if p != nil || !errors.Is(err, ppl.ErrModel) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestBIFLimits(t *testing.T) {
	// A default stands for 2^70 rows.
	var huge, parents strings.Builder
	for i := range 70 {
		fmt.Fprintf(&huge, "variable v%d { type discrete [2] { a, b }; }\n", i)
		fmt.Fprintf(&parents, " v%d", i)
	}
	fmt.Fprintf(&huge, "probability (%s) { default 0.5, 0.5; }", &parents)
	for _, c := range []struct {
		src    string
		limits ppl.Limits
		want   string
	}{
		{huge.String(), ppl.Limits{}, "Limits.Commands"},
		{lawnBIF, ppl.Limits{Commands: 16}, "Limits.Commands"},
		{lawnBIF, ppl.Limits{SourceBytes: 100}, "Limits.SourceBytes"},
	} {
		_, err := ppl.ReadBIF(strings.NewReader(c.src), ppl.WithLimits(c.limits))
		if !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want a limit that names %s", err, c.want)
		}
	}
	if _, err := ppl.ReadBIF(nil); err == nil {
		t.Error("read from nil")
	}
}

func FuzzReadBIF(f *testing.F) {
	f.Add(lawnBIF)
	f.Add(oddNamesBIF)
	f.Add(`variable "" { property "x;" ; type discrete [2] {a b}; } /**/ probability ("") { default 1 0; }`)
	f.Fuzz(func(t *testing.T, src string) {
		network, err := ppl.ReadBIF(strings.NewReader(src), ppl.WithLimits(ppl.Limits{Commands: 10_000}))
		if err != nil {
			if !errors.Is(err, ppl.ErrModel) && !errors.Is(err, ppl.ErrData) && !errors.Is(err, ppl.ErrLimit) {
				t.Fatal(err)
			}
			return
		}
		if _, err := ppl.Parse(network.String()); err != nil {
			t.Fatalf("%v\n%v", err, network)
		}
		// The likeliest state of each variable in turn makes a possible run.
		states := map[string]string{}
		err = network.Run(t.Context(), ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
			state := slices.Index(prior.Params(), slices.Max(prior.Params()))
			states[site.Label] = network.States(site.Label)[state]
			return float64(state), nil
		}})
		if err != nil || !(jointOf(t, network, states) > 0) {
			t.Fatalf("%v has no probability (%v)", states, err)
		}
	})
}
