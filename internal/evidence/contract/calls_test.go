package contract

import (
	"context"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// call is a function that takes a context, then args, then a config.
type call struct {
	name     string
	function any
	args     []any
	config   any
}

// fields holds new values for some fields of a config.
type fields map[string]any

func longCalls() []call {
	program, plate, class := newProgram(), newPlate(), newClass()
	expr, recursive := must(ppl.ParseExpr(exprText)), must(ppl.ParseExpr(recursiveText))
	posterior, reference := newDraws(plate), diag.FromDraws(newDraws(program))
	sir := func(particles int) diag.Inference { return diag.SIR(program, nil, particles) }
	// The column engine takes a second worker only for this much work.
	wide := must(plate.Bind(ppl.Data{"y": make([]float64, 40)}))
	// Fit reports progress only if its first proposal is poor.
	skewed := must(ppl.Parse("a ~ N(0, 4); b ~ N(a * a, 0.1); obs(N(b, 4), 0)"))
	on := func(args ...any) []any { return args }
	return []call{
		{"Importance of a Program", sampler.Importance, on(wide), sampler.ImportanceConfig{Samples: 1800}},
		{"Importance of a Func", sampler.Importance, on(ppl.Func(goModel)), sampler.ImportanceConfig{Samples: 1000}},
		{"SMC of a Program", sampler.SMC, on(plate), sampler.SMCConfig{Particles: 2500}},
		{"SMC of an Expr", sampler.SMC, on(expr), sampler.SMCConfig{Particles: 500}},
		{"MH", sampler.MH, on(recursive), sampler.MHConfig{Samples: 200, Warmup: 100}},
		{"independent MH", sampler.MH, on(program), sampler.MHConfig{Samples: 300, Warmup: 10, Kernel: sampler.Independent}},
		{"NUTS", sampler.NUTS, on(plate), sampler.NUTSConfig{Samples: 20, Warmup: 30}},
		{"BBVI of a Program", sampler.BBVI, on(program), sampler.BBVIConfig{Steps: 10}},
		{"BBVI of a Func", sampler.BBVI, on(ppl.Func(goModel)), sampler.BBVIConfig{Steps: 10, Samples: 100}},
		{"Fit", sampler.Fit, on(skewed), sampler.FitConfig{}},
		{"LAIS", sampler.LAIS, on(program), sampler.LAISConfig{Samples: 1500, Chains: 3, Steps: 20}},
		{"Tempered", sampler.Tempered, on(plate), sampler.TemperedConfig{Particles: 600, Sweeps: 1}},
		{"PriorPredictive", sampler.PriorPredictive, on(plate), sampler.PredictiveConfig{Samples: 1500}},
		{"Predictive", sampler.Predictive, on(wide, posterior), sampler.PredictiveConfig{}},
		{"LogLikelihood", sampler.LogLikelihood, on(plate, posterior), sampler.PredictiveConfig{}},
		{"LOO", diag.LOO, on(plate, posterior), diag.LOOConfig{}},
		{"Calibrate", diag.Calibrate, on(class, weighting), diag.CalibrationConfig{Runs: 20}},
		{"Subjective", diag.Subjective, on(sir(4), reference), diag.SubjectiveConfig{Runs: 20}},
		{"SubjectiveProfile", diag.SubjectiveProfile, on([]int{1, 4}, sir, reference), diag.SubjectiveConfig{Runs: 20}},
		{"Posterior of a Program", infer.Posterior, on(plate), infer.Config{MinESS: 100}},
		{"Posterior of an Expr", infer.Posterior, on(recursive), infer.Config{MinESS: 100}},
		{"TrainWhiteBox", meta.TrainWhiteBox, on(class), whiteBoxConfig},
		{"TrainSweep", meta.TrainSweep, on(class), sweepConfig},
		{"TrainMasked", meta.TrainMasked, on(class), maskedConfig},
		{"TrainMarginaliser", meta.TrainMarginaliser, on(program), marginaliserConfig},
		{"FineTune", meta.FineTune, on(networks["Masked"].fresh(), program), meta.FineTuneConfig{Steps: 4}},
		{"Simulate", newSimulator().Simulate, nil, gen.SimulateConfig{Runs: 50}},
		{"TrainSimulator", meta.TrainSimulator, on(newSimulator()), simulatorConfig},
		{"Sample", networks["Estimator"].fresh().(*infer.Estimator).Sample, on(simulated), infer.SampleConfig{Samples: 800}},
		{"ClassifierTest", diag.ClassifierTest, on(newDraws(program), newDraws(program)),
			diag.ClassifierConfig{Names: []string{"a"}, Samples: 20}},
	}
}

// run makes the call with a changed config. A func() serves as any Progress.
func (c call) run(ctx context.Context, changes fields) (result any, err error) {
	config := reflect.New(reflect.TypeOf(c.config)).Elem()
	config.Set(reflect.ValueOf(c.config))
	for name, value := range changes {
		field := config.FieldByName(name)
		if f, ok := value.(func()); ok {
			field.Set(reflect.MakeFunc(field.Type(), func([]reflect.Value) []reflect.Value { f(); return nil }))
		} else {
			field.Set(reflect.ValueOf(value).Convert(field.Type()))
		}
	}
	in := []reflect.Value{reflect.ValueOf(ctx)}
	for _, arg := range c.args {
		value, ok := arg.(reflect.Value)
		if !ok {
			value = reflect.ValueOf(arg)
		}
		in = append(in, value)
	}
	out := reflect.ValueOf(c.function).Call(append(in, config))
	err, _ = out[1].Interface().(error)
	return out[0].Interface(), err
}

// eachLongCall runs a subtest for each call, and fails it if goroutines remain.
func eachLongCall(t *testing.T, test func(*testing.T, call)) {
	for _, c := range longCalls() {
		t.Run(c.name, func(t *testing.T) {
			before := runtime.NumGoroutine()
			test(t, c)
			// A goroutine that has been waited for takes a moment to go.
			for wait := time.Microsecond; runtime.NumGoroutine() > before; wait *= 2 {
				if wait > 5*time.Second {
					t.Fatalf("%d goroutines remain", runtime.NumGoroutine()-before)
				}
				time.Sleep(wait)
			}
		})
	}
}

func TestResultsIgnoreWorkers(t *testing.T) {
	eachLongCall(t, func(t *testing.T, c call) {
		var want string
		for _, workers := range []int{1, 2, 7} {
			result, err := c.run(t.Context(), fields{"Workers": workers, "Seed": 3})
			if err != nil {
				t.Fatal(err)
			}
			if got := describe(result); workers == 1 {
				want = got
			} else if got != want {
				t.Errorf("%d workers give another result than 1", workers)
			}
		}
	})
}

func TestCancelledBeforeTheCall(t *testing.T) {
	eachLongCall(t, func(t *testing.T, c call) {
		ctx, cancel := context.WithDeadline(t.Context(), time.Time{})
		defer cancel()
		if _, err := c.run(ctx, fields{"Workers": 7}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

// A call may miss a cancellation that comes as it ends, but then its result is whole.
func TestCancelledDuringTheCall(t *testing.T) {
	eachLongCall(t, func(t *testing.T, c call) {
		counter := newCountdown(t, math.MaxInt64)
		want := describe(must(c.run(counter, fields{"Workers": 1})))
		looks := math.MaxInt64 - counter.left.Load()
		for sixth := range int64(6) {
			result, err := c.run(newCountdown(t, looks*sixth/6), fields{"Workers": 1 + 2*(sixth%2)})
			if !errors.Is(err, context.Canceled) && (err != nil || sixth < 2 || describe(result) != want) {
				t.Errorf("after %d of %d looks at the context: got %v", looks*sixth/6, looks, err)
			}
		}
	})
}

func TestPanicInProgress(t *testing.T) {
	eachLongCall(t, func(t *testing.T, c call) {
		_, err := c.run(t.Context(), fields{"Workers": 7, "Progress": func() { panic("on purpose") }})
		if !errors.Is(err, ppl.ErrPanic) || !strings.Contains(err.Error(), "on purpose") {
			t.Errorf("got %v", err)
		}
	})
}

// A setting may be refused, ignored or take for ever, but must not bring the
// call to a panic or to take much memory.
func TestExtremeSettings(t *testing.T) {
	extremes := map[reflect.Kind][]any{
		reflect.Int:     {-1, math.MinInt, math.MaxInt >> 24, math.MaxInt},
		reflect.Float64: {math.NaN(), math.Inf(-1), math.MaxFloat64},
	}
	// Workers that is not positive means all cores. Only PriorPredictive has Samples.
	lenient := map[string]bool{"Predictive.Samples": true, "LogLikelihood.Samples": true}
	eachLongCall(t, func(t *testing.T, c call) {
		for field := range reflect.TypeOf(c.config).Fields() {
			for _, value := range extremes[field.Type.Kind()] {
				var err error
				used := allocated(func() { _, err = c.run(newCountdown(t, 300), fields{field.Name: value}) })
				if used > 64<<20 || errors.Is(err, ppl.ErrPanic) {
					t.Errorf("%s = %v: allocated %d MiB, and got %v", field.Name, value, used>>20, err)
				}
				x := reflect.ValueOf(value).Convert(reflect.TypeFor[float64]()).Float()
				invalid := math.IsNaN(x) || x < 0 && field.Type.Kind() == reflect.Int &&
					field.Name != "Workers" && !lenient[c.name+"."+field.Name]
				if invalid && (err == nil || errors.Is(err, context.Canceled)) {
					t.Errorf("%s = %v is not refused", field.Name, value)
				}
			}
		}
	})
}

func TestDrawsOverTheMemoryLimitAreRefused(t *testing.T) {
	eachLongCall(t, func(t *testing.T, c call) {
		if _, ok := reflect.TypeOf(c.config).FieldByName("MaxMemory"); !ok || c.name == "BBVI of a Program" {
			return
		}
		_, err := c.run(t.Context(), fields{"MaxMemory": 100})
		if !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), "MaxMemory") {
			t.Errorf("got %v", err)
		}
	})
}

func TestBadArgumentsAreErrors(t *testing.T) {
	a := newArguments(t)
	eachLongCall(t, func(t *testing.T, c call) {
		for i := range c.args {
			typ := reflect.TypeOf(c.function).In(1 + i)
			values := a.of(typ)
			for k := min(1, len(values)-1); k < len(values); k++ {
				bad := c
				bad.args = slices.Replace(slices.Clone(c.args), i, i+1, any(values[k]))
				if _, err := bad.run(t.Context(), nil); err == nil || ownPanic(err) {
					t.Errorf("%v number %d: got %v", typ, k, err)
				}
			}
		}
		// A proposal or network that is no use may be passed over.
		for field := range reflect.TypeOf(c.config).Fields() {
			for k, value := range a[field.Type] {
				if field.IsExported() && field.Type.Kind() != reflect.Int && field.Type.NumMethod() > 0 && value.Interface() != nil {
					if _, err := c.run(t.Context(), fields{field.Name: value.Interface()}); ownPanic(err) {
						t.Errorf("%s number %d: got %v", field.Name, k, err)
					}
				}
			}
		}
	})
}
