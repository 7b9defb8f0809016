package infer_test

import (
	"math"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
)

// The program has six modes that differ only in their labels, so to miss one lowers the log evidence by log(6/5) = 0.18.
func TestPosteriorFindsEveryMirrorImage(t *testing.T) {
	p, err := gen.Realistic().Sample(par.Rand(1, 538))
	if err != nil {
		t.Fatal(err)
	}
	least, greatest := math.Inf(1), math.Inf(-1)
	for seed := uint64(1612); seed < 1620; seed++ {
		result, err := infer.Posterior(t.Context(), p, infer.Config{Seed: seed})
		if err != nil {
			t.Fatal(err)
		}
		logEvidence, _ := result.LogEvidence()
		t.Log(seed, logEvidence, result.Attempts)
		least, greatest = min(least, logEvidence), max(greatest, logEvidence)
	}
	if greatest-least > 0.12 {
		t.Errorf("the log evidence is from %v to %v", least, greatest)
	}
}
