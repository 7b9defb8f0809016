package nn

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/running/vec"
)

type shape struct{ rows, cols int }

// checkGradient compares the gradient of a random weighted sum of f's result with
// central differences, for every weight in p.
func checkGradient(t *testing.T, p *Params, f func(*Tape) Value) {
	t.Helper()
	tape, forward := NewTape(p), NewForwardTape(p)
	// Using the result twice, and every weight once more, checks that each
	// operation adds to a gradient and does not overwrite it.
	loss := func(tape *Tape) (sum float64) {
		tape.Reset()
		y := f(tape)
		rng := rand.New(rand.NewPCG(3, 4))
		for i, x := range tape.Data(y) {
			weight := rng.NormFloat64()
			tape.Grad(y)[i] += float32(weight)
			sum += weight * float64(x)
		}
		for _, w := range p.list {
			sum += tape.AddLoss(tape.Affine(tape.Param(w), 0.5, 0), 0.25)
		}
		return sum + tape.AddLoss(y, 0.5)
	}
	loss(tape) // leaves old values in the tape's memory
	if got, want := loss(forward), loss(tape); got != want {
		t.Errorf("the forward-only tape gives %g, not %g", got, want)
	}
	before := slices.Clone(p.Values())
	if err := tape.Backward(); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(before, p.Values()) {
		t.Fatal("the weights changed")
	}
	const h = 1.0 / 256
	for k, w := range p.list {
		for i, x := range p.Data(w) {
			p.Data(w)[i] = x + h
			above := loss(forward)
			p.Data(w)[i] = x - h
			want := (above - loss(forward)) / (2 * h)
			p.Data(w)[i] = x
			if got := float64(tape.Gradients()[w.offset+i]); !(math.Abs(got-want) <= 3e-3*(1+math.Abs(want))) {
				t.Fatalf("matrix %d, element %d: gradient %g, differences give %g", k, i, got, want)
			}
		}
	}
}

func onEveryPath(t *testing.T, test func(*testing.T)) {
	for _, path := range vec.Paths() {
		t.Run(path.String(), func(t *testing.T) {
			defer vec.Use(path)()
			test(t)
		})
	}
}

