package stan

import (
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	wordToken
	intToken
	realToken
	stringToken
	symbolToken
)

type token struct {
	kind tokenKind
	text string
	pos  fault.Pos
}

// symbols has each before those that it begins with.
var symbols = strings.Fields(`%/% .*= ./= .* ./ .^ += -= *= /= == != <= >= && || + - * / % \ ^ ' ! < > = ? : ; , ( ) [ ] { } | ~`)

// inclusion is a file that was included. Its lines are numbered on from those that
// were read before it.
type inclusion struct {
	name   string
	before int32
	// at is the directive in the program's own text that led to it.
	at fault.Pos
}

type inclusions []inclusion

// of returns the file that a line is in, or nil for the program's own text.
func (all inclusions) of(line int32) *inclusion {
	k, _ := slices.BinarySearchFunc(all, line, func(i inclusion, line int32) int { return int(i.before - line) })
	if k == 0 {
		return nil
	}
	return &all[k-1]
}

// outer returns a position in the program's own text.
func (all inclusions) outer(pos fault.Pos) fault.Pos {
	if file := all.of(pos.Line); file != nil {
		return file.at
	}
	return pos
}

// locate moves an error in an included file to its directive, and has it name the file.
func (all inclusions) locate(err *error) {
	var e *fault.Error
	if !errors.As(*err, &e) {
		return
	}
	if file := all.of(int32(e.Line)); file != nil {
		*err = file.at.Errorf(e.Kind, "in %s, line %d, column %d: %s", file.name, e.Line-int(file.before), e.Column, e.Message)
	}
}

type scanner struct {
	files  fs.FS
	limits limit.Set
	tokens []token
	// open names the files that are being read.
	open         []string
	included     inclusions
	lines, bytes int
}

// scan appends the tokens of a text, and returns where it ends.
func (s *scanner) scan(src string) fault.Pos {
	pos := fault.Pos{Line: int32(s.lines + 1), Column: 1}
	s.lines, s.bytes = s.lines+strings.Count(src, "\n")+1, s.bytes+len(src)
	for src != "" {
		kind, n := s.next(src, pos)
		if kind != endToken {
			s.tokens = append(s.tokens, token{kind, src[:n], pos})
		}
		if len(s.tokens) > s.limits.Commands {
			fault.Throw(pos.Errorf(fault.ErrLimit, "the text has more than %d tokens: raise Limits.Commands", s.limits.Commands))
		}
		for _, r := range src[:n] {
			pos.Column++
			if r == '\n' {
				pos = fault.Pos{Line: pos.Line + 1, Column: 1}
			}
		}
		src = src[n:]
	}
	return pos
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return '0' <= c && c <= '9' }

func lineLength(src string) int {
	line, _, _ := strings.Cut(src, "\n")
	return len(line)
}

// next returns the kind and the length of the first token. What is skipped has the kind endToken.
func (s *scanner) next(src string, pos fault.Pos) (tokenKind, int) {
	switch c := src[0]; {
	case c == ' ' || '\t' <= c && c <= '\r':
		return endToken, 1
	case isLetter(c):
		n := 1
		for n < len(src) && (isLetter(src[n]) || isDigit(src[n]) || src[n] == '_') {
			n++
		}
		return wordToken, n
	case isDigit(c) || c == '.' && len(src) > 1 && isDigit(src[1]):
		return scanNumber(src, pos)
	case strings.HasPrefix(src, "//"):
		return endToken, lineLength(src)
	case strings.HasPrefix(src, "/*"):
		n := strings.Index(src[2:], "*/")
		if n < 0 {
			invalid(pos, "the comment is never closed")
		}
		return endToken, n + 4
	case c == '"':
		n := strings.IndexAny(src[1:], "\"\n")
		if n < 0 || src[1+n] != '"' {
			invalid(pos, "the string is not closed on its line")
		}
		return stringToken, n + 2
	case strings.HasPrefix(src, "#include"):
		return endToken, s.include(src[:lineLength(src)], pos)
	case c == '#':
		invalid(pos, "a comment begins with //, and # only begins #include")
	}
	for _, symbol := range symbols {
		if symbol[0] == src[0] && strings.HasPrefix(src, symbol) {
			return symbolToken, len(symbol)
		}
	}
	invalid(pos, "unexpected character %.1q", src)
	return endToken, 0
}

func scanNumber(src string, pos fault.Pos) (kind tokenKind, n int) {
	at := func(i int) byte {
		if i < len(src) {
			return src[i]
		}
		return 0
	}
	digits := func(i int) int {
		for start := i; isDigit(at(i)) || i > start && at(i) == '_' && isDigit(at(i+1)); {
			i++
		}
		return i
	}
	kind, n = intToken, digits(0)
	if at(n) == '.' {
		kind, n = realToken, digits(n+1)
	}
	if exponent := n + 1; at(n)|0x20 == 'e' {
		if at(exponent) == '+' || at(exponent) == '-' {
			exponent++
		}
		if isDigit(at(exponent)) {
			kind, n = realToken, digits(exponent)
		}
	}
	if at(n) == 'i' && !isLetter(at(n+1)) {
		unsupported(pos, "the complex number %.40s", src[:n+1])
	}
	return kind, n
}

// include reads the file that a line's directive names, and returns the directive's length.
func (s *scanner) include(line string, pos fault.Pos) int {
	rest := strings.TrimLeft(line[len("#include"):], " \t")
	name, closed := rest, true
	switch {
	case strings.HasPrefix(rest, `"`):
		name, rest, closed = strings.Cut(rest[1:], `"`)
	case strings.HasPrefix(rest, "<"):
		name, rest, closed = strings.Cut(rest[1:], ">")
	default:
		name = rest[:strings.IndexAny(rest+" ", " \t")]
		rest = rest[len(name):]
	}
	switch {
	case name == "" || !closed:
		invalid(pos, "#include needs the name of a file")
	case s.files == nil:
		invalid(pos, "cannot include %.80q: pass a file system with ppl.WithIncludes", name)
	case !fs.ValidPath(path.Clean(name)):
		invalid(pos, "cannot include %.80q: it is outside the file system of ppl.WithIncludes", name)
	case slices.Contains(s.open, path.Clean(name)):
		invalid(pos, "%.80q includes itself", name)
	case len(s.open) >= s.limits.Depth || len(s.included) >= mostInclusions:
		fault.Throw(pos.Errorf(fault.ErrLimit, "there are more than %d inclusions, or they nest past Limits.Depth", mostInclusions))
	}
	name = path.Clean(name)
	src, err := s.read(name)
	if errors.Is(err, fault.ErrLimit) {
		fault.Throw(pos.Errorf(fault.ErrLimit, "with %.80q the text has over %d bytes: raise Limits.SourceBytes",
			name, s.limits.SourceBytes))
	} else if err != nil {
		invalid(pos, "cannot include %.80q: %v", name, err)
	}
	s.included = append(s.included, inclusion{name, int32(s.lines), s.included.outer(pos)})
	s.open = append(s.open, name)
	s.scan(src)
	s.open = s.open[:len(s.open)-1]
	return len(line) - len(rest)
}

// mostInclusions bounds the files that are opened, which empty ones could make endless.
const mostInclusions = 10_000

func (s *scanner) read(name string) (string, error) {
	file, err := s.files.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return text.Read(file, int64(max(s.limits.SourceBytes-s.bytes, 1)), "Limits.SourceBytes")
}
