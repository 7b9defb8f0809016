package trace

import (
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
)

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
	// kept marks the state's choices that are reused. Any beyond its end are.
	kept    []bool
	forward float64 // the log density of the fresh draws
}

// propose runs the model with the state's choice at a position set to x. It
// returns the log of the reverse density over the forward density of the later
// choices that are dropped and drawn.
func (c *Chain) propose(at int, x, logPrior float64, rule redraw) (logRatio float64, err error) {
	old, m := c.current.Choices, &c.change
	m.at, m.value, m.logPrior, m.redraw, m.next, m.forward = at, x, logPrior, rule, at+1, 0
	m.kept, c.shortcut = append(m.kept[:0], make([]bool, len(old))...), c.resuming
	if err := c.run(c.proposed, c.current, at, c.reuse); err != nil || c.proposed.LogPrior == logZero {
		return logZero, err
	}
	for i := at + 1; i < len(m.kept); i++ {
		if m.kept[i] {
			continue
		}
		logRatio += old[i].LogPrior
		if !proper(old[i].Prior) {
			return 0, c.errImproper(&old[i])
		}
	}
	return logRatio - m.forward, nil
}

func (c *Chain) errImproper(choice *Choice) error {
	return place(c.model, choice.Site).Errorf(fault.ErrModel, "%v ~ %s is improper, so it must be in every run",
		choice.Site, choice.Prior.Name())
}

func samePrior(old, now *Choice) bool {
	return (*dist.Dist)(&old.Prior).Equal((*dist.Dist)(&now.Prior))
}

// keep gives now the old value, and reports whether its prior allows that.
func keep(old, now *Choice) bool {
	now.Value, now.LogPrior = old.Value, old.LogPrior
	if samePrior(old, now) {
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
		m.next = i + 1
		if m.redraw == nil || !m.redraw(old, now) || !proper(old.Prior) || !proper(now.Prior) {
			m.kept[i] = keep(old, now)
			if m.kept[i] {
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
