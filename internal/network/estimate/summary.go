package estimate

import (
	"fmt"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// mostRows is the most rows of a table that a network reads. They are evenly spaced: single rows of a set
	// in sorted order, and stretches of a series. The fixed summaries are of all the rows.
	mostRows, stretchRows = 512, 32
	// largest bounds the cells, so that sums of their squares are finite.
	largest = 1e140
)

// Table joins, as its columns, the sets or the series that had equal lengths in every run.
type Table struct {
	// Outputs lists places in the layout.
	Outputs []int `json:"outputs"`
	// Inputs is what the network reads of a row's description.
	Inputs []Input `json:"inputs"`
}

// findTables returns tables that have no inputs yet.
func findTables(b *simulator.Batch) (tables []Table) {
	for k, o := range b.Outputs {
		if o.Kind == simulator.Fixed || o.Width() == 0 {
			continue
		}
		at := slices.IndexFunc(tables, func(t Table) bool {
			first := t.Outputs[0]
			return b.Outputs[first].Kind == o.Kind && !slices.ContainsFunc(b.Runs, func(run simulator.Run) bool {
				return b.Outputs[first].Rows(len(run.Outputs[first])) != o.Rows(len(run.Outputs[k]))
			})
		})
		if at < 0 {
			at, tables = len(tables), append(tables, Table{})
		}
		tables[at].Outputs = append(tables[at].Outputs, k)
	}
	return tables
}

func (t *Table) isSeries(layout simulator.Layout) bool {
	return layout[t.Outputs[0]].Kind == simulator.Series
}

// window returns the number of neighbouring rows that the first network reads at once.
func (t *Table) window(layout simulator.Layout) int {
	if t.isSeries(layout) {
		return seriesWindow
	}
	return 1
}

func (t *Table) columns(layout simulator.Layout) (count int) {
	for _, k := range t.Outputs {
		count += layout[k].Width()
	}
	return count
}

// statistics names the summaries of a table's column. A set has only the first setStatistics.
var statistics = [...]string{"mean", "sd", "least value", "greatest value",
	"first value", "last value", "typical step", "autocorrelation"}

const setStatistics = 4

func (t *Table) statistics(layout simulator.Layout) int {
	if t.isSeries(layout) {
		return len(statistics)
	}
	return setStatistics
}

// descriptionWidth returns the length of a row's description: its place as a share of the rows and as a
// count, and for each column its value, its standard score within the table, and in a series its step.
func (t *Table) descriptionWidth(layout simulator.Layout) int {
	if t.isSeries(layout) {
		return 2 + 3*t.columns(layout)
	}
	return 2 + 2*t.columns(layout)
}

// summaryCount returns the number of fixed summaries: the cells of the fixed outputs, and then
// for each table the number of its rows and the statistics of each column.
func (a *Architecture) summaryCount() (count int64) {
	for _, o := range a.Outputs {
		if o.Kind == simulator.Fixed {
			count += int64(o.Width())
		}
	}
	for _, t := range a.Tables {
		count++
		for _, k := range t.Outputs {
			count += int64(a.Outputs[k].Width() * t.statistics(a.Outputs))
		}
	}
	return count
}

// summaryName names a fixed summary in a message.
func (a *Architecture) summaryName(i int) string {
	for _, o := range a.Outputs {
		if o.Kind != simulator.Fixed {
			continue
		}
		if i < o.Width() {
			return o.Cell(i)
		}
		i -= o.Width()
	}
	for _, t := range a.Tables {
		if i == 0 {
			return "the length of " + a.Outputs[t.Outputs[0]].Name
		}
		i--
		each := t.statistics(a.Outputs)
		for _, k := range t.Outputs {
			if i < each*a.Outputs[k].Width() {
				return fmt.Sprintf("the %s of %s", statistics[i%each], a.Outputs[k].Cell(i/each))
			}
			i -= each * a.Outputs[k].Width()
		}
	}
	return ""
}

// reading is what the network is told of one data set, before it is scaled. Its memory is reused.
type reading struct {
	summaries []float64
	// rows holds, for each table, the descriptions of its rows one after another.
	rows [][]float64

	cells, column []float64
	order         []int
}

func bounded(x float64) float64 { return min(max(x, -largest), largest) }

