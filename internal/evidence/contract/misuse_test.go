package contract

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// hostile panics in every method.
type hostile struct{}

func (hostile) Read([]byte) (int, error)                { panic("on purpose") }
func (hostile) Write([]byte) (int, error)               { panic("on purpose") }
func (hostile) Run(context.Context, ppl.Handler) error  { panic("on purpose") }
func (hostile) Sample(*rand.Rand) (*ppl.Program, error) { panic("on purpose") }
func (hostile) Propose(ppl.Site, ppl.Dist, sampler.History) sampler.Distribution {
	panic("on purpose")
}
func (hostile) Draw(context.Context, *rand.Rand) (map[string]float64, error) { panic("on purpose") }

// ownPanic reports whether err comes of a panic that no callback raised.
func ownPanic(err error) bool {
	return errors.Is(err, ppl.ErrPanic) && !strings.Contains(err.Error(), "on purpose")
}

// arguments holds what to pass for each type: a good value, then bad ones.
type arguments map[reflect.Type][]reflect.Value

func offer[T any](a arguments, values ...T) {
	for i := range values {
		a[reflect.TypeFor[T]()] = append(a[reflect.TypeFor[T]()], reflect.ValueOf(&values[i]).Elem())
	}
}

func newArguments(t *testing.T) arguments {
	ctx, a, program := t.Context(), arguments{}, newProgram()
	draws, unbound := newDraws(program), must(ppl.Parse(plateText))
	fitted := must(sampler.Fit(ctx, program, sampler.FitConfig{}))
	variational := must(sampler.BBVI(ctx, program, sampler.BBVIConfig{Steps: 2}))
	broken := must(ppl.Parse("a ~ N(0, 4); b ~ N(a, 1); c := f(b); obs(N(c, 1), 0.5)",
		ppl.WithUnary("f", func(float64) float64 { panic("on purpose") }, nil)))
	noProgram := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return nil, nil })
	brokenClass := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return broken, nil })
	offer(a, ctx)
	offer(a, "a", "")
	offer(a, 2, 0, -1, math.MaxInt)
	offer(a, 0.5, math.NaN(), math.Inf(1))
	offer(a, []string{"a", "b"}, nil)
	offer(a, map[string]float64{"a": 0, "b": 1}, nil, map[string]float64{"a": math.NaN(), "b": math.Inf(1)})
	offer(a, newRand(), nil)
	offer[io.Reader](a, strings.NewReader(""), nil, hostile{})
	offer[io.Writer](a, io.Discard, nil, hostile{})
	offer(a, program, nil, new(ppl.Program), unbound, broken)
	offer(a, must(ppl.ParseExpr(exprText)), nil, new(ppl.Expr))
	offer(a, ppl.Func(goModel), nil)
	offer[ppl.Model](a, program, nil, (*ppl.Program)(nil), new(ppl.Program), (*ppl.Expr)(nil),
		new(ppl.Expr), ppl.Func(nil), unbound, broken, hostile{})
	offer(a, ppl.Handler{Sample: func(ppl.Site, ppl.Dist) (float64, error) { return 0, nil }}, ppl.Handler{},
		ppl.Handler{Sample: func(ppl.Site, ppl.Dist) (float64, error) { panic("on purpose") }})
	offer(a, ppl.Normal(0, 1), ppl.Dist{}, ppl.Categorical())
	offer(a, ppl.Site{Label: "a"}, ppl.Site{Visit: -1})
	offer(a, ppl.Var("x"), ppl.Term{})
	offer(a, new(ppl.Builder), nil)
	offer(a, func(ppl.Term) {}, nil, func(ppl.Term) { panic("on purpose") })
	offer(a, func(i ppl.Term) ppl.Term { return i }, nil, func(ppl.Term) ppl.Term { panic("on purpose") })
	offer(a, newClass(), nil, gen.Class(gen.ClassFunc(nil)), gen.Class(noProgram), gen.Class(brokenClass), gen.Class(hostile{}))
	offer(a, newClass().(gen.ClassFunc), nil, hostile{}.Sample)
	offer(a, draws, nil, new(sampler.Draws))
	offer(a, must(draws.Var("a")), sampler.Variable{})
	offer(a, fitted, nil, new(sampler.Fitted))
	offer(a, must(sampler.NewDensity(program)), nil, new(sampler.Density))
	offer(a, variational, nil, new(sampler.Variational))
	offer(a, sampler.ProposalMap(func(_ string, prior ppl.Dist) ppl.Dist { return prior }), nil)
	offer[sampler.Proposal](a, nil, (*sampler.Fitted)(nil), new(sampler.Fitted), (*sampler.Variational)(nil),
		new(sampler.Variational), sampler.ProposalMap(nil), hostile{})
	offer(a, diag.SIR(program, nil, 2), nil)
	offer(a, diag.FromDraws(draws), nil, diag.Reference(hostile{}))
	offer(a, diag.Target{Model: program}, diag.Target{}, diag.Target{Model: hostile{}})
	offer(a, weighting, nil, func(context.Context, *ppl.Program, uint64) (*sampler.Draws, error) { return nil, nil })
	offer(a, networks["WhiteBox"].fresh().(*infer.WhiteBox), nil, new(infer.WhiteBox))
	offer(a, networks["Sweep"].fresh().(*infer.Sweep), nil, new(infer.Sweep))
	offer(a, networks["Refiner"].fresh().(*infer.Refiner), nil, new(infer.Refiner))
	offer(a, networks["Masked"].fresh().(*infer.Masked), nil, new(infer.Masked))
	offer(a, networks["Marginaliser"].fresh().(*infer.Marginaliser), nil, new(infer.Marginaliser))
	offer(a, networks["Estimator"].fresh().(*infer.Estimator), nil, new(infer.Estimator))
	offer(a, must(newSimulator().Simulate(ctx, gen.SimulateConfig{Runs: 3})), nil, new(gen.Simulations))
	offer(a, simulated, nil)
	offer[infer.Network](a, nil, (*infer.WhiteBox)(nil), new(infer.Sweep), (*infer.Masked)(nil))
	offer(a, new(infer.Result))
	return a
}

