// Package plot draws posteriors, forecasts, chains, training runs and diagnostics as
// SVG or PNG. It is the only package of the module that links plotting code and
// fonts, so a service that does not import it pays nothing for them.
package plot

import (
	"bytes"
	"io"
	"path/filepath"
	"strings"
	"sync"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/fault"
)

const (
	// defaultPanels is how many variables are drawn when none is named.
	defaultPanels = 12
	maxPanels     = 120
	margin        = 10
	legendHeight  = 20
	dotsPerInch   = 144
)

// Figure is a finished picture. It is safe to share.
type Figure struct {
	mu     sync.Mutex // drawing a panel writes to its axes
	panels []*plot.Plot
	// The size of a panel, and the most that stand side by side.
	width, height vg.Length
	columns       int
	legend        []legendEntry
}

type legendEntry struct {
	label string
	mark  plot.Thumbnailer
}

// addPanels adds a panel for each name, or else for the first few of all.
func (f *Figure) addPanels(names, all []string, panel func(name string) (*plot.Plot, error)) (_ *Figure, err error) {
	defer fault.Recover(&err)
	if len(names) == 0 {
		names = all[:min(len(all), defaultPanels)]
	}
	if len(names) == 0 || len(names) > maxPanels {
		return nil, errors.Errorf("there are %d variables to plot: want from 1 to %d", len(names), maxPanels)
	}
	for _, name := range names {
		p, err := panel(name)
		if err != nil {
			return nil, errors.WithMessagef(err, "plotting %s", name)
		}
		f.panels = append(f.panels, p)
	}
	return f, nil
}

// explain adds an entry to the legend, unless it has that label already.
func (f *Figure) explain(label string, mark plot.Thumbnailer) {
	label = printable(label)
	for _, entry := range f.legend {
		if entry.label == label {
			return
		}
	}
	if label != "" {
		f.legend = append(f.legend, legendEntry{label, mark})
	}
}

// WriteSVG writes the figure as SVG.
func (f *Figure) WriteSVG(w io.Writer) error {
	var b bytes.Buffer
	if err := f.render(&b, func(width, height vg.Length) vg.CanvasWriterTo { return vgsvg.New(width, height) }); err != nil {
		return err
	}
	// A viewer without the font would otherwise fall back on one with other widths.
	return send(w, bytes.ReplaceAll(b.Bytes(), []byte("font-family:Liberation Sans"),
		[]byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif")))
}

// WritePNG writes the figure as PNG, at 144 dots an inch.
func (f *Figure) WritePNG(w io.Writer) error {
	var b bytes.Buffer
	if err := f.render(&b, func(width, height vg.Length) vg.CanvasWriterTo {
		return vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(dotsPerInch))}
	}); err != nil {
		return err
	}
	return send(w, b.Bytes())
}

func send(w io.Writer, picture []byte) error {
	if w == nil {
		return errors.New("the writer is nil")
	}
	_, err := w.Write(picture)
	return errors.Wrap(err, "writing the figure")
}

// Save writes the figure to a path that ends in .svg or .png, atomically.
func (f *Figure) Save(path string) error {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".svg":
		return atomicfile.Write(path, f.WriteSVG)
	case ".png":
		return atomicfile.Write(path, f.WritePNG)
	}
	return errors.Errorf("cannot tell the format of %s: end it in .svg or .png", path)
}

func (f *Figure) render(w io.Writer, newCanvas func(width, height vg.Length) vg.CanvasWriterTo) (err error) {
	defer fault.Recover(&err)
	if f == nil || len(f.panels) == 0 {
		return errors.New("the figure is empty")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	rows := (len(f.panels) + f.columns - 1) / f.columns
	columns := (len(f.panels) + rows - 1) / rows
	width := vg.Length(columns) * f.width
	places, foot := f.placeLegend(width - 2*margin)
	canvas := newCanvas(width, vg.Length(rows)*f.height+foot)
	page := draw.New(canvas)
	page.SetColor(paper)
	page.Fill(page.Rectangle.Path())

	grid := make([][]*plot.Plot, rows)
	for i := range grid {
		grid[i] = make([]*plot.Plot, columns)
		copy(grid[i], f.panels[i*columns:])
	}
	tiles := draw.Tiles{Rows: rows, Cols: columns, PadX: 1.5 * margin, PadY: margin, PadTop: margin, PadLeft: margin,
		PadRight: margin, PadBottom: foot + margin/2}
	cells := plot.Align(grid, tiles, page)
	for i, p := range f.panels {
		if p != nil {
			p.Draw(cells[i/columns][i%columns])
		}
	}
	for i, entry := range f.legend {
		at := vg.Point{X: margin + places[i].X, Y: foot - places[i].Y}
		entry.mark.Thumbnail(&draw.Canvas{Canvas: canvas,
			Rectangle: vg.Rectangle{Min: at.Sub(vg.Point{Y: 4}), Max: at.Add(vg.Point{X: markWidth, Y: 4})}})
		page.FillText(legendText(), at.Add(vg.Point{X: markWidth + 4}), entry.label)
	}
	_, err = canvas.WriteTo(w)
	return errors.WithStack(err)
}

const markWidth = 16

// placeLegend flows the entries into centred lines. It returns each one's
// distance from the left and the top of the legend, and the legend's height.
func (f *Figure) placeLegend(width vg.Length) (places []vg.Point, height vg.Length) {
	const gap = 14
	for next := 0; next < len(f.legend); height += legendHeight {
		first, x := next, vg.Length(0)
		for ; next < len(f.legend); next++ {
			need := markWidth + 4 + legendText().Width(f.legend[next].label)
			if next > first && x+need > width {
				break
			}
			places, x = append(places, vg.Point{X: x, Y: height + 0.4*legendHeight}), x+need+gap
		}
		for i := first; i < next; i++ {
			places[i].X += max(width-x+gap, 0) / 2
		}
	}
	return places, height
}
