package proc

import (
	"math"
	"testing"
)

func TestExpm1ColumnsKeepTheirDigits(t *testing.T) {
	x := []float64{math.Inf(-1), 0, 0.5, -math.Ln2, math.NaN(), math.Inf(1)}
	for size := 1e-200; size < 700; size *= 1.7 {
		x = append(x, size, -size)
	}
	for _, p := range []*Proc{Log1mExp, Table(nil).Lookup("expm1")} {
		y := make([]float64, len(x))
		p.Column(y, x, nil)
		slopes := p.ColumnPartial(make([]float64, len(x)), 0, x, nil, y)
		for i, got := range y {
			want := p.Eval(x[i], 0)
			if got != want && !(math.Abs(got/want-1) < 1e-14) && !(got != got && want != want) {
				t.Errorf("%s(%g) is %g, want %g", p.Name, x[i], got, want)
			}
			if slope, _ := p.Partials(x[i], 0, got); x[i] <= 0 && math.Abs(slopes[i]-slope) > 1e-12*math.Abs(slope) {
				t.Errorf("%s has slope %g at %g, want %g", p.Name, slopes[i], x[i], slope)
			}
		}
	}
}
