package datafile

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// summaryFinder looks for rows that sum up the others, as a spreadsheet or pandas leaves them.
type summaryFinder struct {
	rows int
	// labelled holds the first row with each label of a summary, and uses counts each label in its column.
	labelled []labelledRow
	uses     map[labelledCell]int
	last     row
	// blanks counts, for each column, the empty cells above the last row.
	blanks []int
}

type labelledCell struct {
	column int
	label  string
}

type labelledRow struct {
	labelledCell
	index, line int
	// plain means that the label is seldom anything else, as Total is and SD is not.
	plain bool
}

// mostLabelled bounds the arithmetic on a file in which such labels are data. The first and the last are kept.
const mostLabelled = 40

// summaryLabel reports whether a cell names a statistic, and whether it does so plainly.
func summaryLabel(cell string) (is, plain bool) {
	const longest = 40
	if len(cell) < 1 || len(cell) > longest || cell[0] < 'A' && !strings.HasSuffix(cell, "%") {
		return false, false
	}
	// Every cell of text comes here, so this allocates nothing.
	var buffer [longest]byte
	lower := buffer[:copy(buffer[:], cell)]
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	for len(lower) > 1 && (lower[len(lower)-1] == ':' || lower[len(lower)-1] == '.') {
		lower = lower[:len(lower)-1]
	}
	switch string(lower) {
	case "total", "totals", "grand total", "sum", "mean", "average", "all", "overall", "summe", "gesamt", "totale", "totaal":
		return true, true
	case "sd", "std", "stdev", "std dev", "std. dev", "standard deviation", "se", "sem", "var", "variance", "avg", "median",
		"min", "minimum", "max", "maximum", "range", "count", "n", "subtotal", "25%", "50%", "75%":
		return true, false
	}
	return bytes.HasSuffix(lower, []byte(" total")) || bytes.HasPrefix(lower, []byte("total ")), false
}

func (f *summaryFinder) next(r row) {
	if f.uses == nil {
		f.uses, f.blanks = map[labelledCell]int{}, make([]int, len(r.cells))
	}
	for i, cell := range f.last.cells[:min(len(f.last.cells), len(f.blanks))] {
		if cell == "" {
			f.blanks[i]++
		}
	}
	f.last.cells, f.last.line = append(f.last.cells[:0], r.cells...), r.line
	for i, cell := range r.cells {
		if is, plain := summaryLabel(cell); is {
			at := labelledCell{i, cell}
			f.uses[at]++
			if f.uses[at] > 1 {
				continue
			}
			if len(f.labelled) == mostLabelled {
				f.labelled = slices.Delete(f.labelled, mostLabelled/2, mostLabelled/2+1)
			}
			f.labelled = append(f.labelled, labelledRow{at, f.rows, r.line, plain})
		}
	}
	f.rows++
}

const summaryAdvice = "remove it, or read the file with ppl.WithAllRows if it is data"

// find returns an error that names the first summary row, if there is one.
func (f *summaryFinder) find(columns []column, data map[string]any) error {
	if r, ok := f.trailing(); ok {
		which := "this row near the end"
		if r.index == f.rows-1 {
			which = "the last row"
		}
		return row{line: r.line}.errorf(r.column+1, "%s is labelled %q, and may sum up the others: %s",
			which, strings.TrimSuffix(r.label, ":"), summaryAdvice)
	}
	// The last row may alone lack what names a row: its first cell, or one in a column of text.
	unlabelled := f.last.cells[0] == "" && f.blanks[0] == 0
	for _, c := range columns {
		unlabelled = unlabelled || !isMissing(c.stopper) && f.last.cells[c.index] == "" && f.blanks[c.index] == 0
	}
	// Columns with gaps have to be read again, which is worth it only if some row is suspect.
	numbers := numericColumns(columns, data, unlabelled || f.labelled != nil)
	for _, r := range f.labelled {
		above := func(column []float64) []float64 { return column[:r.index] }
		others := func(column []float64) []float64 { return slices.Concat(column[:r.index], column[r.index+1:]) }
		unique, total := f.uses[r.labelledCell] == 1, strings.Contains(strings.ToLower(r.label), "total")
		// The first subtotal is the sum of all above it.
		if total && agrees(numbers, r.index, above, 2, isSum) || unique && r.plain && agrees(numbers, r.index, others, 2, isSum) {
			return row{line: r.line}.errorf(r.column+1, "this row is labelled %q, and is the sum of others: %s", r.label, summaryAdvice)
		}
		if unique && r.index == f.rows-1 && agrees(numbers, r.index, above, 3, isStatistic) {
			return row{line: r.line}.errorf(r.column+1, "the last row is labelled %q, and sums up the others: %s", r.label, summaryAdvice)
		}
	}
	return f.unmarked(numbers, unlabelled)
}