func TestOperationGradients(t *testing.T) {
	type operation struct {
		name   string
		shapes []shape
		f      func(t *Tape, x []Value) Value
	}
	one := func(name string, f func(*Tape, Value) Value) operation {
		return operation{name, []shape{{4, 6}}, func(t *Tape, x []Value) Value { return f(t, x[0]) }}
	}
	attention := func(t *Tape, x []Value) Value {
		out, _ := t.Attention(x[0], 2, []int{3, 0, 1, 9}, append(x, Value{})[1])
		return out
	}
	operations := []operation{
		one("Exp", (*Tape).Exp), one("Softplus", (*Tape).Softplus),
		one("Log", func(t *Tape, x Value) Value { return t.Log(t.Mul(x, x)) }),
		one("Sqrt", func(t *Tape, x Value) Value { return t.Sqrt(t.Affine(x, -1, 2)) }),
		one("Clamp", func(t *Tape, x Value) Value { return t.Clamp(x, -0.2, 2) }),
		one("Map", func(t *Tape, x Value) Value {
			return t.Map(x, func(x float32) (y, slope float32) { return x * x * x, 3 * x * x })
		}),
		one("Dropout", func(t *Tape, x Value) Value { return t.Dropout(x, 0.4, rand.New(rand.NewPCG(1, 2))) }),
		one("Sum", (*Tape).Sum), one("RowSums", (*Tape).RowSums), one("ColumnSums", (*Tape).ColumnSums),
		one("LogSumExp", (*Tape).LogSumExp), one("LogSoftmax", (*Tape).LogSoftmax),
		one("CrossEntropy", func(t *Tape, x Value) Value { return t.CrossEntropy(x, []int{5, -1, 0, 2}) }),
		one("Columns", func(t *Tape, x Value) Value { return t.Columns(x, 1, 6) }),
		one("Rows", func(t *Tape, x Value) Value { return t.Rows(x, 1, 3) }),
		one("Reshape", func(t *Tape, x Value) Value { return t.RowSums(t.Reshape(x, 8, 3)) }),
		one("Gather", func(t *Tape, x Value) Value { return t.Gather(x, []int{3, 0, -1, 3, 1}) }),
		one("GatherColumn", func(t *Tape, x Value) Value { return t.Gather(t.RowSums(x), []int{3, -1, 3}) }),
		one("ScatterAdd", func(t *Tape, x Value) Value { return t.ScatterAdd(x, []int{2, -1, 2, 0}, 3) }),
		{"Concat", []shape{{3, 2}, {1, 5}, {3, 1}},
			func(t *Tape, x []Value) Value { return t.Concat(x[0], x[1], t.Constant(1), x[2], x[0]) }},
		{"Stack", []shape{{3, 2}, {1, 2}}, func(t *Tape, x []Value) Value { return t.Stack(x[0], x[1], x[0]) }},
		{"Normal", []shape{{3, 1}, {3, 4}, {1, 4}}, func(t *Tape, x []Value) Value { return t.NormalLogDensity(x[0], x[1], x[2]) }},
		{"NoBias", []shape{{3, 3}}, func(t *Tape, x []Value) Value { return t.Dense(x[0], x[0], Value{}, Identity) }},
		{"Attention", []shape{{13, 24}}, attention},
		{"SharedBias", []shape{{13, 12}, {91, 1}}, attention},
		{"BiasPerHead", []shape{{13, 12}, {1, 182}}, attention},
	}
	for f := Identity; f <= GELU; f++ {
		operations = append(operations, one("Activate", func(t *Tape, x Value) Value { return t.Activate(x, f) }))
		for _, rows := range []int{1, 7} {
			operations = append(operations, operation{"Dense", []shape{{rows, 9}, {9, 5}, {1, 5}}, func(t *Tape, x []Value) Value {
				// The offsets keep every sum away from the corner of ReLU.
				offset, data := t.Input(1, 5)
				copy(data, []float32{1, -1, 1, -1, 1})
				return t.Dense(x[0], t.Affine(x[1], 0.1, 0), t.Add(t.Affine(x[2], 0.1, 0), offset), f)
			}})
		}
	}
	for name, f := range map[string]func(*Tape, Value, Value) Value{
		"Add": (*Tape).Add, "Sub": (*Tape).Sub, "Mul": (*Tape).Mul, "Div": (*Tape).Div,
	} {
		shapes := []shape{{3, 4}, {1, 4}, {3, 1}, {1, 1}}
		for _, a := range shapes {
			for _, b := range shapes {
				operations = append(operations, operation{name, []shape{a, b}, func(t *Tape, x []Value) Value { return f(t, x[0], x[1]) }})
			}
		}
	}
	onEveryPath(t, func(t *testing.T) {
		for _, op := range operations {
			t.Run(op.name, func(t *testing.T) {
				p := NewParams(1)
				for _, s := range op.shapes {
					data := p.Data(p.New(s.rows, s.cols, 0, 1))
					for i, x := range data { // between 0.5 and 1 in size, clear of poles and corners
						data[i] = float32(math.Copysign(0.5, float64(x)) + math.Tanh(float64(x))/2)
					}
				}
				checkGradient(t, p, func(tape *Tape) Value {
					var x []Value
					for _, w := range p.list {
						x = append(x, tape.Param(w))
					}
					return op.f(tape, x)
				})
			})
		}
	})
}

func TestLayerGradients(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		p := NewParams(2)
		embedding, encoder, head := NewEmbedding(p, 5, 8), NewEncoder(p, 2, 8, 2, 12), NewMLP(p, Tanh, 8, 6, 3)
		rng := rand.New(rand.NewPCG(5, 6))
		for i := range p.Values() { // no gain stays 1, and no bias 0
			p.Values()[i] += float32(0.2 * rng.NormFloat64())
		}
		checkGradient(t, p, func(tape *Tape) Value {
			x := tape.Affine(embedding.Apply(tape, []int{0, 4, 2, 2, 1, 3}), 2, 0)
			return head.Apply(tape, encoder.Apply(tape, x, []int{4, 2}, EncoderOptions{Dropout: 0.1, Rand: rand.New(rand.NewPCG(1, 2))}))
		})
	})
}
