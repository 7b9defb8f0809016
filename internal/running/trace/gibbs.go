package trace

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

const (
	// mostValues is the largest support of a choice that counts as finite.
	mostValues = 1 << 10
	// mostJointValues bounds the runs of one BlockGibbs step.
	mostJointValues = 1 << 20
)

func finite(prior ppl.Dist) bool {
	lo, hi := prior.Support()
	return prior.Discrete() && hi-lo < mostValues
}

// Gibbs draws one of the sites from its distribution given all other choices.
// Values that would add or remove a choice are left out. A site that is not
// discrete with a finite support gets a SingleSite move.
func Gibbs(sites Sites) Kernel {
	return sites.single(func(c *Chain, at int) error {
		choice := &c.current.Choices[at]
		if !finite(choice.Prior) {
			return c.blend(sites, at)
		}
		own := choice.Site
		return c.enumerate(at, func(site ppl.Site) bool { return site == own })
	})
}

// BlockGibbs draws all of the sites jointly, given the other choices. They must be
// discrete with finite supports. Values that would add or remove a choice are
// left out.
func BlockGibbs(sites Sites) Kernel {
	return func(c *Chain) error {
		if at := sites.nth(c.current, 0); at >= 0 {
			return c.enumerate(at, sites)
		}
		c.count(1)
		return nil
	}
}

// odometer counts through the values of a block. The support of each choice may
// depend on the earlier ones, so it learns them as the run goes.
type odometer struct {
	values, last []float64
	next         int
}

func (o *odometer) read(prior ppl.Dist) float64 {
	if o.next == len(o.values) {
		lo, hi := prior.Support()
		o.values, o.last = append(o.values, lo), append(o.last, hi)
	}
	o.next++
	return o.values[o.next-1]
}

// advance turns to the next values, and reports whether there are any.
func (o *odometer) advance() bool {
	n := o.next
	for n > 0 && o.values[n-1] >= o.last[n-1] {
		n--
	}
	o.values, o.last, o.next = o.values[:n], o.last[:n], 0
	if n > 0 {
		o.values[n-1]++
	}
	return n > 0
}

// enumerate draws from the runs that differ from the state only in the values of
// a block, whose first choice is at the given position.
func (c *Chain) enumerate(at int, block Sites) error {
	var values odometer
	choose := func(now *Choice) error {
		i := c.locate(now.Site, len(c.proposed.Choices)-1)
		switch {
		case i < 0 || c.current.Choices[i].Prior.Discrete() != now.Prior.Discrete():
			return ErrStop
		case !block.has(now.Site) || now.Prior.Check() != nil:
			keep(&c.current.Choices[i], now)
		case !finite(now.Prior):
			return place(c.model, now.Site).Errorf(fault.ErrModel,
				"Gibbs sampling needs a discrete choice of at most %d values, and %v is from %.80v", mostValues, now.Site, now.Prior)
		default:
			now.Value = values.read(now.Prior)
			now.LogPrior = now.Prior.LogProb(now.Value)
		}
		return nil
	}
	// Each run takes the place of the one held in spare with its share of the
	// density so far.
	logTotal, logChosen := logZero, logZero
	for runs, more := 0, true; more; runs, more = runs+1, values.advance() {
		if runs == mostJointValues {
			return fault.Errorf(fault.ErrLimit, "a block has over %d joint values, too many for Gibbs sampling", mostJointValues)
		}
		if err := c.run(c.proposed, c.current, at, choose); err != nil {
			return err
		}
		if c.proposed.Flaw.IsInvalid() {
			c.Invalid++
		}
		logTarget := c.target.At(c.proposed)
		if logTarget == logZero || len(c.proposed.Choices) != len(c.current.Choices) {
			continue
		}
		logTotal = proc.LogAddExp.Eval(logTotal, logTarget)
		if c.Rand.Float64() < math.Exp(logTarget-logTotal) {
			c.spare, c.proposed, logChosen = c.proposed, c.spare, logTarget
		}
	}
	if logChosen > logZero {
		c.spare, c.proposed = c.proposed, c.spare
		c.moveTo(logChosen)
	}
	c.count(1)
	return nil
}
