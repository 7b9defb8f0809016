package datafile

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// sampleRows is how far down a file its layout is looked for.
const sampleRows = 200

// layout is a way to read a file as a table.
type layout struct {
	separator byte
	header    []string // nil if no row has a name
	// body stands at the header.
	body text.Rows
	// fitting counts the sampled rows below the header that have its width
	// and a number.
	fitting int

	// Above the header there may be a block with numbers. twoTables is set if that is surely
	// a table. If it may be the details of an export, passedOver has an error for each of its names.
	twoTables  error
	passedOver map[string]error
}

// findLayout returns the layout that the most rows fit. A tab or a semicolon
// wins a tie with a comma, which may then be a decimal mark. Spaces win no tie, but
// are a rival to reading the file as one column.
func findLayout(s string) (best, rival layout) {
	separators := "\t;,|"
	first, _, _ := strings.Cut(s, "\n")
	if hint, ok := strings.CutPrefix(strings.Trim(first, `" `), "sep="); ok && len(hint) == 1 {
		separators, s = hint, s[len(first):]
	}
	for i := range len(separators) {
		if l := layoutWith(s, separators[i]); len(l.header) > 1 && (best.header == nil || l.fitting > best.fitting) {
			best = l
		}
	}
	oneColumn := best.header == nil
	if oneColumn {
		best = layoutWith(s, '\n')
	}
	switch spaced := layoutWith(s, ' '); {
	case len(spaced.header) < 2:
	case spaced.fitting > best.fitting && (oneColumn || spaced.fitting > 2*best.fitting):
		return spaced, rival
	case spaced.fitting == best.fitting && oneColumn:
		return best, spaced
	}
	return best, rival
}

// layoutWith takes for the header the row with the most names, and so passes
// over titles and group headings. Once numbers have come, as in the details of
// an export, only a row that starts a new block can take over.
func layoutWith(s string, separator byte) layout {
	l := layout{separator: separator}
	var best rowScore
	afterGap, afterNumbers, numbered := false, false, 0
	rows := text.NewRows(s, separator)
	for seen := 0; seen < sampleRows && rows.Next(); {
		if len(rows.Filled()) == 0 {
			afterGap = true
			continue
		}
		score := scoreRow(rows.Filled())
		newBlock := (afterGap || score.width > best.width) && score.names >= best.names && !(afterNumbers && repeats(l.header, rows.Cells))
		// With spaces, a title has as many names as words, and only the numbers below tell the header.
		lastOfTitles := separator == ' ' && !afterNumbers && !score.numbers && headsNumbers(rows)
		switch {
		case separator == ' ' && afterNumbers && !afterGap, score.names == 0:
		case newBlock || lastOfTitles || !afterNumbers && score.beats(best, rows):
			l.passOver(&rows, numbered)
			l.start(rows)
			best, afterGap, afterNumbers, numbered = score, false, score.numbers, 0
			best.width = max(best.width, len(l.header)-(len(rows.Cells)-score.width))
			seen++
			continue
		}
		if len(rows.Cells) == len(l.header) && score.numbers {
			l.fitting++
			if readNumber(rows.Cells[0]).under != 0 {
				numbered++
			}
		}
		afterGap, afterNumbers = false, afterNumbers || score.numbers
		seen++
	}
	return l
}

// start makes the current row the header.
func (l *layout) start(rows text.Rows) {
	l.header, l.body, l.fitting = slices.Clone(rows.Cells), rows, 0
	l.body.Cells = nil
	// NumPy writes its header as a comment.
	if l.separator == ' ' && l.header[0] == "#" && slices.ContainsFunc(l.header[1:], func(name string) bool { return name != "" }) {
		l.header = l.header[1:]
	}
	l.header[0] = strings.TrimPrefix(l.header[0], "# ")
	if l.hasRowNames() {
		l.header = slices.Insert(l.header, 0, "")
	}
}

// passOver records the block that the header in next takes over from. So many of its rows start with a number.
func (l *layout) passOver(next *text.Rows, numbered int) {
	if l.fitting == 0 || len(l.header) < 2 {
		return
	}
	err := next.Errorf(fault.ErrData, 0, "a second table starts here, below the one on line %d: keep one table to a file", l.body.Line)
	if l.passedOver == nil {
		l.passedOver = map[string]error{}
	}
	for _, name := range l.header {
		if l.twoTables == nil && name != "" && (numbered > 1 || slices.Contains(next.Cells, name)) {
			l.twoTables = err
		}
		if syntax.IsName(name) {
			l.passedOver[strings.Clone(name)] = err
		}
	}
}

