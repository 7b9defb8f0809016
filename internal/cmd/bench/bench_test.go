package main

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// scripted returns an entrant whose figure "x" takes the values in turn.
func scripted(name string, log *[]string, values ...float64) entrant {
	return entrant{name, func(seed uint64) (figures, error) {
		*log = append(*log, name)
		return figures{"x": values[seed-1]}, nil
	}}
}

func TestRaceTakesTurnsAndReportsTheSpread(t *testing.T) {
	b := &bench{ctx: t.Context(), found: map[string]installation{}}
	absent := peer{name: "Absent", install: "get it",
		commands: func() [][]string { return [][]string{{filepath.Join(t.TempDir(), "none")}} }}
	for _, c := range []struct {
		rate bool
		want string
	}{
		{false, "| job | s | 2 | b | 8 | 3 | 2 to 8 | 3, met |\n"},
		{true, "| job | s | 2 | b | 8 | 0.333 | 0.125 to 0.5 | 3, missed |\n"},
	} {
		var order []string
		table := newVersus("")
		records, err := b.race(&table, "job", measure{"x", "s", c.rate}, 3, 3,
			scripted("a", &order, 1, 2, 4), b.script(absent, "none"), scripted("b", &order, 8, 6, 8))
		if err != nil || strings.Join(order, "") != "ababab" || len(table.Rows) != 1 || !strings.HasSuffix(table.String(), c.want) {
			t.Fatalf("order %v, error %v, table\n%v", order, err, table)
		}
		if agree("x", 7, 1, records[1:]...) != nil || agree("x", 7, 1, records...) == nil || agree("y", 0, 1e9, records...) == nil {
			t.Error("agree must accept close figures, and refuse distant and absent ones")
		}
	}
	if len(b.notes) != 1 || !strings.Contains(b.notes[0], "get it") {
		t.Errorf("notes: %q", b.notes)
	}
}

func TestFiguresAreTheNumbersOfAnObject(t *testing.T) {
	f := figures{}
	err := f.decode("", []byte(`{"peer": "p", "a": 1.5, "b": {"c": 2}, "d": null, "e": [1]}`))
	if err != nil || !maps.Equal(f, figures{"a": 1.5, "b.c": 2}) {
		t.Errorf("got %v, %v", f, err)
	}
}

func TestRaceWithoutPeersIsPublished(t *testing.T) {
	t.Setenv("PATH", "")
	t.Setenv("PYTHON", "")
	t.Setenv("CC", "")
	page := filepath.Join(t.TempDir(), "page.md")
	if err := os.WriteFile(page, []byte("above\n<!-- bench weighting -->\nstale\n<!-- end -->\nbelow\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	options := experiment.Options{Quick: true, Out: filepath.Dir(page), Log: io.Discard}
	if _, err := races["weighting"].Run(t.Context(), options); err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(page)
	for _, want := range []string{
		"above\n<!-- bench weighting -->\n", "| Go loop on gonum |",
		"NumPy was skipped", "<!-- end -->\nbelow\n",
	} {
		if !strings.Contains(string(text), want) || strings.Contains(string(text), "stale") {
			t.Errorf("want %q in place of the stale text:\n%s", want, text)
		}
	}
}
