// Package datafile reads a model's data from decoded CSV and JSON text, and reads the
// values of ppl.Data as categories and dates.
//
// A fault in one column or key is stored as an error in place of its value, so
// that it matters only to a model that uses it.
package datafile

import (
	"math"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

// Options settles what a file leaves open.
type Options struct {
	// AllRows takes rows that look like summaries for data.
	AllRows bool
	// Text names the columns that are to keep their spelling, though they be numbers.
	Text  []string
	Order Order
}

// CSV returns each named column of a table as a []float64 or an error.
func CSV(s string, opts Options) (map[string]any, error) {
	l, rival := findLayout(s)
	if l.header == nil {
		return nil, whyNoHeader(s)
	}
	data, err := read(l, opts)
	if err != nil || rival.header == nil {
		return data, err
	}
	// "x y" over "1 200" is one column or two. The names that the model declares tell which.
	other, err := read(rival, opts)
	for _, name := range rival.header {
		switch {
		case name == "" || data[name] != nil:
		case err != nil:
			data[name] = err
		default:
			data[name] = other[name]
		}
	}
	return data, nil
}

func whyNoHeader(s string) error {
	rows := text.NewRows(s, ',')
	for rows.Next() {
		if len(rows.Filled()) > 0 {
			return rows.Errorf(fault.ErrData, 0, "the file has no header: put a row of column names above the numbers")
		}
	}
	if rows.Err != nil {
		return rows.Err
	}
	return fault.Errorf(fault.ErrData, "the file is empty")
}

// table is a file that is being read under one layout.
type table struct {
	layout
	Options
	columns []column
	length  int
	// inFile holds the decimal marks that the columns of numbers show, and usual is the separator's.
	inFile, usual marks
}

func read(l layout, opts Options) (map[string]any, error) {
	if l.twoTables != nil {
		return nil, l.twoTables
	}
	t := &table{layout: l, Options: opts, usual: point}
	if l.separator == ';' {
		t.usual = comma
	}
	for i, name := range l.header {
		if name != "" {
			t.columns = append(t.columns, column{name: strings.Clone(name), index: i})
		}
	}
	var summaries summaryFinder
	if err := t.fill(&summaries); err != nil {
		return nil, err
	}
	for _, c := range t.columns {
		if c.err == nil {
			t.inFile |= c.shown
		}
	}
	data := make(map[string]any, len(t.columns))
	for _, c := range t.columns {
		if data[c.name] != nil {
			data[c.name] = l.body.Errorf(fault.ErrData, c.index+1, "two columns are named %.80s: rename one", c.name)
		} else {
			data[c.name] = t.value(c)
		}
	}
	if err := summaries.find(t.columns, data); err != nil && !opts.AllRows {
		return nil, err
	}
	for name, err := range l.passedOver {
		if data[name] == nil {
			data[name] = err
		}
	}
	return data, nil
}

// fill reads the rows below the header into the columns.
func (t *table) fill(summaries *summaryFinder) error {
	count := 0
	for row := range t.rows() {
		if row.err != nil {
			return row.err
		}
		if err := t.secondTable(row, count); err != nil {
			return err
		}
		if len(row.cells) < t.columns[len(t.columns)-1].index+1 || row.filled > len(t.header) {
			return row.errorf(0, "the header on line %d has %d cells and this row, which starts %.40q, has %d: "+
				"remove notes and unfinished rows, give each column a heading, and quote any cell that has %q in it",
				t.body.Line, len(t.header), row.cells[0], len(row.cells), t.separator)
		}
		count++
		summaries.next(row)
		for i := range t.columns {
			switch c, at := &t.columns[i], (cell{row.cells[t.columns[i].index], count, row.line}); {
			case c.err != nil:
			case row.blank:
				c.fail(at, "is empty, which in a file of one column may be a missing value: fill it in or remove the line")
			default:
				c.add(at)
			}
		}
	}
	t.length = count
	if count == 0 {
		return t.body.Errorf(fault.ErrData, 0, "the file has a header and no rows of data")
	}
	return nil
}

// secondTable objects to a row that repeats the header, or that follows an empty row and has
// no numbers where the rows above it do. count is the number of those.
func (t *table) secondTable(row row, count int) error {
	repeated := len(t.columns) > 1 || row.afterGap
	for _, c := range t.columns {
		if !repeated {
			break
		}
		repeated = c.index < len(row.cells) && row.cells[c.index] == c.name
	}
	if count == 0 || !repeated && (!row.afterGap || len(t.header) == 1 || scoreRow(row.cells).numbers) {
		return nil
	}
	for _, c := range slices.Backward(t.columns) {
		switch {
		case !repeated && c.err != nil:
		case c.index >= len(row.cells):
			return row.errorf(0, "a second table or a note starts here, with %.40q: keep one table to a file", row.cells[0])
		case !isMissing(row.cells[c.index]) || repeated:
			return row.errorf(c.index+1, "a second table starts here, where row %d of column %.80s is %.40q: keep one table to a file",
				count+1, c.name, row.cells[c.index])
		}
	}
	return nil
}

// value returns what ppl.Data holds for a column that has been filled.
func (t *table) value(c column) any {
	c.settle(t.inFile, t.usual)
	name, index, err := c.name, c.index, c.err
	asText := slices.Contains(t.Text, name)
	switch {
	case asText:
		err = t.body.Errorf(fault.ErrData, index+1, "column %.80s was read with WithText: declare the name with \": category\"", name)
	case err == nil:
		return slices.Clip(c.values)
	}
	// The cells must not keep the other columns' numbers alive.
	source := table{layout: t.layout, Options: t.Options, length: t.length, inFile: t.inFile, usual: t.usual}
	cells := newCells(err, func() (*grid, error) { return source.grid(name, index, asText), nil })
	if _, ok := truth(c.stopper); ok && !asText {
		g, _ := cells.grid()
		return g.value()
	}
	return cells
}

// grid reads one column again, with its text.
func (t *table) grid(name string, index int, asText bool) *grid {
	g := &grid{orders: t.Order, entries: make([]entry, 0, t.length)}
	numbers := column{name: name, index: index}
	lines, numbered := make([]int32, 0, t.length), []int32(nil)
	for row := range t.rows() {
		at := cell{row.cells[index], len(lines) + 1, row.line}
		if !asText && numbers.err == nil && mayBeNumber(at.text) && readNumber(at.text).under != 0 {
			numbers.add(at)
			numbered = append(numbered, int32(len(lines)))
		}
		g.entries, lines = append(g.entries, entry{text: at.text, number: math.NaN()}), append(lines, int32(row.line))
	}
	numbers.settle(t.inFile, t.usual)
	for k, x := range numbers.values {
		g.entries[numbered[k]].number = x
	}
	g.shape, g.unnumbered = []int{len(lines)}, numbers.err
	g.fail = func(i int, complaint string) error {
		return cellError(name, index, cell{row: i + 1, line: int(lines[i])}, complaint)
	}
	if !asText {
		g.readTruths()
	}
	return g
}

// mayBeNumber is a quick test that spares most labels and dates the full one.
func mayBeNumber(cell string) bool {
	return cell != "" && (cell[0] < 'A' || cell[0] > 'z' || strings.ContainsAny(cell[:1], "iItTfF")) &&
		strings.Count(cell[1:], "-") < 2 && !strings.Contains(cell, "/")
}

func cellError(name string, index int, at cell, complaint string) error {
	pos := fault.Pos{Line: int32(at.line), Column: int32(index + 1)}
	return pos.Errorf(fault.ErrData, "row %d of column %.80s %s", at.row, name, complaint)
}
