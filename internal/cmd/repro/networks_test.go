package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

func TestExactQueriesOfANetworkFollowBayesRule(t *testing.T) {
	run := networksRun{marginaliserRun{t.Context(), experiment.Options{Quick: true}}, t.TempDir()}
	const text = `variable cause { type discrete [2] { no, yes }; } variable sign { type discrete [2] { no, yes }; }
		probability (cause) { table 0.8, 0.2; } probability (sign | cause) { (no) 0.9, 0.1; (yes) 0.4, 0.6; }`
	if err := os.WriteFile(filepath.Join(run.folder, "pair.bif"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	n, err := run.read("pair")
	if err != nil || !slices.Equal(n.leaves, []string{"sign"}) {
		t.Fatal(n.leaves, err)
	}
	queries, _, err := run.exactQueries(n)
	if err != nil || len(queries) == 0 {
		t.Fatal(err)
	}
	for _, q := range queries {
		// Either variable is yes with the probability 0.1 if the other is no, and else 0.6.
		want := 0.1 + 0.5*(q.evidence["cause"]+q.evidence["sign"])
		if got := q.exact[1].p; math.Abs(got-want) > 1e-12 {
			t.Errorf("given %v, got %v, want %v", q.evidence, got, want)
		}
	}
}
