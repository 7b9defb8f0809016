package trace

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// Kernel makes one transition of a Chain. It holds no state, so chains share it.
type Kernel func(*Chain) error

// Chain is a Markov chain over the traces of a model. It belongs to one goroutine.
type Chain struct {
	*Runner
	// Adapting lets kernels tune themselves, which breaks detailed balance.
	Adapting bool
	// Moves counts the transitions, Acceptance sums their acceptance
	// probabilities, and Invalid counts the proposals with an invalid parameter.
	Moves, Invalid int
	Acceptance     float64

	target            Target
	current, proposed *Trace
	logTarget         float64 // of current
	// index finds current's choices. It is built when needed, and empty if stale.
	index   map[ppl.Site]int
	tunings map[ppl.Site]*tuning
	change  change
	spare   *Trace
	resumer *resumer // nil unless the model is an Expr
	// The methods reuseOrDraw and resume, as values that need no allocation.
	reuse    func(*Choice) error
	resuming func() error
}

// NewChain returns a Chain whose target is the posterior. Start or Reset gives it
// a state.
func NewChain(ctx context.Context, model ppl.Model, r *rand.Rand) *Chain {
	c := &Chain{
		Runner: NewRunner(ctx, model, r), current: new(Trace), proposed: new(Trace), spare: new(Trace),
		index: map[ppl.Site]int{}, tunings: map[ppl.Site]*tuning{},
	}
	c.reuse = c.reuseOrDraw
	if e, ok := model.(*ppl.Expr); ok {
		c.resumer, c.resuming = &resumer{code: (*expr.Code)(e)}, c.resume
	}
	return c
}

// Current returns the state. The next transition may overwrite it.
func (c *Chain) Current() *Trace { return c.current }

// LogTarget returns the target's log density at the state.
func (c *Chain) LogTarget() float64 { return c.logTarget }

// SetTarget replaces the target. For any but the posterior, KeepTerms must have
// been set before the state was made.
func (c *Chain) SetTarget(target Target) { c.target, c.logTarget = target, target.At(c.current) }

// Reset makes the state a copy of t.
func (c *Chain) Reset(t *Trace) {
	c.proposed.Set(t)
	c.moveTo(c.target.At(t))
}

func (c *Chain) moveTo(logTarget float64) {
	c.current, c.proposed, c.logTarget = c.proposed, c.current, logTarget
	if len(c.index) > 0 {
		clear(c.index)
	}
	if c.resumer != nil {
		c.resumer.adopt()
	}
}

// Start draws from the prior until the target's density is positive. A choice
// with an improper prior starts near 0, and further out as attempts fail.
func (c *Chain) Start() error {
	const leastAttempts, mostAttempts, mostEvents = 100, 200_000, 10_000_000
	var flaws []*Flaw
	for attempt, events := 0, 0; attempt < leastAttempts || attempt < mostAttempts && events < mostEvents; attempt++ {
		radius := 2.0
		if attempt >= 10 {
			radius = math.Exp(15*c.Rand.Float64() - 3)
		}
		err := c.run(c.proposed, nil, 0, func(choice *Choice) error {
			if proper(choice.Prior) {
				return c.fromPrior(choice)
			}
			choice.Value, _ = engine.BijectionOf(dist.Dist(choice.Prior)).Constrain(radius * (2*c.Rand.Float64() - 1))
			choice.LogPrior = choice.Prior.LogProb(choice.Value)
			return nil
		})
		if err != nil {
			return err
		}
		if logTarget := c.target.At(c.proposed); logTarget > logZero {
			c.moveTo(logTarget)
			return nil
		}
		events += len(c.proposed.Choices) + c.terms
		if attempt < leastAttempts {
			flaws = append(flaws, c.proposed.Flaw)
		}
	}
	return Blame(c.model, flaws)
}

// decide accepts or rejects the proposed trace, given the log of the reverse
// proposal's density over the forward one's. It returns the acceptance probability.
func (c *Chain) decide(logRatio float64) (acceptance float64) {
	if c.proposed.Flaw.IsInvalid() {
		c.Invalid++
	}
	logTarget := c.target.At(c.proposed)
	logRatio += logTarget - c.logTarget
	switch {
	case logTarget == logZero || math.IsNaN(logRatio):
	case logRatio >= 0:
		acceptance = 1
	default:
		acceptance = math.Exp(logRatio)
	}
	if acceptance == 1 || c.Rand.Float64() < acceptance {
		c.moveTo(logTarget)
	}
	if c.resumer != nil {
		c.resumer.to = 0
	}
	return c.count(acceptance)
}

func (c *Chain) count(acceptance float64) float64 {
	c.Moves, c.Acceptance = c.Moves+1, c.Acceptance+acceptance
	return acceptance
}
