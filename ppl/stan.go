package ppl

import (
	"io/fs"

	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/stan"
)

// ParseStan reads a program in the Stan language. One that has a data block must be bound before
// it runs; [ReadJSON] reads Stan's data files. Its variables keep the names that the text gives
// them, and so count from 1: theta[1], Sigma[2][1].
//
// An invalid program gives an [ErrModel]. A valid one that needs something which is not
// supported gives an [ErrUnsupported] that names it, here or from Bind. Limits.Steps caps the
// run of the program that Bind makes. The procedures of [WithUnary] and [WithBinary] are not
// visible to it.
func ParseStan(src string, opts ...Option) (*Program, error) {
	s, src, err := readSource(src, opts)
	if err != nil {
		return nil, err
	}
	parsed, err := stan.Parse(src, s.includes, s.limits)
	if err != nil {
		return nil, err
	}
	return wrapProgram(program.Foreign(parsed, s.limits))
}

// WithIncludes gives [ParseStan] the files that #include may name, by their paths from the root
// of files. Without it no file is ever read.
func WithIncludes(files fs.FS) Option {
	return func(s *settings) { s.includes = files }
}
