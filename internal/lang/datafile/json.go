package datafile

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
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
func JSON(s string, maxDepth int, opts Options) (_ map[string]any, err error) {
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
		twice, again := p.flaw != nil, p
		data[p.name] = p.value()
		if slices.Contains(opts.Text, p.name) && !twice {
			p.flaw = start.Errorf(fault.ErrData, "%.80s was read with WithText: declare the name with \": category\"", p.name)
		}
		if twice {
			data[p.name] = p.flaw
		} else if p.flaw != nil {
			data[p.name] = newCells(p.flaw, func() (*grid, error) { return again.grid(opts.Order) })
		}
	})
	if p.peek() != 0 {
		p.unexpected("the end of the file")
	}
	return data, nil
}

// grid reads the value at which a copy of the parser stands, with its text.
func (p jsonParser) grid(orders Order) (_ *grid, err error) {
	defer fault.Recover(&err)
	p.path = nil
	var starts []fault.Pos
	var entries func() any
	entries = func() any {
		switch p.peek() {
		case '{':
			p.flaw = nil
			p.value()
			fault.Throw(p.flaw)
		case '[':
			list, level := []any{}, len(p.path)
			p.path = append(p.path, 0)
			p.list(']', func() {
				list = append(list, entries())
				p.path[level]++
			})
			p.path = p.path[:level]
			return list
		}
		starts = append(starts, p.position())
		return p.entry()
	}
	g, err := gridOf(p.name, entries())
	if err != nil {
		return nil, err
	}
	g.orders, g.fail = orders, func(i int, complaint string) error {
		return starts[i].Errorf(fault.ErrData, "data %.80s%s %s", p.name, g.indices(i), complaint)
	}
	return g, nil
}

func (p *jsonParser) entry() entry {
	start := p.at
	if p.peek() == '"' {
		e := entry{text: text.Trim(p.quoted()), number: math.NaN()}
		if x, ok := plainNumber(e.text); ok && math.IsInf(x, 0) {
			e.number = x
		}
		return e
	}
	p.flaw = nil
	e := entry{number: p.scalar()}
	e.text = p.all[start:p.at]
	if p.flaw != nil {
		e.number = math.NaN()
	}
	return e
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
		if inside := strings.TrimLeft(p.all[p.at+1:], " \n\t"); strings.HasPrefix(inside, `"1"`) {
			p.note(p.at, "%s, which a model cannot declare: give each of its parts a name of its own", "a Stan tuple")
		}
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
			p.note(start, "the text %s", strings.TrimPrefix(notANumber(s), "is "))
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
