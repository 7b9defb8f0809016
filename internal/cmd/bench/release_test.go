package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

func TestReleaseIsComparedByItsBestFigures(t *testing.T) {
	const tables = `[
		{"title": "a", "columns": ["Work", "Unit", "metappl", "Peer", "Peer's figure"], "rows": [["MH", "steps/s", %v, "p", 9]]},
		{"title": "b", "columns": ["Work", "Latents", "ms at 1", "at 10", "MB at 1", "at 10"], "rows": [["bind", 7, 1, %[1]v, 2, ""]]}]`
	read := func(figures ...float64) (cs costs) {
		for _, x := range figures {
			if err := cs.read(fmt.Appendf(nil, tables, x)); err != nil {
				t.Fatal(err)
			}
		}
		return cs
	}
	var table experiment.Table
	read(4, 5).compare(&table, "race", read(10, 8))
	const want = `| race | MH | steps/s | 10 | 5 | 2 | worse |
| race | bind | ms at 1 | 1 | 1 | 1 |  |
| race | bind | ms at 10 | 8 | 4 | 0.5 |  |
| race | bind | MB at 1 | 2 | 2 | 1 |  |
`
	if !strings.HasSuffix(table.String(), want) || len(table.Rows) != 4 {
		t.Errorf("got\n%v", table)
	}
}
