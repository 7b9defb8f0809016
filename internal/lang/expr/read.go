package expr

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/metappl/metappl/internal/fault"
)

type formKind uint8

const (
	literalForm formKind = iota
	nameForm
	listForm
	vectorForm
	mapForm
)

// form is a piece of source text.
type form struct {
	kind    formKind
	pos     fault.Pos
	name    string
	literal value
	items   []*form
}

// is reports whether f is the given name.
func (f *form) is(name string) bool { return f.kind == nameForm && f.name == name }

func reject(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrModel, format, args...))
}

type reader struct {
	rest            string
	pos             fault.Pos
	depth, maxDepth int
	// shorthand is set inside #(...), and percents is the highest %n so far.
	shorthand bool
	percents  int
}

// read returns the top-level forms of src.
func read(src string, maxDepth int) (forms []*form) {
	r := reader{rest: src, pos: fault.Pos{Line: 1, Column: 1}, maxDepth: maxDepth}
	for r.skipBlanks(); r.rest != ""; r.skipBlanks() {
		forms = append(forms, r.form())
	}
	return forms
}

func (r *reader) take(bytes int) string {
	taken := r.rest[:bytes]
	r.rest = r.rest[bytes:]
	for _, c := range taken {
		r.pos.Column++
		if c == '\n' {
			r.pos = fault.Pos{Line: r.pos.Line + 1, Column: 1}
		}
	}
	return taken
}

func (r *reader) takeUntil(stop func(rune) bool) string {
	if i := strings.IndexFunc(r.rest, stop); i >= 0 {
		return r.take(i)
	}
	return r.take(len(r.rest))
}

func isBlank(c rune) bool { return c == ',' || unicode.IsSpace(c) }

func (r *reader) skipBlanks() {
	for {
		r.takeUntil(func(c rune) bool { return !isBlank(c) })
		if !strings.HasPrefix(r.rest, ";") {
			return
		}
		r.takeUntil(func(c rune) bool { return c == '\n' })
	}
}

func (r *reader) form() *form {
	pos := r.pos
	switch c := r.rest[0]; {
	case c == '(':
		return r.brackets(listForm, ')')
	case c == '[':
		return r.brackets(vectorForm, ']')
	case c == '{':
		return r.brackets(mapForm, '}')
	case c == ')' || c == ']' || c == '}':
		reject(pos, "this %c closes nothing", c)
	case c == '"':
		return r.quoted()
	case strings.HasPrefix(r.rest, "'("):
		r.take(1)
		return r.brackets(vectorForm, ')')
	case strings.HasPrefix(r.rest, "#("):
		return r.function()
	}
	return r.atom()
}

func (r *reader) brackets(kind formKind, closer byte) *form {
	f := &form{kind: kind, pos: r.pos}
	r.depth++
	if r.depth > r.maxDepth {
		fault.Throw(f.pos.Errorf(fault.ErrLimit, "nesting is deeper than the limit of %d: raise Limits.Depth", r.maxDepth))
	}
	opener := r.take(1)
	for {
		r.skipBlanks()
		switch {
		case r.rest == "":
			reject(f.pos, "this %s is never closed", opener)
		case r.rest[0] == closer:
			r.take(1)
			r.depth--
			return f
		case strings.IndexByte(")]}", r.rest[0]) >= 0:
			reject(r.pos, "found %c, but the %s at line %d, column %d needs %c", r.rest[0], opener, f.pos.Line, f.pos.Column, closer)
		}
		f.items = append(f.items, r.form())
	}
}

// function reads #(...) as a fn of %1, %2 and so on.
func (r *reader) function() *form {
	pos := r.pos
	if r.shorthand {
		reject(pos, "#(...) cannot be nested: use fn")
	}
	r.take(1)
	r.shorthand, r.percents = true, 0
	body, params := r.brackets(listForm, ')'), &form{kind: vectorForm, pos: pos}
	r.shorthand = false
	for i := range r.percents {
		params.items = append(params.items, &form{kind: nameForm, pos: pos, name: "%" + strconv.Itoa(i+1)})
	}
	return &form{kind: listForm, pos: pos, items: []*form{{kind: nameForm, pos: pos, name: "fn"}, params, body}}
}

func (r *reader) quoted() *form {
	f := &form{pos: r.pos}
	for i := 1; i < len(r.rest); i++ {
		switch r.rest[i] {
		case '\\':
			i++
		case '"':
			f.literal = value{ref: text(r.take(i + 1))}
			return f
		}
	}
	reject(f.pos, "this string is never closed")
	return nil
}

func (r *reader) atom() *form {
	f := &form{pos: r.pos}
	word := r.takeUntil(func(c rune) bool { return isBlank(c) || strings.ContainsRune(`()[]{}";`, c) })
	word = strings.ReplaceAll(word, "−", "-")
	first, _ := utf8.DecodeRuneInString(word)
	digits := strings.TrimPrefix(strings.TrimLeft(word, "+-"), ".")
	switch {
	case word == "nil":
		f.literal = nothing
	case word == "true" || word == "false":
		f.literal = truth(word == "true")
	case word == "##Inf":
		f.literal = number(math.Inf(1))
	case word == "##-Inf":
		f.literal = number(math.Inf(-1))
	case digits != "" && '0' <= digits[0] && digits[0] <= '9':
		f.literal = number(parseNumber(f.pos, word))
	case (first == ':' || first == '\'') && len(word) > 1:
		f.literal = value{ref: text(word)}
	case strings.ContainsRune("#'`~@\\:", first) || !unicode.IsGraphic(first):
		reject(f.pos, "unexpected character %q", first)
	default:
		f.kind, f.name = nameForm, strings.TrimPrefix(word, "Math/")
		if r.shorthand && word == "%" {
			f.name = "%1"
		}
		if r.shorthand && len(f.name) == 2 && f.name[0] == '%' && '1' <= f.name[1] && f.name[1] <= '9' {
			r.percents = max(r.percents, int(f.name[1]-'0'))
		}
	}
	return f
}

// parseNumber reads a decimal or a ratio.
func parseNumber(pos fault.Pos, word string) float64 {
	above, below, isRatio := strings.Cut(word, "/")
	x, err := strconv.ParseFloat(above, 64)
	if isRatio && err == nil {
		var divisor uint64
		divisor, err = strconv.ParseUint(below, 10, 64)
		x /= float64(divisor)
	}
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		reject(pos, "%.40q is not a number that float64 can hold", word)
	}
	return x
}
