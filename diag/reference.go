package diag

import (
	"context"
	"math"
	"math/rand/v2"
	"sort"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/internal/method/hmm"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Exact returns a Reference that draws from the posterior itself, for a bound
// program of one of two kinds.
//
// In a linear-Gaussian program, every distribution is flat, or normal with a
// constant spread and a mean that is affine in the latents. In a hidden Markov
// model, every latent has finitely many values, and every density involves at
// most one latent and the one before it. For any other program, the error names
// the commands that stand in the way.
func Exact(p *ppl.Program) (_ Reference, err error) {
	defer fault.Recover(&err)
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	normal, notLinear := gaussian.SolveGraph(g)
	if notLinear == nil {
		return exactReference{normal.Names, normal.Sample}, nil
	}
	chain, err := hmm.Solve(g)
	switch {
	case err == nil:
		return exactReference{chain.Names, chain.Sample}, nil
	case !errors.Is(err, hmm.ErrNotChain):
		return nil, err
	case !errors.Is(notLinear, gaussian.ErrNotLinear):
		return nil, notLinear
	}
	return nil, fault.Errorf(fault.ErrModel, "the program is neither linear-Gaussian (%v) nor a hidden Markov model (%v)",
		notLinear, err)
}

type exactReference struct {
	names  []string
	sample func(*rand.Rand) []float64
}

func (e exactReference) Draw(_ context.Context, r *rand.Rand) (_ map[string]float64, err error) {
	defer fault.Recover(&err)
	draw := make(map[string]float64, len(e.names))
	for i, x := range e.sample(r) {
		draw[e.names[i]] = x
	}
	return draw, nil
}

// FromDraws returns a Reference that picks among the draws, with replacement and
// in proportion to their weights. They should be worth more independent draws
// than SubjectiveConfig.ReferenceRuns.
func FromDraws(draws *sampler.Draws) Reference {
	if draws == nil || draws.Len() == 0 {
		return &drawsReference{err: errors.New("there are no draws")}
	}
	d := &drawsReference{names: draws.Latents(), size: draws.ESS(), cumulative: draws.LogWeights()}
	for _, name := range d.names {
		v, err := draws.Var(name)
		if err != nil {
			return &drawsReference{err: err}
		}
		d.columns = append(d.columns, v.Values())
	}
	if d.cumulative == nil {
		d.cumulative = make([]float64, draws.Len())
	}
	top, sum := floats.Max(d.cumulative), 0.0
	for i, logWeight := range d.cumulative {
		sum += math.Exp(logWeight - top)
		d.cumulative[i] = sum
	}
	return d
}

type drawsReference struct {
	names      []string
	columns    [][]float64
	cumulative []float64 // running sums of the weights
	size       float64
	err        error
}

func (d *drawsReference) effectiveSize() float64 { return d.size }

func (d *drawsReference) Draw(_ context.Context, r *rand.Rand) (_ map[string]float64, err error) {
	defer fault.Recover(&err)
	if d.err != nil {
		return nil, d.err
	}
	// The position is in (0, sum], so it never falls on a draw without weight.
	row := sort.SearchFloat64s(d.cumulative, (1-r.Float64())*d.cumulative[len(d.cumulative)-1])
	draw := make(map[string]float64, len(d.names))
	for k, column := range d.columns {
		if !math.IsNaN(column[row]) {
			draw[d.names[k]] = column[row]
		}
	}
	return draw, nil
}

// FromInference returns a Reference that runs an inference program for each
// draw. It should be much more accurate than the program under test.
func FromInference(inference Inference) Reference { return inferenceReference{inference} }

type inferenceReference struct{ inference Inference }

func (i inferenceReference) Draw(ctx context.Context, r *rand.Rand) (_ map[string]float64, err error) {
	defer fault.Recover(&err)
	if i.inference == nil {
		return nil, errors.New("the inference program is nil")
	}
	output, logWeight, err := i.inference.Infer(ctx, r)
	if err == nil && math.IsInf(logWeight, -1) {
		return nil, fault.Errorf(fault.ErrZeroWeight, "a run of the inference program has weight zero: give it more effort")
	}
	return output, err
}
