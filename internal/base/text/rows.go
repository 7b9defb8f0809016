package text

import (
	"strings"
	"unicode"

	"github.com/metappl/metappl/internal/fault"
)

// maxCells keeps a file that is one vast row from taking many times its size.
const maxCells = 1 << 22

// Rows splits decoded text into rows of cells. Unlike encoding/csv, it reports
// empty lines, allows spaces around quotes, and takes a stray quote literally
// without letting it swallow the rows below. Copying a Rows saves its place,
// though not its Cells.
type Rows struct {
	// Cells holds the current row, trimmed. Next overwrites it.
	Cells []string
	// Quoted reports whether the row's first cell was in quotes.
	Quoted bool
	// Line is where the current row starts, counting from 1.
	Line int
	// Err is why Next returned false, or nil at the end of the text.
	Err error

	rest      string
	separator byte
	passed    int // line ends before rest
}

// NewRows returns the rows of s. A separator of '\n' gives rows of one cell, and
// one of ' ' stands for any run of spaces and tabs.
func NewRows(s string, separator byte) Rows { return Rows{rest: s, separator: separator} }

// Next moves to the next row, and reports whether there is one.
func (r *Rows) Next() bool {
	if r.rest == "" || r.Err != nil {
		return false
	}
	r.Cells, r.Line = r.Cells[:0], r.passed+1
	r.skipSpaces()
	r.Quoted = strings.HasPrefix(strings.TrimLeft(r.rest, " "), `"`)
	for more := true; more && r.Err == nil; {
		r.Cells = append(r.Cells, Trim(r.cell()))
		r.skipSpaces()
		if len(r.Cells) > maxCells {
			r.Err = r.Errorf(fault.ErrLimit, 0, "the row has more than %d cells", maxCells)
		}
		more = r.rest != "" && r.rest[0] != '\n'
		if !more || r.separator != ' ' {
			r.rest = r.rest[min(1, len(r.rest)):]
		}
	}
	r.passed++
	return r.Err == nil
}

// Errorf returns an error at a cell of the current row. Cells count from 1, and
// 0 stands for the whole row.
func (r *Rows) Errorf(kind error, cell int, format string, args ...any) error {
	return fault.Pos{Line: int32(r.Line), Column: int32(cell)}.Errorf(kind, format, args...)
}

// Filled returns the current row without the empty cells at its end.
func (r *Rows) Filled() []string {
	cells := r.Cells
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func (r *Rows) skipSpaces() {
	if r.separator == ' ' {
		r.rest = strings.TrimLeft(r.rest, " \t")
	}
}

func (r *Rows) endsCell(s string) bool {
	return s == "" || s[0] == '\n' || s[0] == r.separator || s[0] == '\t' && r.separator == ' '
}

// cell takes the text up to the next separator or line end.
func (r *Rows) cell() string {
	if inside, quoted := strings.CutPrefix(strings.TrimLeft(r.rest, " "), `"`); quoted {
		end := closingQuote(inside)
		breaks, after := strings.Count(inside[:end], "\n"), inside[min(end+1, len(inside)):]
		if r.separator != ' ' {
			after = strings.TrimLeft(after, " ")
		}
		if end < len(inside) && r.endsCell(after) {
			r.rest, r.passed = after, r.passed+breaks
			return strings.ReplaceAll(inside[:end], `""`, `"`)
		}
		if breaks > 0 || end == len(inside) {
			r.Err = r.Errorf(fault.ErrData, len(r.Cells)+1, "a quote opens here and is never closed")
		}
	}
	rest, separator, other, end := r.rest, r.separator, r.separator, 0
	if separator == ' ' {
		other = '\t'
	}
	for end < len(rest) && rest[end] != separator && rest[end] != '\n' && rest[end] != other {
		end++
	}
	r.rest = rest[end:]
	return rest[:end]
}

// closingQuote returns the index of the first quote that is not doubled, or len(s).
func closingQuote(s string) int {
	for i := 0; i < len(s); i++ {
		if s[i] == '"' {
			if !strings.HasPrefix(s[i+1:], `"`) {
				return i
			}
			i++
		}
	}
	return len(s)
}

// Trim removes the spaces around s, no-break and zero-width ones included.
func Trim(s string) string {
	if s == "" || s[0]-'!' <= '~'-'!' && s[len(s)-1]-'!' <= '~'-'!' {
		return s
	}
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200B' || r == '\uFEFF' })
}
