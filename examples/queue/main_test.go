package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/meta"
)

func TestRun(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, meta.SimulatorConfig{Simulations: 1500, Steps: 20}); err != nil {
		t.Fatal(err)
	}
	// Each answer must be at most half as wide as its prior, and near the truth.
	for name, c := range map[string]struct{ truth, priorSD float64 }{"service": {2, 1}, "load": {0.75, 0.63}} {
		var mean, sd float64
		_, answer, _ := strings.Cut(out.String(), "\n"+name+" = ")
		if _, err := fmt.Sscanf(answer, "%f ± %f", &mean, &sd); err != nil || math.Abs(mean-c.truth) > 3*sd || sd > c.priorSD/2 {
			t.Errorf("%s is off in:\n%s", name, &out)
		}
	}
}
