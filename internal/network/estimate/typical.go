package estimate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
)

// Typical knows what the simulations look like. Data are unlike them if a fixed summary is out of its range,
// or if all the summaries together, learned ones included, are far from those of every kept simulation.
type Typical struct {
	Ranges []Range `json:"ranges"`
	// Whitening is of the folded summaries.
	layers.Whitening
	// Neighbours counts the kept simulations, which are the last matrix of the weights.
	Neighbours int `json:"neighbours"`
	// Radius is the squared distance to the nearest of them that nearly all other simulations are within.
	Radius float64 `json:"radius"`
}

// Range holds the extremes of a summary in training, and the bounds beyond which it is unusual.
type Range struct {
	Least float64 `json:"least"`
	Most  float64 `json:"most"`
	Lower float64 `json:"lower"`
	Upper float64 `json:"upper"`
}

// rangeOf sorts some values. Each bound is as far beyond the extreme as that is beyond the values near it,
// so a hard edge is kept and a long tail gets room.
func rangeOf(values []float64) Range {
	const tailShare, leastTail = 100, 5
	slices.Sort(values)
	tail, last := max(len(values)/tailShare, leastTail), len(values)-1
	least, most := values[0], values[last]
	rounding := 1e-12 * max(math.Abs(least), math.Abs(most))
	return Range{least, most, least - (values[tail] - least) - rounding, most + (most - values[last-tail]) + rounding}
}

const (
	// foldedSize is the most summaries that are compared. More are added to those with random signs, which
	// keeps distances on average.
	foldedSize = 128
	// typicalShare of the validation runs are within the radius.
	typicalShare = 0.999
)

func fold(summaries []float32) []float64 {
	folded := make([]float64, min(len(summaries), foldedSize))
	for i, x := range summaries {
		folded[i%foldedSize] += float64(x) * float64(1-2*int(par.Split(0, i)&1))
	}
	return folded
}

func (t *Typical) whiten(dst []float32, folded []float64) {
	white := make([]float64, 2*len(folded))
	t.Whiten(white[:len(folded)], folded, white[len(folded):])
	for i := range folded {
		dst[i] = float32(white[i])
	}
}

// distance returns the square of that from folded summaries to the nearest of the kept ones.
func (t *Typical) distance(folded []float64, kept []float32) float64 {
	white, offset, least := make([]float32, len(folded)), make([]float32, len(folded)), math.Inf(1)
	t.whiten(white, folded)
	for neighbour := range slices.Chunk(kept, len(white)) {
		vec.Sub32(offset, white, neighbour)
		least = min(least, float64(vec.Dot32(offset, offset)))
	}
	return least
}

// Unlike says how some data differ from the simulations. It converts to infer.AtypicalError.
type Unlike struct {
	// Summary is empty if only the distance is unusual.
	Summary            string
	Value, Least, Most float64
	// Distance is in units of the radius, and 0 if the network has kept no simulations.
	Distance float64
}

// compare returns nil for data that are like the simulations, given their fixed summaries and the network's row of all.
func (n *Network) compare(fixed []float64, summaries []float32) *Unlike {
	t, u := &n.Typical, Unlike{}
	if t.Neighbours > 0 {
		u.Distance = math.Sqrt(t.distance(fold(summaries), n.params.Data(n.neighbours)) / t.Radius)
	}
	for i, r := range t.Ranges {
		if x := fixed[i]; x < r.Lower || x > r.Upper {
			return &Unlike{n.summaryName(i), x, r.Least, r.Most, u.Distance}
		}
	}
	if u.Distance <= 1 {
		return nil
	}
	return &u
}

// KeepSimulations gives a trained network what it compares data with. If ctx has ended, or does, it keeps
// few enough to be quick.
func (c *Course) KeepSimulations(ctx context.Context, n *Network, workers int) error {
	const many, few = 1024, 128
	err := c.keep(ctx, n, many, workers)
	if err != nil && ctx.Err() != nil {
		return c.keep(context.WithoutCancel(ctx), n, few, workers)
	}
	return err
}

func (c *Course) keep(ctx context.Context, n *Network, most, workers int) (err error) {
	count := min(c.Training, most)
	examples := slices.Concat(c.examples[c.firstTraining():][:count], c.examples[:min(c.Validation, 2*most)])
	folded := make([][]float64, len(examples))
	if _, err := par.Do(ctx, workers, len(examples), func(_, i int) error {
		d := n.borrowDesk()
		defer n.desks.Put(d)
		folded[i] = fold(d.tape.Data(n.summarise(d.tape, examples[i:i+1])))
		return d.tape.Err()
	}); err != nil {
		return err
	}
	t := Typical{Ranges: n.Typical.Ranges, Neighbours: count}
	if t.Whitening, err = layers.NewWhitening(count, func(i int) []float64 { return folded[i] }); err != nil {
		return err
	}
	size := len(t.Mean)
	kept, distances := make([]float32, count*size), make([]float64, len(examples)-count)
	for i := range count {
		t.whiten(kept[i*size:], folded[i])
	}
	if _, err := par.Do(ctx, workers, len(distances), func(_, i int) error {
		distances[i] = t.distance(folded[count+i], kept)
		return nil
	}); err != nil {
		return err
	}
	slices.Sort(distances)
	// Where the outputs take few values, every distance is 0 but for rounding.
	const leastRadius = 1e-4
	t.Radius = max(stat.Quantile(typicalShare, stat.Empirical, distances, nil), leastRadius)
	n.Typical, n.neighbours = t, n.params.New(count, size, 0, 0)
	copy(n.params.Data(n.neighbours), kept)
	return n.params.Err()
}
