package gen

import (
	"math/rand/v2"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// Class is a distribution over programs: the kind of model, and of data, that a
// network is trained for.
type Class interface {
	// Sample returns a bound program. It must use no randomness but r's, and be
	// safe for concurrent use.
	Sample(r *rand.Rand) (*ppl.Program, error)
}

// ClassFunc is a function that serves as a Class.
type ClassFunc func(r *rand.Rand) (*ppl.Program, error)

// Sample calls f, and turns a panic in it into an error.
func (f ClassFunc) Sample(r *rand.Rand) (_ *ppl.Program, err error) {
	if f == nil || r == nil {
		return nil, errors.New("the class or the random generator is nil")
	}
	defer fault.Recover(&err)
	return f(r)
}
