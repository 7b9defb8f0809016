package trace

import (
	"math"

	"github.com/metappl/metappl/ppl"
)

// Sites picks out the choices that a kernel acts on. The nil Sites is all of them.
type Sites func(ppl.Site) bool

// Named returns the sites that have those names in draws, such as "z#2".
func Named(names ...string) Sites {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return func(site ppl.Site) bool { return set[site.String()] }
}

func (s Sites) has(site ppl.Site) bool { return s == nil || s(site) }

func (s Sites) count(t *Trace) (n int) {
	if s == nil {
		return len(t.Choices)
	}
	for i := range t.Choices {
		if s(t.Choices[i].Site) {
			n++
		}
	}
	return n
}

// nth returns the position in t of the site numbered k among s, or -1.
func (s Sites) nth(t *Trace, k int) int {
	if s == nil && k < len(t.Choices) {
		return k
	}
	for i := range t.Choices {
		if s.has(t.Choices[i].Site) {
			k--
			if k < 0 {
				return i
			}
		}
	}
	return -1
}

// single returns the kernel that picks one of the sites evenly and moves it. Which
// move is made may depend on the choice's site and prior but not on its value,
// since only those are the same for the reverse move.
func (s Sites) single(move func(c *Chain, at int) error) Kernel {
	return func(c *Chain) error {
		n := s.count(c.current)
		if n == 0 {
			c.count(1)
			return nil
		}
		return move(c, s.nth(c.current, c.Rand.IntN(n)))
	}
}

// try makes a Metropolis-Hastings step that sets one choice to x. logRatio is the
// log of the reverse density over the forward density of x itself. pool is the
// sites among which the choice was picked.
func (c *Chain) try(pool Sites, at int, x, logPrior, logRatio float64, rule redraw) (acceptance float64, err error) {
	if x == c.current.Choices[at].Value && rule == nil {
		return c.count(1), nil
	}
	if !Finite(logPrior) {
		return c.count(0), nil
	}
	later, err := c.propose(at, x, logPrior, rule)
	if err != nil {
		return 0, err
	}
	if before, after := pool.count(c.current), pool.count(c.proposed); before != after {
		logRatio += math.Log(float64(before) / float64(after))
	}
	return c.decide(logRatio + later), nil
}

// resimulate is try with a draw from the choice's prior.
func (c *Chain) resimulate(pool Sites, at int, rule redraw) (acceptance float64, err error) {
	old := &c.current.Choices[at]
	x, err := FromPrior(c.model, old.Site, old.Prior, c.Rand)
	if err != nil {
		return 0, err
	}
	logPrior := old.LogPrior
	if x != old.Value {
		logPrior = old.Prior.LogProb(x)
	}
	return c.try(pool, at, x, logPrior, old.LogPrior-logPrior, rule)
}

func (s Sites) resimulating(rule redraw) Kernel {
	return s.single(func(c *Chain, at int) error {
		_, err := c.resimulate(s, at, rule)
		return err
	})
}

func always(_, _ *Choice) bool { return true }

func priorChanged(old, now *Choice) bool { return !samePrior(old, now) }

// Resimulate is lightweight Metropolis-Hastings. It draws one of the sites from
// its prior, and keeps and scores again every later choice that it can.
func Resimulate(sites Sites) Kernel { return sites.resimulating(nil) }

// Prefix is the kernel of Yang's section 6. It keeps the choices before one of the
// sites, and draws that one and all later ones from their priors.
func Prefix(sites Sites) Kernel { return sites.resimulating(always) }

// ResimulateBlock draws all of the sites from their priors at once.
func ResimulateBlock(sites Sites) Kernel {
	inBlock := func(_, now *Choice) bool { return sites.has(now.Site) }
	return func(c *Chain) error {
		at := sites.nth(c.current, 0)
		if at < 0 {
			c.count(1)
			return nil
		}
		// Both directions start at the block's first site.
		first := c.current.Choices[at].Site
		_, err := c.resimulate(func(site ppl.Site) bool { return site == first }, at, inBlock)
		return err
	}
}

// Independent proposes a whole new run. guide returns a Guide for one run, or is
// nil for the prior.
func Independent(guide func() Guide) Kernel {
	if guide == nil {
		return ResimulateBlock(nil)
	}
	return func(c *Chain) error {
		next := 0
		values := func(ppl.Site) (float64, bool) {
			next++
			if next > len(c.current.Choices) {
				return 0, false
			}
			return c.current.Choices[next-1].Value, true
		}
		if err := c.Replay(c.spare, values, guide()); err != nil {
			return err
		}
		if err := c.Generate(c.proposed, guide()); err != nil {
			return err
		}
		c.decide(c.spare.LogQ - c.proposed.LogQ)
		return nil
	}
}

// Mixture applies one of the kernels, picked evenly. Unlike a sweep in fixed
// order, that is itself in detailed balance.
func Mixture(kernels ...Kernel) Kernel {
	return func(c *Chain) error { return kernels[c.Rand.IntN(len(kernels))](c) }
}
