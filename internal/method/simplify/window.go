package simplify

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
)

// Each case is first solved to screenESS, for its evidence. One that then needs more draws is solved
// again, with a margin for its share's moving. One that needs few keeps lightDraws, or its part of
// allLightDraws.
const (
	screenESS     = 200
	caseMargin    = 1.25
	lightDraws    = 100
	allLightDraws = 2000
)

// Where the cases are too many, the likeliest that is open has its neighbours tried, until the untried
// ones are estimated to hold under untriedMass. The search gives up after mostCases, or as soon as it
// foresees as many. mostFlagged cases that fail their checks end it.
const (
	untriedMass = 0.002
	mostCases   = 2000
	mostFlagged = 3
)

// untried estimates the mass beyond the open cases, given theirs and the likeliest case's share. Each
// step away from that case multiplies the mass by less than the first did.
func untried(open, top float64) float64 { return open * max(1-top, 0.1) }

// window holds the cases of a part that have been solved. The search is the Occam's window of Madigan
// and Raftery, "Model Selection and Accounting for Model Uncertainty in Graphical Models".
type window struct {
	*sampling
	part *part
	seed uint64

	tried   map[string]bool
	cases   []*solvedCase
	flagged int
	// impossible is the last error of a case in which no run had weight.
	impossible error
}

type solvedCase struct {
	*draws
	state string
	plan  *plan
	// open says that some of its neighbours may not have been tried.
	open bool
}

// errNoWindow means that the cases cannot be weighed: they are too many, or one has no evidence.
var errNoWindow = errors.New("the cases cannot be weighed")

// cases returns draws of a part that has switches, by slot.
func (s *sampling) cases(p *part, minESS float64, seed uint64) (*draws, error) {
	inner := *s
	inner.latents = p.graph.Latents
	w := &window{sampling: &inner, part: p, seed: seed, tried: map[string]bool{}}
	err := w.search()
	if err == nil && len(w.cases) > 0 {
		err = w.refine(minESS)
	}
	switch {
	case len(w.cases) > 0 && (err == nil || s.ctx.Err() != nil):
		d := w.mix(minESS)
		d.Unfinished, d.Unreached = d.Unfinished || err != nil, w.impossible
		return d, nil
	case err == nil && w.impossible != nil:
		return nil, w.impossible
	case err != nil && !errors.Is(err, errNoWindow):
		return nil, err
	}
	summed, err := p.switches.given(s.ctx, p.graph, "")
	if err != nil {
		return nil, err
	}
	if !summed.possible() {
		summed = &plan{parts: []*part{{graph: p.graph, vars: slots(p.graph.Latents)}}}
	}
	return inner.plan(summed, minESS, par.Split(seed, 0))
}

func slots(count int) []variable {
	all := make([]variable, count)
	for slot := range all {
		all[slot] = variable(slot)
	}
	return all
}

func (w *window) search() error {
	counts := w.part.switches.counts
	state := make([]byte, len(counts))
	if size := jointSize(counts); size <= fewCases {
		for index := range size {
			for k := range state {
				state[k], index = byte(index%counts[k]), index/counts[k]
			}
			if err := w.try(string(state)); err != nil {
				return err
			}
		}
		return nil
	}
	// Both extremes are climbed from, however unlikely, since some switches matter only together.
	for k := range state {
		state[k] = byte(counts[k] - 1)
	}
	for _, start := range []string{strings.Repeat("\x00", len(counts)), string(state)} {
		if err := w.climb(start); err != nil {
			return err
		}
	}
	if len(w.cases) == 0 || jointSize(counts) > mostCases && w.flagged == 0 && w.tooSpread() {
		return errNoWindow
	}
	for w.flagged < mostFlagged {
		next, open, top := w.frontier()
		switch {
		case untried(open, top) < untriedMass:
			return nil
		case len(w.tried) > mostCases:
			return errNoWindow
		}
		if err := w.expand(next); err != nil {
			return err
		}
	}
	return nil
}

// tooSpread reports whether the search would pass mostCases if the switches were independent, each
// with the odds that it has at the likeliest case.
func (w *window) tooSpread() bool {
	best := slices.MaxFunc(w.cases, func(a, b *solvedCase) int { return cmp.Compare(a.LogEvidence, b.LogEvidence) })
	// A case that is expanded adds about half of its neighbours.
	most := 2 * mostCases / len(best.state)
	masses := []float64{1}
	for k, count := range w.part.switches.counts {
		var next, odds []float64
		for value := range count {
			if c := w.find(changed(best.state, k, value)); c != nil {
				odds = append(odds, math.Exp(c.LogEvidence-best.LogEvidence))
			}
		}
		for _, own := range odds {
			for _, mass := range masses {
				next = append(next, mass*own/vec.Sum(odds))
			}
		}
		slices.Sort(next)
		masses = next[max(len(next)-most, 0):]
	}
	return untried(1-vec.Sum(masses), vec.MaxOf(masses)) > untriedMass
}

// changed returns a state with another value of switch k.
func changed(state string, k, value int) string {
	return state[:k] + string([]byte{byte(value)}) + state[k+1:]
}

