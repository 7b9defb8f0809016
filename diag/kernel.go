package diag

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// Kernel is a Markov transition for Annealed. It must be in detailed balance with
// its target, which a sweep in fixed order is not: give Annealed the steps of a
// sweep as separate kernels. It must be safe for concurrent use, and take all its
// randomness from r.
//
// The kernels of this package act on the variables that they are given, or on all
// if there are none. "z" stands for z, its elements z[0], z[1] and so on, and its
// later visits z#1, z#2 and so on. "z#0" is the first visit alone.
type Kernel interface {
	// Move changes state, which has the form of an Inference's output, in place.
	Move(ctx context.Context, r *rand.Rand, target Target, state map[string]float64) error
}

// Target is the distribution that a Kernel must leave invariant.
type Target struct {
	// Model has that distribution as its posterior.
	Model ppl.Model
	// Index is the model's place among the targets of Annealed, from 0.
	Index int
}

// LogDensity returns the unnormalised log density at a state, which needs a value
// for every choice that the model then makes.
func (t Target) LogDensity(ctx context.Context, state map[string]float64) (float64, error) {
	run, err := replayOutput(ctx, t.Model, state, nil)
	if err != nil {
		return 0, err
	}
	return trace.Target(nil).At(run), nil
}

// Resimulation returns the Metropolis-Hastings kernel that proposes one of the
// variables, picked at random, from its prior.
func Resimulation(variables ...string) Kernel { return newTraceKernel(trace.Resimulate, variables) }

// BlockResimulation returns the Metropolis-Hastings kernel that proposes all of the
// variables at once from their priors.
func BlockResimulation(variables ...string) Kernel {
	return newTraceKernel(trace.ResimulateBlock, variables)
}

// RandomWalk returns the Metropolis-Hastings kernel that adds a normal step with
// that standard deviation to one of the variables, picked at random. A count takes
// a whole step, and a Bernoulli or categorical variable is resimulated.
func RandomWalk(sd float64, variables ...string) Kernel {
	k := newTraceKernel(func(sites trace.Sites) trace.Kernel { return trace.RandomWalk(sites, sd) }, variables)
	if !(sd > 0 && sd < math.Inf(1)) {
		k.err = errors.Errorf("the random walk's sd is %v, and must be positive and finite", sd)
	}
	return k
}

// Gibbs returns the kernel that draws one of the variables, picked at random, given
// all the others. It leaves out values that would add or remove a choice. A variable
// with more than 1,024 values gets a Metropolis-Hastings step instead.
func Gibbs(variables ...string) Kernel { return newTraceKernel(trace.Gibbs, variables) }

// BlockGibbs returns the kernel that draws all of the variables at once, given the
// others. It runs the model once for each of their joint values, so these must be
// few. It leaves out values that would add or remove a choice.
func BlockGibbs(variables ...string) Kernel { return newTraceKernel(trace.BlockGibbs, variables) }

// traceKernel is one of the kernels that sampler.MH is made of.
type traceKernel struct {
	step      trace.Kernel
	variables []string
	err       error
}

func newTraceKernel(kernel func(trace.Sites) trace.Kernel, variables []string) *traceKernel {
	if len(variables) == 0 {
		return &traceKernel{step: kernel(nil)}
	}
	var labels []string
	var visits []ppl.Site
	for _, variable := range variables {
		label, number, _ := strings.Cut(variable, "#")
		if visit, err := strconv.Atoi(number); err == nil {
			visits = append(visits, ppl.Site{Label: label, Visit: visit})
		} else {
			labels = append(labels, variable)
		}
	}
	sites := func(site ppl.Site) bool {
		for _, label := range labels {
			if covers(label, site.Label) {
				return true
			}
		}
		return slices.Contains(visits, site)
	}
	return &traceKernel{step: kernel(sites), variables: slices.Clone(variables)}
}

// covers reports whether label is a variable or one of its elements.
func covers(variable, label string) bool {
	rest, ok := strings.CutPrefix(label, variable)
	return ok && (rest == "" || rest[0] == '[')
}

// check rejects a bad argument. Only a Program's variables are known in advance.
func (k *traceKernel) check(model ppl.Model) error {
	if p, ok := model.(*ppl.Program); ok && len(k.variables) > 0 {
		latents := p.Latents()
		for _, variable := range k.variables {
			if latents != nil && !slices.ContainsFunc(latents, func(label string) bool { return covers(variable, label) }) {
				return fault.Errorf(fault.ErrModel, "a kernel names %q, and the program has no such latent", variable)
			}
		}
	}
	return k.err
}

func (k *traceKernel) Move(ctx context.Context, r *rand.Rand, target Target, state map[string]float64) (err error) {
	defer fault.Recover(&err)
	if k.err != nil {
		return k.err
	}
	chain, err := chainAt(ctx, r, target.Model, state)
	if err != nil {
		return err
	}
	if math.IsInf(chain.LogTarget(), -1) {
		return fault.Errorf(fault.ErrData, "the state has probability zero under the target")
	}
	if err := k.step(chain); err != nil {
		return err
	}
	clear(state)
	maps.Copy(state, outputOf(chain.Current()))
	return nil
}

// applyKernel moves a chain. A kernel of this package needs no copy of the state.
func applyKernel(ctx context.Context, chain *trace.Chain, target Target, kernel Kernel) error {
	if k, ok := kernel.(*traceKernel); ok {
		return k.step(chain)
	}
	state := outputOf(chain.Current())
	if err := kernel.Move(ctx, chain.Rand, target, state); err != nil {
		return err
	}
	run, err := replayOutput(ctx, target.Model, state, nil)
	if err != nil {
		return errors.WithMessagef(err, "after a kernel at target %d", target.Index)
	}
	if run.Flaw != nil {
		return errors.Errorf("a kernel left target %d for a state that it rules out: %v", target.Index, run.Flaw)
	}
	chain.Reset(run)
	return nil
}
