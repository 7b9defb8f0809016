package nn

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

func matrix(t *Tape, rows, cols int, values ...float32) Value {
	v, data := t.Variable(rows, cols)
	copy(data, values)
	return v
}

func wantClose(t *testing.T, name string, got []float32, want ...float64) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(x float32, y float64) bool {
		return float64(x) == y || !math.IsInf(y, 0) && math.Abs(float64(x)-y) <= 2e-5*math.Abs(y)
	}) {
		t.Errorf("%s = %v, want %v", name, got, want)
	}
}

func TestPartsAccumulateTheGradientOfTheWhole(t *testing.T) {
	p := NewParams(1)
	net, tape := NewEncoder(p, 2, 8, 2, 16), NewTape(p)
	// record gives the loss of the last token in each of some sequences of three.
	record := func(from, to int, onlyLast bool) {
		x, cells := tape.Input(3*(to-from), 8)
		for i := range cells {
			cells[i] = float32(math.Sin(float64(24*from + i)))
		}
		var lengths, last []int
		for k := range to - from {
			lengths, last = append(lengths, 3), append(last, 3*k+2)
		}
		if onlyLast {
			x = net.Apply(tape, x, lengths, EncoderOptions{Rows: last})
		} else {
			x = tape.Gather(net.Apply(tape, x, lengths, EncoderOptions{}), last)
		}
		tape.AddLoss(tape.Exp(x), 1)
	}
	record(0, 5, false)
	if err := tape.Backward(); err != nil {
		t.Fatal(err)
	}
	want := slices.Clone(tape.Gradients())
	tape.Reset()
	for _, part := range [][2]int{{0, 1}, {1, 5}} {
		record(part[0], part[1], true)
		if err := tape.Accumulate(); err != nil {
			t.Fatal(err)
		}
	}
	for i, got := range tape.Gradients() {
		if math.Abs(float64(got-want[i])) > 1e-4*(1+math.Abs(float64(want[i]))) {
			t.Fatalf("weight %d has gradient %v, want %v", i, got, want[i])
		}
	}
}

func TestValues(t *testing.T) {
	p := NewParams(0)
	norm := NewLayerNorm(p, 2)
	tape := NewTape(p)
	x, row, column := matrix(tape, 2, 2, 1, 2, 3, 5), matrix(tape, 1, 2, 10, 20), matrix(tape, 2, 1, 2, 4)
	never, e := float32(math.Inf(-1)), math.E
	far := matrix(tape, 2, 2, 1e6, 1e6, 0, never)
	check := func(name string, v Value, want ...float64) { t.Helper(); wantClose(t, name, tape.Data(v), want...) }
	check("Add", tape.Add(column, row), 12, 22, 14, 24)
	check("Sub", tape.Sub(x, row), -9, -18, -7, -15)
	check("Mul", tape.Mul(x, tape.Constant(2)), 2, 4, 6, 10)
	check("Div", tape.Div(x, column), 0.5, 1, 0.75, 1.25)
	check("Dense", tape.Dense(x, x, row, Identity), 17, 32, 28, 51)
	check("Tanh", tape.Dense(x, column, tape.Constant(-9), Tanh), math.Tanh(1), 1)
	check("Sum", tape.Sum(x), 11)
	check("RowSums", tape.RowSums(x), 3, 8)
	check("ColumnSums", tape.ColumnSums(x), 4, 7)
	check("Softplus", tape.Softplus(matrix(tape, 1, 4, -30, -10, 0, 200)), math.Exp(-30), math.Log1p(math.Exp(-10)), math.Ln2, 200)
	check("Clamp", tape.Clamp(x, 2, 4), 2, 2, 3, 4)
	check("Concat", tape.Concat(column, row), 2, 10, 20, 4, 10, 20)
	check("Stack", tape.Stack(row, tape.Rows(x, 1, 2)), 10, 20, 3, 5)
	check("Columns", tape.Columns(x, 1, 2), 2, 5)
	check("Gather", tape.Gather(x, []int{1, -1}), 3, 5, 0, 0)
	check("ScatterAdd", tape.ScatterAdd(x, []int{1, 1}, 2), 0, 0, 4, 7)
	check("LogSumExp", tape.LogSumExp(x), math.Log(e+e*e), 3+math.Log(1+e*e))
	check("LogSumExp of nothing", tape.LogSumExp(matrix(tape, 1, 2, never, never)), math.Inf(-1))
	check("LogSoftmax", tape.LogSoftmax(far), -math.Ln2, -math.Ln2, 0, math.Inf(-1))
	check("CrossEntropy", tape.CrossEntropy(far, []int{1, -1}), math.Ln2, 0)
	check("Normal", tape.NormalLogDensity(tape.Constant(3), tape.Constant(1), tape.Constant(math.Ln2)), -0.5-math.Log(8*math.Pi)/2)
	check("LayerNorm", norm.Apply(tape, matrix(tape, 2, 2, 1000, 1004, 7, 7)), -1, 1, 0, 0)
}

