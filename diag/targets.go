package diag

import (
	"context"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// Tempered returns targets for Annealed: the model with its likelihood raised to
// each of the powers, which are between 0 and 1, and then the model itself.
func Tempered(model ppl.Model, powers ...float64) []ppl.Model {
	var targets []ppl.Model
	for _, power := range powers {
		if !(power >= 0 && power <= 1) {
			return []ppl.Model{brokenModel{errors.Errorf("a power is %v, and must be between 0 and 1", power)}}
		}
		targets = append(targets, temperedModel{model, power})
	}
	return append(targets, model)
}

// Incremental returns targets for Annealed that add one observation at a time: the
// model up to its first observation or factor, up to its second, and so on. Target
// number observations is the whole model, whatever that holds. Each has only the
// choices that come before its last observation, so the state grows with the data.
func Incremental(model ppl.Model, observations int) []ppl.Model {
	if most := (limit.Set{}).OrDefault().Commands; observations < 1 || observations > most {
		return []ppl.Model{brokenModel{errors.Errorf("there are %d observations, and there must be from 1 to %d",
			observations, most)}}
	}
	targets := slices.Repeat([]ppl.Model{model}, observations)
	for t := range observations - 1 {
		targets[t] = partialModel{model, t + 1}
	}
	return targets
}

// brokenModel carries a bad argument to the call that can report it.
type brokenModel struct{ err error }

func (m brokenModel) Run(context.Context, ppl.Handler) error { return m.err }

// runInner runs the model that a target is made of.
func runInner(ctx context.Context, model ppl.Model, h ppl.Handler) (err error) {
	defer fault.Recover(&err)
	if model == nil {
		return fault.Errorf(fault.ErrModel, "the model is nil")
	}
	return model.Run(ctx, h)
}

type temperedModel struct {
	model ppl.Model
	power float64
}

// Run reports each observation as a factor.
func (m temperedModel) Run(ctx context.Context, h ppl.Handler) error {
	tempered := ppl.Handler{Sample: h.Sample, Record: h.Record}
	if factor := h.Factor; factor != nil && m.power > 0 {
		tempered.Factor = func(site ppl.Site, logWeight float64) error { return factor(site, m.power*logWeight) }
		tempered.Observe = func(site ppl.Site, d ppl.Dist, x float64) error { return factor(site, m.power*d.LogProb(x)) }
	}
	return runInner(ctx, m.model, tempered)
}

type partialModel struct {
	model        ppl.Model
	observations int
}

var errObservedEnough = errors.New("the target has no more observations")

func (m partialModel) Run(ctx context.Context, h ppl.Handler) error {
	left := m.observations
	count := func(err error) error {
		if err != nil {
			return err
		}
		left--
		if left == 0 {
			return errObservedEnough
		}
		return nil
	}
	partial := h
	partial.Observe = func(site ppl.Site, d ppl.Dist, x float64) (err error) {
		if h.Observe != nil {
			err = h.Observe(site, d, x)
		}
		return count(err)
	}
	partial.Factor = func(site ppl.Site, logWeight float64) (err error) {
		if h.Factor != nil {
			err = h.Factor(site, logWeight)
		}
		return count(err)
	}
	// A target may wrap another, and catches only its own stop.
	if err := runInner(ctx, m.model, partial); left > 0 || !errors.Is(err, errObservedEnough) {
		return err
	}
	return nil
}
