package ppl

import (
	"io/fs"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/datafile"
	"github.com/metappl/metappl/internal/running/proc"
)

// Option changes how a model or a data file is read.
type Option func(*settings)

type settings struct {
	includes fs.FS
	procs    proc.Table
	limits   limit.Set
	file     datafile.Options
	err      error
}

// configure applies opts and fills in the default limits.
func configure(opts []Option) (settings, error) {
	var s settings
	for _, opt := range opts {
		if opt != nil {
			opt(&s)
		}
	}
	s.limits = s.limits.OrDefault()
	return s, s.err
}

// Limits caps the size of a model and its data. A zero field keeps its default.
type Limits struct {
	// SourceBytes caps model text. The default is 16 MiB.
	SourceBytes int
	// Depth caps the nesting of expressions and loops. The default is 1,000.
	Depth int
	// Commands caps a Program's commands after unrolling, a plate's counting
	// once. The default is 5 million. All plates together may hold 50 times
	// as many values.
	Commands int
	// DataBytes caps a data file. The default is 256 MiB.
	DataBytes int
	// Steps caps one run of an Expr, or of a Stan program. The default is 100 million.
	Steps int
}

// WithLimits replaces the default limits.
func WithLimits(l Limits) Option {
	return func(s *settings) { s.limits = limit.Set(l) }
}

// WithUnary lets the model call f by name. f must be pure and safe for
// concurrent use. If derivative is nil, gradients use central differences.
func WithUnary(name string, f, derivative func(x float64) float64) Option {
	var partials func(a, b float64) (da, db float64)
	if derivative != nil {
		partials = func(a, _ float64) (da, db float64) { return derivative(a), 0 }
	}
	return withProc(proc.New(name, 1, func(a, _ float64) float64 { return f(a) }, partials), f == nil)
}

// WithBinary is WithUnary for a procedure of two arguments.
func WithBinary(name string, f func(x, y float64) float64, partials func(x, y float64) (dx, dy float64)) Option {
	return withProc(proc.New(name, 2, f, partials), f == nil)
}

func withProc(p *proc.Proc, missing bool) Option {
	return func(s *settings) {
		switch {
		case missing:
			s.err = fault.Errorf(ErrModel, "procedure %s is nil", p.Name)
		case s.procs.Taken(p.Name):
			// Networks know procedures by name, so the names that released ones know have one meaning.
			s.err = fault.Errorf(ErrModel, "there is already a procedure named %s", p.Name)
		case s.procs == nil:
			s.procs = proc.Table{p.Name: p}
		default:
			s.procs[p.Name] = p
		}
	}
}
