package marginal

import (
	"bytes"
	"math"
	"testing"

	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

func contrasted(t *testing.T) *Net {
	model, err := ppl.Parse("a ~ normal(0, 10); other ~ normal(0, 1); coin ~ bernoulli(0.5); b ~ normal(1 - 2 * a, 3)")
	if err != nil {
		t.Fatal(err)
	}
	e, err := Draw(t.Context(), model, Request{Runs: contrastRuns, Workers: 1})
	if err != nil {
		t.Fatal(err)
	}
	n, err := New(e, Shape{Depth: 1, Width: 4, Activation: nn.ReLU, Components: 1, Skip: true}, 1)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestAContrastShowsTheNoiseBetweenTwoSites(t *testing.T) {
	n := contrasted(t)
	a, b := n.index["a"], n.index["b"]
	if c := n.arch.Contrasts; len(c) != 1 || c[0].Site != b || c[0].On != a {
		t.Fatalf("the contrasts are %+v, want one of b on a", c)
	}
	spread := 3 * math.Sqrt(2/math.Pi)
	for _, c := range []struct{ a, b, flag, distance float64 }{
		{5, -9, 1, -1}, {5, -9 + 3*spread, 1, 2}, {-5, 11 - 2*spread, 1, 1}, {1e300, 0, 1, mostDistance - 1},
		{math.NaN(), 1, 0, 0}, {1, math.NaN(), 0, 0},
	} {
		row := make([]float32, n.inputs)
		n.arch.Sites[a].showValue(row, c.a)
		n.arch.Sites[b].showValue(row, c.b)
		n.showContrasts(matrix(row, 1, len(row)))
		if got := row[len(row)-contrastInputs:]; float64(got[0]) != c.flag || !(math.Abs(float64(got[1])-c.distance) < 0.25) {
			t.Errorf("%+v: the inputs are %v", c, got)
		}
	}
}

func TestAFileWithABadContrastIsRefused(t *testing.T) {
	n := contrasted(t)
	good := n.arch.Contrasts[0]
	for i, damage := range []func(*contrast){
		func(*contrast) {},
		func(c *contrast) { c.On = -1 },
		func(c *contrast) { c.On = c.Site },
		func(c *contrast) { c.Site = 4 },
		func(c *contrast) { c.On = n.index["coin"] },
		func(c *contrast) { c.Spread = 0 },
	} {
		n.arch.Contrasts[0] = good
		damage(&n.arch.Contrasts[0])
		var file bytes.Buffer
		if err := n.Write(&file); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(&file); (err == nil) != (i == 0) {
			t.Errorf("%+v: %v", n.arch.Contrasts[0], err)
		}
	}
}
