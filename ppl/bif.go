package ppl

import (
	"io"
	"slices"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/lang/bif"
	"github.com/metappl/metappl/internal/lang/program"
)

// ReadBIF reads a discrete Bayesian network in the Bayesian Interchange Format. Each
// variable becomes a categorical latent whose value counts its states from 0. The
// program is already bound: its data are the tables. Use [Program.ConditionStates] to
// give evidence by name.
//
// A row of probabilities must sum to 1 within 0.01, and is then normalised. In a name
// that model text could not have, underscores replace the other characters. Limits.SourceBytes
// caps the file, and Limits.Commands the probabilities in all its tables.
func ReadBIF(r io.Reader, opts ...Option) (*Program, error) {
	s, err := configure(opts)
	if err != nil {
		return nil, err
	}
	src, err := text.Read(r, int64(s.limits.SourceBytes), "Limits.SourceBytes")
	if err != nil {
		return nil, err
	}
	variables, err := bif.Parse(src, s.limits.Commands)
	if err != nil {
		return nil, err
	}
	statements, tables, names := bif.Program(variables)
	unbound, err := program.New(statements, s.procs, s.limits)
	if err != nil {
		return nil, err
	}
	states := make(map[string]program.NamedStates, len(variables))
	for _, v := range variables {
		states[v.Name] = program.NamedStates{Latent: names[v], States: v.States}
		states[names[v]] = states[v.Name]
	}
	return wrapProgram(unbound.WithStates(states).Bind(tables))
}

// States returns the names of a variable's values 0, 1 and so on, for a program from
// ReadBIF. It returns nil if there is no such variable.
func (p *Program) States(variable string) []string { return slices.Clone(p.inner().States(variable)) }

// ConditionStates is Condition for a program from ReadBIF, with each value given as the
// name of a state. A variable may be named as in the file or as in Latents.
func (p *Program) ConditionStates(evidence map[string]string) (*Program, error) {
	values, err := p.inner().StateValues(evidence)
	if err != nil {
		return nil, err
	}
	return p.Condition(values)
}
