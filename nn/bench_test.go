package nn

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// A workload is the shape of one of the library's networks.
type workload struct {
	name  string
	train bool
	build func(p *Params) (forward func(*Tape) Value)
}

func noise(t *Tape, rows, cols int) Value {
	v, data := t.Input(rows, cols)
	for i := range min(len(data), 64) {
		data[i] = float32(i%7) / 7
	}
	for done := 64; done < len(data); done *= 2 {
		copy(data[done:], data[:done])
	}
	return v
}

// fold passes a state through 12 three-layer networks.
func fold(batch, width int) func(*Params) func(*Tape) Value {
	return func(p *Params) func(*Tape) Value {
		var nets [4]MLP
		for i := range nets {
			nets[i] = NewMLP(p, Tanh, 20+width, width, width, width)
		}
		return func(t *Tape) Value {
			state, _ := t.Input(batch, width)
			for i := range 12 {
				state = nets[i%4].Apply(t, t.Concat(noise(t, batch, 20), state))
			}
			return t.NormalLogDensity(noise(t, batch, 3), t.Columns(state, 0, 3), t.Columns(state, 3, 6))
		}
	}
}

func deep(batch, width int, rng *rand.Rand) func(*Params) func(*Tape) Value {
	return func(p *Params) func(*Tape) Value {
		net, classes := NewMLP(p, ReLU, slices.Repeat([]int{width}, 9)...), make([]int, batch)
		return func(t *Tape) Value {
			x := noise(t, batch, width)
			for _, l := range net[:7] {
				x = t.Dropout(l.Apply(t, x), 0.1, rng)
			}
			return t.CrossEntropy(net[7].Apply(t, x), classes)
		}
	}
}

func transformer(sequences, length, width int) func(*Params) func(*Tape) Value {
	return func(p *Params) func(*Tape) Value {
		embedding, encoder, head := NewEmbedding(p, 100, width), NewEncoder(p, 4, width, 4, 4*width), NewLinear(p, width, 100, Identity)
		lengths, tokens := slices.Repeat([]int{length}, sequences), make([]int, sequences*length)
		for i := range tokens {
			tokens[i] = i * 37 % 100
		}
		return func(t *Tape) Value {
			return t.CrossEntropy(head.Apply(t, encoder.Apply(t, embedding.Apply(t, tokens), lengths, EncoderOptions{})), tokens)
		}
	}
}

func workloads() []workload {
	return []workload{
		{"TrainFold/batch1", true, fold(1, 10)},
		{"TrainFold/batch32", true, fold(32, 10)},
		{"TrainFold/batch256width64", true, fold(256, 64)},
		{"Fold/width32", false, fold(1, 32)},
		{"Fold/width64", false, fold(1, 64)},
		{"Query/width128", false, deep(1, 128, nil)},
		{"Query/width256", false, deep(1, 256, nil)},
		{"TrainDeep/width128", true, deep(256, 128, rand.New(rand.NewPCG(1, 2)))},
		{"TrainTransformer/width64", true, transformer(8, 64, 64)},
		{"TrainTransformer/width128", true, transformer(8, 128, 128)},
	}
}

// start returns a function that takes one step.
func (w workload) start(tb testing.TB) func() {
	p := NewParams(1)
	forward, tape, adam := w.build(p), NewForwardTape(p), Adam{}
	if w.train {
		tape = NewTape(p)
	}
	return func() {
		tape.Reset()
		tape.AddLoss(forward(tape), -1e-3)
		if w.train && (tape.Backward() != nil || !Clip(tape.Gradients(), 1) || adam.Step(p.Values(), tape.Gradients(), 1e-6) != nil) {
			tb.Fatal("the step failed: ", tape.Err())
		}
		if tape.Err() != nil {
			tb.Fatal(tape.Err())
		}
	}
}

func BenchmarkStep(b *testing.B) {
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			step := w.start(b)
			step()
			step()
			for b.Loop() {
				step()
			}
		})
	}
}
