package trace

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/internal/engine"
	"github.com/metappl/metappl/internal/fault"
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
	reuse   func(*Choice) error
	spare   *Trace
}

// NewChain returns a Chain whose target is the posterior. Start or Reset gives it
// a state.
func NewChain(ctx context.Context, model ppl.Model, r *rand.Rand) *Chain {
	c := &Chain{
		Runner: NewRunner(ctx, model, r), current: new(Trace), proposed: new(Trace), spare: new(Trace),
		index: map[ppl.Site]int{}, tunings: map[ppl.Site]*tuning{},
	}
	c.reuse = c.reuseOrDraw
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
		if events += len(c.proposed.Choices) + c.terms; attempt < leastAttempts {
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
	switch logRatio += logTarget - c.logTarget; {
	case logTarget == logZero || math.IsNaN(logRatio):
	case logRatio >= 0:
		acceptance = 1
	default:
		acceptance = math.Exp(logRatio)
	}
	if acceptance == 1 || c.Rand.Float64() < acceptance {
		c.moveTo(logTarget)
	}
	return c.count(acceptance)
}

func (c *Chain) count(acceptance float64) float64 {
	c.Moves, c.Acceptance = c.Moves+1, c.Acceptance+acceptance
	return acceptance
}

// locate returns the position of a site in the state, or -1. It is likeliest to
// be at hint.
func (c *Chain) locate(site ppl.Site, hint int) int {
	choices := c.current.Choices
	if hint < len(choices) && choices[hint].Site == site {
		return hint
	}
	if len(choices) <= 32 {
		return c.current.find(site)
	}
	if len(c.index) == 0 {
		for i := range choices {
			c.index[choices[i].Site] = i
		}
	}
	if i, ok := c.index[site]; ok {
		return i
	}
	return -1
}

// redraw says whether a later choice is drawn again although the state has a value
// for it. It must not change if the old prior and the new are exchanged.
type redraw func(old, now *Choice) bool

// change is a proposal in progress: one choice gets a value, and the later ones
// keep theirs where they can.
type change struct {
	at              int
	value, logPrior float64
	redraw          redraw // nil for never
	next            int    // where the next choice is expected in the state
	kept            []bool
	forward         float64 // the log density of the fresh draws
}

// propose runs the model with the state's choice at a position set to x. It
// returns the log of the reverse density over the forward density of the later
// choices that are dropped and drawn.
func (c *Chain) propose(at int, x, logPrior float64, rule redraw) (logRatio float64, err error) {
	old, m := c.current.Choices, &c.change
	m.at, m.value, m.logPrior, m.redraw, m.next, m.forward = at, x, logPrior, rule, at+1, 0
	m.kept = append(m.kept[:0], make([]bool, len(old))...)
	if err := c.run(c.proposed, c.current, at, c.reuse); err != nil || c.proposed.LogPrior == logZero {
		return logZero, err
	}
	for i := at + 1; i < len(old); i++ {
		if m.kept[i] {
			continue
		}
		if logRatio += old[i].LogPrior; !proper(old[i].Prior) {
			return 0, c.errImproper(&old[i])
		}
	}
	return logRatio - m.forward, nil
}

func (c *Chain) errImproper(choice *Choice) error {
	return place(c.model, choice.Site).Errorf(fault.ErrModel, "%v ~ %s is improper, so it must be in every run", choice.Site, choice.Prior.Name())
}

func samePrior(old, now *Choice) bool {
	return (*dist.Dist)(&old.Prior).Equal((*dist.Dist)(&now.Prior))
}

// keep gives now the old value, and reports whether its prior allows that.
func keep(old, now *Choice) bool {
	if now.Value, now.LogPrior = old.Value, old.LogPrior; samePrior(old, now) {
		return true
	}
	now.LogPrior = now.Prior.LogProb(now.Value)
	return now.LogPrior != logZero && old.Prior.Discrete() == now.Prior.Discrete()
}

func (c *Chain) reuseOrDraw(now *Choice) error {
	m := &c.change
	if len(c.proposed.Choices)-1 == m.at {
		now.Value, now.LogPrior = m.value, m.logPrior
		return nil
	}
	var unfit *Choice
	if i := c.locate(now.Site, m.next); i >= 0 {
		old := &c.current.Choices[i]
		if m.next = i + 1; m.redraw == nil || !m.redraw(old, now) || !proper(old.Prior) || !proper(now.Prior) {
			if m.kept[i] = keep(old, now); m.kept[i] {
				return nil
			}
			unfit = old
		}
	}
	if !proper(now.Prior) {
		if unfit != nil {
			return ErrStop
		}
		return c.errImproper(now)
	}
	if err := c.fromPrior(now); err != nil {
		return err
	}
	m.forward += now.LogPrior
	// The reverse move would keep a value that fits the old prior, and so could not
	// come back.
	if unfit != nil && unfit.Prior.Discrete() == now.Prior.Discrete() && unfit.Prior.LogProb(now.Value) > logZero {
		return ErrStop
	}
	return nil
}
