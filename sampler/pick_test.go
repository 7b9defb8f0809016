package sampler

import (
	"testing"

	"github.com/metappl/metappl/ppl"
)

func TestADrawnIndexReadsALongTable(t *testing.T) {
	cell := func(i, j, k int) float64 { return float64(100*i + 3*(j%7) + k) }
	var table [2][20][3]float64
	for i := range table {
		for j := range table[i] {
			for k := range table[i][j] {
				table[i][j][k] = cell(i, j, k)
			}
		}
	}
	p, err := ppl.Parse(`data T; x ~ binomial(19, 0.9); a := T[1][x][2]
		for i in range(12) { z[i] ~ binomial(19, 0.1); b[i] := T[0][z[i]][1] }`)
	if err == nil {
		p, err = p.Bind(ppl.Data{"T": table})
	}
	if err != nil {
		t.Fatal(err)
	}
	draws, err := Importance(t.Context(), p, ImportanceConfig{Samples: 200})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		index, value string
		i, k         int
	}{{"x", "a", 1, 2}, {"z[11]", "b[11]", 0, 1}} {
		index, _ := draws.Var(c.index)
		value, _ := draws.Var(c.value)
		got := value.Values()
		for row, j := range index.Values() {
			if want := cell(c.i, int(j), c.k); got[row] != want {
				t.Fatalf("%s is %v where %s is %v, want %v", c.value, got[row], c.index, j, want)
			}
		}
	}
}
