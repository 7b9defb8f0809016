package trace

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/ppl"
)

// ErrStop is what a handler returns to end a run that is of no more use.
var ErrStop = errors.New("the run was stopped")

// Runner runs a model and keeps the traces. It belongs to one goroutine.
type Runner struct {
	Rand *rand.Rand
	// KeepTerms fills each trace's Terms, and lets a run go on after an
	// observation of probability zero, which a Target may leave out.
	KeepTerms bool
	// MaxMemory is the cap on the draws, and Rows their number. From these follows
	// a cap on a run's length. Both may be 0.
	MaxMemory int64
	Rows      int

	ctx     context.Context
	model   ppl.Model
	handler ppl.Handler

	// The run in progress. It repeats base, without scoring it again, up to the
	// choice numbered from. choose sets the Value and LogPrior of the rest.
	trace, base *Trace
	from, terms int
	choose      func(*Choice) error
	// shortcut, if set, stands in for the model's Run in the next run.
	shortcut func() error
}

// NewRunner returns a Runner whose runs end when ctx does.
func NewRunner(ctx context.Context, model ppl.Model, r *rand.Rand) *Runner {
	run := &Runner{Rand: r, ctx: ctx, model: model}
	run.handler = ppl.Handler{Sample: run.sample, Observe: run.observe, Factor: run.factor}
	if _, derives := model.(*ppl.Program); !derives {
		run.handler.Record = run.record
	}
	return run
}

// Generate makes t a fresh run that is drawn from guide.
func (r *Runner) Generate(t *Trace, guide Guide) error {
	return r.run(t, nil, 0, func(c *Choice) error { return r.draw(t, c, guide) })
}

// draw takes t's latest choice from guide.
func (r *Runner) draw(t *Trace, c *Choice, guide Guide) (err error) {
	if guide == nil {
		err = r.fromPrior(c)
		t.LogQ += c.LogPrior
		return err
	}
	if c.Prior.Check() != nil {
		c.LogPrior = c.Prior.LogProb(0)
		return nil
	}
	q := guide(c.Site, c.Prior, t.Choices[:len(t.Choices)-1])
	if c.Value, err = FromProposal(r.model, c.Site, c.Prior, q, r.Rand); err != nil {
		return err
	}
	logQ := q.LogProb(c.Value)
	c.LogPrior, t.LogQ = c.Prior.LogProb(c.Value), t.LogQ+logQ
	if ratio := LogRatio(c.LogPrior, logQ); !Finite(ratio) {
		c.LogPrior = ratio
	}
	return nil
}

func (r *Runner) fromPrior(c *Choice) (err error) {
	c.Value, err = FromPrior(r.model, c.Site, c.Prior, r.Rand)
	c.LogPrior = c.Prior.LogProb(c.Value)
	return err
}

// Replay makes t the run that has the given values, and scores them under guide.
// If guide cannot reach them, t.LogQ is -Inf. A missing value is an ErrData.
func (r *Runner) Replay(t *Trace, values func(ppl.Site) (float64, bool), guide Guide) error {
	return r.run(t, nil, 0, func(c *Choice) error {
		var ok bool
		c.Value, ok = values(c.Site)
		if !ok {
			return fault.Errorf(fault.ErrData, "the choice %v has no value", c.Site)
		}
		c.LogPrior = c.Prior.LogProb(c.Value)
		logQ, err := r.score(c, t.Choices[:len(t.Choices)-1], guide)
		t.LogQ += logQ
		if !Finite(t.LogQ) {
			t.LogQ = logZero
		}
		return err
	})
}

// score returns the log density of a choice under guide.
func (r *Runner) score(c *Choice, earlier []Choice, guide Guide) (float64, error) {
	if guide == nil || !Finite(c.LogPrior) {
		return c.LogPrior, nil
	}
	q := guide(c.Site, c.Prior, earlier)
	if err := checkProposal(r.model, c.Site, c.Prior, q); err != nil {
		return 0, err
	}
	return q.LogProb(c.Value), nil
}