// read fills in the reading of some outputs, in which a table's have equal lengths.
func (a *Architecture) read(r *reading, outputs [][]float64) {
	r.summaries = r.summaries[:0]
	for k, o := range a.Outputs {
		if o.Kind != simulator.Fixed {
			continue
		}
		for _, x := range outputs[k] {
			r.summaries = append(r.summaries, bounded(x))
		}
	}
	if r.rows == nil {
		r.rows = make([][]float64, len(a.Tables))
	}
	for i := range a.Tables {
		r.rows[i] = r.readTable(r.rows[i], &a.Tables[i], a.Outputs, outputs)
	}
}

// join sets cells to a table's rows, and order to the order in which they are read.
func (r *reading) join(t *Table, layout simulator.Layout, outputs [][]float64) {
	rows, columns := layout[t.Outputs[0]].Rows(len(outputs[t.Outputs[0]])), t.columns(layout)
	r.cells, r.order = slices.Grow(r.cells[:0], rows*columns)[:rows*columns], r.order[:0]
	first := 0
	for _, k := range t.Outputs {
		width := layout[k].Width()
		for i := range rows {
			for j, x := range outputs[k][i*width:][:width] {
				r.cells[i*columns+first+j] = bounded(x)
			}
		}
		first += width
	}
	for i := range rows {
		r.order = append(r.order, i)
	}
	if !t.isSeries(layout) {
		slices.SortFunc(r.order, func(i, j int) int {
			return slices.Compare(r.cells[i*columns:][:columns], r.cells[j*columns:][:columns])
		})
	}
}

// readTable appends a table's summaries to the reading's, and returns its descriptions in the memory of dst.
func (r *reading) readTable(dst []float64, t *Table, layout simulator.Layout, outputs [][]float64) []float64 {
	r.join(t, layout, outputs)
	rows, columns, width, series := len(r.order), t.columns(layout), t.descriptionWidth(layout), t.isSeries(layout)
	kept := min(rows, mostRows)
	evenly := func(i int) int { return evenlySpaced(i, rows, series) }
	dst = slices.Grow(dst[:0], kept*width)[:kept*width]
	for i := range kept {
		dst[i*width], dst[i*width+1] = (float64(evenly(i))+0.5)/float64(rows), float64(evenly(i))
	}
	r.summaries = append(r.summaries, float64(rows))
	for c := range columns {
		r.column = r.column[:0]
		for _, i := range r.order {
			r.column = append(r.column, r.cells[i*columns+c])
		}
		values := summarise(r.column)
		r.summaries = append(r.summaries, values[:t.statistics(layout)]...)
		mean, sd := values[0], max(values[1], 1/largest)
		for i := range kept {
			at, own := evenly(i), dst[i*width+2+c:]
			own[0], own[columns] = r.column[at], (r.column[at]-mean)/sd
			if series {
				own[2*columns] = r.column[at] - r.column[max(at-1, 0)]
			}
		}
	}
	return dst
}

// evenlySpaced returns the place, among so many rows, of the i-th that is read. The first and the last always are.
func evenlySpaced(i, rows int, series bool) int {
	if rows <= mostRows {
		return i
	}
	length := 1
	if series {
		length = stretchRows
	}
	return int(int64(i/length)*int64(rows-length)/int64(mostRows/length-1)) + i%length
}

// summarise returns the statistics of a column, which are 0 if it is empty.
func summarise(column []float64) [len(statistics)]float64 {
	if len(column) == 0 {
		return [len(statistics)]float64{}
	}
	count, least, most := float64(len(column)), slices.Min(column), slices.Max(column)
	// Rounding could take the mean of equal values beyond them.
	mean := min(max(vec.Sum(column)/count, least), most)
	var squares, steps, products, correlation float64
	for i, x := range column {
		squares += (x - mean) * (x - mean)
		if i > 0 {
			steps += (x - column[i-1]) * (x - column[i-1])
			products += (x - mean) * (column[i-1] - mean)
		}
	}
	if squares > 0 {
		correlation = products / squares
	}
	return [...]float64{mean, math.Sqrt(squares / count), least, most,
		column[0], column[len(column)-1], math.Sqrt(steps / count), correlation}
}
