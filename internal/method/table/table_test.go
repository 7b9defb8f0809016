package table

import (
	"fmt"
	"testing"
)

func TestContinuedKeepsEachChainTogether(t *testing.T) {
	first := Table{Names: []string{"a", "b"}, Columns: [][]float64{{1, 2, 5, 6}, {0, 0, 0, 0}}, Rows: 4, Chains: 2,
		Stats: Stats{Divergences: 1}}
	next := Table{Names: []string{"c", "a"}, Columns: [][]float64{{8, 9}, {3, 7}}, Rows: 2, Chains: 2,
		Stats: Stats{Divergences: 2, Acceptance: 0.75}}
	got := first.Continued(next)
	const want = "[a b c] [[1 2 3 5 6 7] [0 0 NaN 0 0 NaN] [NaN NaN 8 NaN NaN 9]] 6 3 0.25"
	if text := fmt.Sprint(got.Names, got.Columns, got.Rows, got.Stats.Divergences, got.Stats.Acceptance); text != want {
		t.Errorf("got %s, want %s", text, want)
	}
}
