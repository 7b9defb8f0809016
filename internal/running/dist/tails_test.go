package dist

import (
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
)

// tailRow is a line of testdata/tails.txt.
type tailRow struct {
	Dist
	x, logp, lower, upper float64
}

func tailTable(t *testing.T) (rows []tailRow) {
	file, err := os.ReadFile("testdata/tails.txt")
	if err != nil {
		t.Fatal(err)
	}
	var d Dist
	for line := range strings.Lines(string(file)) {
		if line[0] == '#' {
			continue
		}
		fields := strings.Fields(line)
		f, heads := Lookup(fields[0])
		if heads {
			fields = fields[1:]
		}
		v := make([]float64, len(fields))
		for i, field := range fields {
			v[i], err = strconv.ParseFloat(field, 64)
			if err != nil {
				t.Fatal(err)
			}
		}
		if heads {
			d = New(f, v...)
		} else {
			rows = append(rows, tailRow{d, v[0], v[1], v[2], v[3]})
		}
	}
	return rows
}

// relativelyNear is near with no floor under the tolerance but that of underflow.
func relativelyNear(got, want, tolerance float64) bool {
	return got == want || math.Abs(got-want) <= tolerance*math.Abs(want)+tiny && math.Abs(want) < inf
}

func TestTailsMatchTheTable(t *testing.T) {
	for _, row := range tailTable(t) {
		// A log tail near 0 is minus the other tail, so this holds each probability to eight digits too.
		lower, upper := row.LogCDF(row.x), row.LogSurvival(row.x)
		if !relativelyNear(lower, row.lower, 1e-9) || !relativelyNear(upper, row.upper, 1e-9) {
			t.Errorf("%v at %v: tails %v and %v, want %v and %v", row.Dist, row.x, lower, upper, row.lower, row.upper)
		}
		if logp := row.LogProb(row.x); !near(logp, row.logp, 1e-9) {
			t.Errorf("%v at %v: log density %v, want %v", row.Dist, row.x, logp, row.logp)
		}
	}
}

func TestTailsFitTheDensity(t *testing.T) {
	for _, d := range examples {
		for u := 0.1; u < 0.85 && d.Family().Proper(); u += 0.1 {
			lo, hi := d.Quantile(u), d.Quantile(u+0.1)
			below, above := math.Exp(d.LogCDF(lo)), math.Exp(d.LogSurvival(hi))
			if between := mass(d, lo, hi); !near(below+between+above, 1, 1e-8) {
				t.Errorf("%v: %v up to %v, %v up to %v, and %v above", d, below, lo, between, hi, above)
			}
		}
	}
}

func TestQuantilesInvertTheTails(t *testing.T) {
	members := append([]Dist{}, examples...)
	for _, row := range tailTable(t) {
		if !row.Equal(&members[len(members)-1]) {
			members = append(members, row.Dist)
		}
		if u := math.Exp(row.lower); row.Family().Discrete() && row.logp > -20 && u > 1e-300 && u < 1-1e-9 {
			if got := row.Quantile(math.Exp(row.LogCDF(row.x))); got != row.x {
				t.Errorf("%v: the quantile of the CDF at %v is %v", row.Dist, row.x, got)
			}
		}
	}
	for _, d := range members {
		for _, u := range []float64{1e-300, 1e-40, 1e-9, 0.013, 0.31, 0.5, 0.77, 1 - 1e-6, 1 - 1e-14} {
			if !d.Family().Proper() {
				continue
			}
			// excess is how far x is beyond the quantile, in the log of the smaller tail.
			excess := func(x float64) float64 {
				if u > 0.5 {
					return math.Log1p(-u) - d.LogSurvival(x)
				}
				return d.LogCDF(x) - math.Log(u)
			}
			x := d.Quantile(u)
			before, after := x-1, x
			if !d.Family().Discrete() || math.Abs(x) > 1<<53 {
				at := clamp(x, -huge, huge)
				step := max(1e-13*math.Abs(at), tiny)
				before, after = at-step, at+step
			}
			roundsToU := d.Family().Discrete() && math.Exp(d.LogCDF(x)) == u
			if !(excess(before) < 1e-9 && (excess(after) > -1e-9 || roundsToU)) {
				t.Errorf("%v: the quantile of %v is %v, where the tails are %v and %v", d, u, x, d.LogCDF(x), d.LogSurvival(x))
			}
		}
	}
}

func TestTailsAreNaNExactlyWhenInvalid(t *testing.T) {
	r := rand.New(rand.NewPCG(9, 9))
	for _, f := range Families() {
		p := make([]float64, max(f.Arity(), -2*f.Arity()))
		for trial := range 1500 {
			for k := range p {
				p[k] = extremes[r.IntN(len(extremes))]
			}
			d, x, invalid := New(f, p...), extremes[r.IntN(len(extremes))], f.Check(p) != nil || !f.Proper()
			lower, upper := f.tails(x, p)
			if want := invalid || math.IsNaN(x); math.IsNaN(lower) != want || !want && !near(logAddExp(lower, upper), 0, 1e-12) {
				t.Errorf("%v at %v: tails %v and %v", d, x, lower, upper)
				break
			}
			if lo, hi := d.Support(); trial%20 == 0 {
				u := r.Float64()
				if q := d.Quantile(u); math.IsNaN(q) != invalid || q < lo || q > hi {
					t.Errorf("%v: the quantile of %v is %v", d, u, q)
					break
				}
			}
		}
	}
}

func TestTailColumnsKeepTheirDigits(t *testing.T) {
	var s Scratch
	for _, d := range examples {
		for _, side := range []Wrapper{LowerTail, UpperTail} {
			f := wrapped(side, d).Family()
			if f.kernel() == nil {
				continue
			}
			lo, _ := d.Support()
			var x column
			for offset := 1e-12; offset < 1e200; offset *= 1 + max(0.3, offset/1e3) {
				x = append(x, offset, -offset, max(lo, 0)+offset)
			}
			got := make(column, len(x))
			f.AddLogProb(got, x, columns(d.Params(), 1), &s)
			for i, at := range x {
				if want := f.LogProb(at, d.Params()); got[i] != want && !(math.Abs(got[i]-want) <= 1e-11*math.Abs(want)+tiny) {
					t.Errorf("%v of %v at %v: got %v, want %v", f, d, at, got[i], want)
					break
				}
			}
		}
	}
}