func (r *Runner) run(t, base *Trace, from int, choose func(*Choice) error) (err error) {
	defer fault.Recover(&err)
	*t = Trace{Choices: t.Choices[:0], Records: t.Records[:0], Terms: t.Terms[:0]}
	r.trace, r.base, r.from, r.terms, r.choose = t, base, from, 0, choose
	shortcut := r.shortcut
	r.shortcut, err = nil, r.ctx.Err()
	if err == nil && shortcut != nil {
		err = shortcut()
	} else if err == nil {
		err = r.model.Run(r.ctx, r.handler)
	}
	switch {
	case err != nil && errors.Is(err, ErrStop):
		t.LogPrior, t.LogLikelihood, t.LogQ = logZero, logZero, 0
		return nil
	case err == nil && base != nil && len(t.Choices) <= from:
		return ErrUnrepeatable()
	}
	return err
}

// ErrUnrepeatable returns the error for a model that took another path when it
// was given the same choices.
func ErrUnrepeatable() error {
	return fault.Errorf(fault.ErrModel, "the model ran differently with the same choices: all its randomness must come from Sample")
}

// CheckLength returns an ErrLimit if one run has kept too many values to go on, or
// to be stored in a table with that many rows.
func CheckLength(values, rows int, maxMemory int64) error {
	// Several traces are in memory at once, and their buffers have room to grow.
	const bytesPerValue, usualLength = 2 << 10, 2_000_000
	if most := max(maxMemory/bytesPerValue, usualLength); int64(values) > most || limit.Memory(values, rows, maxMemory) != nil {
		return fault.Errorf(fault.ErrLimit,
			"one run has taken %d steps that keep a value, over the limit for its memory: "+
				"it may never end; if it does, ask for fewer draws or raise MaxMemory", values)
	}
	return nil
}

// repeating reports whether the run has yet to leave its base.
func (r *Runner) repeating() bool { return r.base != nil && len(r.trace.Choices) <= r.from }

func (r *Runner) sample(site ppl.Site, prior ppl.Dist) (float64, error) {
	t := r.trace
	n := len(t.Choices)
	if n == cap(t.Choices) {
		if err := CheckLength(n, r.Rows, r.MaxMemory); err != nil {
			return 0, err
		}
		t.Choices = slices.Grow(t.Choices, n+1)
	}
	if r.repeating() {
		old := &r.base.Choices[n]
		if old.Site != site {
			return 0, ErrUnrepeatable()
		}
		if n < r.from {
			t.extend(r.base.Choices[n : n+1])
			return old.Value, nil
		}
		t.gain, t.LogLikelihood = old.gain, t.LogLikelihood+old.gain
		if t.LogLikelihood == logZero {
			t.Flaw = r.base.Flaw
		}
		t.Terms = append(t.Terms, r.base.Terms[:old.terms]...)
	}
	t.Choices = t.Choices[:n+1]
	c := &t.Choices[n]
	c.Site, c.Prior, c.gain, c.terms, t.gain = site, prior, t.gain, len(t.Terms), 0
	if err := r.choose(c); err != nil {
		return 0, err
	}
	t.LogPrior += c.LogPrior
	if !Finite(t.LogPrior) {
		t.Flaw = NewFlaw(expr.Sample, site, prior, c.Value, t.LogPrior)
		return 0, ErrStop
	}
	return c.Value, nil
}

func (r *Runner) observe(site ppl.Site, d ppl.Dist, x float64) error {
	if r.repeating() {
		return nil
	}
	return r.weigh(expr.Observe, site, &d, x, d.LogProb(x))
}

func (r *Runner) factor(site ppl.Site, logWeight float64) error {
	if r.repeating() {
		return nil
	}
	return r.weigh(expr.Factor, site, new(ppl.Dist), logWeight, logWeight)
}

func (r *Runner) weigh(kind expr.Kind, site ppl.Site, d *ppl.Dist, x, term float64) error {
	t := r.trace
	r.terms++
	t.LogLikelihood += term
	if !Finite(t.LogLikelihood) {
		if t.Flaw == nil {
			t.Flaw = NewFlaw(kind, site, *d, x, t.LogLikelihood)
		}
		t.LogLikelihood = logZero
		if !Finite(term) {
			term = logZero
		}
		if !r.KeepTerms {
			return ErrStop
		}
	}
	t.gain += term
	if !r.KeepTerms {
		return nil
	}
	t.Terms = append(t.Terms, term)
	return CheckLength(len(t.Terms)/16, 1, r.MaxMemory)
}

func (r *Runner) record(name string, x float64) {
	t := r.trace
	if len(t.Records) == cap(t.Records) {
		if err := CheckLength(len(t.Records)/4, 1, r.MaxMemory); err != nil {
			fault.Throw(err)
		}
	}
	t.Records = append(t.Records, Record{name, x})
}
