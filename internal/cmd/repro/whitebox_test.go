package main

import (
	"io"
	"os"
	"slices"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
)

func TestWhiteBoxHoldsStructuresOut(t *testing.T) {
	r := par.Rand(1, 0)
	// A type is known by its commands and their operands.
	types := func(class gen.Class) (seen [][]ir.ID) {
		for range 150 {
			p, _ := class.Sample(r)
			g, _ := (*program.Program)(p).Graph()
			var text []ir.ID
			for _, n := range g.Nodes {
				text = append(append(text, -1-ir.ID(n.Op)), n.Args...)
			}
			seen = append(seen, text)
		}
		slices.SortFunc(seen, slices.Compare)
		return slices.CompactFunc(seen, slices.Equal)
	}
	trials := newStructures()
	for _, trial := range trials {
		train, test, all := types(trial.train), types(trial.test), map[string]int{"ext1": 12, "ext2": 5}[trial.part]
		both := slices.SortedFunc(slices.Values(slices.Concat(train, test)), slices.Compare)
		if len(train)+len(test) != all || len(slices.CompactFunc(both, slices.Equal)) != all {
			t.Errorf("%s trains on %d types and tests on %d, which must split %d", trial.label, len(train), len(test), all)
		}
	}
	if len(trials) != 12 {
		t.Errorf("the paper has 12 experiments, not %d", len(trials))
	}
}

func TestWhiteBoxQuickRunFillsItsTables(t *testing.T) {
	folder := t.TempDir()
	options := experiment.Options{Quick: true, Only: []string{"hierl", "mulmod"}, Out: folder, Log: io.Discard}
	tables, err := runWhiteBox(t.Context(), options)
	if err != nil || len(tables) != 3 || len(tables[0].Rows) != 1 || len(tables[2].Rows) != 7 {
		t.Errorf("got %v, %v", tables, err)
	}
	if files, _ := os.ReadDir(folder); len(files) != 3 {
		t.Errorf("want Figures 3, 4 and 7, got %v", files)
	}
}
