package datafile

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// marks is a set of decimal marks.
type marks uint8

const (
	point marks = 1 << iota
	comma
)

// number is a cell read as a number.
type number struct {
	value float64
	// under holds the decimal marks under which the cell has that value. It is
	// empty if the cell is no number.
	under marks
	// ambiguous is set for a cell such as 1,234, which under the other mark is
	// a thousand times the value.
	ambiguous bool
}

func readNumber(cell string) number {
	if x, ok := plainNumber(cell); ok && !strings.Contains(cell, ".") {
		return number{value: x, under: point | comma}
	} else if ok {
		// Only a point that is followed by three digits can part thousands.
		grouped := false
		if len(cell) > 4 && cell[len(cell)-4] == '.' {
			_, grouped = localNumber(cell, ",", '.')
		}
		return number{x, point, grouped}
	}
	x, withPoint := localNumber(cell, ".", ',')
	y, withComma := localNumber(cell, ",", '.')
	switch {
	case withPoint && withComma && x == y:
		return number{value: x, under: point | comma}
	case withComma && (!withPoint || strings.Contains(cell, ",")):
		return number{y, comma, withPoint}
	case withPoint:
		return number{x, point, withComma}
	case strings.EqualFold(cell, "true"):
		return number{value: 1, under: point | comma}
	case strings.EqualFold(cell, "false"):
		return number{value: 0, under: point | comma}
	}
	return number{}
}

// plainNumber reads a decimal number or an infinity. It refuses NaN, and the
// hexadecimal digits and underscores that strconv allows.
func plainNumber(s string) (float64, bool) {
	digits := strings.TrimLeft(s, "+-")
	for i := range len(digits) {
		if c := digits[i]; (c < '0' || c > '9') && c != '.' && (i == 0 || c|0x20 != 'e' && c != '+' && c != '-') {
			if !strings.EqualFold(digits, "inf") && !strings.EqualFold(digits, "infinity") {
				return 0, false
			}
		}
	}
	x, err := strconv.ParseFloat(s, 64)
	return x, err == nil
}

// localNumber reads a number with the given decimal mark, whose thousands may be
// parted by group, a space or an apostrophe.
func localNumber(cell, mark string, group rune) (float64, bool) {
	cell = strings.ReplaceAll(cell, "−", "-")
	whole, fraction, marked := strings.Cut(cell, mark)
	if strings.Contains(fraction, ".") {
		return 0, false
	}
	parts := func(r rune) bool { return r == group || strings.ContainsRune(" '’\u00A0\u202F\u2009", r) }
	if at := strings.IndexFunc(whole, parts); at >= 0 {
		_, size := utf8.DecodeRuneInString(whole[at:])
		groups := strings.Split(whole, whole[at:at+size])
		for i, g := range groups {
			if i == 0 {
				g = strings.TrimLeft(g, "+-")
			}
			if strings.Trim(g, "0123456789") != "" || len(g) > 3 || i > 0 && len(g) < 3 || i == 0 && (g == "" || g[0] == '0') {
				return 0, false
			}
		}
		whole = strings.Join(groups, "")
	}
	if marked {
		whole += "." + fraction
	}
	return plainNumber(whole)
}

// isMissing reports whether a cell is one of the usual ways to write no value.
func isMissing(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?":
		return true
	}
	return false
}
