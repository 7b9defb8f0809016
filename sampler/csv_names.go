package sampler

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// notText matches the names that a spreadsheet turns into a truth value or a date.
const notText = `(?i)^(true|false|(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|` +
	`aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)[0-9.]+)$`

// headings returns distinct column headings that are valid in Stan and R, and
// are text to a spreadsheet. An element follows Stan: theta[0][2] is theta.1.3.
func headings(names []string) []string {
	converted, copies := regexp.MustCompile(notText), map[string]int{}
	all := make([]string, len(names))
	for i, name := range names {
		base, indices := splitIndices(name, "[", "]", 0)
		base = strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return r
			}
			return '_'
		}, base)
		var suffix string
		for _, index := range indices {
			suffix += "." + strconv.Itoa(index+1)
		}
		if strings.IndexFunc(base, unicode.IsLetter) != 0 || converted.MatchString(base+suffix) {
			base = "v_" + base
		}
		if strings.HasSuffix(base, "__") { // Stan's mark of a sampler's own columns
			base += "v"
		}
		for copies[base+suffix]++; copies[base+suffix] > 1; copies[base+suffix]++ {
			base += "_" + strconv.Itoa(copies[base+suffix])
		}
		all[i] = base + suffix
	}
	return all
}

// nameOf returns the name that a heading in Stan's style stands for.
func nameOf(heading string) string {
	name, indices := splitIndices(heading, ".", "", 1)
	for _, index := range indices {
		name += "[" + strconv.Itoa(index-1) + "]"
	}
	return name
}

// splitIndices cuts the indices that are at least first from the end of a name.
func splitIndices(name, opening, closing string, first int) (base string, indices []int) {
	const most = 32
	for len(indices) < most {
		rest, closed := strings.CutSuffix(name, closing)
		at := strings.LastIndex(rest, opening)
		index, err := strconv.ParseUint(rest[at+1:], 10, 30)
		if !closed || at < 1 || err != nil || int(index) < first {
			break
		}
		name, indices = rest[:at], append(indices, int(index))
	}
	slices.Reverse(indices)
	return name, indices
}
