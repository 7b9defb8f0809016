package infer_test

import (
	"bytes"
	"errors"
	"math"
	"os"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/network/refine"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// bent is a curved ridge in which the mean of x is 0, its sd 1, and the mean of y is 1.
const bent = `
x ~ normal(0, 1); y ~ flat(); z ~ flat()
factor(logpdf(logistic(x * x, 0.05), y) + logpdf(logistic(x * y / 4, 0.1), z))`

// twoRidges has mirrored bent ridges around s = -4 and s = 4, of which the second has four fifths of the mass.
const twoRidges = `
x ~ normal(0, 1); y ~ flat(); s ~ normal(0, 10)
factor(logpdf(logistic(x * x, 0.05), y) + logpdf(mixture([0.2, 0.8], [normal(-4, 0.2), normal(4, 0.2)]), s))`

// refined returns the answer to a text, and the number of refits by the refiner.
func refined(t *testing.T, text string, cfg infer.Config) (result *infer.Result, refits int) {
	t.Helper()
	p, err := ppl.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	result, err = infer.Posterior(t.Context(), p, cfg)
	if err != nil {
		t.Fatal(err)
	}
	for _, a := range result.Attempts {
		refits += a.Refined
	}
	return result, refits
}

func wantMean(t *testing.T, result *infer.Result, name string, want float64) {
	t.Helper()
	v, err := result.Draws.Var(name)
	if err != nil || !(math.Abs(v.Mean()-want) < 0.15*v.SD()) {
		t.Errorf("the mean of %s is %v by %s, want %v: %v", name, v.Mean(), result.Method, want, err)
	}
}

func TestRefinerIsUsedUnlessItIsTheZeroValue(t *testing.T) {
	for _, refiner := range []*infer.Refiner{nil, new(infer.Refiner)} {
		result, refits := refined(t, bent, infer.Config{Refiner: refiner})
		if (refits > 0) != (refiner == nil) {
			t.Errorf("the refiner %p made %d refits", refiner, refits)
		}
		wantMean(t, result, "x", 0)
		wantMean(t, result, "y", 1)
	}
}

func TestNoRefinerCanLoseAMode(t *testing.T) {
	// The first shrinks every component, and the second moves each away from its mass.
	shrinking, contrary := refine.Constant([13]float32{10: -4}), refine.Constant([13]float32{2: -4})
	for _, n := range []*refine.Network{nil, shrinking, contrary} {
		result, refits := refined(t, twoRidges, infer.Config{Refiner: (*infer.Refiner)(n), MinESS: 600})
		if refits == 0 {
			t.Error("the refiner was not used")
		}
		wantMean(t, result, "s", 2.4)
		wantMean(t, result, "y", 1)
	}
}

func TestShippedRefinerIsAVersion1File(t *testing.T) {
	file, err := os.ReadFile("refiner.weights")
	if err != nil {
		t.Fatal(err)
	}
	var written bytes.Buffer
	if _, err := infer.DefaultRefiner().WriteTo(&written); err != nil || !bytes.Equal(written.Bytes(), file) {
		t.Errorf("the network does not write the file that it came from: %v", err)
	}
	if _, err := infer.LoadSweep(&written); !errors.Is(err, nn.ErrFormat) {
		t.Errorf("loading it as another kind gives %v", err)
	}
	if _, err := new(infer.Refiner).WriteTo(&written); err == nil {
		t.Error("no network was written as one")
	}
}
