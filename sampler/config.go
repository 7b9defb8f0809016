package sampler

import (
	"cmp"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// setting is a config's count, with the value that stands in for zero.
type setting struct {
	name     string
	value    *int
	fallback int
}

// applyDefaults fills in the settings that are zero, and rejects negative ones.
func applyDefaults(settings ...setting) error {
	for _, s := range settings {
		if *s.value < 0 {
			return errors.Errorf("%s is %d, and must not be negative", s.name, *s.value)
		}
		*s.value = cmp.Or(*s.value, s.fallback)
	}
	return nil
}

// graphOf returns the graph of a Program, and nil for another kind of model.
func graphOf(model ppl.Model) (*ir.Graph, error) {
	switch m := model.(type) {
	case nil:
		return nil, fault.Errorf(fault.ErrModel, "the model is nil")
	case *ppl.Program:
		return (*program.Program)(m).Graph()
	}
	return nil, nil
}
