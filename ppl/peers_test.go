package ppl_test

import (
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/metappl/metappl/sampler"
)

func numbersOf(t *testing.T, field string) (numbers []float64) {
	for _, word := range strings.Fields(field) {
		x, err := strconv.ParseFloat(word, 64)
		if err != nil {
			t.Fatal(err)
		}
		numbers = append(numbers, x)
	}
	return numbers
}

// testdata/peers.py describes the rows.
func TestValuesGradientsAndDrawsMatchSciPy(t *testing.T) {
	const prelude = `a ~ flat(); b ~ flat(); c ~ flat()
		fn prey(t, z, b) { return [z[0] * (b - z[1]), z[1] * (z[0] - t)] }
		fn relax(t, y, mu) { return [y[1], mu * (1 - y[0]^2) * y[1] - y[0]] }
	`
	table, err := os.ReadFile("testdata/peers.txt")
	if err != nil || len(table) == 0 {
		t.Fatal("no table", err)
	}
	for line := range strings.Lines(string(table)) {
		switch row := strings.Split(line, "\t"); row[0] {
		case "factor":
			density, err := sampler.NewDensity(mustBind(t, prelude+"factor("+row[1]+")", nil))
			if err != nil {
				t.Fatal(err)
			}
			got := make([]float64, 4)
			got[0], _ = density.LogProb([]float64{1.3, 2.1, 0.4}, got[1:])
			for k, want := range numbersOf(t, row[2]) {
				// The table's gradients are central differences.
				if tolerance := []float64{1e-8, 1e-5}[min(k, 1)]; !(math.Abs(got[k]-want) <= tolerance*(1+math.Abs(want))) {
					t.Errorf("%s: got %v, want %s", row[1], got, row[2])
					break
				}
			}
		case "draw":
			const n = 4000
			draws, err := sampler.PriorPredictive(t.Context(), mustBind(t, row[1], nil), sampler.PredictiveConfig{Samples: n})
			if err != nil {
				t.Fatal(err)
			}
			x, _ := draws.Var(row[2])
			for k, want := range numbersOf(t, row[4]) {
				share, at := 0.0, numbersOf(t, row[3])[k]
				for _, value := range x.Values() {
					if value <= at {
						share += 1. / n
					}
				}
				if math.Abs(share-want) > 1e-9+4.5*math.Sqrt(want*(1-want)/n) {
					t.Errorf("%s: %v of %s are at most %v, want %v", row[1], share, row[2], at, want)
				}
			}
		}
	}
}
