package amortise

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/method/simulate"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// TrustedMissedMass is the held-out missed mass under which a short search may guard
	// the network's answers, given at least TrustedHeldOut data sets to measure it on.
	TrustedMissedMass = 0.004
	TrustedHeldOut    = 500
	// A point is missed if it would outweigh missedWeight of a sample of heldOutESS.
	missedWeight = 0.01
	heldOutESS   = 1000
	// perHeldOut is the number of held-out data sets that share a program.
	perHeldOut = 4
	// A prior so many times wider than the posteriors gets advice, or makes training useless.
	wideRatio, uselessRatio = 300, 1e4
)

// Trusted reports whether a short search is guard enough for the guess.
func (guess *Guess) Trusted() bool {
	r := &guess.network.Record
	return guess.Typical && r.HeldOut >= TrustedHeldOut && r.MissedMass < TrustedMissedMass
}

// Sampler returns the adaptive sampler that starts from the guess, for a graph as Mixture takes.
func (guess *Guess) Sampler(ctx context.Context, g *ir.Graph) (*adapt.Sampler, error) {
	m, err := guess.Mixture(g)
	if err != nil {
		return nil, err
	}
	climb := func(starts [][]float64, scales []float64) *adapt.Mixture { return fit.Climb(ctx, g, starts, scales) }
	return &adapt.Sampler{Mixture: m, Climb: climb}, nil
}

// trial is what the network did with one held-out data set.
type trial struct {
	answered, missed bool
	essFraction      float64
	// narrowing is each latent's prior scale over its posterior sd.
	narrowing []float64
}

// HeldOut calls visit on the numbered group of data sets that training has not seen, with the
// latents that made each.
func (class Class) HeldOut(ctx context.Context, seed uint64, group int, visit func(*program.Program, map[string]float64) error) error {
	model, err := class.model(ctx, seed, heldOutStream, group)
	if err != nil {
		return err
	}
	batch, err := model.Draw(ctx, perHeldOut, par.Split(par.Split(seed, -heldOutStream), group))
	for run := 0; run < batch.Runs && err == nil; run++ {
		if !simulate.Usable(batch, run) {
			continue
		}
		// A value that rounds to the edge of its support is as lost as one that overflows.
		if p, refused := model.Program(batch, run); refused == nil {
			err = visit(p, model.Latents(batch, run))
		}
	}
	return err
}

// Measure answers about so many held-out data sets with the network and no search, and records
// how that went. The error is an ErrModel if the prior is too wide for training to be of use.
//
// The latents that made a data set are an exact draw from its posterior. So the share of the data
// sets in which they fall where the answer says nothing is the mass that answers miss.
func (c *Course) Measure(ctx context.Context, n *Network, class Class, count int, seed uint64, workers int, progress func(done, total int)) error {
	groups := make([][]trial, (count+perHeldOut-1)/perHeldOut)
	meter := par.NewMeter(len(groups), progress)
	if _, err := par.Do(ctx, workers, len(groups), func(_, group int) error {
		defer meter.Add(1)
		return class.HeldOut(ctx, seed, group, func(p *program.Program, truth map[string]float64) error {
			groups[group] = append(groups[group], n.try(ctx, p, truth, par.Split(seed, group*perHeldOut+len(groups[group]))))
			return ctx.Err()
		})
	}); err != nil {
		return err
	}
	var fractions []float64
	narrowing, answered, missed := make([][]float64, len(n.Latents)), 0.0, 0.0
	for _, t := range slices.Concat(groups...) {
		fractions = append(fractions, t.essFraction)
		for k, ratio := range t.narrowing {
			narrowing[k] = append(narrowing[k], ratio)
		}
		if t.answered {
			answered++
		}
		if t.missed {
			missed++
		}
	}
	r := &n.Record
	r.HeldOut, r.ESSFraction, r.MissedMass = len(fractions), median(fractions), 1
	if answered > 0 {
		r.MissedMass = missed / answered
	}
	ratios := make([]float64, len(narrowing))
	for k := range ratios {
		ratios[k] = median(narrowing[k])
	}
	return c.advise(r, ratios, answered/float64(max(len(fractions), 1)))
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return stat.Quantile(0.5, stat.Empirical, values, nil)
}

// advise sets the record's advice, given each latent's narrowing and the share of the data sets
// that were answered.
func (c *Course) advise(r *Record, narrowing []float64, answered float64) error {
	const poorESSFraction, manyDropped, fewAnswered = 0.02, 0.05, 0.5
	k := floats.MaxIdx(narrowing)
	widest := c.prior.node(k)
	switch poor := r.ESSFraction < poorESSFraction; {
	case poor && narrowing[k] > wideRatio:
		r.Advice = fmt.Sprintf("the prior is too wide for training to be of much use: %s is typically %.3g times as wide as its posterior. "+
			"Narrow it to values that could occur", widest.Describe(0), narrowing[k])
	case r.DroppedShare > manyDropped:
		r.Advice = fmt.Sprintf("%.0f%% of the simulations overflow or have an invalid parameter, so the prior is probably too wide. "+
			"Narrow it to values that could occur", 100*r.DroppedShare)
	case answered < fewAnswered:
		r.Advice = fmt.Sprintf("the network answered only %.0f%% of the held-out data sets. Train for longer, or, as the prior may be "+
			"too wide, narrow it to values that could occur", 100*answered)
	}
	if r.ESSFraction < poorESSFraction && narrowing[k] > uselessRatio {
		return widest.Pos.Errorf(fault.ErrModel, "%s", r.Advice)
	}
	return nil
}

// try answers one data set. A failure of any kind leaves it unanswered.
func (n *Network) try(ctx context.Context, p *program.Program, truth map[string]float64, seed uint64) (t trial) {
	g, err := p.Graph()
	if err != nil {
		return t
	}
	guess, err := n.Read(ctx, g)
	if err != nil {
		return t
	}
	if n.Nested {
		return guess.tryNested(ctx, g, truth, seed)
	}
	if n.Simplified {
		g, _ = left(ctx, g) // Read has made it
	}
	sampler, err := guess.Sampler(ctx, g)
	if err != nil {
		return t
	}
	sampler.Seed, sampler.Workers = seed, 1
	s, err := sampler.Sample(ctx, heldOutESS)
	if t.essFraction = sampler.FirstEfficiency; err != nil || s == nil {
		return t
	}
	t.narrowing, t.answered = guess.narrowing(g, s), s.ESS() >= heldOutESS
	if t.answered {
		logWeight, err := sampler.Mixture.WeightsAt(ctx, pointOf(g, truth))
		t.missed = err != nil || !(logWeight[0] <= s.LogTotal()+math.Log(missedWeight))
	}
	return t
}

// pointOf returns a column of one value for each of g's slots.
func pointOf(g *ir.Graph, values map[string]float64) (point [][]float64) {
	for _, name := range g.LatentNames() {
		point = append(point, []float64{values[name]})
	}
	return point
}

// narrowing returns each of the class's latents' prior scale over its sd in a sample of g's.
func (guess *Guess) narrowing(g *ir.Graph, s *adapt.Sample) []float64 {
	latents, weights := guess.network.Latents, make([]float64, s.Len())
	vec.ExpShift(weights, s.LogWeights, s.LogTotal())
	ratios := make([]float64, len(latents))
	for slot, name := range g.LatentNames() {
		k := slices.IndexFunc(latents, func(l Latent) bool { return l.Name == name })
		if _, sd := stat.PopMeanStdDev(s.Coordinates[slot], weights); sd > 0 {
			ratios[k] = guess.priorScale[k] / sd
		}
	}
	return ratios
}
