package main

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"
)

// The right answers, which share no code with the library.

type moments struct{ mean, sd float64 }

// truth is a posterior, by the names of its variables.
type truth struct {
	moments       map[string]moments
	probabilities map[string]float64
}

// exceeds returns the probability that a draw of b exceeds one of a. b.Alpha is a whole number, so
// b's survival function is a finite sum, each of whose terms has a beta integral under a.
func exceeds(b, a distuv.Beta) (p float64) {
	logTerm := mathext.Lbeta(a.Alpha, a.Beta+b.Beta) - mathext.Lbeta(a.Alpha, a.Beta)
	for i := 0.0; i < b.Alpha; i++ {
		p += math.Exp(logTerm)
		logTerm += math.Log((a.Alpha + i) / (a.Alpha + a.Beta + b.Beta + i) * (b.Beta + i) / (1 + i))
	}
	return min(p, 1)
}

// abTruth is the A/B test's posterior, with the names of its two rates.
func abTruth(trials, a, b int, names [2]string) truth {
	t := truth{moments: map[string]moments{}}
	var rates [2]distuv.Beta
	for k, successes := range []int{a, b} {
		rates[k] = distuv.Beta{Alpha: float64(1 + successes), Beta: float64(1 + trials - successes)}
		t.moments[names[k]] = moments{rates[k].Mean(), rates[k].StdDev()}
	}
	t.probabilities = map[string]float64{"b_is_better": exceeds(rates[1], rates[0])}
	return t
}

// The constants of curveModel.
const logTopMean, logTopSD, noise = 4, 0.5, 5

// judgedCurveModel puts in each reply the figures by which an answer is judged.
const judgedCurveModel = curveModel + "asinh_top := asinh(top); asinh_half := asinh(half)"

func square(x float64) float64 { return x * x }

// curveSums adds up weighted values of the curve's latents.
type curveSums struct {
	highest       float64 // the greatest log weight, by which the sums are scaled
	weight        float64
	first, second [2]float64
}

func newCurveSums() *curveSums { return &curveSums{highest: math.Inf(-1)} }

func (s *curveSums) add(logWeight, top, half float64) {
	if logWeight > s.highest {
		by := math.Exp(s.highest - logWeight)
		s.highest, s.weight = logWeight, s.weight*by
		for k := range s.first {
			s.first[k], s.second[k] = s.first[k]*by, s.second[k]*by
		}
	}
	weight := math.Exp(logWeight - s.highest)
	s.weight += weight
	for k, x := range [...]float64{math.Asinh(top), math.Asinh(half)} {
		s.first[k] += weight * x
		s.second[k] += weight * x * x
	}
}

func (s *curveSums) truth() truth {
	t := truth{moments: map[string]moments{}}
	for k, name := range []string{"asinh_top", "asinh_half"} {
		mean := s.first[k] / s.weight
		t.moments[name] = moments{mean, math.Sqrt(s.second[k]/s.weight - mean*mean)}
	}
	return t
}

const (
	reach      = 8  // sds of a prior, or of top's likelihood
	negligible = 18 // nats below the highest point
)

// addRow adds a row of the grid, and returns the greatest log weight in it. Given half, the likelihood
// is normal in top, which says where the row belongs.
func (s *curveSums) addRow(logHalf float64, dose, effect []float64) float64 {
	const columns = 40
	half, peak := math.Exp(logHalf), math.Inf(-1)
	var ff, fy, yy float64
	for i, x := range dose {
		f := x / (half + x)
		ff, fy, yy = ff+f*f, fy+f*effect[i], yy+effect[i]*effect[i]
	}
	best, sd := fy/ff, noise/math.Sqrt(ff)
	lo := max(math.Log(max(best-reach*sd, 0)), logTopMean-reach*logTopSD)
	hi := min(math.Log(max(best, 0)+reach*sd), logTopMean+reach*logTopSD)
	if hi <= lo {
		return peak
	}
	width := (hi - lo) / columns
	ceiling := math.Log(width) - square(logHalf)/2 - (yy-best*fy)/(2*noise*noise)
	for logTop := lo + width/2; logTop < hi && ceiling > s.highest-negligible; logTop += width {
		top := math.Exp(logTop)
		logWeight := ceiling - square((top-best)/sd)/2 - square((logTop-logTopMean)/logTopSD)/2
		if logWeight > s.highest-negligible {
			s.add(logWeight, top, half)
		}
		peak = max(peak, logWeight)
	}
	return peak
}

// curveTruth integrates the curve's posterior over the logs of its latents. The grid closes in on the
// mass until that spans enough rows: a normal's then lie under half an sd apart.
func curveTruth(dose, effect []float64) truth {
	const rows, enough = 64, 28
	lo, step := -float64(reach), 2.0*reach/rows
	for {
		sums := newCurveSums()
		var peaks [rows]float64
		for row := range peaks {
			peaks[row] = sums.addRow(lo+step*float64(row), dose, effect)
		}
		first, last := rows, 0
		for row, peak := range peaks {
			if peak > sums.highest-negligible {
				first, last = min(first, row), row
			}
		}
		if last-first >= enough || last < first {
			return sums.truth()
		}
		lo, step = lo+step*float64(first-1), step*float64(last-first+2)/(rows-1)
	}
}

// plainTruth sums the curve's density over an even grid, between two corners in log top and log half.
func plainTruth(dose, effect []float64, lo, hi [2]float64) truth {
	const rows, columns = 250, 500
	sums := newCurveSums()
	for cell := range rows * columns {
		logTop := lo[0] + (hi[0]-lo[0])*float64(cell%columns)/columns
		logHalf := lo[1] + (hi[1]-lo[1])*float64(cell/columns)/rows
		top, half := math.Exp(logTop), math.Exp(logHalf)
		density := -square(logHalf)/2 - square((logTop-logTopMean)/logTopSD)/2
		for i, x := range dose {
			density -= square((effect[i]-top*x/(half+x))/noise) / 2
		}
		sums.add(density, top, half)
	}
	return sums.truth()
}

func TestRightAnswersAgreeWithPlainQuadrature(t *testing.T) {
	a, b := distuv.Beta{Alpha: 11, Beta: 31}, distuv.Beta{Alpha: 15, Beta: 27}
	want := quad.Fixed(func(x float64) float64 { return a.Prob(x) * b.Survival(x) }, 0, 1, 100, nil, 0)
	if got := exceeds(b, a); math.Abs(got-want) > 1e-9 {
		t.Errorf("b exceeds a with probability %v, want %v", got, want)
	}
	compare := func(dose, effect []float64, lo, hi [2]float64) {
		for name, want := range plainTruth(dose, effect, lo, hi).moments {
			got := curveTruth(dose, effect).moments[name]
			if !(math.Abs(got.mean-want.mean) < 0.005*want.sd && math.Abs(got.sd/want.sd-1) < 0.005) {
				t.Errorf("doses %v, effects %v: %s has %v, want %v", dose, effect, name, got, want)
			}
		}
	}
	r := rand.New(rand.NewPCG(1, 2))
	for k := range 6 {
		dose, effect := simulateCurve(r, k%2 == 0)
		compare(dose, effect, [2]float64{1, -6}, [2]float64{7, 6})
	}
	// A tall curve, whose posterior is far narrower than the first grid's step.
	compare([]float64{0.15, 0.21, 0.46, 1.5, 3.8, 12}, []float64{520, 609, 813, 990, 1054, 1079}, [2]float64{6.95, -2}, [2]float64{7.05, -1.6})
}
