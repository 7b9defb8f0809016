package sampler

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/metappl/metappl/ppl"
)

// releasedDraws lists the programs whose draws the first release wrote to
// testdata/v1: 16 from Importance with seed 1. The files must never be written again.
var releasedDraws = []struct {
	name, text string
	data       ppl.Data
	given      map[string]float64
}{
	{name: "plate", data: ppl.Data{"x": []float64{-1, 0.5, 2}, "y": []float64{0.1, 1.3, 2.2}}, text: `data x, y
		a ~ normal(0, 1)
		b ~ normal(0, 1)
		noise ~ gamma(4, 2)
		total := a + b
		for i in range(len(x)) { obs(normal(a + b * x[i], noise), y[i]) }`},
	{name: "recurrence", data: ppl.Data{"y": []float64{0.3, -0.2, 0.9, 0.4}}, given: map[string]float64{"start": 0.5}, text: `data y
		start ~ normal(0, 1)
		keep ~ beta(2, 2)
		level[0] := start * keep
		for i in range(1, len(y)) {
			level[i] := keep * level[i - 1] + y[i - 1]
			obs(studentt(4, level[i], 1), y[i])
		}`},
}

func releasedProgram(t *testing.T, text string, data ppl.Data, given map[string]float64) *ppl.Program {
	t.Helper()
	p, err := bindText(t, text, data).Condition(given)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func readReleasedDraws(t *testing.T, name string) *Draws {
	t.Helper()
	file, err := os.Open(filepath.Join("testdata", "v1", name+".csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	return succeed(t)(ReadCSV(file, ReadOptions{}))
}

func TestReleasedDrawsMergeWithANewRun(t *testing.T) {
	for _, c := range releasedDraws {
		t.Run(c.name, func(t *testing.T) {
			ok, old := succeed(t), readReleasedDraws(t, c.name)
			fresh := ok(Importance(t.Context(), releasedProgram(t, c.text, c.data, c.given), ImportanceConfig{Samples: 100, Seed: 2}))
			for _, runs := range [][]*Draws{{old, fresh}, {fresh, old}, {old, wantRoundTrip(t, fresh)}} {
				merged := ok(Merge(runs...))
				sameNames := slices.Equal(slices.Sorted(slices.Values(merged.Names())), slices.Sorted(slices.Values(old.Names())))
				if merged.Len() != 116 || !sameNames {
					t.Fatalf("%d draws of %v, want 116 of %v", merged.Len(), merged.Names(), old.Names())
				}
				at := 100 * slices.Index(runs, old)
				for _, name := range old.Names() {
					got, want := variableOf(t, merged, name).values[at:at+16], variableOf(t, old, name).values
					if !slices.EqualFunc(got, want, func(a, b float64) bool { return a-b < 1e-12 && b-a < 1e-12 }) {
						t.Errorf("%s is %v, and was %v", name, got, want)
					}
				}
			}
		})
	}
}
