package estimate

import (
	"context"
	"fmt"
	"slices"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// LeastRuns is the fewest successful runs that can be split three ways.
const LeastRuns = 100

// The random streams of a seed. They are far from those of its runs, which count from 0.
const centreStream, shuffleStream, calibrationStream = -11, -12, -13

// Course is what a network is trained and measured on. Its runs are those that validate training, those that
// are held out to measure the result, and then those that it learns from.
type Course struct {
	// Architecture suits the simulator. Its sizes may be changed.
	Architecture Architecture
	// Validation, HeldOut and Training count the runs.
	Validation, HeldOut, Training int
	// Identity tells this course from others.
	Identity string

	runs     []simulator.Run
	examples []example
	// targets holds the scores that are learned, logPriors their log densities, and residuals what the regression leaves.
	targets   [][]float64
	logPriors []float64
	residuals []float32
}

// NewCourse fits the inputs of a network to some runs, and chooses its sizes. It reorders the runs. progress may be nil.
func NewCourse(ctx context.Context, prior *simulator.Prior, b *simulator.Batch, maxMemory int64, seed uint64, workers int,
	progress func(done, total int)) (*Course, error) {
	count := len(b.Runs)
	if count < LeastRuns {
		return nil, fault.Errorf(fault.ErrData, "training needs at least %d runs that succeeded, and has %d; %d failed",
			LeastRuns, count, b.Failed)
	}
	par.Rand(seed, shuffleStream).Shuffle(count, func(i, j int) { b.Runs[i], b.Runs[j] = b.Runs[j], b.Runs[i] })
	c := &Course{runs: b.Runs}
	c.split()
	a := &c.Architecture
	a.Latents, a.Outputs, a.Tables = b.Latents, b.Outputs, findTables(b)
	a.Record = Record{Simulations: count + b.Failed, Failed: b.Failed, FirstFailure: b.FirstFailure}
	a.size()
	if a.summaryCount() > MaxSummaries {
		return nil, fault.Errorf(fault.ErrLimit, "the outputs make %d fixed summaries, and an estimator reads at most %d: "+
			"summarise them, or list the long ones in Sets or Series", a.summaryCount(), MaxSummaries)
	}
	if c.bytes() > limit.MemoryOrDefault(maxMemory) {
		return nil, simulator.TooLarge(maxMemory)
	}
	meter := par.NewMeter(2*count, progress)
	if err := c.fitInputs(ctx, workers, meter); err != nil {
		return nil, err
	}
	c.examples, c.targets, c.logPriors = make([]example, count), make([][]float64, count), make([]float64, count)
	if err := c.readAll(ctx, workers, meter, func(i int, r *reading) {
		scores, logFactor := prior.Concentrated(&c.runs[i])
		c.examples[i], c.targets[i], c.logPriors[i] = a.scale(r), scores, logPrior(c.runs[i].Scores)+logFactor
	}); err != nil {
		return nil, err
	}
	if err := c.regress(); err != nil {
		return nil, err
	}
	// Numbers are rounded, since processors differ in the last digits.
	c.Identity = fmt.Sprintf("%s %d %v %d %.3g %.3g", fileKind, b.Prior, b.Outputs, count, b.Runs[0].Scores, a.Typical.Ranges)
	return c, nil
}

// split sets an eighth of a small budget aside for each of validation and measuring, and less of a larger one.
func (c *Course) split() {
	const few, mostValidation, mostHeldOut = 200, 4000, 1000
	aside := max(len(c.runs)/16, min(len(c.runs)/8, few))
	c.Validation, c.HeldOut = min(aside, mostValidation), min(aside, mostHeldOut)
	c.Training = len(c.runs) - c.Validation - c.HeldOut
}

// firstTraining returns the place of the first run that is learned from.
func (c *Course) firstTraining() int { return c.Validation + c.HeldOut }

// size chooses the widths. A component has outputs for the square of the latents, so there are
// fewer where those are many.
func (a *Architecture) size() {
	dim := len(a.Latents)
	a.RowWidth, a.Hidden, a.Components = 32, []int{64, 64, 64, 64, 64}, min(max(140/layers.Outputs(dim), 2), 6)
	a.CouplingWidth = 32
	if dim > 1 {
		a.Couplings = 6
	}
}

// rowsRead returns the number of a table's rows that the network reads, over all the runs.
func (c *Course) rowsRead(t *Table) (rows int64) {
	for _, run := range c.runs {
		rows += int64(min(c.Architecture.Outputs[t.Outputs[0]].Rows(len(run.Outputs[t.Outputs[0]])), mostRows))
	}
	return rows
}

// bytes bounds the memory of the examples. A number makes at most two inputs of 4 bytes, and a summary
// is also kept while those are fitted.
func (c *Course) bytes() int64 {
	a := &c.Architecture
	size := 16 * a.summaryCount() * int64(len(c.runs))
	for _, t := range a.Tables {
		size += 8 * c.rowsRead(&t) * int64(t.descriptionWidth(a.Outputs))
	}
	return size
}

// Work returns the multiplications of a network's pass over one example.
func (c *Course) Work(n *Network) int {
	work := int64(n.params.Count())
	for k, t := range n.Tables {
		// All the levels of a series together pair as many rows as it has.
		inputs := t.window(n.Outputs)*len(t.Inputs) + n.RowWidth + 2*n.RowWidth*min(len(n.rows[k])-1, 1)
		work += c.rowsRead(&t) * int64(inputs*n.RowWidth) / int64(len(c.runs))
	}
	return int(work)
}

// readAll shows visit the reading of each run, which lasts only for the call. Calls are concurrent.
func (c *Course) readAll(ctx context.Context, workers int, meter *par.Meter, visit func(i int, r *reading)) error {
	const block = 16
	blocks := (len(c.runs) + block - 1) / block
	readings := make([]reading, par.Workers(workers, blocks))
	_, err := par.Do(ctx, workers, blocks, func(worker, b int) error {
		from, to := b*block, min((b+1)*block, len(c.runs))
		for i := from; i < to; i++ {
			c.Architecture.read(&readings[worker], c.runs[i].Outputs)
			visit(i, &readings[worker])
		}
		meter.Add(to - from)
		return nil
	})
	return err
}

// fitInputs sets the architecture's inputs and ranges from the training runs.
func (c *Course) fitInputs(ctx context.Context, workers int, meter *par.Meter) error {
	// The inputs of rows are fitted on a few from each of so many runs.
	const sampledRuns, perRun = 1024, 4
	a := &c.Architecture
	places := int(a.summaryCount())
	summaries, rows := make([]float64, c.Training*places), make([][][]float64, len(a.Tables))
	for k := range rows {
		rows[k] = make([][]float64, sampledRuns)
	}
	if err := c.readAll(ctx, workers, meter, func(i int, r *reading) {
		i -= c.firstTraining()
		if i < 0 {
			return
		}
		copy(summaries[i*places:], r.summaries)
		for k := 0; k < len(rows) && i < sampledRuns; k++ {
			width := a.Tables[k].descriptionWidth(a.Outputs)
			for j := 0; j < perRun && len(r.rows[k]) > 0; j++ {
				row := int(par.Split(uint64(i), j) % uint64(len(r.rows[k])/width))
				rows[k][i] = append(rows[k][i], r.rows[k][row*width:][:width]...)
			}
		}
	}); err != nil {
		return err
	}
	var err error
	a.Typical.Ranges = make([]Range, places)
	a.Inputs, err = fitTable(ctx, workers, summaries, places, func(place int, values []float64) {
		a.Typical.Ranges[place] = rangeOf(values)
	})
	for k := 0; k < len(rows) && err == nil; k++ {
		t := &a.Tables[k]
		t.Inputs, err = fitTable(ctx, workers, slices.Concat(rows[k]...), t.descriptionWidth(a.Outputs), func(int, []float64) {})
		if t.Inputs == nil {
			t.Inputs = []Input{{SD: 1}} // rows are rare or all alike, and a layer needs an input
		}
	}
	if err == nil && a.Inputs == nil {
		return fault.Errorf(fault.ErrData, "the simulator's outputs are the same in every run, so they say nothing of its latents")
	}
	return err
}

// fitTable returns the inputs for rows of that width. It also gives visit each column, to change as it likes.
func fitTable(ctx context.Context, workers int, cells []float64, width int, visit func(place int, values []float64)) ([]Input, error) {
	inputs := make([][]Input, width)
	_, err := par.Do(ctx, workers, width, func(_, place int) error {
		values := make([]float64, len(cells)/width)
		for i := range values {
			values[i] = cells[i*width+place]
		}
		inputs[place] = fitInputs(place, values)
		visit(place, values)
		return nil
	})
	return slices.Concat(inputs...), err
}

// regress fits the regression, and sets every run's residuals.
func (c *Course) regress() (err error) {
	a, first := &c.Architecture, c.firstTraining()
	a.Regression, err = fitRegression(c.examples[first:], func(i int) []float64 { return c.targets[first+i] })
	if err != nil {
		return err
	}
	dim := len(a.Latents)
	c.residuals = make([]float32, len(c.runs)*dim)
	fitted := make([]float64, dim)
	for i, scores := range c.targets {
		a.Regression.predict(fitted, c.examples[i].inputs)
		a.Regression.whiten(c.residuals[i*dim:], scores, fitted)
	}
	return nil
}

// TrainingLoss records so many training examples, from the numbered one of an endless cycle through them, and
// returns the sum of their losses.
func (c *Course) TrainingLoss(n *Network, t *nn.Tape, d *Desk, from int64, count int) float64 {
	return c.loss(n, t, d, count, true, func(i int) int { return c.firstTraining() + int((from+int64(i))%int64(c.Training)) })
}

// ValidationLoss returns the sum of the losses of some validation examples. The tape may be a forward one.
func (c *Course) ValidationLoss(n *Network, t *nn.Tape, d *Desk, from, to int) float64 {
	return c.loss(n, t, d, to-from, false, func(i int) int { return from + i })
}

// loss sums, over some runs, the log density of their scores under the prior less that under the network.
func (c *Course) loss(n *Network, t *nn.Tape, d *Desk, count int, differentiate bool, place func(i int) int) float64 {
	dim := len(n.Latents)
	residuals, cells := t.Input(count, dim)
	d.examples = d.examples[:0]
	sum := float64(count) * n.Regression.logDeterminant()
	for i := range count {
		at := place(i)
		d.examples = append(d.examples, c.examples[at])
		cells = cells[copy(cells, c.residuals[at*dim:][:dim]):]
		sum += c.logPriors[at]
	}
	return sum + vec.Sum(n.score(t, d, residuals, n.trunk.Apply(t, n.summarise(t, d.examples)), differentiate))
}

func logPrior(scores []float64) float64 {
	const logSqrt2Pi = 0.9189385332046727
	return -vec.Dot(scores, scores)/2 - logSqrt2Pi*float64(len(scores))
}
