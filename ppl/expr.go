package ppl

import (
	"context"
	"sync"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/expr"
)

// ErrNotFirstOrder means that an Expr cannot be compiled to a Program. The error
// says what stands in the way, and where.
var ErrNotFirstOrder = expr.ErrNotFirstOrder

// Expr is a model in the higher-order language, which has recursion, closures and
// any number of random choices. It is immutable and safe to share.
type Expr expr.Code

// ParseExpr reads a model in the higher-order language, which docs/expr.md
// describes.
func ParseExpr(src string, opts ...Option) (*Expr, error) {
	s, src, err := readSource(src, opts)
	if err != nil {
		return nil, err
	}
	code, err := expr.Compile(src, s.procs, s.limits)
	return (*Expr)(code), err
}

var machines = sync.Pool{New: func() any { return new(expr.Machine) }}

// Run runs the model once. It ends by recording the run's value as "result", or
// as "result[0]", "result[1]" and so on for a vector.
func (e *Expr) Run(ctx context.Context, h Handler) (err error) {
	defer fault.Recover(&err)
	code := (*expr.Code)(e)
	if err := code.Usable(); err != nil {
		return err
	}
	m := machines.Get().(*expr.Machine)
	defer func() {
		// A pooled machine would keep a large run's values alive.
		if m.Allocated() < 1<<20 {
			machines.Put(m)
		}
	}()
	m.Start(code)
	var event expr.Event
	for err == nil {
		if err = ctx.Err(); err != nil {
			break
		}
		if err = m.Next(ctx, &event); err != nil {
			break
		}
		switch site := (Site{event.Label, event.Visit}); {
		case event.Kind == expr.Sample && h.Sample == nil:
			err = errNoSample()
		case event.Kind == expr.Sample:
			var x float64
			x, err = h.Sample(site, Dist(event.Dist))
			m.Answer(x)
		case event.Kind == expr.Observe && h.Observe != nil:
			err = h.Observe(site, Dist(event.Dist), event.Value)
		case event.Kind == expr.Factor && h.Factor != nil:
			err = h.Factor(site, event.Value)
		case event.Kind == expr.Done && h.Record != nil:
			return m.Results(ctx, h.Record)
		case event.Kind == expr.Done:
			return nil
		}
	}
	return err
}

func errNoSample() error { return fault.Errorf(ErrModel, "the handler has no Sample function") }

// Program compiles a first-order model to a Program with the same posterior and
// evidence, which has gradients and the column engine. Functions are inlined and
// loops unrolled, so their bounds must not depend on a draw. Otherwise the error
// is an ErrNotFirstOrder.
//
// Its draws have the variables that the Expr's would have. In its own text and in
// Latents, "_" stands for any character that a Program's names cannot have, so
// "z#1" is "z_1", and names that start with "_" belong to the translation.
func (e *Expr) Program() (*Program, error) {
	return wrapProgram((*expr.Code)(e).Unroll(context.Background()))
}
