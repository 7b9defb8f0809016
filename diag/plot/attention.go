package plot

import (
	"fmt"
	"image/color"
	"math"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// maxLabels is the most rows or columns of a map, each of which has a label.
const maxLabels = 200

// Attention draws a heat map in which weights[i][j], which must not be negative,
// is how much variables[i] attends to lines[j]. The lines run down the side, so
// that they read as a program. There may be up to 200 of each.
func Attention(weights [][]float64, variables, lines []string) (*Figure, error) {
	if len(weights) != len(variables) || min(len(variables), len(lines)) == 0 || max(len(variables), len(lines)) > maxLabels {
		return nil, errors.Errorf("%d rows of weights are for %d variables and %d lines: want a row for each variable, "+
			"and from 1 to %d of each",
			len(weights), len(variables), len(lines), maxLabels)
	}
	var top float64
	for i, row := range weights {
		if len(row) != len(lines) {
			return nil, errors.Errorf("row %d has %d weights for %d lines", i, len(row), len(lines))
		}
		for j, w := range row {
			top = max(top, w)
			if w < 0 || !finite(w) {
				return nil, errors.Errorf("weights[%d][%d] is %v", i, j, w)
			}
		}
	}
	if top == 0 {
		top = 1
	}
	p := newPanel("", "", "")
	for i, row := range weights {
		for j, w := range row {
			const half = 0.47
			p.Add(box(float64(i)-half, float64(-j)-half, float64(i)+half, float64(-j)+half, shade(w/top)))
		}
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(variables))-0.5, 0.5-float64(len(lines)), 0.5
	below, beside := nameTicks(&p.X, variables, 1), nameTicks(&p.Y, lines, -1)
	const cell = 20
	if below > cell {
		p.X.Tick.Label.Rotation, p.X.Tick.Label.XAlign, p.X.Tick.Label.YAlign = math.Pi/2, draw.XRight, -0.4
	}
	f := &Figure{panels: []*plot.Plot{p}, columns: 1,
		width:  max(vg.Length(cell*len(variables))+beside+3*margin, 200),
		height: vg.Length(cell*len(lines)) + max(below, margin) + 2*margin}
	for _, share := range []float64{0, 0.5, 1} {
		f.explain(fmt.Sprintf("%.2g", share*top), area{fill: shade(share)})
	}
	return f, nil
}

// nameTicks puts names at multiples of step, and returns the width of the widest.
func nameTicks(axis *plot.Axis, names []string, step float64) (widest vg.Length) {
	ticks := make(plot.ConstantTicks, len(names))
	for i, name := range names {
		ticks[i] = plot.Tick{Value: step * float64(i), Label: printable(name)}
		widest = max(widest, axis.Tick.Label.Width(ticks[i].Label))
	}
	axis.Tick.Marker, axis.Tick.Length, axis.Width = ticks, 0, 0
	return widest
}

// shade runs from near white at 0 to dark blue at 1.
func shade(share float64) color.Color {
	mix := func(from, to float64) uint8 { return uint8(from + share*(to-from)) }
	return color.NRGBA{mix(241, 0), mix(245, 70), mix(249, 135), 255}
}
