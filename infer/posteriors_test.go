package infer_test

import (
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
)

const oneReading = "data y; x ~ normal(0, 1); obs(studentt(1e6, x, 1), y)"

// readings yields so many data sets, of which the fourth is bad, in one map. It counts them.
func readings(count int, read *int) func(func(ppl.Data) bool) {
	return func(yield func(ppl.Data) bool) {
		data := ppl.Data{}
		for *read = 0; *read < count; *read++ {
			if data["y"] = float64(*read % 5); *read == 3 {
				data["y"] = "three"
			}
			if !yield(data) {
				return
			}
		}
	}
}

func TestPosteriorsAnswersEachInOrderForAnyWorkers(t *testing.T) {
	var first []float64
	for _, workers := range []int{1, 3} {
		var means []float64
		for result, err := range infer.Posteriors(t.Context(), parse(t, oneReading), readings(12, new(int)), infer.Config{Workers: workers}) {
			i := len(means)
			if means = append(means, 0); i == 3 && errors.Is(err, ppl.ErrData) {
				continue
			} else if err != nil || i == 3 {
				t.Fatalf("data set %d: %v", i, err)
			}
			x, _ := result.Draws.Var("x")
			if means[i] = x.Mean(); math.Abs(means[i]-float64(i%5)/2) > 0.12 {
				t.Errorf("data set %d has mean %v", i, means[i])
			}
		}
		if len(means) != 12 || means[0] == means[5] || first != nil && !slices.Equal(first, means) {
			t.Errorf("%d workers give %v, after %v", workers, means, first)
		}
		first = means
	}
}

func TestLeavingPosteriorsStopsAnEndlessStream(t *testing.T) {
	before, read, seen := runtime.NumGoroutine(), 0, 0
	for range infer.Posteriors(t.Context(), parse(t, oneReading), readings(math.MaxInt, &read), infer.Config{Workers: 2}) {
		if seen++; seen == 5 {
			break
		}
	}
	// A goroutine is counted for a moment after it has said that it is done.
	for wait := 0; wait < 100 && runtime.NumGoroutine() > before; wait++ {
		time.Sleep(10 * time.Millisecond)
	}
	if after := runtime.NumGoroutine(); read > 50 || after > before {
		t.Errorf("%d data sets were read, and %d goroutines are left of %d", read, after, before)
	}
}

func TestPosteriorsEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range infer.Posteriors(ctx, parse(t, oneReading), readings(math.MaxInt, new(int)), infer.Config{}) {
		cancel()
	}
	if !errors.Is(last, context.Canceled) {
		t.Errorf("the last error is %v", last)
	}
}

func TestASlowDataSetDoesNotEndTheStream(t *testing.T) {
	// Every evaluation sleeps for as many milliseconds as the data say.
	slow := ppl.WithBinary("slow", func(x, wait float64) float64 { time.Sleep(time.Duration(wait) * time.Millisecond); return x }, nil)
	model := parse(t, "data wait; x ~ gamma(2, 1); obs(cauchy(slow(x, wait), 1), 1)", slow)
	var errs []error
	sets := slices.Values([]ppl.Data{{"wait": 0}, {"wait": 3}, {"wait": 0}})
	for _, err := range infer.Posteriors(t.Context(), model, sets, infer.Config{TimeLimit: time.Second, Workers: 1}) {
		errs = append(errs, err)
	}
	if len(errs) != 3 || errs[0] != nil || !errors.Is(errs[1], context.DeadlineExceeded) || errs[2] != nil {
		t.Errorf("the errors are %v", errs)
	}
}

func TestPosteriorsReportsAFaultyStream(t *testing.T) {
	panics := func(yield func(ppl.Data) bool) { yield(ppl.Data{"y": 1}); panic("oops") }
	var errs []error
	for _, stream := range []func(func(ppl.Data) bool){panics, nil} {
		for _, err := range infer.Posteriors(t.Context(), parse(t, oneReading), stream, infer.Config{}) {
			errs = append(errs, err)
		}
	}
	if len(errs) != 3 || errs[0] != nil || !errors.Is(errs[1], ppl.ErrPanic) || errs[2] == nil {
		t.Errorf("the errors are %v", errs)
	}
}
