package sampler

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/metappl/metappl/internal/base/label"
)

// notText matches the names that a spreadsheet turns into a truth value or a date.
var notText = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)^(true|false|(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|` +
		`aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)[0-9.]+)$`)
})

// headings returns distinct column headings that are valid in Stan and R, and
// are text to a spreadsheet. An element follows Stan: theta[0][2] is theta.1.3.
func (n naming) headings(names []string) []string {
	all, taken := make([]string, len(names)), headingSet{}
	for i, name := range names {
		base, indices := label.Cut(name, "[", "]", n.first)
		suffix := dotted(indices, 1-n.first)
		all[i] = taken.claim(textWord(base, suffix), suffix)
	}
	return all
}

// headingSet counts how often each heading was asked for.
type headingSet map[string]int

// claim returns base and suffix, with a number between them if that heading is taken.
func (copies headingSet) claim(base, suffix string) string {
	for copies[base+suffix]++; copies[base+suffix] > 1; copies[base+suffix]++ {
		base += "_" + strconv.Itoa(copies[base+suffix])
	}
	return base + suffix
}

// textWord returns a name that starts with a letter, has only letters, digits and
// underscores, and with the suffix is text to a spreadsheet.
func textWord(name, suffix string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return '_'
	}, name)
	if strings.IndexFunc(name, unicode.IsLetter) != 0 || notText().MatchString(name+suffix) {
		name = "v_" + name
	}
	if strings.HasSuffix(name, "__") { // Stan's mark of a sampler's own columns
		name += "v"
	}
	return name
}

// dotted returns indices as Stan writes them, such as ".1.3".
func dotted(indices []int, shift int) (suffix string) {
	for _, index := range indices {
		suffix += "." + strconv.Itoa(index+shift)
	}
	return suffix
}

// nameOf returns the name that a heading in Stan's style stands for.
func (n naming) nameOf(heading string) string {
	base, indices := label.Cut(heading, ".", "", 1)
	return label.Join(base, indices, n.first-1)
}

// bracketed returns the base and indices of a heading such as b[1,2] or b[1][2].
func bracketed(heading string) (base string, indices []int) {
	base, indices = label.Split(strings.NewReplacer(", ", "][", ",", "][").Replace(heading))
	if !strings.HasPrefix(heading, base+"[") {
		return heading, nil
	}
	return base, indices
}
