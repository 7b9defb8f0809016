package ppl

import (
	"slices"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Program is a first-order model: a list of commands in single assignment, with
// plates. It alone has gradients, the column engine and the networks that read
// code. It is immutable and safe to share.
type Program program.Program

func (p *Program) inner() *program.Program { return (*program.Program)(p) }

func wrapProgram(p *program.Program, err error) (*Program, error) { return (*Program)(p), err }

// Parse reads a program. One that declares data must be bound before it runs.
func Parse(src string, opts ...Option) (*Program, error) {
	s, src, err := readSource(src, opts)
	if err != nil {
		return nil, err
	}
	if err := syntax.Afford(src, s.limits.Commands); err != nil {
		return nil, err
	}
	statements, err := syntax.Parse(src, s.limits.Depth)
	if err != nil {
		return nil, err
	}
	return wrapProgram(program.New(statements, s.procs, s.limits))
}

// readSource applies opts, and returns src as UTF-8 with "\n" line ends.
func readSource(src string, opts []Option) (settings, string, error) {
	s, err := configure(opts)
	if err != nil {
		return s, "", err
	}
	if len(src) > s.limits.SourceBytes {
		return s, "",
			fault.Errorf(ErrLimit, "the text has %d bytes, over the limit of %d: raise Limits.SourceBytes", len(src), s.limits.SourceBytes)
	}
	if src, err = text.Decode([]byte(src)); err != nil {
		return s, "", fault.Errorf(ErrModel, "%v", err)
	}
	return s, src, nil
}

// Bind returns the program with the given data in place of any that it had. It
// copies what it uses and ignores other keys. A value is a number, a bool, or
// rectangular slices or arrays of them.
func (p *Program) Bind(data Data) (*Program, error) { return wrapProgram(p.inner().Bind(data)) }

// Condition returns the program with the named latents, such as "theta[3]",
// observed to have the given values. It may come before or after Bind.
func (p *Program) Condition(values map[string]float64) (*Program, error) {
	return wrapProgram(p.inner().Condition(values))
}

// DataNames returns the names that the program declares as data.
func (p *Program) DataNames() []string { return slices.Clone(p.inner().DataNames()) }

// Latents returns the names of the latent variables, or nil if the program
// still needs its data.
func (p *Program) Latents() []string {
	g, err := p.inner().Graph()
	if err != nil {
		return nil
	}
	return ir.Listed(g, g.LatentNames())
}

// String returns text that parses to the same program. It leaves out what Bind,
// Condition and Simulate added.
func (p *Program) String() string { return p.inner().Text() }

// Atomic returns the bound program as text that needs no data: one atomic
// command a line, with loops unrolled and constants computed.
func (p *Program) Atomic() (string, error) {
	g, err := p.inner().Flat()
	if err != nil {
		return "", err
	}
	return g.String(), nil
}
