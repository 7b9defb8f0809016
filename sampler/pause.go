package sampler

import (
	"context"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/lang/expr"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

func newPauser(model ppl.Model, particles int) (pauser, error) {
	e, ok := model.(*ppl.Expr)
	if !ok {
		return make(replays, particles), nil
	}
	code := (*expr.Code)(e)
	return &machines{code, make([]pausedMachine, particles)}, code.Usable()
}

// machines pauses an Expr by keeping its machine, which is cheap to copy.
type machines struct {
	code *expr.Code
	runs []pausedMachine
}

type pausedMachine struct {
	expr.Machine
	pending expr.Event
	started bool
}

func (all *machines) fork(to, from int) {
	all.runs[from].Fork(&all.runs[to].Machine)
	all.runs[to].pending = all.runs[from].pending
}

func (all *machines) advance(ctx context.Context, i int, p *particle, s *stream) (err error) {
	m := &all.runs[i]
	e := &m.pending
	if !m.started {
		m.Start(all.code)
		m.started, err = true, m.Next(ctx, e)
	}
	for weighed := false; err == nil && !weighed && e.Kind != expr.Done; {
		site, d := ppl.Site{Label: e.Label, Visit: e.Visit}, (*ppl.Dist)(&e.Dist)
		switch weighed = e.Kind != expr.Sample; e.Kind {
		case expr.Sample:
			var x float64
			x, err = s.sample(p, site, *d)
			m.Answer(x)
		case expr.Observe:
			err = p.weigh(e.Kind, site, d, e.Value, d.LogProb(e.Value))
		default:
			err = p.weigh(e.Kind, site, d, e.Value, e.Value)
		}
		if err == nil {
			err = m.Next(ctx, e)
		}
	}
	if err != nil {
		return unlessStopped(err)
	}
	p.next = e.Kind
	if p.next == expr.Done {
		return m.Results(ctx, p.record)
	}
	return nil
}

func (p *particle) record(name string, x float64) {
	p.records = append(p.records, trace.Record{Name: name, Value: x})
}

func unlessStopped(err error) error {
	if errors.Is(err, trace.ErrStop) {
		return nil
	}
	return err
}

// replays pauses a model that can only be run from its start, by running it again
// with the choices that it has made. To do that seldom, a particle runs well ahead
// and keeps its state at each pause. Resampling sees none of that future, so a
// survivor may keep it; its copies draw their own.
type replays []replay

type replay struct {
	pauses int        // those that have been used
	ahead  []particle // the state at each of the next
	buffer []particle
}

func (all replays) fork(to, from int) { all[to].pauses, all[to].ahead = all[from].pauses, nil }

func (all replays) advance(ctx context.Context, i int, p *particle, s *stream) error {
	r := &all[i]
	if len(r.ahead) == 0 {
		if err := r.run(ctx, *p, s); err != nil {
			return err
		}
	}
	*p, r.ahead, r.pauses = r.ahead[0], r.ahead[1:], r.pauses+1
	return nil
}

// run repeats p's past, and goes on to fill ahead.
func (r *replay) run(ctx context.Context, p particle, s *stream) error {
	// The memory of a long way ahead is bounded over the whole population.
	way := min(max(r.pauses/8, 16), max(1<<21/s.cfg.Particles, 4))
	ahead, pauses, past := r.buffer[:0], 0, make([]*choice, p.choices)
	for c, k := p.history.last, p.choices-1; c != nil; c, k = c.before, k-1 {
		past[k] = c
	}
	// meet notes the kind of event that follows a pause.
	open := false
	meet := func(kind expr.Kind) error {
		if open {
			ahead[len(ahead)-1].next, open = kind, false
			if len(ahead) == way {
				return trace.ErrStop
			}
		}
		return nil
	}
	weigh := func(kind expr.Kind, site ppl.Site, d ppl.Dist, x float64) (err error) {
		pauses++
		if pauses <= r.pauses {
			return nil
		}
		logWeight := x
		if kind == expr.Observe {
			logWeight = d.LogProb(x)
		}
		err = meet(kind)
		if err == nil {
			err = p.weigh(kind, site, &d, x, logWeight)
		}
		if err == nil {
			ahead, open, p.gain = append(ahead, p), true, 0
		}
		return err
	}
	h := ppl.Handler{
		Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
			if pauses < r.pauses {
				if len(past) == 0 || past[0].site != site {
					return 0, trace.ErrUnrepeatable()
				}
				x := past[0].value
				past = past[1:]
				return x, nil
			}
			if err := meet(expr.Sample); err != nil {
				return 0, err
			}
			return s.sample(&p, site, prior)
		},
		Observe: func(site ppl.Site, d ppl.Dist, x float64) error { return weigh(expr.Observe, site, d, x) },
		Factor:  func(site ppl.Site, logWeight float64) error { return weigh(expr.Factor, site, ppl.Dist{}, logWeight) },
	}
	var end particle
	if _, derives := s.model.(*ppl.Program); !derives {
		h.Record = end.record
	}
	switch err := s.model.Run(ctx, h); {
	case unlessStopped(err) != nil:
		return err
	case len(past) > 0 || pauses < r.pauses:
		return trace.ErrUnrepeatable()
	case p.flaw != nil:
		ahead = append(ahead, p)
	case err == nil:
		if !open {
			ahead = append(ahead, p)
		}
		last := &ahead[len(ahead)-1]
		last.next, last.records = expr.Done, end.records
	}
	r.ahead, r.buffer = ahead, ahead
	return nil
}