// prober calls functions with one bad argument at a time, and then the methods of
// what they return.
type prober struct {
	*testing.T
	arguments
}

// of returns the values for a type, or its zero value.
func (a arguments) of(t reflect.Type) []reflect.Value {
	if a[t] == nil {
		return []reflect.Value{reflect.Zero(t)}
	}
	return a[t]
}

func (p prober) function(name string, f reflect.Value, depth int) {
	types := slices.Collect(f.Type().Ins())
	good := make([]reflect.Value, len(types))
	for i := range types {
		if f.Type().IsVariadic() && i == len(types)-1 {
			types[i] = types[i].Elem()
		}
		good[i] = p.of(types[i])[0]
	}
	p.call(name, f, good, depth)
	for i := range types {
		if depth == 0 && types[i] == reflect.TypeFor[*rand.Rand]() {
			continue // interfaces take a generator, like a context, on trust
		}
		for k, bad := range p.of(types[i])[1:] {
			p.call(fmt.Sprintf("%s with %v number %d", name, types[i], k+1), f, slices.Replace(slices.Clone(good), i, i+1, bad), depth)
		}
	}
}

func (p prober) call(name string, f reflect.Value, in []reflect.Value, depth int) {
	defer func() {
		if r := recover(); r != nil {
			p.Errorf("%s panics: %v", name, r)
		}
	}()
	for _, out := range f.Call(in) {
		err, _ := out.Interface().(error)
		if ownPanic(err) {
			p.Errorf("%s recovers from a panic of its own: %v", name, err)
		}
		// These put off their errors until they are used.
		if err == nil && depth > 0 && out.Kind() == reflect.Interface && !out.IsNil() {
			p.methods(name, out, depth-1)
		}
	}
}

func (p prober) methods(name string, receiver reflect.Value, depth int) {
	for method, f := range receiver.Methods() {
		p.function(name+": "+method.Name, f, depth)
	}
}

func TestMethodsSurviveMisuse(t *testing.T) {
	t.Chdir(t.TempDir()) // for Save
	p := prober{t, newArguments(t)}
	for _, zero := range []any{diag.Report{}, diag.Summary{}, diag.CrossValidation{}, diag.Calibration{},
		diag.Divergence{}, diag.Profile{}, infer.Marginal{}, sampler.History{}} {
		p.arguments[reflect.TypeOf(zero)] = p.of(reflect.TypeOf(zero))
	}
	for typ, values := range p.arguments {
		if typ.Kind() == reflect.Interface || typ == reflect.TypeFor[*rand.Rand]() {
			continue
		}
		for k, receiver := range values {
			p.methods(fmt.Sprintf("%v number %d", typ, k), receiver, 1)
		}
	}
}

func TestFunctionsSurviveMisuse(t *testing.T) {
	p := prober{t, newArguments(t)}
	annealed := func(model ppl.Model, q sampler.Proposal, power float64, observations int, k diag.Kernel) diag.Inference {
		return diag.Annealed(append(diag.Tempered(model, power), diag.Incremental(model, observations)...), q, 1, k)
	}
	offer(p.arguments, diag.RandomWalk(1), nil)
	for _, f := range []any{
		ppl.Parse, ppl.ParseExpr, ppl.ReadCSV, ppl.ReadJSON, ppl.Num, ppl.Var, ppl.Call, ppl.List, ppl.If, ppl.Sum,
		gen.Gauss, gen.Ext1, gen.Ext2, gen.Mulmod, gen.Structures, gen.Mixture, gen.Augmented, gen.Template,
		sampler.NewDraws, sampler.Merge, sampler.ReadCSV, sampler.NewDensity,
		diag.Check, diag.PSIS, diag.KolmogorovSmirnov, diag.Exact, diag.FromDraws,
		diag.FromInference, diag.SIR, diag.Assessable, diag.ParticleFilter,
		annealed, diag.RandomWalk, diag.Gibbs, diag.BlockGibbs, diag.Resimulation, diag.BlockResimulation,
		infer.LoadWhiteBox, infer.LoadSweep, infer.LoadMasked, infer.LoadMarginaliser, infer.LoadEstimator, infer.LoadRefiner,
	} {
		p.function(runtime.FuncForPC(reflect.ValueOf(f).Pointer()).Name(), reflect.ValueOf(f), 1)
	}
}
