// Package classify tells two samples apart with a small network, for the test of Lopez-Paz and Oquab,
// "Revisiting Classifier Two-Sample Tests".
//
// The network and its training are those of scikit-learn's MLPClassifier as the benchmark of Lueckmann and
// others, "Benchmarking Simulation-Based Inference", sets it up, so that accuracies can be compared with theirs.
package classify

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

const (
	// Folds is the number of parts of the samples. Each is scored by a network that learned from the rest.
	Folds = 5

	unitsPerVariable = 10
	batch            = 200
	rate, penalty    = 1e-3, 1e-4
	// Training ends once over so many passes in a row have not lowered its least loss by the tolerance.
	patience, tolerance = 10, 1e-4
	mostPasses          = 10_000
	// farthest bounds a standardised value, so that sums stay finite in single precision.
	farthest = 1e6
)

// Problem is two samples of one size. It is immutable.
type Problem struct {
	dim, size int
	// rows holds the first sample and then the second.
	rows []float32
}

// New takes a column for each variable of each sample, and standardises both by the first. A fold is a
// stretch of neighbouring rows, so rows that depend on each other should be together and all others shuffled.
func New(a, b [][]float64) *Problem {
	p := &Problem{dim: len(a), size: len(a[0])}
	p.rows = make([]float32, 2*p.size*p.dim)
	for k := range p.dim {
		mean, sd := stat.MeanStdDev(a[k], nil)
		if !(sd > 0) {
			sd = max(math.Abs(mean), 1) / 1e3
		}
		for class, column := range [][]float64{a[k], b[k]} {
			for i, x := range column {
				p.rows[(class*p.size+i)*p.dim+k] = float32(min(max((x-mean)/sd, -farthest), farthest))
			}
		}
	}
	return p
}

// Accuracy returns the share of one fold's rows that a network puts in the right sample.
func (p *Problem) Accuracy(ctx context.Context, fold int, seed uint64) (float64, error) {
	var learned, scored []int
	for row := range 2 * p.size {
		if int64(row%p.size)*Folds/int64(p.size) == int64(fold) {
			scored = append(scored, row)
		} else {
			learned = append(learned, row)
		}
	}
	r := par.Rand(seed, fold)
	c, err := newClassifier(p, r)
	if err != nil {
		return 0, err
	}
	least := math.Inf(1)
	for pass, stale := 0, 0; pass < mostPasses && stale <= patience; pass++ {
		r.Shuffle(len(learned), func(i, j int) { learned[i], learned[j] = learned[j], learned[i] })
		loss := 0.0
		for rows := range slices.Chunk(learned, batch) {
			sum, err := c.step(rows)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return 0, err
			}
			loss += sum / float64(len(learned))
		}
		stale++
		if loss <= least-tolerance {
			stale = 0
		}
		least = min(least, loss)
	}
	right := 0
	for rows := range slices.Chunk(scored, batch) {
		for i, logit := range c.tape.Data(c.logits(rows)) {
			if logit > 0 == (rows[i] >= p.size) {
				right++
			}
		}
	}
	return float64(right) / float64(len(scored)), c.tape.Err()
}

type classifier struct {
	*Problem
	params  *nn.Params
	network nn.MLP
	tape    *nn.Tape
	adam    nn.Adam
	logs    [batch]float32
}

func newClassifier(p *Problem, r *rand.Rand) (*classifier, error) {
	c := &classifier{Problem: p, params: nn.NewParams(0)}
	widths := []int{p.dim, unitsPerVariable * p.dim, unitsPerVariable * p.dim, 1}
	c.network = nn.NewMLP(c.params, nn.ReLU, widths...)
	for i, layer := range c.network {
		bound := float32(math.Sqrt(6 / float64(widths[i]+widths[i+1])))
		for _, values := range [][]float32{c.params.Data(layer.Weight), c.params.Data(layer.Bias)} {
			for k := range values {
				values[k] = bound * (2*r.Float32() - 1)
			}
		}
	}
	c.tape = nn.NewTape(c.params)
	return c, c.params.Err()
}

// logits returns, for each row, the log odds that it is of the second sample.
func (c *classifier) logits(rows []int) nn.Value {
	c.tape.Reset()
	inputs, cells := c.tape.Input(len(rows), c.dim)
	for _, row := range rows {
		cells = cells[copy(cells, c.rows[row*c.dim:][:c.dim]):]
	}
	return c.network.Apply(c.tape, inputs)
}

// step learns from some rows, and returns the sum of their losses and the penalty.
func (c *classifier) step(rows []int) (float64, error) {
	t, logits := c.tape, c.logits(rows)
	if err := t.Err(); err != nil {
		return 0, err
	}
	// right is each row's probability of its own sample.
	right, gradient, share := c.logs[:len(rows)], t.Grad(logits), 1/float32(len(rows))
	for i, logit := range t.Data(logits) {
		gradient[i] = float32(2*(rows[i]/c.size) - 1)
		right[i] = gradient[i] * logit
	}
	vec.Sigmoid32(right, right)
	for i, p := range right {
		gradient[i] *= (p - 1) * share
		right[i] = max(p, 0x1p-23)
	}
	vec.Log32(right, right)
	loss := -vec.Sum32(right)
	for _, layer := range c.network {
		weights := c.params.Data(layer.Weight)
		loss += penalty / 2 * vec.Dot32(weights, weights)
		vec.AddScaled32(t.Grad(t.Param(layer.Weight)), weights, penalty*share)
	}
	if err := t.Backward(); err != nil {
		return 0, err
	}
	return float64(loss), c.adam.Step(c.params.Values(), t.Gradients(), rate)
}