// hasRowNames reports whether each row starts with a name that has no heading, as R's write.table
// leaves it. A stray separator also makes a row longer, so the names must be distinct, and be
// quoted unless they cannot be the start of a number or of a label.
func (l *layout) hasRowNames() bool {
	rows, names, last := l.body, map[string]bool{}, 0
	named := len((&text.Rows{Cells: l.header}).Filled())
	for len(names) < sampleRows && rows.Next() {
		if len(rows.Filled()) == 0 {
			continue
		}
		name := rows.Cells[0]
		number, _ := strconv.Atoi(name)
		marked := rows.Quoted || l.separator == '\t' || l.separator != ',' && number > last
		if len(rows.Cells) != len(l.header)+1 || !marked || names[name] || name == "" {
			return false
		}
		if len(names) == 0 && (len(rows.Filled()) <= named || !scoreRow(rows.Cells).numbers) {
			return false // it ends in a separator, or is itself the header
		}
		names[name], last = true, number
	}
	return len(names) > 0
}

// headsNumbers reports whether the next row has a number.
func headsNumbers(rows text.Rows) bool {
	rows.Cells = nil
	for rows.Next() {
		if len(rows.Filled()) > 0 {
			return scoreRow(rows.Cells).numbers
		}
	}
	return false
}

// rowScore says how much a row looks like a header.
type rowScore struct {
	width int
	// names counts the distinct texts, and identifiers those that a model can declare.
	names, identifiers int
	numbers            bool
}

func scoreRow(cells []string) rowScore {
	score, seen := rowScore{width: len(cells)}, map[string]bool{}
	for _, cell := range cells {
		switch {
		case isMissing(cell) || seen[cell]:
		case readNumber(cell).under != 0:
			score.numbers = true
		default:
			seen[cell] = true
			score.names++
			if syntax.IsName(cell) {
				score.identifiers++
			}
		}
	}
	return score
}

// beats compares the score of the current row with another's. Plainer names count only just above
// the numbers, since in a table of labels alone any row may have them.
func (s rowScore) beats(other rowScore, rows text.Rows) bool {
	return s.names > other.names || s.names == other.names && s.identifiers > other.identifiers && headsNumbers(rows)
}

// repeats reports whether a row has one of the header's names in its place. To
// start the table there would drop the rows between in silence.
func repeats(header, row []string) bool {
	for i := range min(len(header), len(row)) {
		if row[i] != "" && row[i] == header[i] {
			return true
		}
	}
	return false
}

// row is a row of data. Its cells are valid until the next.
type row struct {
	cells []string
	// filled counts the cells up to the last that is not empty.
	filled, line int
	afterGap     bool
	// blank marks an empty line between the values of a file of one column.
	blank bool
	err   error
}

func (r row) errorf(cell int, format string, args ...any) error {
	return fault.Pos{Line: int32(r.line), Column: int32(cell)}.Errorf(fault.ErrData, format, args...)
}

// rows yields the rows below the header, without the empty ones and the comments.
func (l *layout) rows() iter.Seq[row] {
	return func(yield func(row) bool) {
		rows, single := l.body, len(l.header) == 1
		// gap is the first of the empty lines since the last row.
		begun, gap := false, 0
		for rows.Next() {
			filled := rows.Filled()
			switch {
			case len(filled) == 0 && !(single && rows.Quoted):
				if gap == 0 {
					gap = rows.Line
				}
				continue
			case !single && (len(rows.Cells) == 1 || l.separator == ' ' && !rows.Quoted) && strings.HasPrefix(filled[0], "#"):
				continue
			}
			for line := gap; single && begun && gap > 0 && line < rows.Line; line++ {
				if !yield(row{cells: []string{""}, line: line, blank: true}) {
					return
				}
			}
			if !yield(row{cells: rows.Cells, filled: len(filled), line: rows.Line, afterGap: gap > 0}) {
				return
			}
			begun, gap = true, 0
		}
		if rows.Err != nil {
			yield(row{err: rows.Err})
		}
	}
}
