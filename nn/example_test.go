package nn_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/metappl/metappl/nn"
)

// A small network learns exclusive or.
func Example() {
	params := nn.NewParams(1)
	net := nn.NewMLP(params, nn.Tanh, 2, 8, 2)
	logits := func(t *nn.Tape) nn.Value {
		x, data := t.Input(4, 2)
		copy(data, []float32{0, 0, 0, 1, 1, 0, 1, 1})
		return net.Apply(t, x)
	}

	const steps = 500
	tape, rate := nn.NewTape(params), nn.CosineSchedule(0.05, 10)
	var adam nn.Adam
	for step := range steps {
		tape.Reset()
		tape.AddLoss(tape.CrossEntropy(logits(tape), []int{0, 1, 1, 0}), 1.0/4)
		if err := tape.Backward(); err != nil {
			log.Fatal(err)
		}
		if !nn.Clip(tape.Gradients(), 1) {
			continue
		}
		if err := adam.Step(params.Values(), tape.Gradients(), rate(step, steps)); err != nil {
			log.Fatal(err)
		}
	}

	t := nn.NewForwardTape(params)
	fmt.Printf("%.1f\n", t.Data(t.Columns(t.Exp(t.LogSoftmax(logits(t))), 1, 2)))
	// Output: [0.0 1.0 1.0 0.0]
}

// A loss whose gradient is known by hand needs no operations on the tape.
func ExampleTape_Grad() {
	t := nn.NewTape(nil)
	x, data := t.Variable(1, 2)
	copy(data, []float32{1, 2})
	y := t.Affine(x, 3, 0)
	for i, value := range t.Data(y) {
		t.Grad(y)[i] += 2 * value // the loss is the sum of y²
	}
	if err := t.Backward(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(t.Grad(x))
	// Output: [18 36]
}

func ExampleLoad() {
	type architecture struct{ Hidden int }
	var net nn.MLP
	build := func(p *nn.Params, a architecture) error {
		net = nn.NewMLP(p, nn.ReLU, 4, a.Hidden, 1)
		return p.Err()
	}

	params := nn.NewParams(1)
	if err := build(params, architecture{16}); err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if err := nn.Save(&file, params, "scorer", architecture{16}, nn.Float16); err != nil {
		log.Fatal(err)
	}

	loaded, err := nn.Load(&file, "scorer", build)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(net), "layers,", loaded.Count(), "weights")
	// Output: 2 layers, 97 weights
}
