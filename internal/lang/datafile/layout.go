package datafile

import (
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/base/text"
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
}

// findLayout returns the layout that the most rows fit. A tab or a semicolon
// wins a tie with a comma, which may then be a decimal mark.
func findLayout(s string) layout {
	separators := "\t;,|"
	first, _, _ := strings.Cut(s, "\n")
	if hint, ok := strings.CutPrefix(strings.Trim(first, `" `), "sep="); ok && len(hint) == 1 {
		separators, s = hint, s[len(first):]
	}
	var best layout
	for i := range len(separators) {
		if l := layoutWith(s, separators[i]); len(l.header) > 1 && (best.header == nil || l.fitting > best.fitting) {
			best = l
		}
	}
	if best.header == nil {
		return layoutWith(s, '\n')
	}
	return best
}

// layoutWith takes for the header the row with the most names, and so passes
// over titles and group headings. Once numbers have come, as in the details of
// an export, only a row that starts a new block can take over.
func layoutWith(s string, separator byte) layout {
	l := layout{separator: separator}
	var best rowScore
	afterGap, afterNumbers := false, false
	rows := text.NewRows(s, separator)
	for seen := 0; seen < sampleRows && rows.Next(); {
		if len(rows.Filled()) == 0 {
			afterGap = true
			continue
		}
		score := scoreRow(rows.Filled())
		newBlock := (afterGap || score.width > best.width) && score.names >= best.names && !(afterNumbers && repeats(l.header, rows.Cells))
		if score.names > 0 && (newBlock || !afterNumbers && score.beats(best)) {
			best, afterNumbers = score, false
			l.header, l.body, l.fitting = slices.Clone(rows.Cells), rows, 0
		} else if len(rows.Cells) == len(l.header) && score.numbers {
			l.fitting++
		}
		afterGap, afterNumbers = false, afterNumbers || score.numbers
		seen++
	}
	return l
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

func (s rowScore) beats(other rowScore) bool {
	return s.names > other.names || s.names == other.names && s.identifiers > other.identifiers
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
