package syntax

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/metappl/metappl/internal/fault"
)

type tokenKind uint8

const (
	tokenEnd tokenKind = iota
	tokenNewline
	tokenName
	tokenNumber
	tokenSymbol // punctuation or a keyword
)

type token struct {
	kind  tokenKind
	text  string
	value float64
	pos   fault.Pos
}

func (t token) String() string {
	switch t.kind {
	case tokenEnd:
		return "the end of the text"
	case tokenNewline:
		return "the end of the line"
	}
	return strconv.Quote(t.text)
}

// scanner is a value, so that copying it saves its place.
type scanner struct {
	rest string
	pos  fault.Pos
	open int // unclosed ( and [, inside which a line may break
}

func isKeyword(name string) bool {
	switch name {
	case "if", "else", "for", "in", "data", "obs":
		return true
	}
	return false
}

func isNameStart(r rune) bool { return r == '_' || unicode.IsLetter(r) }
func isNamePart(r rune) bool  { return isNameStart(r) || unicode.IsNumber(r) }

// IsName reports whether s can name a variable or a procedure.
func IsName(s string) bool {
	first, _ := utf8.DecodeRuneInString(s)
	return isNameStart(first) && !isKeyword(s) && !strings.ContainsFunc(s, func(r rune) bool { return !isNamePart(r) })
}

// typeset maps the symbols that text copied from a paper has to their plain
// forms.
var typeset = map[rune]string{'×': "*", '∼': "~", '−': "-", '≔': ":=", '→': "->", '≤': "<=", '≥': ">=", '≠': "!="}

func (s *scanner) take(bytes int) string {
	text := s.rest[:bytes]
	s.rest = s.rest[bytes:]
	s.pos.Column += int32(utf8.RuneCountInString(text))
	return text
}

func (s *scanner) takeWhile(ok func(rune) bool) string {
	for i, r := range s.rest {
		if !ok(r) {
			return s.take(i)
		}
	}
	return s.take(len(s.rest))
}

func (s *scanner) next() token {
	for s.rest != "" {
		pos := s.pos
		switch r, size := utf8.DecodeRuneInString(s.rest); {
		case r == '\n':
			s.rest, s.pos = s.rest[1:], fault.Pos{Line: pos.Line + 1, Column: 1}
			if s.open == 0 {
				return token{kind: tokenNewline, pos: pos}
			}
		case unicode.IsSpace(r):
			s.take(size)
		case r == '#':
			s.takeWhile(func(r rune) bool { return r != '\n' })
		case isNameStart(r):
			name := s.takeWhile(isNamePart)
			if isKeyword(name) {
				return token{kind: tokenSymbol, text: name, pos: pos}
			}
			return token{kind: tokenName, text: name, pos: pos}
		case isDigit(r) || r == '.':
			return s.number()
		default:
			return token{kind: tokenSymbol, text: s.symbol(r, size), pos: pos}
		}
	}
	return token{kind: tokenEnd, pos: s.pos}
}

// Afford returns an ErrLimit if a text has more than so many arithmetic operators,
// whose tree would take over a hundred times the text's memory.
func Afford(src string, commands int) (err error) {
	if len(src) <= commands {
		return nil
	}
	defer fault.Recover(&err)
	s := scanner{rest: src, pos: fault.Pos{Line: 1, Column: 1}}
	for count, t := 0, s.next(); t.kind != tokenEnd; t = s.next() {
		if t.kind != tokenSymbol || !strings.Contains("+-*/%@", t.text) {
			continue
		}
		count++
		if count > commands {
			return t.pos.Errorf(fault.ErrLimit, "the text has more than %d operations: raise Limits.Commands", commands)
		}
	}
	return nil
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func (s *scanner) number() token {
	pos, last := s.pos, rune(0)
	text := s.takeWhile(func(r rune) bool {
		ok := isNamePart(r) || r == '.' || (r == '+' || r == '-') && (last == 'e' || last == 'E')
		last = r
		return ok
	})
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		fault.Throw(pos.Errorf(fault.ErrModel, "%.40q is not a number that float64 can hold", text))
	}
	return token{kind: tokenNumber, text: text, value: value, pos: pos}
}

func (s *scanner) symbol(r rune, size int) string {
	if len(s.rest) >= 2 {
		switch s.rest[:2] {
		case ":=", "->", "<=", ">=", "==", "!=", "&&", "||":
			return s.take(2)
		}
	}
	switch r {
	case '(', '[':
		s.open++
	case ')', ']':
		s.open = max(s.open-1, 0)
	case '+', '-', '*', '/', '%', '@', '^', '<', '>', '!', '~', ',', ';', ':', '?', '{', '}', '=':
	default:
		plain, ok := typeset[r]
		if !ok {
			fault.Throw(s.pos.Errorf(fault.ErrModel, "unexpected character %q", r))
		}
		s.take(size)
		return plain
	}
	return s.take(size)
}
