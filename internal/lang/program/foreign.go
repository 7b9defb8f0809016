package program

import (
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Foreign is New for a program in another language, whose names count from 1.
func Foreign(foreign lower.Foreign, limits limit.Set) (*Program, error) {
	in := lower.Input{Foreign: foreign, Statements: foreign.Outline(), MaxCommands: limits.OrDefault().Commands}
	p := Program{input: in, fromOne: true}
	for _, s := range in.Statements {
		if s.Kind == syntax.Data {
			p.dataNames = append(p.dataNames, s.Target.Name)
		}
	}
	return p.lowered()
}

// Text returns text that parses to the same program, in the language that it was written in.
func (p *Program) Text() string {
	if p != nil && p.input.Foreign != nil {
		return p.input.Foreign.Source()
	}
	return syntax.Print(p.Statements())
}

// FactorLine returns the line of the program's first factor, which is 0 if it is not known, and whether there is one.
func (p *Program) FactorLine() (line int32, found bool) {
	if p.input.Foreign != nil && p.graph != nil {
		if n := p.graph.Weighing(); n != nil {
			return n.Pos.Line, true
		}
	}
	syntax.Walk(p.input.Statements, func(s *syntax.Stmt) {
		if s.Kind == syntax.Factor && !found {
			line, found = s.Pos.Line, true
		}
	})
	return line, found
}
