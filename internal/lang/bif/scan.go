package bif

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/metappl/metappl/internal/fault"
)

// token is a word, a quoted name, one mark of punctuation, or the end of the file.
type token struct {
	text string
	// word is set unless the token is punctuation or the end.
	word bool
	pos  fault.Pos
}

// String returns the token as an error shows it.
func (t token) String() string {
	if t.text == "" && !t.word {
		return "the end of the file"
	}
	return quote(t.text)
}

// punctuation ends a word. Anything else may be in one, as in Asy/Patch or >=7.5.
const punctuation = `{}()[],;|"`

type scanner struct {
	rest string
	pos  fault.Pos
	// token is the next one to be used.
	token token
}

func fail(pos fault.Pos, format string, args ...any) {
	fault.Throw(pos.Errorf(fault.ErrModel, format, args...))
}

// skip passes over n bytes and returns them.
func (s *scanner) skip(n int) string {
	text := s.rest[:n]
	line := text[strings.LastIndexByte(text, '\n')+1:]
	if len(line) < n {
		s.pos = fault.Pos{Line: s.pos.Line + int32(strings.Count(text, "\n")), Column: 1}
	}
	s.pos.Column += int32(utf8.RuneCountInString(line))
	s.rest = s.rest[n:]
	return text
}

// skipWhile passes over the runes that satisfy keep.
func (s *scanner) skipWhile(keep func(rune) bool) string {
	return s.skip(len(s.rest) - len(strings.TrimLeftFunc(s.rest, keep)))
}

// skipEnclosed passes over an opening mark, some text and a closing mark, and returns the text.
func (s *scanner) skipEnclosed(opening, closing, what string) string {
	text, _, closed := strings.Cut(s.rest[len(opening):], closing)
	if !closed {
		fail(s.pos, "the %s is never closed", what)
	}
	s.skip(len(opening) + len(text) + len(closing))
	return text
}

func (s *scanner) skipSpaceAndComments() {
	for {
		s.skipWhile(unicode.IsSpace)
		switch {
		case strings.HasPrefix(s.rest, "//"):
			s.skipWhile(func(r rune) bool { return r != '\n' })
		case strings.HasPrefix(s.rest, "/*"):
			s.skipEnclosed("/*", "*/", "comment")
		default:
			return
		}
	}
}

// next returns the current token, and reads the one after.
func (s *scanner) next() token {
	current := s.token
	s.skipSpaceAndComments()
	s.token = token{pos: s.pos}
	switch {
	case s.rest == "":
	case s.rest[0] == '"':
		s.token.text, s.token.word = s.skipEnclosed(`"`, `"`, "quotation"), true
	case strings.IndexByte(punctuation, s.rest[0]) >= 0:
		s.token.text = s.skip(1)
	default:
		inWord := func(r rune) bool { return !unicode.IsSpace(r) && !strings.ContainsRune(punctuation, r) }
		s.token.text, s.token.word = s.skipWhile(inWord), true
	}
	return current
}

// at reports whether the current token is the given punctuation, or "" for the end.
func (s *scanner) at(mark string) bool { return !s.token.word && s.token.text == mark }

func (s *scanner) atKeyword(keyword string) bool {
	return s.token.word && strings.EqualFold(s.token.text, keyword)
}

func (s *scanner) expect(mark string) {
	if !s.at(mark) {
		fail(s.token.pos, "expected %s, found %v", quote(mark), s.token)
	}
	s.next()
}

func (s *scanner) word(what string) token {
	if !s.token.word {
		fail(s.token.pos, "expected %s, found %v", what, s.token)
	}
	return s.next()
}

// skipProperty passes over a property, which is the current token and any text up to a
// semicolon that is not in quotes.
func (s *scanner) skipProperty() {
	for {
		s.skipWhile(func(r rune) bool { return r != ';' && r != '"' })
		if s.rest == "" {
			fail(s.token.pos, "the property has no semicolon")
		}
		if s.rest[0] == ';' {
			break
		}
		s.skipEnclosed(`"`, `"`, "quotation")
	}
	s.skip(1)
	s.next()
}
