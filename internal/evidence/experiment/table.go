package experiment

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Table is one result of an experiment.
type Table struct {
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    [][]Cell `json:"rows"`
	Notes   []string `json:"notes,omitempty"`
}

// Cell is text or a number.
type Cell struct {
	text   string
	number *float64
}

// Text returns a cell of text.
func Text(text string) Cell { return Cell{text: text} }

// Number returns a cell that prints with three significant digits, or as a whole
// number from 100 up. JSON has it in full.
func Number(x float64) Cell {
	text := strconv.FormatFloat(x, 'g', 3, 64)
	if size := math.Abs(x); size >= 100 && size < 1e12 {
		text = strconv.FormatFloat(x, 'f', 0, 64)
	}
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return Text(text)
	}
	return Cell{text, &x}
}

// String returns the cell as a table shows it.
func (c Cell) String() string { return c.text }

// MarshalJSON writes a number or a string.
func (c Cell) MarshalJSON() ([]byte, error) {
	if c.number != nil {
		return json.Marshal(*c.number)
	}
	return json.Marshal(c.text)
}

// Add appends a row.
func (t *Table) Add(cells ...Cell) { t.Rows = append(t.Rows, cells) }

// AddNumbers appends a row of a label and numbers.
func (t *Table) AddNumbers(label string, numbers ...float64) {
	row := []Cell{Text(label)}
	for _, x := range numbers {
		row = append(row, Number(x))
	}
	t.Add(row...)
}

// String returns the table as Markdown.
func (t Table) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\n| %s |\n|%s\n", t.Title, strings.Join(t.Columns, " | "), strings.Repeat("---|", len(t.Columns)))
	for _, row := range t.Rows {
		for _, cell := range row {
			fmt.Fprintf(&text, "| %s ", cell.text)
		}
		text.WriteString("|\n")
	}
	for _, note := range t.Notes {
		fmt.Fprintf(&text, "\n%s\n", note)
	}
	return text.String()
}