func TestAttentionValues(t *testing.T) {
	const heads, width = 2, 6
	lengths, rng := []int{11, 2}, rand.New(rand.NewPCG(1, 2))
	for _, blocks := range []int{1, heads} {
		tape := NewForwardTape(nil)
		qkv, x := tape.Input(13, 3*width)
		bias, b := tape.Input(blocks, 11*11+2*2)
		for _, data := range [][]float32{x, b} {
			for i := range data {
				data[i] = 1 + rng.Float32()
			}
		}
		b[1] = float32(math.Inf(-1))
		out, weights := tape.Attention(qkv, heads, lengths, bias)
		var wantWeights []float64
		wantOut, first := make([]float64, 13*width), 0
		for _, n := range lengths {
			for h := range heads {
				at := func(token, part, d int) float64 { return float64(x[(first+token)*3*width+part*width+3*h+d]) }
				for i := range n {
					p, sum := make([]float64, n), 0.0
					for j := range n {
						score := (at(i, 0, 0)*at(j, 1, 0) + at(i, 0, 1)*at(j, 1, 1) + at(i, 0, 2)*at(j, 1, 2)) / math.Sqrt(3)
						p[j] = math.Exp(score + float64(b[(h%blocks*n+i)*n+j]))
						sum += p[j]
					}
					for j := range n {
						wantWeights = append(wantWeights, p[j]/sum)
						for d := range 3 {
							wantOut[(first+i)*width+3*h+d] += p[j] / sum * at(j, 2, d)
						}
					}
				}
			}
			first, b = first+n, b[blocks*n*n:]
		}
		wantClose(t, "weights", tape.Data(weights), wantWeights...)
		wantClose(t, "out", tape.Data(out), wantOut...)
	}
}

func TestDropoutRate(t *testing.T) {
	const n, rate = 100_003, 0.3
	tape := NewTape(nil)
	zeros, _ := tape.Input(1, n)
	kept := 0.0
	for _, y := range tape.Data(tape.Dropout(tape.Affine(zeros, 0, 1), rate, rand.New(rand.NewPCG(1, 2)))) {
		if y != 0 {
			kept++
			wantClose(t, "a kept element", []float32{y}, 1/(1-rate))
		}
	}
	if math.Abs(kept-n*(1-rate)) > 5*math.Sqrt(n*rate*(1-rate)) {
		t.Errorf("kept %g of %d", kept, n)
	}
}

func TestDetachAndEmptyMatrices(t *testing.T) {
	p := NewParams(0)
	encoder := NewEncoder(p, 1, 2, 1, 3)
	tape := NewTape(p)
	x := matrix(tape, 1, 2, 3, 4)
	tape.AddLoss(tape.Mul(x, tape.Detach(x)), 1)
	none := encoder.Apply(tape, tape.Add(tape.Gather(x, nil), x), nil, EncoderOptions{})
	tape.AddLoss(tape.ColumnSums(tape.Concat(tape.LogSoftmax(none), x)), 1)
	tape.AddLoss(tape.RowSums(tape.Columns(x, 1, 1)), 1)
	tape.AddLoss(tape.Sum(tape.CrossEntropy(none, nil)), 1)
	if err := tape.Backward(); err != nil {
		t.Fatal(err)
	}
	wantClose(t, "gradient", tape.Grad(x), 3, 4)
}

