package ppl_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// Building any of these up to its limit would take a gigabyte or more.
func TestProgramLimitsRefuseBeforeTakingMuchMemory(t *testing.T) {
	const allowed = 200 << 20
	repeat := strings.Repeat
	for _, c := range []struct{ src, want string }{
		{repeat("z := 1\n", 17<<20/7), "Limits.SourceBytes"},
		{"z := " + repeat("-", 2e6) + "1", "Limits.Depth"},
		{"z := " + repeat("2^", 1e6) + "1", "Limits.Depth"},
		{"z := " + repeat("[", 2e6), "Limits.Depth"},
		{"z := " + repeat("if (1) 1 else ", 2e5) + "1", "Limits.Depth"},
		{repeat("for i in range(1) {", 2e5), "Limits.Depth"},
		{"z ~ N(0, 1); y := z" + repeat("+z", 51e5), "Limits.Commands"},
		{"x[0] := 0; for t in range(1, 2e6) { x[t] ~ N(x[t - 1] / 2, 1) }", "Limits.Commands"},
		{"x[0] := 0; for i in range(1, 3000) { for j in range(3000) { y[i][j] ~ N(if (j > 0) y[i][j - 1] else x[i - 1], 1) }; x[i] := y[i][5] }", "Limits.Commands"},
		{"for i in range(8e7) { z[i] ~ N(0, 1) }", "Limits.Commands"},
		{"z ~ N(0, 1); factor(sum(z * i for i in range(1e9)))", "Limits.Commands"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := ppl.Parse(c.src)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ppl.ErrLimit) || !strings.Contains(err.Error(), c.want) || used > allowed {
			t.Errorf("%.60q: got %v after allocating %d MiB, want a mention of %s", c.src, err, used>>20, c.want)
		}
	}
}

func TestProgramLimitsCanBeRaised(t *testing.T) {
	for _, c := range []struct {
		src           string
		tight, enough ppl.Limits
	}{
		{"z := 1.5", ppl.Limits{SourceBytes: 7}, ppl.Limits{SourceBytes: 8}},
		{"z := " + strings.Repeat("(", 1500) + "1" + strings.Repeat(")", 1500), ppl.Limits{}, ppl.Limits{Depth: 2000}},
		{"x[0] ~ flat(); for t in range(1, 1000) { x[t] := sin(x[t - 1]) }", ppl.Limits{Commands: 999}, ppl.Limits{Commands: 1000}},
		// Its passes get cheaper, so its first ones do not foretell its size.
		{"x[0] ~ flat(); for t in range(1, 1000) { x[t] := if (t < 20) sin(sin(x[t - 1])) else sin(x[t - 1]) }", ppl.Limits{Commands: 1000}, ppl.Limits{Commands: 1300}},
	} {
		if _, err := ppl.Parse(c.src, ppl.WithLimits(c.tight)); !errors.Is(err, ppl.ErrLimit) {
			t.Errorf("%.60q under %+v: %v", c.src, c.tight, err)
		}
		if _, err := ppl.Parse(c.src, ppl.WithLimits(c.enough)); err != nil {
			t.Errorf("%.60q under %+v: %v", c.src, c.enough, err)
		}
	}
}
