package plot

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The shapes here differ from those of gonum's plotter package in that they
// leave the axes alone, and pass over points that are not finite.

type point struct{ x, y float64 }

func finite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }

// onCanvas returns the unbroken runs of finite points, in the canvas's units.
func onCanvas(points []point, c *draw.Canvas, p *plot.Plot) [][]vg.Point {
	x, y := p.Transforms(c)
	runs := [][]vg.Point{nil}
	for _, at := range points {
		if last := &runs[len(runs)-1]; finite(at.x) && finite(at.y) {
			*last = append(*last, vg.Point{X: x(min(max(at.x, p.X.Min), p.X.Max)), Y: y(min(max(at.y, p.Y.Min), p.Y.Max))})
		} else if *last != nil {
			runs = append(runs, nil)
		}
	}
	return runs
}

// line joins points, and marks each with a dot if dotted or if it stands alone.
type line struct {
	points []point
	style  draw.LineStyle
	dotted bool
}

func (l line) Plot(c draw.Canvas, p *plot.Plot) {
	for _, run := range onCanvas(l.points, &c, p) {
		if len(run) > 1 {
			c.StrokeLines(l.style, run)
		}
		for i := 0; i < len(run) && (l.dotted || len(run) == 1); i++ {
			draw.CircleGlyph{}.DrawGlyph(&c, l.dot(&c), run[i])
		}
	}
}

func (l line) dot(c *draw.Canvas) draw.GlyphStyle {
	c.SetColor(l.style.Color)
	return draw.GlyphStyle{Radius: 1.7 * l.style.Width}
}

func (l line) Thumbnail(c *draw.Canvas) {
	style := l.style
	style.Width = max(style.Width, 1.5)
	c.StrokeLine2(style, c.Min.X, c.Center().Y, c.Max.X, c.Center().Y)
}

// dots marks the points that lie within the axes.
type dots struct {
	points []point
	radius vg.Length
	fill   color.Color
}

func (d dots) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	c.SetColor(d.fill)
	for _, at := range d.points {
		if at.x >= p.X.Min && at.x <= p.X.Max && at.y >= p.Y.Min && at.y <= p.Y.Max {
			draw.CircleGlyph{}.DrawGlyph(&c, draw.GlyphStyle{Radius: d.radius}, vg.Point{X: x(at.x), Y: y(at.y)})
		}
	}
}

func (d dots) Thumbnail(c *draw.Canvas) {
	c.SetColor(d.fill)
	draw.CircleGlyph{}.DrawGlyph(c, draw.GlyphStyle{Radius: d.radius}, c.Center())
}

// area fills a polygon.
type area struct {
	points []point
	fill   color.Color
}

func (a area) Plot(c draw.Canvas, p *plot.Plot) {
	for _, run := range onCanvas(a.points, &c, p) {
		c.FillPolygon(a.fill, run)
	}
}

func (a area) Thumbnail(c *draw.Canvas) {
	c.SetColor(a.fill)
	c.Fill(c.Rectangle.Path())
}

func box(left, bottom, right, top float64, fill color.Color) area {
	return area{[]point{{left, bottom}, {left, top}, {right, top}, {right, bottom}}, fill}
}

// extent is the range of the finite numbers that it has been shown.
type extent struct {
	lo, hi float64
	set    bool
}

func (e *extent) cover(values ...float64) {
	for _, x := range values {
		if finite(x) && e.set {
			e.lo, e.hi = min(e.lo, x), max(e.hi, x)
		} else if finite(x) {
			*e = extent{x, x, true}
		}
	}
}

// thin keeps the lowest and highest point of each stretch of a long series,
// which looks the same and keeps the file small.
func thin(points []point) []point {
	const stretches = 400
	if len(points) <= 2*stretches {
		return points
	}
	var kept []point
	for k := range stretches {
		part := points[k*len(points)/stretches : (k+1)*len(points)/stretches]
		low, high := 0, 0
		for i, at := range part {
			if at.y < part[low].y || !finite(part[low].y) {
				low = i
			}
			if at.y > part[high].y || !finite(part[high].y) {
				high = i
			}
		}
		kept = append(kept, part[min(low, high)], part[max(low, high)])
	}
	return kept
}

// bins are equal intervals from lo.
type bins struct {
	lo, width float64
	n         int
}

func (b bins) hi() float64 { return b.edge(b.n) }

func (b bins) edge(i int) float64 { return b.lo + float64(i)*b.width }

// outline returns the steps of a histogram, from the axis and back to it.
func (b bins) outline(heights []float64) []point {
	points := []point{{b.lo, 0}}
	for i, h := range heights {
		points = append(points, point{b.edge(i), h}, point{b.edge(i + 1), h})
	}
	return append(points, point{b.hi(), 0})
}

// sums adds up the weights of the values in each bin. nil weights are all 1.
func (b bins) sums(values, weights []float64) []float64 {
	sums := make([]float64, b.n)
	for i, x := range values {
		if x >= b.lo && x <= b.hi() {
			w := 1.0
			if weights != nil {
				w = weights[i]
			}
			sums[min(int((x-b.lo)/b.width), b.n-1)] += w
		}
	}
	return sums
}
