package main

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/metappl/metappl/meta"
)

func TestTheSavedNetworkServes(t *testing.T) {
	var out strings.Builder
	path := filepath.Join(t.TempDir(), "weights")
	if err := train(t.Context(), path, meta.WhiteBoxConfig{Programs: 300, Validation: 30, Steps: 400, Batch: 32}); err != nil {
		t.Fatal(err)
	}
	if err := serve(t.Context(), &out, path); err != nil {
		t.Fatal(err)
	}
	// Given the blank, the offset is normal(1.68, sqrt(1.8)), which leaves one integral.
	var mass, first float64
	for x := -50.0; x < 150; x += 0.01 {
		miss := 44 - 1.68 - 80*math.Tanh(x/80)
		w := math.Exp(-(x-30)*(x-30)/800 - miss*miss/(2*(1.8+2.25)))
		mass, first = mass+w, first+w*x
	}
	var mean, sd, ess float64
	_, err := fmt.Sscanf(out.String(), "level %f ± %f, from %f", &mean, &sd, &ess)
	if err != nil || math.Abs(mean-first/mass) > 0.4 || ess < 2000 {
		t.Errorf("the level is %.2f, but the output is %q (%v)", first/mass, &out, err)
	}
}
