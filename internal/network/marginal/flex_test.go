package marginal

import (
	"math"
	"testing"
)

func TestFlexGivesEveryOutputAGradientOfOneSize(t *testing.T) {
	sites := make([]Site, 3)
	for j := range sites {
		sites[j] = Site{Atoms: []float64{0, 1}, output: 2 * j}
	}
	b := batch{net: &Net{arch: architecture{Sites: sites}}, heads: len(sites)}
	// The last column belongs to no site. The third site has a gradient in one row only.
	grads := matrix([]float32{
		1, -1, 3, -3, 0, 0, 7,
		-1, 1, 3, -3, 0, 0, 7,
		1, -1, -3, 3, 0, 0, 7,
		1, -1, 3, -3, 2, -2, 7,
	}, 4, 7)
	b.equalise(grads)
	for i := range grads.Rows {
		if row := grads.Row(i); math.Abs(math.Abs(float64(row[0]/row[2]))-1) > 1e-6 || row[6] != 7 {
			t.Errorf("row %d is %v", i, row)
		}
	}
	if g := grads.Row(3)[4]; g != 2 {
		t.Errorf("a row changed its own weight: its gradient went from 2 to %v", g)
	}
}
