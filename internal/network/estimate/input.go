package estimate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/running/vec"
)

// Input is one number that a network reads. Every summary that varies has a linear one. A skewed or
// heavy-tailed summary has a second, which is logarithmic far from an origin.
type Input struct {
	// Place is among the fixed summaries, or in a row's description.
	Place int `json:"place"`
	// Unless Knee is 0, the value x is replaced by asinh((x - Origin) / Knee).
	Origin float64 `json:"origin"`
	Knee   float64 `json:"knee"`
	// Mean and SD standardise it.
	Mean float64 `json:"mean"`
	SD   float64 `json:"sd"`
}

// Beyond linearSDs an input grows as a logarithm, and it stops at mostSDs.
const linearSDs, mostSDs = 4, 10

func (in *Input) warp(x float64) float64 {
	if in.Knee == 0 {
		return x
	}
	// As an input, the logarithm is precise enough near the origin too.
	y := min(math.Abs(x-in.Origin)/in.Knee, largest)
	return math.Copysign(vec.ScalarLog(y+math.Sqrt(y*y+1)), x-in.Origin)
}

// appendInputs appends the inputs for some summaries, or for one description.
func appendInputs(dst []float32, inputs []Input, values []float64) []float32 {
	for i := range inputs {
		in := &inputs[i]
		z := (in.warp(values[in.Place]) - in.Mean) / in.SD
		if size := math.Abs(z); size > linearSDs {
			z = math.Copysign(min(linearSDs+math.Log(1+size-linearSDs), mostSDs), z)
		}
		dst = append(dst, float32(z))
	}
	return dst
}

// standardise sets the mean and sd from some values, and reports whether those differ by more than rounding.
func (in *Input) standardise(values []float64) bool {
	warped := make([]float64, len(values))
	for i, x := range values {
		warped[i] = in.warp(x)
	}
	in.Mean, in.SD = stat.PopMeanStdDev(warped, nil)
	return in.SD > 1e-13*math.Abs(in.Mean) && in.SD > 1/largest
}

// normality returns the mean log density of some values, up to a constant, if their input were normal.
func (in *Input) normality(values []float64) float64 {
	if !in.standardise(values) {
		return math.Inf(-1)
	}
	logSlopes := 0.0
	for i := 0; i < len(values) && in.Knee != 0; i++ {
		logSlopes -= vec.ScalarLog(math.Hypot(in.Knee, values[i]-in.Origin))
	}
	return logSlopes/float64(len(values)) - math.Log(in.SD)
}

// fitInputs returns the inputs for a place that has those values.
func fitInputs(place int, values []float64) []Input {
	// A warp is chosen on so many values. It must gain so many nats on each, which chance does not give a normal sample.
	const sampled, leastGain = 2048, 0.03
	linear := Input{Place: place}
	if len(values) == 0 || !linear.standardise(values) {
		return nil
	}
	var sample []float64
	for i := 0; i < len(values); i += (len(values) + sampled - 1) / sampled {
		sample = append(sample, values[i])
	}
	slices.Sort(sample)
	best := Input{Place: place}
	bestScore := best.normality(sample) + leastGain
	for _, origin := range []float64{0, sample[len(sample)/2]} {
		var distances []float64
		for _, x := range sample {
			if distance := math.Abs(x - origin); distance > 1/largest {
				distances = append(distances, distance)
			}
		}
		slices.Sort(distances)
		for _, share := range []float64{0.002, 0.05, 0.5} {
			if len(distances) == 0 {
				break
			}
			trial := Input{Place: place, Origin: origin, Knee: stat.Quantile(share, stat.Empirical, distances, nil)}
			if score := trial.normality(sample); score > bestScore {
				best, bestScore = trial, score
			}
		}
	}
	if best.Knee == 0 {
		return []Input{linear}
	}
	return []Input{linear, best}
}

// example is a reading as the network takes it.
type example struct {
	inputs []float32
	rows   [][]float32 // by table
}

// scale returns the example of a reading.
func (a *Architecture) scale(r *reading) example {
	e := example{inputs: appendInputs(make([]float32, 0, len(a.Inputs)), a.Inputs, r.summaries)}
	for i := range a.Tables {
		t := &a.Tables[i]
		width := t.descriptionWidth(a.Outputs)
		rows := make([]float32, 0, len(r.rows[i])/width*len(t.Inputs))
		for description := range slices.Chunk(r.rows[i], width) {
			rows = appendInputs(rows, t.Inputs, description)
		}
		e.rows = append(e.rows, rows)
	}
	return e
}
