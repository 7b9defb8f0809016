package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/meta"
)

func TestSamplingMatchesEnumeration(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, meta.MarginaliserConfig{Steps: 100, Runs: 20_000}); err != nil {
		t.Fatal(err)
	}
	var got [3]float64
	_, line, _ := strings.Cut(out.String(), "by sampling")
	_, err := fmt.Sscanf(line, " flu %f bronchitis %f pneumonia %f", &got[0], &got[1], &got[2])
	for k, want := range []float64{0.3081, 0.1976, 0.9654} {
		if err != nil || math.Abs(got[k]-want) > 0.02 {
			t.Fatalf("%s should be %v (%v):\n%s", illnesses[k], want, err, &out)
		}
	}
}