func (w *window) find(state string) *solvedCase {
	if k := slices.IndexFunc(w.cases, func(c *solvedCase) bool { return c.state == state }); k >= 0 {
		return w.cases[k]
	}
	return nil
}

// climb changes one switch after another while that raises the evidence.
func (w *window) climb(state string) error {
	if err := w.try(state); err != nil {
		return err
	}
	for moved := true; moved; {
		moved = false
		for k, count := range w.part.switches.counts {
			for value := range count {
				next := changed(state, k, value)
				if err := w.try(next); err != nil {
					return err
				}
				if here, there := w.find(state), w.find(next); there != nil && (here == nil || there.LogEvidence > here.LogEvidence) {
					state, moved = next, true
				}
			}
		}
	}
	return nil
}

// frontier returns the likeliest open case, the share of all the open ones, and that of the likeliest of all.
func (w *window) frontier() (next *solvedCase, open, top float64) {
	for k, share := range w.shares() {
		if c := w.cases[k]; c.open && (next == nil || c.LogEvidence > next.LogEvidence) {
			next = c
		}
		top = max(top, share)
		if w.cases[k].open {
			open += share
		}
	}
	return next, open, top
}

// expand tries each case that differs from one in a single switch.
func (w *window) expand(c *solvedCase) error {
	c.open = false
	for k, count := range w.part.switches.counts {
		for value := range count {
			if err := w.try(changed(c.state, k, value)); err != nil {
				return err
			}
		}
	}
	return nil
}

// try solves a case, unless it has been tried or the verdict is settled.
func (w *window) try(state string) error {
	if w.tried[state] || w.flagged >= mostFlagged {
		return nil
	}
	w.tried[state] = true
	p, err := w.part.switches.given(w.ctx, w.part.graph, state)
	if err != nil || !p.possible() {
		return err
	}
	c := &solvedCase{state: state, plan: p, open: true}
	err = w.solve(c, screenESS)
	if err == nil && c.Flagged {
		err = w.solve(c, caseMargin*max(w.job.MinESS, screenESS))
	}
	if errors.Is(err, fault.ErrZeroWeight) {
		w.impossible = err
		return nil
	} else if err != nil {
		return err
	}
	w.cases = append(w.cases, c)
	if c.Flagged {
		w.flagged++
	}
	return nil
}

func (w *window) solve(c *solvedCase, minESS float64) error {
	w.seed = par.Split(w.seed, 1)
	d, err := w.plan(c.plan, minESS, par.Split(w.seed, 0))
	switch {
	case err != nil:
		return err
	case math.IsNaN(d.LogEvidence):
		return errNoWindow
	}
	c.draws = d
	return nil
}

func (w *window) logEvidences() (logs []float64) {
	for _, c := range w.cases {
		logs = append(logs, c.LogEvidence)
	}
	return logs
}

func (w *window) shares() []float64 {
	shares := w.logEvidences()
	if shares == nil {
		return nil
	}
	total := logSum(shares)
	for k := range shares {
		shares[k] = math.Exp(shares[k] - total)
	}
	return shares
}

// refine solves again the cases whose draws are too few for their share.
func (w *window) refine(minESS float64) error {
	for again := true; again; {
		again = false
		for k, share := range w.shares() {
			c := w.cases[k]
			if c.ESS >= share*minESS || c.Flagged {
				continue
			}
			if err := w.solve(c, caseMargin*max(share*minESS, c.ESS)); err != nil {
				return err
			}
			again = true
		}
	}
	return nil
}

// mix joins the cases' draws, each weighted by its share.
func (w *window) mix(minESS float64) *draws {
	mixed := newDraws(&Sample{LogEvidence: logSum(w.logEvidences())}, nil)
	shares, r := w.shares(), par.Rand(w.seed, 2)
	present := len(slices.DeleteFunc(slices.Clone(shares), func(share float64) bool { return share < leastMass }))
	quota, variance := min(lightDraws, 1+allLightDraws/present), 0.0
	for k, c := range w.cases {
		mixed.absorb(&c.Sample)
		if shares[k] < leastMass {
			continue
		}
		columns, logWeights, count, ess := c.columns, slices.Clone(c.LogWeights), c.Len, c.ESS
		if need := max(int(4*shares[k]*minESS), quota); need < c.Len {
			columns, logWeights = c.resampled(need, defensiveShare, r)
			count, ess = need, min(ess, (1-defensiveShare)*float64(need))
		}
		if logWeights == nil {
			logWeights = make([]float64, count)
		}
		vec.Add(logWeights, logWeights, []float64{math.Log(shares[k]) - logSum(logWeights)})
		for slot := range variable(w.latents) {
			mixed.columns[slot] = append(mixed.columns[slot], columns[slot]...)
		}
		mixed.Len, mixed.LogWeights = mixed.Len+count, append(mixed.LogWeights, logWeights...)
		variance += shares[k] * shares[k] / ess
	}
	mixed.ESS = 1 / variance
	return mixed
}
