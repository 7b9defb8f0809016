package whitebox

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

func must[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

func graph(p *ppl.Program) *ir.Graph { return must((*program.Program)(p).Graph()) }

var designs = []Design{{}, Paper, {Tuned: true}, Tuned}

// mixed returns a network, and examples of many sizes and kinds of command.
func mixed(t *testing.T, design Design) (*Network, []Example) {
	a, r := Architecture{Design: design, State: 6, Hidden: 5, Decoder: 7}, par.Rand(1, 0)
	var examples []Example
	for _, text := range []string{
		"z ~ N(0, 1); obs(N(z, 1), 0.5)",
		"a ~ N(0, 1); b ~ N(1, 2); c := if (a > b) a else b; d := c; obs(N(d, 1), [1, 0.2])",
		"a ~ N(1, 2); b ~ N(nl(a), 1); obs(N(a * b, 2), 1); obs(N(b, 1), 0)",
		"z ~ N(-1, 3); obs(N(z, 2), 0.1)",
		"z ~ N(0, 1)",
		"s ~ N(0, 1); z ~ N(1, exp(s)); obs(N(z, exp(s)), 3)",
	} {
		p := must(ppl.Parse(text))
		examples = append(examples,
			Example{must(Read(graph(p), Largest, design)), must(Solver{Samples: 512}.Solve(t.Context(), p, r.Uint64()))})
		a.Cover(examples[len(examples)-1].Code)
	}
	n := must(New(a, 1))
	for _, c := range n.correctors {
		for _, m := range []nn.MLP{c.reader, c.writer} {
			for i := 0; m != nil && i < len(n.params.Data(m[len(m)-1].Weight)); i++ {
				n.params.Data(m[len(m)-1].Weight)[i] = float32(0.1 * r.NormFloat64())
			}
		}
	}
	for _, e := range examples {
		if err := n.Admit(e.Code); err != nil {
			t.Fatal(err)
		}
	}
	return n, examples
}

func TestLossOfABatchIsTheSumOfItsPrograms(t *testing.T) {
	for _, design := range designs {
		n, examples := mixed(t, design)
		f, tape, apart := Folder{Network: n}, nn.NewForwardTape(n.params), 0.0
		for i := range examples {
			apart += f.Loss(tape, examples[i:i+1])
		}
		if together := f.Loss(tape, examples); tape.Err() != nil || !(apart > 0 && math.Abs(together-apart) < 1e-4*apart) {
			t.Errorf("%+v: the loss is %v together and %v apart (%v)", design, together, apart, tape.Err())
		}
	}
}

func TestGradientOfEveryNetwork(t *testing.T) {
	for _, design := range designs {
		n, examples := mixed(t, design)
		f, tape := Folder{Network: n}, nn.NewTape(n.params)
		step := func() {
			tape.Reset()
			f.Loss(tape, examples)
			if tape.Backward() != nil {
				t.Fatal(tape.Err())
			}
		}
		step()
		if allocations := testing.AllocsPerRun(3, step); allocations > 0 {
			t.Errorf("%+v: a step allocates %v times", design, allocations)
		}
		probe := nn.NewForwardTape(n.params)
		all := append([]nn.MLP{n.integrator, n.decoder}, n.commands...)
		for _, c := range n.correctors {
			all = append(all, c.reader, c.writer)
		}
		for k, m := range all {
			for _, layer := range m {
				// The steepest weight of a layer shows best above rounding.
				weights, gradient := n.params.Data(layer.Weight), tape.Grad(tape.Param(layer.Weight))
				i := slices.Index(gradient, slices.MaxFunc(gradient, func(a, b float32) int {
					return int(math.Copysign(1, float64(a*a-b*b)))
				}))
				const h = 0.01
				weight := weights[i]
				weights[i] = weight + h
				above := f.Loss(probe, examples)
				weights[i] = weight - h
				slope := (above - f.Loss(probe, examples)) / (2 * h)
				weights[i] = weight
				probe.Reset()
				if gradient[i] == 0 || math.Abs(slope-float64(gradient[i])) > 1e-4+0.02*math.Abs(slope) {
					t.Errorf("%+v, network %d: the gradient is %v and the slope %v", design, k, gradient[i], slope)
				}
			}
		}
	}
}

func TestReadListsThePapersCommands(t *testing.T) {
	code := must(Read(graph(must(ppl.Parse("v := 4; unused := 1; z ~ N(3, v); y := mm(z); obs(N(y, v), [7, 7])"))),
		Largest, Design{}))
	want := []command{
		{[5]uint16{0}, 0, 0}, {[5]uint16{1}, 0, 1}, {[5]uint16{2, 0, 1}, 1, 2},
		{[5]uint16{3, 2}, 2, 2}, {[5]uint16{3, 1}, 3, 2}, {[5]uint16{3, 1}, 3, 3},
	}
	if code.Size != (Size{4, 1, 2}) || !slices.Equal(code.commands, want) ||
		!slices.Equal(code.numbers, []float32{3, 4, 7, 7}) ||
		!slices.Equal(code.Kinds, []Kind{constantKind, sampleKind, {"call mm", 2}, observeKind}) {
		t.Errorf("got %+v", code)
	}
}

func TestPriorOfALinearProgramIsExact(t *testing.T) {
	code := must(Read(graph(must(ppl.Parse("a ~ N(1, 4); b ~ N(3 * a, 13); obs(N(b - a, 7), 14)"))),
		Largest, Design{Tuned: true}))
	// The observation is 2a + noise: its mean is 2 and its variance 16 + 13 + 7.
	got := []float64{code.units[0].mean, code.units[0].sd, code.units[1].mean, code.units[1].sd, code.logUnit}
	want := []float64{1, 2, 3, 7, -math.Log(6)}
	tail := code.numbers[code.commands[len(code.commands)-1].at+observedNumbers:]
	for _, k := range []int{0, 1, 3, 4, 6, 7} {
		got = append(got, float64(tail[k]))
	}
	want = append(want, 8.0/12, -2.0/6, 37.0/42, 7.0/6, 2, 7.0/36)
	if !floats.EqualApprox(got, want, 1e-6) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// quadrature returns the exact answer for z ~ N(0, 4); obs(N(link(z), variance), x).
func quadrature(link func(float64) float64, variance, x float64) Answer {
	var moments [3]float64
	const h = 2e-4
	for z := -12.0; z < 12; z += h {
		w := h * math.Exp(-z*z/8-math.Pow(x-link(z), 2)/(2*variance)) / (4 * math.Pi * math.Sqrt(variance))
		moments = [3]float64{moments[0] + w, moments[1] + w*z, moments[2] + w*z*z}
	}
	mean := moments[1] / moments[0]
	return Answer{[]float64{mean}, []float64{math.Sqrt(moments[2]/moments[0] - mean*mean)}, math.Log(moments[0])}
}

func TestReferenceAnswers(t *testing.T) {
	for _, c := range []struct {
		text         string
		solver       Solver
		want         Answer
		kl, evidence float64
	}{
		{"obs(N(2 * z, 1), 3)", Solver{Samples: 1}, quadrature(func(z float64) float64 { return 2 * z }, 1, 3), 1e-9, 1e-6},
		{"obs(N(z * z, 1), 3)", Solver{Samples: 1 << 14},
			quadrature(func(z float64) float64 { return z * z }, 1, 3), 0.005, 0.06},
		{"obs(N(exp(z), 0.01), 60)", Solver{Samples: 1 << 12, Swept: true}, quadrature(math.Exp, 0.01, 60), 0.002, 0.02},
		{"obs(N(z * z, 1), 3)", Solver{Samples: 1 << 12, Swept: true},
			quadrature(func(z float64) float64 { return z * z }, 1, 3), 0.002, 0.02},
		{"obs(N(exp(z), 0.01), 5)", Solver{Samples: 1 << 14}, quadrature(math.Exp, 0.01, 5), 0.02, 0.2},
		{"obs(N(exp(z), 0.01), 60)", Solver{Samples: 1 << 14}, quadrature(math.Exp, 0.01, 60), 0.05, 0.7},
		{"obs(N(exp(z), 0.01), 60)", Solver{Samples: 1 << 12, Layered: true}, quadrature(math.Exp, 0.01, 60), 0.01, 0.06},
	} {
		got := must(c.solver.Solve(t.Context(), must(ppl.Parse("z ~ N(0, 4);"+c.text)), 1))
		if !(c.want.KL(got) < c.kl && math.Abs(got.LogEvidence-c.want.LogEvidence) < c.evidence) {
			t.Errorf("%s by %+v: got %v, want %v", c.text, c.solver, got, c.want)
		}
	}
}

func TestKL(t *testing.T) {
	p, q := Answer{Mean: []float64{1, 0}, SD: []float64{1, 3}}, Answer{Mean: []float64{3, 0}, SD: []float64{2, 3}}
	if got, want := p.KL(q), (math.Ln2+5.0/8-0.5)/2; math.Abs(got-want) > 1e-12 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func BenchmarkInfer(b *testing.B) {
	for name, class := range map[string]gen.Class{
		"mulmod": gen.Mulmod(3), "ext2": gen.Ext2(1), "milkyo": gen.Milkyo(), "cluster": gen.Cluster(),
	} {
		g, a := graph(must(class.Sample(par.Rand(1, 0)))), Architecture{Design: Tuned, State: 32, Hidden: 32, Decoder: 64}
		a.Cover(must(Read(g, Largest, Tuned)))
		n := must(New(a, 1))
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				must(n.Infer(g))
			}
		})
	}
}
