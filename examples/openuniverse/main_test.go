package main

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

// The exact answers sum over the number of aircraft and the 52 partitions of the blips.
func TestBothSamplersFindTheExactAnswers(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil || strings.Count(out.String(), "\n") != 2 {
		t.Fatal(out.String(), err)
	}
	for line := range strings.Lines(out.String()) {
		var method string
		var mean, sd, same float64
		_, err := fmt.Sscanf(line, "%s %f ± %f aircraft; the blips at 0.4 and 1.6 are of one with probability %f", &method, &mean, &sd, &same)
		if err != nil || math.Abs(mean-2.997) > 0.3 || math.Abs(same-0.763) > 0.12 {
			t.Error(line, err)
		}
	}
}
