package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/meta"
)

func TestBothSamplersAgreeWithTheExactAnswer(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, meta.WhiteBoxConfig{Programs: 600, Validation: 50, Steps: 600, Batch: 32, ReferenceSamples: 2048}); err != nil {
		t.Fatal(err)
	}
	var ess [2]float64
	for k, method := range []string{"IS-pred", "IS-prior"} {
		_, row, _ := strings.Cut(out.String(), method)
		var z1, sd1, z2, sd2, logZ float64
		if _, err := fmt.Sscanf(row, "%f ± %f %f ± %f %f %f", &z1, &sd1, &z2, &sd2, &logZ, &ess[k]); err != nil {
			t.Fatalf("%v in\n%s", err, &out)
		}
		slack := 0.01 + 5/math.Sqrt(ess[k])
		if math.Abs(z1-45.619664) > 7.65*slack || math.Abs(z2-52.331215) > 3.68*slack || math.Abs(logZ+9.748643) > slack {
			t.Errorf("%s is wrong:\n%s", method, &out)
		}
	}
	if ess[0] < 3*ess[1] {
		t.Errorf("the learned proposal is little better than the prior:\n%s", &out)
	}
}