// trailing returns a row with a plain label among the labelled rows that end the table. A label
// that other rows have too is a category.
func (f *summaryFinder) trailing() (found labelledRow, ok bool) {
	next := f.rows
	for _, r := range slices.Backward(f.labelled) {
		if r.index < next-1 || r.index == 0 {
			break
		}
		if f.uses[r.labelledCell] == 1 {
			next = r.index
			if r.plain {
				found, ok = r, true
			}
		}
	}
	return found, ok
}

// unmarked objects to a last row that has no label, and is the sum or the mean of the others.
func (f *summaryFinder) unmarked(numbers [][]float64, unlabelled bool) error {
	// Small counts add up by chance. The fewer the other signs, the more terms it takes.
	const withSigns, withoutSigns = 3, 5
	above := func(column []float64) []float64 { return column[:f.rows-1] }
	terms := withoutSigns
	if unlabelled || len(numbers) > 1 {
		terms = withSigns
	}
	switch {
	case agrees(numbers, f.rows-1, above, terms, isSum):
		return f.last.errorf(0, "the last row is the sum of the others: %s", summaryAdvice)
	case unlabelled && agrees(numbers, f.rows-1, above, terms, isMean):
		return f.last.errorf(0, "the last row has no label, and is the mean of the others: %s", summaryAdvice)
	}
	return nil
}

// numericColumns returns the columns of numbers. With gaps, it includes those that have missing cells.
func numericColumns(columns []column, data map[string]any, gaps bool) (numbers [][]float64) {
	for _, c := range columns {
		switch v := data[c.name].(type) {
		case []float64:
			numbers = append(numbers, v)
		case *Cells:
			if !gaps || !isMissing(c.stopper) {
				continue
			}
			g, _ := v.grid()
			values := make([]float64, len(g.entries))
			for i, e := range g.entries {
				values[i] = e.number
			}
			numbers = append(numbers, values)
		}
	}
	return numbers
}

// agrees reports whether every number in a row is a statistic of some others in its column, of
// which in one column at least so many are not zero.
func agrees(numbers [][]float64, row int, others func([]float64) []float64, terms int, is func(float64, []float64) bool) bool {
	enough := false
	for _, column := range numbers {
		if math.IsNaN(column[row]) {
			continue
		}
		values := others(column)
		if slices.ContainsFunc(values, math.IsNaN) {
			values = slices.DeleteFunc(slices.Clone(values), math.IsNaN)
		}
		if len(values) == 0 || !is(column[row], values) {
			return false
		}
		enough = enough || floats.Count(func(x float64) bool { return x != 0 }, values) >= terms
	}
	return enough
}

func isSum(x float64, values []float64) bool {
	const rounding = 1e-9
	// Values of both signs often add up to one of their own size.
	largest := floats.Norm(values, math.Inf(1))
	return math.Abs(x-floats.Sum(values)) <= rounding*math.Abs(x) && (math.Abs(x) > largest || largest == 0)
}

// A statistic may be shown to three digits.
const shownError = 0.005

// isMean wants x near the mean beside the values' spread too, since those of a year or a temperature all are near it.
func isMean(x float64, values []float64) bool {
	const shareOfSD = 0.02
	mean, sd := stat.MeanStdDev(values, nil)
	return sd > 0 && math.Abs(x-mean) <= min(shownError*math.Abs(mean), shareOfSD*sd)
}

func isStatistic(x float64, values []float64) bool {
	sd := stat.StdDev(values, nil)
	return isMean(x, values) || sd > 0 && math.Abs(x-sd) <= shownError*sd
}
