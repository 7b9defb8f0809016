package known

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// ErrTooHard means that brute force could not solve a program.
var ErrTooHard = errors.New("likelihood weighting found too few effective draws")

// weighMany pools runs of likelihood weighting until they are worth 4,000 draws. It
// settles for 400 after mostRuns.
func weighMany(p *ppl.Program, names []string, mostRuns int, r *rand.Rand) (map[string]Moments, error) {
	const samples = 100_000
	parts, logWeights := map[string][]Moments{}, []float64(nil)
	var logSquares []float64
	ess := 0.0
	for len(logWeights) < mostRuns && ess <= 4000 {
		d, err := sampler.Importance(context.Background(), p,
			sampler.ImportanceConfig{Samples: samples, Seed: r.Uint64(), Workers: 1})
		if errors.Is(err, sampler.ErrZeroWeight) {
			return nil, errors.WithStack(ErrTooHard)
		} else if err != nil {
			return nil, err
		}
		logEvidence, _ := d.LogEvidence()
		logWeights = append(logWeights, logEvidence)
		logSquares = append(logSquares, 2*logEvidence-math.Log(d.ESS()))
		ess = math.Exp(2*floats.LogSumExp(logWeights) - floats.LogSumExp(logSquares))
		for _, name := range names {
			v, err := d.Var(name)
			if err != nil {
				return nil, err
			}
			parts[name] = append(parts[name], Moments{v.Mean(), v.SD()})
		}
	}
	if ess <= 400 {
		return nil, errors.WithStack(ErrTooHard)
	}
	answer := map[string]Moments{}
	for name, part := range parts {
		answer[name] = mixed(part, logWeights)
	}
	return answer, nil
}
