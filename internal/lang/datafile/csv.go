// Package datafile reads a model's data from decoded CSV and JSON text.
//
// A fault in one column or key is stored as an error in place of its value, so
// that it matters only to a model that uses it.
package datafile

import (
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

// CSV returns each named column of a table as a []float64 or an error.
func CSV(s string) (map[string]any, error) {
	l := findLayout(s)
	if l.header == nil {
		return nil, whyNoHeader(s)
	}
	// NumPy writes its header as a comment.
	l.header[0] = strings.TrimPrefix(l.header[0], "# ")
	var columns []column
	for i, name := range l.header {
		if name != "" {
			columns = append(columns, column{name: strings.Clone(name), index: i})
		}
	}
	if err := l.fill(columns); err != nil {
		return nil, err
	}
	inFile, usual := marks(0), point
	if l.separator == ';' {
		usual = comma
	}
	for _, c := range columns {
		if c.err == nil {
			inFile |= c.shown
		}
	}
	data := make(map[string]any, len(columns))
	for _, c := range columns {
		c.settle(inFile, usual)
		if data[c.name] != nil {
			data[c.name] = l.body.Errorf(fault.ErrData, c.index+1, "two columns are named %.80s: rename one", c.name)
		} else if c.err != nil {
			data[c.name] = c.err
		} else {
			data[c.name] = slices.Clip(c.values)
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

// fill reads the rows below the header into columns.
func (l *layout) fill(columns []column) error {
	rows, named := l.body, columns[len(columns)-1].index+1
	var count, gap int
	totals := totalFinder{seen: map[string]bool{}}
	for rows.Next() {
		filled := rows.Filled()
		switch {
		case len(filled) == 0:
			gap = rows.Line
			continue
		case len(l.header) > 1 && len(rows.Cells) == 1 && strings.HasPrefix(filled[0], "#"):
			continue
		case len(l.header) == 1 && gap > 0 && count > 0 && columns[0].err == nil:
			columns[0].fail(cell{row: count + 1, line: gap},
				"is empty, which in a file of one column may be a missing value: fill it in or remove the line")
		case len(rows.Cells) < named || len(filled) > len(l.header):
			return rows.Errorf(fault.ErrData, 0, "the header on line %d has %d cells and this row, which starts %.40q, has %d: "+
				"remove notes and unfinished rows, and quote any cell that has %q in it",
				l.body.Line, len(l.header), rows.Cells[0], len(rows.Cells), l.separator)
		}
		count, gap = count+1, 0
		totals.next(&rows)
		for i := range columns {
			if c := &columns[i]; c.err == nil {
				c.add(cell{rows.Cells[c.index], count, rows.Line})
			}
		}
	}
	switch {
	case rows.Err != nil:
		return rows.Err
	case count == 0:
		return l.body.Errorf(fault.ErrData, 0, "the file has a header and no rows of data")
	case count > 1:
		return totals.err
	}
	return nil
}

// totalFinder objects to a last row that sums up the others.
type totalFinder struct {
	seen map[string]bool
	err  error // about the latest row
}

var totalLabels = []string{"total", "totals", "grand total", "sum", "mean", "average"}

func (t *totalFinder) next(rows *text.Rows) {
	t.err = nil
	for i, cell := range rows.Cells {
		if cell == "" || cell[0] < 'A' {
			continue
		}
		cell = strings.TrimSuffix(cell, ":")
		// A label that other rows have too is a category.
		if !t.seen[cell] && slices.ContainsFunc(totalLabels, func(label string) bool { return strings.EqualFold(cell, label) }) {
			t.seen[cell] = true
			t.err = rows.Errorf(fault.ErrData, i+1,
				"the last row is labelled %q, and may sum up the others: remove it, or relabel it if it is data", cell)
		}
	}
}