func TestMisuseIsAnError(t *testing.T) {
	other := NewTape(nil).Constant(1)
	for name, misuse := range map[string]func(t *Tape, x Value){
		"zero value":    func(t *Tape, x Value) { t.Add(x, Value{}) },
		"other tape":    func(t *Tape, _ Value) { t.Exp(other) },
		"stale":         func(t *Tape, x Value) { t.Reset(); t.Constant(1); t.Exp(x) },
		"negative size": func(t *Tape, _ Value) { t.Input(-1, 2) },
		"broadcast":     func(t *Tape, x Value) { t.Mul(x, t.Reshape(x, 3, 2)) },
		"product":       func(t *Tape, x Value) { t.Dense(x, x, Value{}, Tanh) },
		"bias":          func(t *Tape, x Value) { t.Dense(x, t.Reshape(x, 3, 2), x, Tanh) },
		"activation":    func(t *Tape, x Value) { t.Activate(x, 99) },
		"concat":        func(t *Tape, x Value) { t.Concat(x, t.Reshape(x, 3, 2)) },
		"no parts":      func(t *Tape, _ Value) { t.Concat() },
		"stack":         func(t *Tape, x Value) { t.Stack(x, t.Sum(x)) },
		"columns":       func(t *Tape, x Value) { t.Columns(x, 2, 4) },
		"rows":          func(t *Tape, x Value) { t.Rows(x, 2, 1) },
		"reshape":       func(t *Tape, x Value) { t.Reshape(x, 2, 2) },
		"gather":        func(t *Tape, x Value) { t.Gather(x, []int{2}) },
		"scatter":       func(t *Tape, x Value) { t.ScatterAdd(x, []int{0}, 1) },
		"class":         func(t *Tape, x Value) { t.CrossEntropy(x, []int{0, 3}) },
		"classes":       func(t *Tape, x Value) { t.CrossEntropy(x, []int{0}) },
		"dropout":       func(t *Tape, x Value) { t.Dropout(x, 1, nil) },
		"clamp":         func(t *Tape, x Value) { t.Clamp(x, 1, 0) },
		"map":           func(t *Tape, x Value) { t.Map(x, nil) },
		"heads":         func(t *Tape, x Value) { t.Attention(x, 2, []int{2}, Value{}) },
		"lengths":       func(t *Tape, x Value) { t.Attention(x, 1, []int{3, -1}, Value{}) },
		"score bias":    func(t *Tape, x Value) { t.Attention(x, 1, []int{2}, x) },
		"other weights": func(t *Tape, x Value) { NewLayerNorm(NewParams(0), 3).Apply(t, x) },
		"zero layer":    func(t *Tape, x Value) { Encoder{}.Apply(t, x, nil, EncoderOptions{}) },
	} {
		tape := NewTape(nil)
		misuse(tape, matrix(tape, 2, 3))
		if y := tape.Exp(tape.Constant(1)); tape.Data(y) != nil || !errors.Is(tape.Backward(), ErrShape) {
			t.Errorf("%s: error %v", name, tape.Err())
		}
		tape.Reset()
		if tape.Err() != nil {
			t.Errorf("%s: Reset kept the error", name)
		}
	}
	tape := NewTape(nil)
	if tape.Backward() != nil || tape.Backward() == nil || NewForwardTape(nil).Backward() == nil {
		t.Error("Backward must run once, and only on a training tape")
	}
	tape.Reset()
	tape.Input(1<<20, 1<<20)
	if !errors.Is(tape.Err(), fault.ErrLimit) {
		t.Errorf("a huge input: %v", tape.Err())
	}
	for i, build := range []func(*Params){
		func(p *Params) { NewMLP(p, Tanh, 3) },
		func(p *Params) { NewMLP(p, Tanh, 3, -1) },
		func(p *Params) { NewLinear(p, 3, 3, -1) },
		func(p *Params) { NewEmbedding(p, 1<<20, 1<<20) },
		func(p *Params) { NewEncoder(p, 1<<30, 8, 3, 8) },
	} {
		p := NewParams(0)
		build(p)
		if p.Err() == nil || NewTape(p).Err() == nil {
			t.Errorf("bad layer %d was accepted", i)
		}
	}
}

func TestWarmStepsAllocateNothing(t *testing.T) {
	for _, w := range workloads() {
		step := w.start(t)
		step()
		step()
		if n := testing.AllocsPerRun(1, step); n != 0 {
			t.Errorf("%s: %g allocations", w.name, n)
		}
	}
}

func TestTapesShareWeights(t *testing.T) {
	p := NewParams(0)
	net := NewMLP(p, GELU, 2, 30, 1)
	gradients := make([][]float32, 4)
	var wg sync.WaitGroup
	for i := range gradients {
		wg.Go(func() {
			tape := NewTape(p)
			tape.AddLoss(net.Apply(tape, matrix(tape, 1, 2, 1, 2)), 1)
			if err := tape.Backward(); err != nil {
				t.Error(err)
			}
			gradients[i] = tape.Gradients()
		})
	}
	wg.Wait()
	for _, g := range gradients {
		if !slices.Equal(g, gradients[0]) || slices.Max(g) == 0 {
			t.Error("the gradients differ, or are zero")
		}
	}
}

func TestAContextStopsBothPasses(t *testing.T) {
	for _, forward := range []bool{true, false} {
		ctx, cancel := context.WithCancel(t.Context())
		tape := NewTape(nil)
		tape.StopWith(ctx)
		x, _ := tape.Variable(4, 6)
		if forward {
			cancel()
		}
		out, _ := tape.Attention(x, 1, []int{4}, Value{})
		tape.AddLoss(out, 1)
		failed := tape.Err() != nil
		cancel()
		if err := tape.Backward(); failed != forward || !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled before the forward pass: %v; that failed: %v; Backward gives %v", forward, failed, err)
		}
	}
}
