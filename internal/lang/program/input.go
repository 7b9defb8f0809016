package program

import "github.com/metappl/metappl/internal/lang/lower"

// Input returns what p is lowered from. The caller must not change its maps or lists.
func (p *Program) Input() lower.Input { return p.input }

// Rebound returns p with other data, and with the named observations' values replaced.
func (p *Program) Rebound(data map[string]*lower.Tensor, observations map[string]float64) (*Program, error) {
	bound := *p
	bound.input.Data, bound.input.Replaced = data, observations
	return bound.lowered()
}

// Restored returns p with the Data and the Levels that Input gave for a program of the same text.
func (p *Program) Restored(data map[string]*lower.Tensor, levels map[string][]string) (*Program, error) {
	bound := *p
	bound.input.Data, bound.input.Levels = data, levels
	return bound.lowered()
}
