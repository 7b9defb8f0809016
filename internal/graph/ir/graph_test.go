package ir_test

import (
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

func lowered(t *testing.T, src string) *ir.Graph {
	t.Helper()
	p, err := ppl.Parse(src)
	if err != nil {
		t.Fatal(err)
	}
	g, _ := (*program.Program)(p).Graph()
	return g
}

// interpret returns the log density of a graph with latent k at 0.5 + k/4.
func interpret(t *testing.T, g *ir.Graph) (logDensity float64) {
	flat, err := g.Flat()
	if err != nil {
		t.Fatal(err)
	}
	values := make([]float64, len(flat.Nodes))
	for i := range flat.Nodes {
		n := &flat.Nodes[i]
		if values[i] = 0.5 + float64(n.Slot)/4; n.Op != ir.Sample {
			values[i] = n.Eval(values)
		}
		if n.Op == ir.Factor {
			logDensity += values[i]
		} else if n.Scores() {
			logDensity += n.Dist(values).LogProb(values[i])
		}
	}
	return logDensity
}

func TestUnrollingAndReducingKeepTheDensity(t *testing.T) {
	const a, b, s, halfLog2Pi = 0.5, 0.75, 1, 0.9189385332046727
	for _, c := range []struct {
		body string
		term func(i float64) float64
		rows int // of the largest command once reduced
	}{
		{"obs(normal(a + b * i / 10, s), sin(i))", func(i float64) float64 { return -math.Pow(a+b*i/10-math.Sin(i), 2)/2 - halfLog2Pi }, 3},
		{"obs(normal(a * i + 2 * a * i, s), 1)", func(i float64) float64 { return -math.Pow(3*a*i-1, 2)/2 - halfLog2Pi }, 3},
		{"obs(N(a + b * i, 1 + i), 2)", func(i float64) float64 { return -math.Pow(a+b*i-2, 2)/(2+2*i) - math.Log(1+i)/2 - halfLog2Pi }, 3},
		{"obs(poisson_log(a - b * i), 0)", func(i float64) float64 { return -math.Exp(a - b*i) }, 40},
		{"factor(sum(a * j for j in range(i)))", func(i float64) float64 { return a * i * (i - 1) / 2 }, 780},
	} {
		g, want := lowered(t, "a ~ flat(); b ~ flat(); s ~ halfflat(); for i in range(40) { "+c.body+" }"), 0.0
		for i := range 40 {
			want += c.term(float64(i))
		}
		reduced, rows := g.Reduced(), 0
		for id := range reduced.Nodes {
			rows = max(rows, reduced.Rows(ir.ID(id)))
		}
		if whole, short := interpret(t, g), interpret(t, reduced); math.Abs(whole/want-1) > 1e-12 || math.Abs(short/want-1) > 1e-12 || rows != c.rows {
			t.Errorf("%s: %v, and reduced to %d rows %v; want %v and %d rows", c.body, whole, rows, short, want, c.rows)
		}
	}
}

func TestPruningKeepsAncestorsAndSlots(t *testing.T) {
	g := lowered(t, "u ~ N(0, 1); for j in range(2) { v[j] ~ N(0, 1) }; w := exp(v[1]); factor(u)")
	pruned, moved := g.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Name != nil && n.Name.Base == "w" })
	if names := pruned.LatentNames(); !slices.Equal(names, []string{"", "v[0]", "v[1]"}) || moved[len(moved)-1] != -1 {
		t.Errorf("kept %q, and moved to %v", names, moved)
	}
}

func TestShapeOfTheDensity(t *testing.T) {
	for _, c := range []struct {
		src                      string
		improper, jumps, concave bool
	}{
		{"a ~ N(0, 1); for i in range(3) { obs(bernoulli_logit(2 * a - i), 1) }", false, false, true},
		{"a ~ flat(); obs(laplace(a / 2, 1), 1)", true, false, true},
		{"a ~ N(0, 1); obs(N(a * a, 1), 4)", false, false, false},
		{"a ~ N(0, 1); obs(cauchy(a, 1), 4)", false, false, false},
		{"a ~ N(0, 1); obs(N(if (a > 0) 1 else 0, 1), 4)", false, true, false},
		{"a ~ gamma(1, 1); obs(uniform(0, a), 4)", false, true, false},
		{"a ~ N(0, 1); b := floor(a)", false, false, true},
	} {
		g := lowered(t, c.src)
		if improper, jumps, concave := g.Improper() != nil, g.Jumps() != nil, g.LogConcave(); improper != c.improper || jumps != c.jumps || concave != c.concave {
			t.Errorf("%s: improper %v, jumps %v, concave %v", c.src, improper, jumps, concave)
		}
	}
}

func TestMemoBuildsOncePerGraphAndType(t *testing.T) {
	type count int
	var (
		builds count
		wg     sync.WaitGroup
	)
	build := func(*ir.Graph) count { builds++; return builds }
	g := ir.New()
	for range 8 {
		wg.Go(func() { ir.Memo(g, build) })
	}
	wg.Wait()
	if ir.Memo(g, build) != 1 || ir.Memo(ir.New(), build) != 2 || ir.Memo(g, func(*ir.Graph) int { return 7 }) != 7 {
		t.Errorf("%d builds", builds)
	}
}
