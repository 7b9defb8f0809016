package masked

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/nn"
)

const (
	// MaxComponents bounds a mixture head.
	MaxComponents = 32
	// maxMixedLatents is the most latents for which modes are sought. A draw from a
	// mixture costs their cube.
	maxMixedLatents = 32
	// leastPeakShare is the mass, relative to the heaviest mode's, that earns a component.
	// Laplace's estimate of it can be far too low.
	leastPeakShare = 1e-4
)

// findPeaks returns where the head's components are to start, or nil if it needs only
// one. The evidence lower bound pulls a component to the nearest mode and no further, so
// it cannot find the others itself.
func (t *Tuner) findPeaks(g *ir.Graph) []fit.Peak {
	if t.Components < 2 || g.Latents > maxMixedLatents {
		return nil
	}
	// Where no mode is found, as in a funnel, one component still serves.
	survey, err := fit.Search(t.ctx, g, 0, t.Seed)
	if err != nil {
		return nil
	}
	peaks := survey.Peaks(leastPeakShare)
	if len(peaks) < 2 {
		return nil
	}
	return peaks[:min(len(peaks), t.Components)]
}

// startAt gives each component the least change of weights that moves it to its peak.
func (t *Tuner) startAt(peaks []fit.Peak) error {
	if peaks == nil {
		return nil
	}
	params, last, blanks := t.Network.params, t.Network.last, t.batch[0].blanks
	tape := nn.NewForwardTape(params)
	vectors, _ := last.read(tape, t.batch, nil)
	hidden := last.hidden(tape, vectors, t.batch)
	single := last.inferenceHead[1]
	out := tape.Data(single.Apply(tape, hidden))
	if tape.Err() != nil {
		return tape.Err()
	}
	a, width := newAnswer(blanks, out), t.Network.shape.Hidden
	inputs := mat.NewDense(len(blanks), width, nil)
	for i, x := range tape.Data(hidden) {
		inputs.Set(i/width, i%width, float64(x))
	}
	var svd mat.SVD
	// Blanks that the network cannot tell apart move together.
	rank := 0
	if svd.Factorize(inputs, mat.SVDThin) {
		rank = svd.Rank(1e-4)
	}
	for k, peak := range peaks {
		weights := params.Data(last.components[k].Weight)
		copy(weights, params.Data(single.Weight))
		copy(params.Data(last.components[k].Bias), params.Data(single.Bias))
		params.Data(last.logits)[k] = float32(math.Log(peak.Share))
		if rank == 0 {
			continue
		}
		wanted := mat.NewDense(len(blanks), 2, nil)
		for i, slot := range t.slots {
			wanted.SetRow(i, []float64{(peak.Centre[slot] - a.mean[i]) / blanks[i].scale, math.Log(peak.Width[slot] / a.sd[i])})
		}
		var change mat.Dense
		svd.SolveTo(&change, wanted, rank)
		for j := range width {
			weights[j*outputs+meanColumn] += float32(change.At(j, 0))
			weights[j*outputs+logSDColumn] += float32(change.At(j, 1))
		}
	}
	return nil
}
