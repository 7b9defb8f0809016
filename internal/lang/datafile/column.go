package datafile

import (
	"fmt"
	"math"
)

// cell is a place below the header, and its text.
type cell struct {
	text      string
	row, line int
}

// column gathers the numbers under one name, until a cell is no number.
type column struct {
	name   string
	index  int
	values []float64
	// err is about the cell whose text is stopper.
	err     error
	stopper string
	// shown holds the decimal marks that cells have settled, and firstShown the
	// first such cell.
	shown      marks
	firstShown cell
	doubts     []doubt
}

// doubt holds the ambiguous cells that have one mark.
type doubt struct {
	mark  marks
	first cell
	rows  []int
}

func (c *column) fail(at cell, format string, args ...any) {
	c.err = cellError(c.name, c.index, at, fmt.Sprintf(format, args...))
	c.values, c.doubts, c.stopper = nil, nil, at.text
}

func (c *column) add(at cell) {
	n := readNumber(at.text)
	switch {
	case n.under == 0 && isMissing(at.text):
		c.fail(at, "%s", isAGap(at.text))
	case n.under == 0:
		c.fail(at, "%s", notANumber(at.text))
	case n.ambiguous:
		c.doubt(n.under, at)
	case n.under == point|comma:
	case c.shown == 0:
		c.shown, c.firstShown = n.under, at
	case c.shown != n.under:
		c.fail(at, "is %.40s, but row %d is %.40s: use either decimal points or decimal commas",
			at.text, c.firstShown.row, c.firstShown.text)
	}
	if c.err == nil {
		c.values = append(c.values, n.value)
	}
}

func (c *column) doubt(mark marks, at cell) {
	i := 0
	for i < len(c.doubts) && c.doubts[i].mark != mark {
		i++
	}
	if i == len(c.doubts) {
		c.doubts = append(c.doubts, doubt{mark: mark, first: at})
	}
	c.doubts[i].rows = append(c.doubts[i].rows, len(c.values))
}

// settle decides the ambiguous cells. The column's other cells have the first
// word. Then come the marks shown in the file, and the usual mark for its
// separator: either can make a mark decimal, but it takes both to make it part
// thousands.
func (c *column) settle(inFile, usual marks) {
	decimal, sure := c.shown, c.shown != 0
	if !sure {
		decimal, sure = inFile, inFile == usual
		if inFile != point && inFile != comma {
			decimal = usual
		}
	}
	for _, d := range c.doubts {
		switch {
		case d.mark == decimal:
		case sure:
			for _, row := range d.rows {
				c.values[row] = math.Round(1000 * c.values[row])
			}
		default:
			x := c.values[d.rows[0]]
			c.fail(d.first,
				"is %s, which may mean %v or %.0f: save the file without thousands separators, or with other than three decimals",
				d.first.text, x, 1000*x)
			return
		}
	}
}
