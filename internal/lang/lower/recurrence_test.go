package lower_test

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

func graphOf(src string, data ppl.Data) (*ir.Graph, error) {
	p, err := ppl.Parse(src)
	if err == nil {
		p, err = p.Bind(data)
	}
	if err != nil {
		return nil, err
	}
	return (*program.Program)(p).Graph()
}

func TestNodesFollowTheText(t *testing.T) {
	for _, src := range []string{
		"x[0] ~ N(0, 1); for t in range(1, n) { x[t] ~ N(x[t - 1], 1) }",
		"a ~ N(0, 1); for t in range(n) { x[t] := if (t == 0) 0 else a * x[t - 1] + 1; obs(N(x[t], 1), t) }",
		"T := [[1, 3], [2, 1]]; z[0] ~ bernoulli(0.5); for t in range(1, n) { z[t] ~ categorical(T[z[t - 1]]) }",
		"a ~ N(0, 1); x[0] := a; for t in range(1, n) { x[t] := sum(x[s] / t for s in range(t)) }",
		// What the data alone determine can still count a loop, and be observed.
		"c[0] := 0; for t in range(1, n) { c[t] := c[t - 1] + 1 }; for t in range(c[n - 1]) { obs(N(0, 1), c[t]) }",
		"a ~ N(0, 1); c[0] := 0; x[0] := a; for t in range(1, n) { c[t] := c[t - 1] / 2 + 1; x[t] := x[t - 1] * c[t] }",
		"w ~ dirichlet([1 for k in range(n)]); factor(logsumexp(w) + cumsum(w)[3])",
		"s ~ halfnormal(1); b ~ mvnormal([0 for i in range(n)], diag([s for i in range(n)]))",
	} {
		small, large := must(graphOf("data n;"+src, ppl.Data{"n": 20})), must(graphOf("data n;"+src, ppl.Data{"n": 60}))
		if len(large.Nodes) > len(small.Nodes) {
			t.Errorf("%s: %d nodes grew to %d", src, len(small.Nodes), len(large.Nodes))
		}
	}
}

// A loop of 6 passes is unrolled, so it shows what a long one must do.
func TestALongRecurrenceHasTheErrorsOfAShortOne(t *testing.T) {
	for _, c := range []struct{ src, want string }{
		{"for t in range(n) { x[t] ~ N(x[t - 1], 1) }", "x is used before it is defined"},
		{"x[0] := a; for t in range(1, n) { x[t] := x[t] + 1 }", "x[1], which is out of range"},
		{"x[0] := a; for t in range(1, n) { x[t] := x[t - 1]; factor(x[min(t + 1, n - 1)]) }", "(where t = 1)"},
		{"for t in range(n) { c[t] := t; factor(a * c[n - 1 - t]) }", "(where t = 0)"},
		{"for t in range(n) { v[t] ~ N(a, 1) -> 3; factor(v[n - 1 - t]) }", "(where t = 0)"},
		{"x[0] := a; for t in range(1, n) { x[min(t, 4)] := x[min(t, 4) - 1] }", "x[4] is already defined"},
		{"s[0] := -1; for t in range(1, n) { s[t] ~ lognormal(0, s[t - 1]) }", "but is -1 (where t = 1)"},
		{"s[0] := -1; for t in range(1, n) { s[t] := a + sqrt(s[t - 1]) }", "sqrt(s[t - 1]) is NaN (where t = 1)"},
		{"s[0] := 3; for t in range(1, n) { s[t] := s[t - 1] - 1; obs(normal(a, s[t]), 0) }", "(where t = 3)"},
		{"k[0] := 1; for t in range(1, n) { k[t] ~ poisson(9); obs(binomial(k[t - 1], 0.5), 2) }", "outside the support"},
		{"m := [a, a]; k[0] := 2; for t in range(1, n) { k[t] ~ bernoulli(0.5); factor(m[k[t - 1]]) }", "m[2], which is out of range"},
		{"for t in range(n) { s[t] := if (t == 0) 0 else a * s[t - 1] }; obs(normal(0, s[0]), 1)", "but is 0"},
		{"x[0] := a; for t in range(1, n) { x[t] := x[t - 1][0] }", "x has 1 dimension(s)"},
	} {
		src := "data n; a ~ N(0, 1); " + c.src
		_, short := graphOf(src, ppl.Data{"n": 6})
		_, long := graphOf(src, ppl.Data{"n": 200})
		for _, err := range []error{short, long} {
			if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, ppl.ErrData) != errors.Is(short, ppl.ErrData) {
				t.Errorf("%s: got %v, want %q", c.src, err, c.want)
			}
		}
	}
}

