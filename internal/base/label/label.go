// Package label reads and writes the names of elements, such as b[2][0], and their
// aliases by the labels of categories, such as b["Boston"][0].
package label

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// mostIndices bounds the work on a name that comes from a file.
const mostIndices = 32

// Split cuts the indices from the end of an element's name.
func Split(name string) (base string, indices []int) { return Cut(name, "[", "]", 0) }

// Cut is Split for indices of at least first that stand between other marks.
func Cut(name, opening, closing string, first int) (base string, indices []int) {
	for len(indices) < mostIndices {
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

// Join is the inverse of Split. It adds shift to each index.
func Join(base string, indices []int, shift int) string {
	for _, index := range indices {
		base += "[" + strconv.Itoa(index+shift) + "]"
	}
	return base
}

// Set holds the categories of a bound program. It is immutable, and a nil Set has none.
type Set struct {
	// Levels holds each category's labels, by code.
	Levels map[string][]string
	// Axes holds, for an array, the category along each dimension, or "".
	Axes map[string][]string

	once  sync.Once
	codes map[string]map[string]int
}

// Of returns a category's labels, which the caller must not change.
func (s *Set) Of(category string) []string {
	if s == nil {
		return nil
	}
	return s.Levels[category]
}

// Equal reports whether two sets have the same levels.
func (s *Set) Equal(other *Set) bool {
	if s == nil || other == nil {
		return s == other
	}
	return maps.EqualFunc(s.Levels, other.Levels, slices.Equal)
}

// Axis returns the category along a dimension of an array, or "".
func (s *Set) Axis(array string, dimension int) string {
	if s == nil || dimension >= len(s.Axes[array]) {
		return ""
	}
	return s.Axes[array][dimension]
}

// Alias returns an element's name with labels in place of codes. Any other name stays as it is.
func (s *Set) Alias(name string) string {
	if s == nil {
		return name
	}
	base, indices := Split(name)
	if s.Axes[base] == nil {
		return name
	}
	alias := base
	for dimension, index := range indices {
		if labels := s.Of(s.Axis(base, dimension)); index < len(labels) {
			alias += "[" + strconv.Quote(labels[index]) + "]"
		} else {
			alias += "[" + strconv.Itoa(index) + "]"
		}
	}
	return alias
}

// Resolve returns the name that an alias stands for. Its indices may share one pair of
// brackets, as in b["Boston", 0]. Whatever is no alias stays as it is.
func (s *Set) Resolve(alias string) string {
	base, rest, indexed := strings.Cut(alias, "[")
	if s == nil || !indexed || s.Axes[base] == nil {
		return alias
	}
	var indices []int
	for more := true; more; {
		index, after, ok := s.index(s.Axis(base, len(indices)), strings.TrimLeft(rest, " "))
		if !ok {
			return alias
		}
		indices = append(indices, index)
		if after == "]" {
			return Join(base, indices, 0)
		}
		rest, more = strings.CutPrefix(after, "][")
		if !more {
			rest, more = strings.CutPrefix(after, ",")
		}
	}
	return alias
}

// index reads the number or the quoted label with which text starts.
func (s *Set) index(category, text string) (index int, rest string, ok bool) {
	quoted, err := strconv.QuotedPrefix(text)
	if err != nil {
		rest = strings.TrimLeft(text, "0123456789")
		index, err = strconv.Atoi(text[:len(text)-len(rest)])
		return index, rest, err == nil
	}
	label, _ := strconv.Unquote(quoted)
	index, ok = s.Code(category, label)
	return index, text[len(quoted):], ok
}

// Code returns the code of a category's label.
func (s *Set) Code(category, label string) (int, bool) {
	if s == nil {
		return 0, false
	}
	s.once.Do(func() {
		s.codes = make(map[string]map[string]int, len(s.Levels))
		for name, labels := range s.Levels {
			s.codes[name] = make(map[string]int, len(labels))
			for code, label := range labels {
				s.codes[name][label] = code
			}
		}
	})
	code, ok := s.codes[category][label]
	return code, ok
}
