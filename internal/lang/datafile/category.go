package datafile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

// Category is a column of labels.
type Category struct {
	Shape []int
	// Labels holds the distinct labels in the order in which they first come, and Cells an
	// index among them for each cell, or -1 where that is missing.
	Labels []string
	Cells  []int32

	// numeric marks the labels that came as numbers, and so without their spelling.
	numeric []bool
	// fail returns an error at a label's first cell.
	fail func(label int, complaint string) error
}

// ReadCategory reads a value of ppl.Data as labels. A word for a missing value is a label if
// it is among the known levels, and otherwise an error unless gaps is set.
func ReadCategory(name string, value any, known []string, gaps bool) (*Category, error) {
	g, err := gridOf(name, value)
	if err != nil {
		return nil, err
	}
	c := &Category{Shape: g.shape, Cells: make([]int32, len(g.entries))}
	type key struct {
		text   string
		number uint64
		time   any
	}
	seen, byLabel, first := map[key]int32{}, map[string]int32{}, []int(nil)
	for i, e := range g.entries {
		k := key{e.text, math.Float64bits(e.number), nil}
		if e.time != nil {
			k.time = *e.time
		}
		if index, ok := seen[k]; ok {
			c.Cells[i] = index
			continue
		}
		label := Label(e.String())
		index, ok := byLabel[label]
		// "None" is a dose or a discount more often than it is a gap.
		switch missing := e.missing() && !strings.EqualFold(label, "none") && !slices.Contains(known, label); {
		case ok:
		case missing && gaps:
			index = -1
		case missing && label == "":
			return nil, g.fail(i, isAGap(label))
		case missing:
			return nil, g.fail(i, isAGap(label)+", or list it in WithLevels if it is a label")
		case e.text == "" && math.Abs(e.number) >= exactIntegers:
			return nil, g.fail(i, "is a number too long to be kept exactly: read the column with ppl.WithText, or bind it as text")
		default:
			index, byLabel[label] = int32(len(c.Labels)), int32(len(c.Labels))
			c.Labels, first = append(c.Labels, strings.Clone(label)), append(first, i)
			c.numeric = append(c.numeric, e.text == "" && e.time == nil)
		}
		c.Cells[i], seen[k] = index, index
	}
	fail := g.fail
	c.fail = func(label int, complaint string) error { return fail(first[label], complaint) }
	return c, nil
}

// Coding gives labels their codes, for the categories that share one list of levels.
type Coding struct {
	// Levels holds the labels by code.
	Levels []string
	// Closed refuses labels that are not yet among the levels.
	Closed bool

	exact, folded map[string]int
	// byValue holds the code of the one level that reads as a number, or -1 if several do.
	byValue map[float64]int
}

// Extend appends the labels that are new. Numbers come first, by value, and then text,
// unless inOrder asks for the order in which they first come.
func (k *Coding) Extend(inOrder bool, categories ...*Category) error {
	known := k.Levels
	k.Levels, k.exact, k.folded, k.byValue = nil, map[string]int{}, map[string]int{}, map[float64]int{}
	k.add(known...)
	for _, c := range categories {
		for i, label := range c.Labels {
			if _, ok := k.code(c, i); ok {
				continue
			}
			if like, ok := k.folded[fold(label)]; ok {
				return c.fail(i, fmt.Sprintf("is %.40q, which differs from %.40q only in case or spacing: "+
					"spell them alike, or list both in WithLevels", label, k.Levels[like]))
			}
			if k.Closed {
				return c.fail(i, fmt.Sprintf("is %.40q, which is not among the levels %.20q", label, known[:min(len(known), 8)]))
			}
			k.add(label)
		}
	}
	if fresh := k.Levels[len(known):]; !inOrder && !slices.IsSortedFunc(fresh, compareLabels) {
		slices.SortFunc(fresh, compareLabels)
		return k.Extend(true)
	}
	return nil
}

func (k *Coding) add(labels ...string) {
	for _, label := range labels {
		code := len(k.Levels)
		k.Levels, k.exact[label], k.folded[fold(label)] = append(k.Levels, label), code, code
		x, ok := truth(label)
		if n := readNumber(label); n.under != 0 {
			x, ok = n.value, true
		}
		if _, taken := k.byValue[x]; taken {
			k.byValue[x] = -1
		} else if ok {
			k.byValue[x] = code
		}
	}
}

// code finds a label. One that came as a number matches the level that a reader would have made
// that number of, since a file with only "007" or "yes" is read as numbers.
func (k *Coding) code(c *Category, label int) (int, bool) {
	code, ok := k.exact[c.Labels[label]]
	if !ok && c.numeric[label] {
		x, _ := plainNumber(c.Labels[label])
		code, ok = k.byValue[x]
	}
	return code, ok && code >= 0
}

// Codes returns the code of each cell of a category that Extend has seen, with NaN where it is missing.
func (k *Coding) Codes(c *Category) []float64 {
	byLabel := make([]float64, 1+len(c.Labels))
	byLabel[0] = math.NaN()
	for i := range c.Labels {
		code, _ := k.code(c, i)
		byLabel[1+i] = float64(code)
	}
	codes := make([]float64, len(c.Cells))
	for i, label := range c.Cells {
		codes[i] = byLabel[1+label]
	}
	return codes
}

// Coded returns the category that has those codes, as Codes gave them.
func Coded(name string, shape []int, codes []float64, levels []string) *Category {
	c := &Category{Shape: shape, Labels: levels, Cells: make([]int32, len(codes)), numeric: make([]bool, len(levels))}
	for i, label := range levels {
		x, ok := plainNumber(label)
		c.numeric[i] = ok && entry{number: x}.String() == label
	}
	for i, code := range codes {
		c.Cells[i] = -1
		if code >= 0 && code < float64(len(levels)) {
			c.Cells[i] = int32(code)
		}
	}
	c.fail = func(_ int, complaint string) error {
		return fault.Errorf(fault.ErrData, "a label of %.80s %s", name, complaint)
	}
	return c
}

// Label returns text without spaces around it, and with its accents in the one form that looks alike everywhere.
func Label(s string) string { return norm.NFC.String(text.Trim(s)) }

// fold returns a label without its case and its spaces.
func fold(label string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '\u200B' {
			return -1
		}
		return unicode.ToLower(r)
	}, label)
}

func compareLabels(a, b string) int {
	x, aIsNumber := plainNumber(a)
	y, bIsNumber := plainNumber(b)
	switch {
	case aIsNumber && bIsNumber:
		return cmp.Or(cmp.Compare(x, y), cmp.Compare(a, b))
	case aIsNumber:
		return -1
	case bIsNumber:
		return 1
	}
	return cmp.Compare(a, b)
}