func TestAnIrregularRecurrenceIsUnrolled(t *testing.T) {
	for src, want := range map[string]float64{
		"x[0] := 1; for t in range(1, 30) { x[t] := len(x) }; factor(x[29])":                            29,
		"k[0] := 0; for t in range(1, 30) { k[t] := k[t - 1] + 1; for j in range(k[t]) { factor(1) } }": 435,
		"x[0] := [1, 1]; for t in range(1, 30) { factor(len(2 * x[t - 1])); x[t][0] := 1 }":             30,
		"x[0] := 1; for t in range(1, 30) { x[t] := sum(x) }; factor(log2(x[29]))":                      28,
		"k[0] := 0; for t in range(1, 30) { k[t] := k[t - 1] + 1; x[k[t]] := t }; factor(x[7])":         7,
	} {
		if got := must(must(ppl.Parse(src)).LogDensity(nil)); got != want {
			t.Errorf("%s: got %v, want %v", src, got, want)
		}
	}
}

// rowCounts names, for each model of posteriordb, the data that count its rows, steps
// or groups.
var rowCounts = map[string]string{
	"arK": "T", "arma": "T", "earnings": "N", "eight_schools": "J", "garch": "T", "kidiq": "N", "low_dim_gauss_mix": "N",
	"mesquite": "N", "nes2000": "N", "radon_mn": "N J", "sblrc": "N", "wells_data": "N",
	"dugongs": "N", "election88": "N n_state", "glmm": "nobs nsite", "glmm_poisson": "n", "gp_poisson": "N", "hmm": "N", "irt": "I",
	"lsat": "N R", "lynx_hare": "N", "one_compartment": "N_t", "pilots": "N n_groups", "radon_all": "N J", "radon_slopes": "N J",
	"rats": "N Npts", "seeds": "I", "seeds_centred": "I", "surgical": "N", "uk_drivers": "n",
}

// tripled returns data with three times the counts, and the arrays of those lengths
// repeated.
func tripled(data ppl.Data, counts []string) ppl.Data {
	more := maps.Clone(data)
	for _, count := range counts {
		n := data[count].(float64)
		more[count] = 3 * n
		for name, value := range data {
			if list := reflect.ValueOf(value); list.Kind() == reflect.Slice && float64(list.Len()) == n {
				more[name] = reflect.AppendSlice(reflect.AppendSlice(list.Slice3(0, list.Len(), list.Len()), list), list).Interface()
			}
		}
	}
	return more
}

func TestNodesDoNotGrowWithTheDataOfPosteriorDB(t *testing.T) {
	dir := os.Getenv("POSTERIORDB_DIR")
	if dir == "" {
		t.Skip("POSTERIORDB_DIR is not set")
	}
	for name, counts := range rowCounts {
		folder := dir
		if _, err := os.Stat(filepath.Join(dir, "data", name+".json")); err != nil {
			folder = filepath.Join(dir, "harder")
		}
		src := string(must(os.ReadFile(filepath.Join(folder, "models", name+".ppl"))))
		data := must(ppl.ReadJSON(bytes.NewReader(must(os.ReadFile(filepath.Join(folder, "data", name+".json"))))))
		g, large := must(graphOf(src, data)), must(graphOf(src, tripled(data, strings.Fields(counts))))
		if len(large.Nodes) > len(g.Nodes) || values(large) < 2*values(g) {
			t.Errorf("%s: %d nodes of %d values became %d of %d", name, len(g.Nodes), values(g), len(large.Nodes), values(large))
		}
	}
}

func values(g *ir.Graph) (count int) {
	for id := range ir.ID(len(g.Nodes)) {
		count += g.Rows(id)
	}
	return count
}

// BenchmarkBind shows that the time of a pass does not depend on their number.
func BenchmarkBind(b *testing.B) {
	for name, src := range map[string]string{
		"plate":      "for t in range(n) { x[t] ~ N(0, 1); obs(N(x[t], 1), t) }",
		"recurrence": "a ~ N(0, 1); x[0] := 1; for t in range(1, n) { x[t] := a * x[t - 1] + t }",
		"irregular":  "a ~ N(0, 1); x[0] := 1; for t in range(1, n) { x[t] := a * x[t - 1] + len(x) }",
	} {
		for _, n := range []int{1000, 10_000, 100_000} {
			p := must(ppl.Parse("data n;" + src))
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				for b.Loop() {
					must(p.Bind(ppl.Data{"n": n}))
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/pass")
			})
		}
	}
}
