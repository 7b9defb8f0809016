package plot

import (
	"image/color"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/pkg/errors"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	paper = color.NRGBA{255, 255, 255, 255}
	ink   = color.NRGBA{40, 40, 40, 255}
	faint = color.NRGBA{225, 225, 225, 255}
	// palette is Okabe and Ito's, which colour-blind readers can tell apart.
	palette = []color.NRGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
		{230, 159, 0, 255}, {86, 180, 233, 255}, ink}
)

func colour(i int, opacity uint8) color.NRGBA {
	c := palette[i%len(palette)]
	c.A = opacity
	return c
}

func lettering(size vg.Length) text.Style {
	return text.Style{Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler}
}

func legendText() text.Style {
	style := lettering(10)
	style.YAlign = -0.4
	return style
}

// printable returns a label of one short line that XML can hold.
func printable(s string) string {
	const most = 60
	runes := []rune(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, s))
	if len(runes) > most {
		runes = append(runes[:most-1], '…')
	}
	return string(runes)
}

func newPanel(title, xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.TextStyle.Color, p.Title.Padding = printable(title), lettering(11).Font, ink, 4
	p.X.Label.Text, p.Y.Label.Text, p.BackgroundColor = xLabel, yLabel, nil
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Label.TextStyle.Color, axis.Label.Padding = lettering(10).Font, ink, 4
		axis.Tick.Label.Font, axis.Tick.Label.Color = lettering(9).Font, ink
		axis.Color, axis.Tick.Color, axis.Tick.Length, axis.Padding = ink, ink, 3, 3
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	return p
}

// setRange gives an axis a range that has a width, and that can be drawn.
func setRange(axis *plot.Axis, lo, hi float64) error {
	size := max(math.Abs(lo), math.Abs(hi))
	if !(lo <= hi && size <= 1e300) {
		return errors.New("the values are not finite, or are too large to draw")
	}
	if hi-lo <= max(1e-12*size, 1e-300) {
		pad := max(0.01*size, 0.5)
		lo, hi = lo-pad, hi+pad
	}
	axis.Min, axis.Max = lo, hi
	return nil
}

// setScale is setRange, on a logarithmic scale if the values are positive and
// span more than a factor of 30.
func setScale(axis *plot.Axis, lo, hi float64) error {
	if lo > 1e-100 && hi > 30*lo && hi < 1e100 {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decadeTicks)
	}
	return setRange(axis, lo, hi)
}

// roundTicks marks a few multiples of 1, 2 or 5 times a power of ten.
func roundTicks(lo, hi float64) (ticks []plot.Tick) {
	unit := math.Pow(10, math.Floor(math.Log10((hi-lo)/6)))
	step := 10 * unit
	for _, multiple := range []float64{5, 2, 1} {
		if (hi-lo)/(multiple*unit) <= 6 {
			step = multiple * unit
		}
	}
	for k := math.Ceil(lo / step); k*step <= hi && len(ticks) < 8; k++ {
		ticks = append(ticks, tick(k*step))
	}
	return ticks
}

func decadeTicks(lo, hi float64) (ticks []plot.Tick) {
	from, to := int(math.Ceil(math.Log10(lo)-1e-9)), int(math.Floor(math.Log10(hi)+1e-9))
	for power := from - 1; power <= to; power += 1 + (to-from)/6 {
		ticks = append(ticks, tick(math.Pow10(power)))
		if to-from < 3 {
			ticks = append(ticks, tick(3*math.Pow10(power)))
		}
	}
	return ticks
}

func tick(x float64) plot.Tick {
	if x == 0 {
		return plot.Tick{Label: "0"}
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 14, 64), 64)
	return plot.Tick{Value: x, Label: strconv.FormatFloat(rounded, 'g', -1, 64)}
}

func stroke(c color.Color, width vg.Length) draw.LineStyle {
	return draw.LineStyle{Color: c, Width: width}
}
