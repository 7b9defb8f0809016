package plot_test

import (
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/diag/plot"
)

func TestLines(t *testing.T) {
	rising := plot.Series{Name: "a < b", X: []float64{0, 1, 2}, Y: []float64{1, math.NaN(), 1000}}
	panel := plot.Panel{Title: "first", X: "across", Y: "up", Series: []plot.Series{rising, rising}}
	figure, err := plot.Lines(panel, panel)
	if err != nil {
		t.Fatal(err)
	}
	var svg strings.Builder
	if err := figure.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	if text := svg.String(); strings.Count(text, ">across<") != 2 || strings.Count(text, "a &lt; b") != 1 {
		t.Error("want two panels, and one entry in the legend")
	}
	for _, panels := range [][]plot.Panel{nil, {{}}, {{Series: []plot.Series{{X: []float64{1}}}}}} {
		if _, err := plot.Lines(panels...); err == nil {
			t.Errorf("%v gave no error", panels)
		}
	}
}
