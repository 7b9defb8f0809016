package trace

import (
	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
)

// resumer makes a chain's proposals on an Expr without running all of it. It
// keeps the machine as it stood at each choice of the state. A proposal starts from
// the one at the choice that it changes, and ends as soon as the machine stands
// where the state's did, since the rest of the run would be the same.
type resumer struct {
	code    *expr.Code
	machine expr.Machine
	// By position, the checkpoints of the state and of the proposal.
	saved, fresh []*checkpoint
	// The proposal's own checkpoints are those after from and before to. to is 0
	// unless the chain is deciding on a proposal that the resumer made.
	from, to int
	rejoined bool
}

type checkpoint struct {
	expr.Machine
	valid bool
}

// These bound the memory of the checkpoints, and the time that one takes to copy.
const (
	mostCheckpoints = 1 << 14
	mostCopied      = 256
)

// save keeps the machine as the checkpoint at a position, if it is worth keeping.
func (r *resumer) save(checkpoints []*checkpoint, position int) {
	if position >= mostCheckpoints {
		return
	}
	c := checkpoints[position]
	c.valid = r.machine.Size() <= mostCopied
	if c.valid {
		r.machine.Fork(&c.Machine)
	}
}

func (r *resumer) has(position int) bool { return position < len(r.saved) && r.saved[position].valid }

// adopt follows the chain to a new state.
func (r *resumer) adopt() {
	for i := r.from + 1; i < min(r.to, len(r.saved)); i++ {
		r.saved[i], r.fresh[i] = r.fresh[i], r.saved[i]
	}
	if r.to == 0 || !r.rejoined {
		for _, c := range r.saved[min(r.to, len(r.saved)):] {
			c.valid = false
		}
	}
}

// resume does the work of Expr.Run for a proposal.
func (c *Chain) resume() (err error) {
	var (
		r, m   = c.resumer, &c.resumer.machine
		t, old = c.proposed, c.current.Choices
		e      expr.Event
	)
	r.from, r.rejoined = c.from, false
	if r.has(r.from) {
		r.saved[r.from].Fork(m)
		t.extend(old[:r.from])
		e = expr.Event{Kind: expr.Sample, Label: old[r.from].Site.Label, Visit: old[r.from].Site.Visit, Dist: dist.Dist(old[r.from].Prior)}
	} else {
		m.Start(r.code)
		err = m.Next(c.ctx, &e)
	}
	for ; err == nil; err = m.Next(c.ctx, &e) {
		site, n := ppl.Site{Label: e.Label, Visit: e.Visit}, len(t.Choices)
		switch e.Kind {
		case expr.Done:
			r.to = n
			return m.Results(c.ctx, c.handler.Record)
		case expr.Observe:
			err = c.observe(site, ppl.Dist(e.Dist), e.Value)
		case expr.Factor:
			err = c.factor(site, e.Value)
		default:
			if n == len(r.saved) && n < mostCheckpoints {
				r.saved, r.fresh = append(r.saved, new(checkpoint)), append(r.fresh, new(checkpoint))
			}
			switch {
			case n > r.from && c.rejoin(n, &e):
				r.to, r.rejoined = n, true
				return nil
			case n > r.from:
				r.save(r.fresh, n)
			case !r.has(n):
				r.save(r.saved, n)
			}
			var x float64
			x, err = c.sample(site, ppl.Dist(e.Dist))
			m.Answer(x)
		}
		if err != nil {
			break
		}
	}
	return err
}

// rejoin ends the proposal with the state's choices from a position on, if the
// machine has come to that one just as the state's did.
func (c *Chain) rejoin(n int, e *expr.Event) bool {
	r, t, old := c.resumer, c.proposed, c.current
	if c.KeepTerms || c.change.redraw != nil || !r.has(n) ||
		!e.Dist.Equal((*dist.Dist)(&old.Choices[n].Prior)) || !r.machine.Same(&r.saved[n].Machine) {
		return false
	}
	first := old.Choices[n]
	t.Choices, t.LogPrior = append(t.Choices, first), t.LogPrior+first.LogPrior
	t.Choices[n].gain = t.gain
	t.extend(old.Choices[n+1:])
	t.LogLikelihood, t.gain, t.Records = t.LogLikelihood+old.gain, old.gain, append(t.Records, old.Records...)
	c.change.kept = c.change.kept[:n]
	return true
}
