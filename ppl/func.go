package ppl

import (
	"context"
	"strings"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
)

// Func is a model written as a Go function. Samplers call it many times, and from
// several goroutines at once. All its randomness must come from Sample, and it
// must have no effects other than those on r.
//
// A sampler may end a run inside any method of r, by a panic that Func.Run
// recovers. Deferred calls run as usual.
type Func func(r *Run)

// Run is one run of a Func. It is valid only during the call, and belongs to the
// goroutine that got it.
type Run struct {
	ctx     context.Context
	handler Handler
	events  int
	err     error // what ended the run, in case the Func recovers from it

	// Visits are counted in few while it has room, and then in more.
	few  [8]Site
	more map[string]int
}

// Run calls f once.
func (f Func) Run(ctx context.Context, h Handler) (err error) {
	if f == nil {
		return fault.Errorf(ErrModel, "the model is nil")
	}
	defer fault.Recover(&err)
	r := &Run{ctx: ctx, handler: h}
	f(r)
	return r.err
}

// check ends the run if it has met an error.
func (r *Run) check(err error) {
	if r.err == nil {
		r.err = err
	}
	if r.err != nil {
		fault.Throw(r.err)
	}
}

var funcLimits = limit.Set{}.OrDefault()

func (r *Run) step() {
	r.check(r.ctx.Err())
	r.events++
	if r.events > funcLimits.Steps || len(r.more) > funcLimits.Commands {
		r.check(fault.Errorf(ErrLimit, "one run passed the limit of %d steps or %d labels: it may never end",
			funcLimits.Steps, funcLimits.Commands))
	}
}

// visit returns the address of the next event with that label.
func (r *Run) visit(label string) Site {
	r.step()
	for i := range r.few {
		seen := &r.few[i]
		if seen.Visit == 0 {
			r.checkName(label)
			seen.Label = label
		}
		if seen.Label == label {
			seen.Visit++
			return Site{label, seen.Visit - 1}
		}
	}
	r.checkName(label)
	if r.more == nil {
		r.more = map[string]int{}
	}
	r.more[label]++
	return Site{label, r.more[label] - 1}
}

func (r *Run) checkName(name string) {
	if name == "" || strings.Contains(name, "#") {
		r.check(fault.Errorf(ErrModel, "%q cannot be a label or name: it is empty or contains #", name))
	}
}

// Sample returns a random choice from prior. A label may be used more than once
// in a run: the choices are then named label, label#1, label#2 and so on.
func (r *Run) Sample(label string, prior Dist) float64 {
	site := r.visit(label)
	if r.handler.Sample == nil {
		r.check(errNoSample())
	}
	x, err := r.handler.Sample(site, prior)
	r.check(err)
	return x
}

// Observe conditions the run on a draw from d having had that value.
func (r *Run) Observe(label string, d Dist, value float64) {
	if site := r.visit(label); r.handler.Observe != nil {
		r.check(r.handler.Observe(site, d, value))
	}
}

// Factor adds a term to the run's log weight.
func (r *Run) Factor(label string, logWeight float64) {
	if site := r.visit(label); r.handler.Factor != nil {
		r.check(r.handler.Factor(site, logWeight))
	}
}

// Record puts a value in the draws under that name, in place of any earlier one.
func (r *Run) Record(name string, value float64) {
	r.step()
	r.checkName(name)
	if r.handler.Record != nil {
		r.handler.Record(name, value)
	}
}
