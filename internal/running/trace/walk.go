package trace

import (
	"math"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
)

// tuning is what a chain has learned about one site.
type tuning struct {
	logStep float64
	walks   int
	// resimulation is a running mean of the acceptance of draws from the prior.
	resimulation float64
}

const (
	// walkAcceptance is below the usual 0.44 so that steps grow on a long slope,
	// where half of all small steps are accepted.
	walkAcceptance = 0.35
	// boldShare is how often SingleSite draws later choices too, in each of two ways.
	boldShare = 0.04
	// wideShare is how often a tuned RandomWalk steps on the prior's scale, since a
	// step that is tuned within one mode seldom reaches another.
	wideShare = 0.2
)

// untuned returns a tuning that depends only on a choice's prior.
func untuned(choice *Choice) *tuning {
	t := &tuning{resimulation: 0.25}
	if lo, _ := choice.Prior.Support(); lo == logZero || choice.Prior.Discrete() {
		if logSD := math.Log(choice.Prior.SD()); Finite(logSD) {
			t.logStep = logSD
		}
	}
	return t
}

// tuning returns the tuning of a choice's site, which adaptation may never have met.
func (c *Chain) tuning(choice *Choice) *tuning {
	t := c.tunings[choice.Site]
	if t == nil {
		t = untuned(choice)
		if c.Adapting {
			c.tunings[choice.Site] = t
		}
	}
	return t
}

// ordered reports whether nearby values of a prior are apt to be alike.
func ordered(choice *Choice) bool {
	return !dist.Dist(choice.Prior).Family().Unordered()
}

// nudge adds a normal step to a choice, and rounds it away from 0 if the choice
// is discrete.
func (c *Chain) nudge(pool Sites, at int, sd float64) (acceptance float64, err error) {
	old, step := &c.current.Choices[at], sd*c.Rand.NormFloat64()
	if old.Prior.Discrete() {
		step = math.Copysign(math.Ceil(math.Abs(step)), step)
	}
	return c.try(pool, at, old.Value+step, old.Prior.LogProb(old.Value+step), 0, nil)
}

// walk makes a tuned step. A continuous choice takes it in the unconstrained
// coordinate that NUTS would use.
func (c *Chain) walk(pool Sites, at int, t *tuning) (err error) {
	// A spread of scales serves a posterior whose width varies from place to place.
	old, sd := &c.current.Choices[at], math.Exp(t.logStep+0.5*c.Rand.NormFloat64())
	var acceptance float64
	leastLogStep := -700.0
	if old.Prior.Discrete() {
		acceptance, err = c.nudge(pool, at, sd)
		leastLogStep = -1
	} else {
		b := engine.BijectionOf(dist.Dist(old.Prior))
		u := b.Unconstrain(old.Value)
		_, before := b.Constrain(u)
		x, after := b.Constrain(u + sd*c.Rand.NormFloat64())
		logPrior := old.Prior.LogProb(x)
		if !Finite(b.Unconstrain(x)) {
			logPrior = logZero // rounded onto a bound, from where no step leads back
		}
		acceptance, err = c.try(pool, at, x, logPrior, after-before, nil)
	}
	if c.Adapting {
		t.walks++
		t.logStep += (acceptance - walkAcceptance) / math.Sqrt(1+float64(t.walks)/32)
		t.logStep = min(max(t.logStep, leastLogStep), 700)
	}
	return err
}

// RandomWalk adds a normal step with that sd to one of the sites. If sd is 0, each
// site has its own, which is tuned while the chain adapts. A Bernoulli or
// categorical choice is drawn from its prior instead.
func RandomWalk(sites Sites, sd float64) Kernel {
	return sites.single(func(c *Chain, at int) (err error) {
		switch choice := &c.current.Choices[at]; {
		case !ordered(choice):
			_, err = c.resimulate(sites, at, nil)
		case sd == 0 && c.Rand.Float64() < wideShare:
			err = c.walk(sites, at, untuned(choice))
		case sd == 0:
			err = c.walk(sites, at, c.tuning(choice))
		default:
			_, err = c.nudge(sites, at, sd)
		}
		return err
	})
}

// SingleSite moves one of the sites by Resimulate or by a tuned RandomWalk,
// favouring the first where it is often accepted. Now and then it also draws the
// later choices whose priors change, or all later ones, since some posteriors
// cannot be crossed one choice at a time.
func SingleSite(sites Sites) Kernel {
	return sites.single(func(c *Chain, at int) error { return c.blend(sites, at) })
}

func (c *Chain) blend(pool Sites, at int) (err error) {
	switch choice, u := &c.current.Choices[at], c.Rand.Float64(); {
	case !proper(choice.Prior):
		err = c.walk(pool, at, c.tuning(choice))
	case u < boldShare:
		_, err = c.resimulate(pool, at, always)
	case u < 2*boldShare:
		_, err = c.resimulate(pool, at, priorChanged)
	case !ordered(choice):
		_, err = c.resimulate(pool, at, nil)
	default:
		t := c.tuning(choice)
		if c.Rand.Float64() > min(max(2*t.resimulation, 0.1), 0.8) {
			return c.walk(pool, at, t)
		}
		var acceptance float64
		acceptance, err = c.resimulate(pool, at, nil)
		if c.Adapting {
			t.resimulation += (acceptance - t.resimulation) / 16
		}
	}
	return err
}
