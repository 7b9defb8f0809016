package program

import (
	"maps"
	"slices"
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

// NamedStates is a categorical latent whose values have names.
type NamedStates struct {
	Latent string
	States []string
}

// WithStates marks a new program with the states of its variables. A variable may have
// several names.
func (p *Program) WithStates(states map[string]NamedStates) *Program {
	p.states = states
	return p
}

// States returns the names of a variable's values, which the caller must not change.
func (p *Program) States(variable string) []string {
	if p == nil {
		return nil
	}
	return p.states[variable].States
}

// StateValues turns evidence by name into what Condition takes.
func (p *Program) StateValues(evidence map[string]string) (map[string]float64, error) {
	if err := p.usable(); err != nil {
		return nil, err
	}
	values := make(map[string]float64, len(evidence))
	for _, name := range slices.Sorted(maps.Keys(evidence)) {
		v, ok := p.states[name]
		if !ok {
			return nil, fault.Errorf(fault.ErrData, "the program has no variable %.80q with named states", name)
		}
		state := slices.Index(v.States, evidence[name])
		if state < 0 {
			return nil, fault.Errorf(fault.ErrData, "%.80s has no state %.80q: its states are %.300s",
				name, evidence[name], strings.Join(v.States, ", "))
		}
		if _, twice := values[v.Latent]; twice {
			return nil, fault.Errorf(fault.ErrData, "the evidence gives %.80s under two names", v.Latent)
		}
		values[v.Latent] = float64(state)
	}
	return values, nil
}
