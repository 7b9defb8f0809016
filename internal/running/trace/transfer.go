package trace

import "github.com/metappl/metappl/ppl"

// Transfer makes another model the chain's own. The choices that the state shares
// with the new run keep their values. The rest of the new run's are drawn from a
// guide, and the rest of the old run's are scored under one, so that the transfer
// back is this one's reverse. A new Chain's state is the empty run.
//
// It returns the log of the new density and the reverse draws' over the old density
// and the forward draws'. After -Inf, the chain is of no more use.
//
// guide returns a Guide for one run, which is asked only about the choices that are
// not shared.
func (c *Chain) Transfer(model ppl.Model, guide func() Guide) (logRatio float64, err error) {
	old, forward, next, shared := c.current.Choices, guide(), 0, 0
	kept := append(c.change.kept[:0], make([]bool, len(old))...)
	c.change.kept, c.model = kept, model
	err = c.run(c.proposed, nil, 0, func(now *Choice) error {
		if shared == len(old) {
			return c.draw(c.proposed, now, forward)
		}
		i := c.locate(now.Site, next)
		if i < 0 || old[i].Prior.Discrete() != now.Prior.Discrete() {
			return c.draw(c.proposed, now, forward)
		}
		kept[i], next, shared = true, i+1, shared+1
		keep(&old[i], now)
		return nil
	})
	logTarget := c.target.At(c.proposed)
	if err != nil || logTarget == logZero {
		return logZero, err
	}
	logRatio = logTarget - c.logTarget - c.proposed.LogQ
	backward := guide()
	for i := range old {
		if kept[i] {
			continue
		}
		logQ, err := c.score(&old[i], old[:i], backward)
		if err != nil || !Finite(logQ) {
			return logZero, err
		}
		logRatio += logQ
	}
	c.moveTo(logTarget)
	return logRatio, nil
}
