package layers

import (
	"slices"

	"github.com/metappl/metappl/nn"
)

// NewRowNetwork adds to p the network that reads one row of so many columns.
func NewRowNetwork(p *nn.Params, columns, width int) nn.MLP {
	return nn.MLP{nn.NewLinear(p, columns, width, nn.GELU), nn.NewLinear(p, width, width, nn.GELU)}
}

// Rows holds the rows of some examples, those of each example together and in order.
type Rows struct {
	Value nn.Value
	// Counts gives the number of each example's rows.
	Counts []int
}

// StackRows records the rows of so many examples. cells returns those of one, row after row.
func StackRows(t *nn.Tape, examples, columns int, cells func(example int) []float32) Rows {
	rows, total := Rows{Counts: make([]int, examples)}, 0
	for i := range examples {
		rows.Counts[i] = len(cells(i)) / columns
		total += rows.Counts[i]
	}
	// Examples with no rows still need a matrix that has some.
	var free []float32
	rows.Value, free = t.Input(max(total, 1), columns)
	for i := range examples {
		free = free[copy(free, cells(i)):]
	}
	return rows
}

// Through returns what a network makes of each row.
func (r Rows) Through(t *nn.Tape, network nn.MLP) Rows {
	return Rows{network.Apply(t, r.Value), r.Counts}
}

// Mean returns a row for each example: a multiple of the mean of its rows, or zeros if it has none.
func (r Rows) Mean(t *nn.Tape) nn.Value {
	// A mean over rows varies less than a network's other inputs do.
	const meanGain = 3
	total, _ := t.Shape(r.Value)
	owners := make([]int, 0, total)
	shares, share := t.Input(len(r.Counts), 1)
	for i := range share {
		for range r.Counts[i] {
			owners = append(owners, i)
		}
		share[i] = meanGain / float32(max(r.Counts[i], 1))
	}
	if len(owners) == 0 {
		owners = append(owners, -1)
	}
	return t.Mul(t.ScatterAdd(r.Value, owners, len(r.Counts)), shares)
}

// Paired returns half as many rows, each of two neighbours side by side. An odd last row is beside itself.
func (r Rows) Paired(t *nn.Tape) Rows {
	total, columns := t.Shape(r.Value)
	paired, index, first := Rows{Counts: make([]int, len(r.Counts))}, make([]int, 0, total+len(r.Counts)+1), 0
	for i, count := range r.Counts {
		paired.Counts[i] = (count + 1) / 2
		for k := range 2 * paired.Counts[i] {
			index = append(index, first+min(k, count-1))
		}
		first += count
	}
	if first == 0 {
		index = append(index, -1, -1)
	}
	paired.Value = t.Reshape(t.Gather(r.Value, index), len(index)/2, 2*columns)
	return paired
}

// Windows returns each row after those that precede it in its example, so many in all, side by side. Zeros stand
// for rows before the first.
func (r Rows) Windows(t *nn.Tape, length int) Rows {
	total, columns := t.Shape(r.Value)
	index, first := slices.Repeat([]int{-1}, total*length), 0
	for _, count := range r.Counts {
		for row := first; row < first+count; row++ {
			for lag := range min(length, row-first+1) {
				index[(row+1)*length-1-lag] = row - lag
			}
		}
		first += count
	}
	return Rows{t.Reshape(t.Gather(r.Value, index), total, length*columns), r.Counts}
}
