package layers

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/nn"
)

func lossAt(h *Head, out []float32, z []float64, grad []float32) float64 {
	var loss [1]float64
	h.Losses(loss[:], z, out, grad)
	return loss[0]
}

func TestPointsAreScoredTogetherAsAlone(t *testing.T) {
	const dim, components, count = 4, 3, 70
	r, h, width := rand.New(rand.NewPCG(5, 6)), NewHead(dim, components, 7), components*Outputs(dim)
	out, points := make([]float32, count*width), make([]float64, count*dim)
	for i := range out {
		out[i], points[i%len(points)] = float32(r.NormFloat64()), r.NormFloat64()
	}
	losses, shared, grad := make([]float64, count), make([]float64, count), make([]float32, len(out))
	h.Losses(losses, points, out, grad)
	h.Losses(shared, points, out[:width], nil)
	for p := range count {
		z, own := points[p*dim:][:dim], make([]float32, width)
		alone, underFirst := lossAt(h, out[p*width:][:width], z, own), lossAt(h, out[:width], z, nil)
		near := func(a, b float32) bool { return math.Abs(float64(a-b)) < 1e-5 }
		if math.Abs(alone-losses[p])+math.Abs(underFirst-shared[p]) > 1e-12 || !slices.EqualFunc(own, grad[p*width:][:width], near) {
			t.Fatalf("point %d has losses %v and %v, and alone %v and %v, or another gradient", p, losses[p], shared[p], alone, underFirst)
		}
	}
}

func TestASharpnessBeyondItsBoundOnlyMovesBack(t *testing.T) {
	for _, c := range []struct {
		logDiagonal float32
		z           float64
		moves       bool
	}{{13, 0, false}, {13, 1, true}, {-13, 0, true}, {-13, 1e9, false}, {11, 0, true}} {
		grad := make([]float32, Outputs(1))
		lossAt(NewHead(1, 1, 7), []float32{0, 0, c.logDiagonal}, []float64{c.z}, grad)
		if (grad[2] != 0) != c.moves {
			t.Errorf("%+v: the gradient is %v", c, grad[2])
		}
	}
}

func TestHeadHasTheDensityAndGradientOfItsMixture(t *testing.T) {
	const dim, components = 3, 2
	r, h := rand.New(rand.NewPCG(1, 2)), NewHead(dim, components, adapt.Degrees(dim))
	out, z := make([]float32, components*Outputs(dim)), []float64{0.3, -1, 0.5}
	for i := range out {
		out[i] = float32(0.5 * r.NormFloat64())
	}
	grad := make([]float32, len(out))
	loss := lossAt(h, out, z, grad)
	for i, x := range out {
		const step = 1e-2
		out[i] = x + step
		above := lossAt(h, out, z, nil)
		out[i] = x - step
		slope := (above - lossAt(h, out, z, nil)) / (2 * step)
		if out[i] = x; math.Abs(slope-float64(grad[i])) > 1e-3 {
			t.Errorf("output %d has gradient %v, want %v", i, grad[i], slope)
		}
	}
	centre, scale, u, density := []float64{1, 2, 3}, []float64{2, 0.5, 4}, make([]float64, dim), 0.0
	for i := range u {
		u[i] = centre[i] + scale[i]*z[i]
	}
	parts, masses := h.Mixture(out, centre, scale)
	for k, c := range parts {
		density += masses[k] * math.Exp(c.LogDensity(u, make([]float64, 2*dim)))
	}
	if got := -math.Log(density * 2 * 0.5 * 4); math.Abs(got-loss) > 1e-9 {
		t.Errorf("the mixture gives %v, and the loss is %v", got, loss)
	}
}

func TestDrawsHaveTheMomentsOfTheMixture(t *testing.T) {
	const dim, components, degrees, draws = 3, 2, 20, 40_000
	r, h := rand.New(rand.NewPCG(3, 4)), NewHead(dim, components, degrees)
	out, points := make([]float32, components*Outputs(dim)), make([]float32, draws*dim)
	for i := range out {
		out[i] = float32(0.5 * r.NormFloat64())
	}
	h.Draw(points, out, r)
	parts, masses := h.Mixture(out, make([]float64, dim), []float64{1, 1, 1})
	for i := range dim {
		for j := range dim {
			var want, got, squares float64
			for k, c := range parts {
				want += masses[k] * c.Centre[i] * c.Centre[j]
				for l := range dim {
					want += masses[k] * c.Factor[i*dim+l] * c.Factor[j*dim+l] * degrees / (degrees - 2)
				}
			}
			for point := range slices.Chunk(points, dim) {
				x := float64(point[i] * point[j])
				got, squares = got+x/draws, squares+x*x/draws
			}
			if math.Abs(got-want) > 5*math.Sqrt(squares/draws) {
				t.Errorf("the mean of x%d x%d is %v, want %v", i, j, got, want)
			}
		}
	}
}

func TestRowsStayWithTheirExamples(t *testing.T) {
	for _, c := range []struct {
		cells                     [][]float32
		mean, pairedMean, windows []float32
	}{
		{[][]float32{{1, 2, 6}, nil, {4, 8}}, []float32{9, 0, 18}, []float32{10.5, 12, 0, 0, 12, 24},
			[]float32{0, 1, 1, 2, 2, 6, 0, 4, 4, 8}},
		{[][]float32{nil}, []float32{0}, []float32{0, 0}, []float32{0, 0}},
	} {
		tape := nn.NewForwardTape(nil)
		rows := StackRows(tape, len(c.cells), 1, func(i int) []float32 { return c.cells[i] })
		mean, pairedMean := tape.Data(rows.Mean(tape)), tape.Data(rows.Paired(tape).Mean(tape))
		if !slices.Equal(mean, c.mean) || !slices.Equal(pairedMean, c.pairedMean) {
			t.Errorf("%v has means %v, and in pairs %v (%v)", c.cells, mean, pairedMean, tape.Err())
		}
		if windows := tape.Data(rows.Windows(tape, 2).Value); !slices.Equal(windows, c.windows) {
			t.Errorf("%v has the windows %v", c.cells, windows)
		}
	}
}
