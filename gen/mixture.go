package gen

import (
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// Mixture returns the class that draws from one of the given classes, each with
// the same probability. List a class twice to double its share.
func Mixture(classes ...Class) Class {
	classes = slices.Clone(classes)
	return ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		if len(classes) == 0 || slices.Contains(classes, nil) {
			return nil, errors.New("a mixture needs at least one class, and none may be nil")
		}
		return classes[r.IntN(len(classes))].Sample(r)
	})
}
