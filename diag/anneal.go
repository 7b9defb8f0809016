package diag

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Annealed returns the inference program that carries one state through the
// posteriors of a sequence of models, of which the last is the one of interest.
// Tempered and Incremental make such sequences. At each target it applies the
// kernels in order, sweeps times over. Its meta-inference program goes through the
// targets and the kernels backwards. These are the paper's Algorithms 3 and 4.
//
// A choice keeps its value from one target to the next. One that the state lacks
// is drawn from proposal, or from its prior if that is nil: all of the first
// target's, and any that a later target adds.
//
// As the kernels converge, the divergence falls not to zero but to the sum of the
// symmetrised KL divergences between neighbouring targets.
func Annealed(targets []ppl.Model, proposal sampler.Proposal, sweeps int, kernels ...Kernel) Inference {
	a := &annealed{targets: slices.Clone(targets), proposal: proposal, sweeps: sweeps, kernels: slices.Clone(kernels)}
	a.err = a.check()
	return a
}

type annealed struct {
	targets  []ppl.Model
	proposal sampler.Proposal
	sweeps   int
	kernels  []Kernel
	err      error
}

func (a *annealed) check() error {
	switch {
	case len(a.targets) == 0 || slices.Contains(a.targets, nil):
		return fault.Errorf(fault.ErrModel, "annealing needs at least one target, and none may be nil")
	case a.sweeps < 0:
		return errors.Errorf("sweeps is %d, and must not be negative", a.sweeps)
	case slices.Contains(a.kernels, nil):
		return errors.New("a kernel is nil")
	}
	for _, kernel := range a.kernels {
		if k, ok := kernel.(*traceKernel); ok {
			if err := k.check(a.targets[len(a.targets)-1]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *annealed) guide() trace.Guide { return guideFor(a.proposal) }

// Infer sums the log ratios of the transfers, which is Equation 128.
func (a *annealed) Infer(ctx context.Context, r *rand.Rand) (_ map[string]float64, logWeight float64, err error) {
	defer fault.Recover(&err)
	if a.err != nil {
		return nil, 0, a.err
	}
	chain := trace.NewChain(ctx, noChoices, r)
	for t, model := range a.targets {
		logRatio, err := chain.Transfer(model, a.guide)
		logWeight += logRatio
		if err != nil || math.IsInf(logWeight, -1) {
			return nil, logWeight, err
		}
		if err := a.move(ctx, chain, t, a.kernels); err != nil {
			return nil, 0, err
		}
	}
	return outputOf(chain.Current()), logWeight, nil
}

// MetaInfer makes the reverse transfers, whose ratios are the inverses.
func (a *annealed) MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (logWeight float64, err error) {
	defer fault.Recover(&err)
	if a.err != nil {
		return 0, a.err
	}
	chain, err := chainAt(ctx, r, a.targets[len(a.targets)-1], output)
	if err != nil || math.IsInf(chain.LogTarget(), -1) {
		return math.Inf(-1), err
	}
	reversed := slices.Clone(a.kernels)
	slices.Reverse(reversed)
	for t := range slices.Backward(a.targets) {
		if err := a.move(ctx, chain, t, reversed); err != nil {
			return 0, err
		}
		earlier := noChoices
		if t > 0 {
			earlier = a.targets[t-1]
		}
		logRatio, err := chain.Transfer(earlier, a.guide)
		logWeight -= logRatio
		if err != nil || math.IsInf(logWeight, 1) {
			return logWeight, err
		}
	}
	return logWeight, nil
}

// noChoices stands before the first target, so that drawing the first state is a
// transfer like any other.
var noChoices ppl.Model = ppl.Func(func(*ppl.Run) {})

// move applies the sweeps of target t.
func (a *annealed) move(ctx context.Context, chain *trace.Chain, t int, kernels []Kernel) error {
	for sweep := 0; sweep < a.sweeps && len(kernels) > 0; sweep++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		for _, kernel := range kernels {
			if err := applyKernel(ctx, chain, Target{Model: a.targets[t], Index: t}, kernel); err != nil {
				return err
			}
		}
	}
	return nil
}

// chainAt returns a chain on a model whose state is an output.
func chainAt(ctx context.Context, r *rand.Rand, model ppl.Model, output map[string]float64) (*trace.Chain, error) {
	run, err := replayOutput(ctx, model, output, nil)
	if err != nil {
		return nil, err
	}
	chain := trace.NewChain(ctx, model, r)
	chain.Reset(run)
	return chain, nil
}

func outputOf(run *trace.Trace) map[string]float64 {
	output := make(map[string]float64, len(run.Choices))
	for i := range run.Choices {
		output[run.Choices[i].Site.String()] = run.Choices[i].Value
	}
	return output
}
