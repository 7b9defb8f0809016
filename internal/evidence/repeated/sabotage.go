package repeated

import (
	"bytes"
	"context"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/ppl"
)

// A sabotaged network keeps the record of the one that it was made from, and so is still trusted with
// the short search. That is the hardest case for the guard.

// Untrained returns a network with its first weights.
func Untrained(a *infer.Amortiser) (*infer.Amortiser, error) {
	n, err := amortise.New((*amortise.Network)(a).Architecture, 0)
	return (*infer.Amortiser)(n), err
}

// WithoutMode returns a network that has lost the components which, for some programs, are mostly centred
// where inMode holds of the unconstrained coordinates.
func WithoutMode(ctx context.Context, a *infer.Amortiser, programs []*ppl.Program, inMode func(u []float64) bool) (*infer.Amortiser, error) {
	var file bytes.Buffer
	if _, err := a.WriteTo(&file); err != nil {
		return nil, err
	}
	n, err := amortise.Load(&file)
	if err != nil {
		return nil, err
	}
	bias := n.Params().Data(n.Head().Bias)
	each, original := len(bias)/n.Components, slices.Clone(bias)
	// A component's first output is its log weight. Each is looked at with the others silenced.
	const silent = -1e4
	votes := make([]float64, n.Components)
	for k := range votes {
		for other := range votes {
			bias[other*each] = silent
		}
		bias[k*each] = original[k*each]
		for _, p := range programs {
			g, _ := (*program.Program)(p).Graph()
			guess, err := n.Read(ctx, g)
			if err != nil {
				return nil, err
			}
			mixture, err := guess.Mixture(g)
			if err != nil {
				return nil, err
			}
			if components, _ := mixture.Components(); inMode(components[0].Centre) {
				votes[k]++
			}
		}
	}
	copy(bias, original)
	if floats.Min(votes) > float64(len(programs))/2 || floats.Max(votes) <= float64(len(programs))/2 {
		return nil, errors.New("the network's components do not keep to one mode or the other")
	}
	for k, count := range votes {
		if count > float64(len(programs))/2 {
			bias[k*each] = silent
		}
	}
	return (*infer.Amortiser)(n), nil
}

// Distrust clears a network's held-out record, so that its answers get the full search.
func Distrust(a *infer.Amortiser) { (*amortise.Network)(a).Record = amortise.Record{} }
