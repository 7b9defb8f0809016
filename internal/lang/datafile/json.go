package datafile

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

// JSON returns each value of an object in Stan's data format as a float64, a
// []float64, a []any of those to any depth, or an error.
//
// It does not use encoding/json, which refuses Stan's bare NaN and Inf, keeps
// the last of two equal keys in silence, and boxes every number.
func JSON(s string, maxDepth int) (_ map[string]any, err error) {
	defer fault.Recover(&err)
	p := jsonParser{all: s, maxDepth: maxDepth, pos: fault.Pos{Line: 1, Column: 1}}
	if p.peek() == 0 {
		return nil, fault.Errorf(fault.ErrData, "the file is empty")
	} else if p.peek() != '{' {
		p.unexpected(`an object with a key for each name, such as {"y": [1, 2]}`)
	}
	data := map[string]any{}
	p.list('}', func() {
		start := p.position()
		p.name, p.flaw = strings.Clone(text.Trim(p.key())), nil
		if data[p.name] != nil {
			p.flaw = start.Errorf(fault.ErrData, "two keys are named %.80s: rename one", p.name)
		}
		data[p.name] = p.value()
		if p.flaw != nil {
			data[p.name] = p.flaw
		}
	})
	if p.peek() != 0 {
		p.unexpected("the end of the file")
	}
	return data, nil
}

type jsonParser struct {
	all             string
	at              int
	depth, maxDepth int
	// pos is the position of the byte at counted.
	pos     fault.Pos
	counted int

	// Of the top-level value that is being read: its name, the indices of the
	// current element, and the first reason why it is not all numbers.
	name string
	path []int
	flaw error
}

// peek skips spaces and returns the next byte, or 0 at the end.
func (p *jsonParser) peek() byte {
	for ; p.at < len(p.all); p.at++ {
		if c := p.all[p.at]; c != ' ' && c != '\n' && c != '\t' {
			return c
		}
	}
	return 0
}

func (p *jsonParser) position() fault.Pos {
	p.peek()
	passed := p.all[p.counted:p.at]
	if last := strings.LastIndexByte(passed, '\n'); last >= 0 {
		p.pos, passed = fault.Pos{Line: p.pos.Line + int32(strings.Count(passed, "\n")), Column: 1}, passed[last+1:]
	}
	p.pos.Column, p.counted = p.pos.Column+int32(utf8.RuneCountInString(passed)), p.at
	return p.pos
}

func (p *jsonParser) fail(kind error, format string, args ...any) {
	fault.Throw(p.position().Errorf(kind, format, args...))
}

func (p *jsonParser) unexpected(want string) {
	switch p.peek() {
	case 0:
		p.fail(fault.ErrData, "want %s, but the file ends: it may have been cut short", want)
	case '/', '#':
		p.fail(fault.ErrData, "JSON has no comments: remove this one")
	case '`':
		p.fail(fault.ErrData, "this is a Markdown code fence: remove it")
	}
	found, _, _ := strings.Cut(p.all[p.at:], "\n")
	p.fail(fault.ErrData, "want %s, found %.20q", want, found)
}

// list reads the items between the next byte and the closing one.
func (p *jsonParser) list(closing byte, item func()) {
	p.depth++
	if p.depth > p.maxDepth {
		p.fail(fault.ErrLimit, "the data are nested more than %d deep: raise Limits.Depth", p.maxDepth)
	}
	p.at++
	for first := true; p.peek() != closing; first = false {
		if !first {
			if p.peek() != ',' {
				p.unexpected(fmt.Sprintf("',' or %q", closing))
			}
			p.at++
			if p.peek() == closing {
				p.fail(fault.ErrData, "JSON allows no comma after the last item: remove it")
			}
		}
		item()
	}
	p.at, p.depth = p.at+1, p.depth-1
}

func (p *jsonParser) key() string {
	if p.peek() != '"' {
		p.unexpected("a name in double quotes")
	}
	key := p.quoted()
	if p.peek() != ':' {
		p.unexpected("':'")
	}
	p.at++
	return key
}

func (p *jsonParser) quoted() (s string) {
	end := p.at + 1
	for ; end < len(p.all) && p.all[end] != '"'; end++ {
		if p.all[end] == '\\' {
			end++
		}
	}
	if end >= len(p.all) {
		p.fail(fault.ErrData, "a quote opens here and is never closed")
	}
	s = p.all[p.at+1 : end]
	if strings.ContainsAny(s, "\\\n") {
		s = p.unescape(p.all[p.at : end+1])
	}
	p.at = end + 1
	return s
}

func (p *jsonParser) unescape(quoted string) (s string) {
	if err := json.Unmarshal([]byte(quoted), &s); err != nil {
		p.fail(fault.ErrData, "this text has an %v: save the file as UTF-8, and double each backslash", err)
	}
	return s
}

// note records why the element at start is no number, if it is the first such.
func (p *jsonParser) note(start int, format, found string) {
	if p.flaw != nil {
		return
	}
	element := fmt.Sprintf("%.80s", p.name)
	for _, i := range p.path {
		element += fmt.Sprintf("[%d]", i)
	}
	p.at, start = start, p.at
	p.flaw = p.position().Errorf(fault.ErrData, "data %s is "+format, element, found)
	p.at = start
}

func (p *jsonParser) value() any {
	switch p.peek() {
	case '[':
		return p.array()
	case '{':
		p.note(p.at, "%s, not a number or a list", "an object")
		p.list('}', func() { p.key(); p.value() })
		return nil
	}
	return p.scalar()
}

func (p *jsonParser) array() any {
	numbers, mixed, level := []float64{}, []any(nil), len(p.path)
	p.path = append(p.path, 0)
	p.list(']', func() {
		if c := p.peek(); c == '[' || c == '{' || mixed != nil {
			for _, x := range numbers {
				mixed = append(mixed, x)
			}
			numbers, mixed = nil, append(mixed, p.value())
		} else {
			numbers = append(numbers, p.scalar())
		}
		p.path[level]++
		if p.flaw != nil {
			numbers, mixed = numbers[:0], mixed[:0]
		}
	})
	p.path = p.path[:level]
	if mixed != nil {
		return mixed
	}
	return numbers
}

func (p *jsonParser) scalar() float64 {
	const missing = "missing (%s): fill it in or remove it"
	start := p.at
	if p.peek() == '"' {
		s := p.quoted()
		x, ok := plainNumber(s)
		switch {
		case ok && strings.ContainsAny(s, "iI"): // Stan's "Inf" and "-Infinity"
		case ok:
			p.note(start, "the text %.40q: remove the quotes to make it a number", s)
		case isMissing(s):
			p.note(start, missing, p.all[start:p.at])
		default:
			p.note(start, "the text %.40q, not a number", s)
		}
		return x
	}
	for p.at < len(p.all) && isWordByte(p.all[p.at]) {
		p.at++
	}
	word := p.all[start:p.at]
	x, ok := plainNumber(word)
	switch {
	case ok, word == "false":
	case word == "true":
		return 1
	case word == "null", strings.EqualFold(word, "nan"):
		p.note(start, missing, word)
	case word != "" && json.Valid([]byte(word)):
		p.note(start, "%.40s, which is too large for a float64", word)
	default:
		p.at = start
		p.unexpected("a number or a list")
	}
	return x
}

func isWordByte(c byte) bool {
	return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '.' || c == '-' || c == '+'
}
