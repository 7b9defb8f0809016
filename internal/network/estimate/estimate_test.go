package estimate

import (
	"bytes"
	"context"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

var update = flag.Bool("update", false, "rewrite the golden file")

func sure[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

// small returns a tiny untrained network that has every kind of output and layer.
func small(t *testing.T, runs int) (*Course, *Network) {
	prior := sure(sure(ppl.Parse("data sd; a ~ normal(0, sd); b ~ lognormal(0, 1)")).Bind(ppl.Data{"sd": 2}))
	s := sure(simulator.New(t.Context(), prior, func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		var set, series []float64
		for range r.IntN(4) {
			set = append(set, latents["a"]+r.NormFloat64())
		}
		for range 1 + r.IntN(20) {
			series = append(series, latents["b"]*r.ExpFloat64())
		}
		return ppl.Data{"fixed": latents["b"] * r.ExpFloat64(), "set": set, "series": series}, nil
	}, []string{"set"}, []string{"series"}))
	c := sure(NewCourse(t.Context(), s.Prior, sure(s.Simulate(t.Context(), simulator.Job{Runs: runs})), 0, 0, 1, nil))
	a := c.Architecture
	a.RowWidth, a.Hidden, a.Components, a.Couplings, a.CouplingWidth = 1, []int{3}, 2, 2, 3
	return c, sure(New(a, s.Prior, 0))
}

// disturb gives every weight a part to play.
func disturb(n *Network) {
	r := rand.New(rand.NewPCG(1, 2))
	for i := range n.params.Values() {
		n.params.Values()[i] = 0.5*n.params.Values()[i] + float32(0.1*r.NormFloat64())
	}
}

func TestLossHasItsGradient(t *testing.T) {
	c, n := small(t, 100)
	disturb(n)
	tape, d := nn.NewTape(n.params), n.NewDesk()
	loss := func() float64 {
		tape.Reset()
		return c.TrainingLoss(n, tape, d, 0, 3)
	}
	loss()
	if err := tape.Backward(); err != nil {
		t.Fatal(err)
	}
	const step = 1.0 / 512
	weights := n.params.Values()
	for i, got := range slices.Clone(tape.Gradients()) {
		weights[i] += step
		above := loss()
		weights[i] -= 2 * step
		want := (above - loss()) / (2 * step)
		weights[i] += step
		if math.Abs(float64(got)-want) > 0.01*(1+math.Abs(want)) {
			t.Errorf("weight %d has the gradient %v, want %v", i, got, want)
		}
	}
}

var observed = ppl.Data{"fixed": 0.7, "set": []float64{1, -0.5}, "series": []float64{0.2, 1.5, 0.1, 0.9, 2, 0.3, 0.4}}

// logDensity returns the answer's log density at each of some scores.
func logDensity(p *Posterior, scores [][]float64) (logs []float64) {
	n, d := p.network, p.network.borrowDesk()
	residuals, cells := d.tape.Input(len(scores), 2)
	for i := range scores {
		n.Regression.whiten(cells[2*i:], scores[i], p.fitted)
	}
	for _, loss := range n.score(d.tape, d, residuals, p.recordContext(d.tape), false) {
		logs = append(logs, -loss-n.Regression.logDeterminant())
	}
	return logs
}

func TestDrawsFollowTheDensity(t *testing.T) {
	const spacing, reach, draws = 0.125, 9, 20_000
	_, n := small(t, 100)
	disturb(n)
	p := sure(n.Read(observed))
	var grid [][]float64
	for x := float64(-reach); x < reach; x += spacing {
		for y := float64(-reach); y < reach; y += spacing {
			grid = append(grid, []float64{x, y})
		}
	}
	logs, columns := logDensity(p, grid), sure(p.Sample(t.Context(), draws, 1, 1, nil))
	for i, f := range []func(x, y float64) float64{
		func(_, _ float64) float64 { return 1 }, func(x, _ float64) float64 { return math.Sin(x) },
		func(_, y float64) float64 { return math.Sin(y) },
		func(x, y float64) float64 { return math.Cos(x + y) }, func(x, y float64) float64 { return math.Cos(x - y) },
	} {
		var got, want float64
		for k, point := range grid {
			want += f(point[0], point[1]) * math.Exp(logs[k]) * spacing * spacing
		}
		for k := range draws {
			got += f(columns[0][k]/2, math.Log(columns[1][k])) / draws
		}
		if math.Abs(got-want) > 3/math.Sqrt(draws) {
			t.Errorf("function %d has the mean %v over the draws, and %v under the density", i, got, want)
		}
	}
}

func TestOverconfidenceIsMeasuredAndTempered(t *testing.T) {
	c, n := small(t, 1600)
	measure := func() *Coverage {
		n.Record = Record{}
		if err := c.Measure(t.Context(), n, 0, 1, nil); err != nil {
			t.Fatal(err)
		}
		return n.Record.Overconfident()
	}
	layers.Sharpen(n.params.Data(n.head.Bias), 2, 0.6)
	if worst := measure(); worst == nil || worst.P > 1e-6 {
		t.Errorf("a network that is too narrow passes: %+v", n.Record)
	}
	if err := c.Temper(t.Context(), n, 1); err != nil || measure() != nil {
		t.Errorf("once tempered: %+v (%v)", n.Record, err)
	}
}

// The golden answer pins the summaries, the inputs and the layers that a file's weights rely on.
func TestGoldenFile(t *testing.T) {
	const golden = "testdata/estimator-v1.weights"
	if *update {
		c, n := small(t, 100)
		disturb(n)
		var file bytes.Buffer
		if c.KeepSimulations(t.Context(), n, 1) != nil || c.Measure(t.Context(), n, 0, 1, nil) != nil || n.Write(&file) != nil ||
			os.WriteFile(golden, file.Bytes(), 0o644) != nil {
			t.Fatal("cannot write the file")
		}
	}
	n := sure(Load(bytes.NewReader(sure(os.ReadFile(golden))), nil))
	far := ppl.Data{"fixed": 0.7, "set": observed["set"], "series": slices.Repeat(observed["series"].([]float64), 100)}
	got := logDensity(sure(n.Read(observed)), [][]float64{{0.3, -0.2}, {-1, 1}})
	got = append(got, sure(n.Read(far)).Unlike.Distance, float64(n.Record.HeldOut))
	want := []float64{-1.25165, -2.83610, 2.00461, 12}
	if !slices.EqualFunc(got, want, func(x, y float64) bool { return math.Abs(x-y) < 1e-3 }) {
		t.Errorf("the golden file gives %v, want %v", got, want)
	}
}

func TestLongTablesAreReadFromEndToEnd(t *testing.T) {
	for _, rows := range []int{mostRows, mostRows + 1, 700, 1 << 30} {
		for _, series := range []bool{false, true} {
			previous := -1
			for i := range mostRows {
				at := evenlySpaced(i, rows, series)
				if at <= previous || (i == 0 || series && i%stretchRows > 0) && at != previous+1 || i == mostRows-1 && at != rows-1 {
					t.Fatalf("of %d rows, number %d is %d, after %d (series: %v)", rows, i, at, previous, series)
				}
				previous = at
			}
		}
	}
}
