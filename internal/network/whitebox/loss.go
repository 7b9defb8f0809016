package whitebox

import (
	"math"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/nn"
)

// Example is a program and its reference answer. With a mean-field normal q, the
// objective needs no more of the posterior than each latent's mean and variance.
type Example struct {
	Code      *Code
	Reference Answer
}

const (
	// lambda weighs the paper's squared error of the marginal likelihood.
	lambda = 2
	// evidenceWeight weighs a tuned network's error in its logarithm.
	evidenceWeight = 0.3
)

// Loss records the objective of section 4 for some admitted examples, and returns
// its sum. The divergence is taken from the normal with the reference's moments,
// which changes it by a constant and makes 0 its least value.
func (f *Folder) Loss(t *nn.Tape, examples []Example) (sum float64) {
	f.batch = f.batch[:0]
	for _, e := range examples {
		f.batch = append(f.batch, e.Code)
	}
	out := f.fold(t, f.batch)
	means, logSDs, logEvidence := t.Data(out.means), t.Data(out.logSDs), t.Data(out.logEvidence)
	dMeans, dLogSDs, dLogEvidence := t.Grad(out.means), t.Grad(out.logSDs), t.Grad(out.logEvidence)
	if t.Err() != nil {
		return 0
	}
	for row, e := range examples {
		for i, slot := range e.Code.Slots {
			at, u := row*f.architecture.Size.Latents+i, e.Code.units[i]
			precision := math.Exp(-float64(logSDs[at]))
			ratio := e.Reference.SD[slot] / u.sd * precision
			miss := (float64(means[at]) - (e.Reference.Mean[slot]-u.mean)/u.sd) * precision
			sum += normalKL(ratio, miss)
			dMeans[at], dLogSDs[at] = float32(miss*precision), float32(1-ratio*ratio-miss*miss)
		}
		loss, slope := f.evidenceLoss(e.Code.logUnit+float64(logEvidence[row]), e.Reference.LogEvidence)
		sum, dLogEvidence[row] = sum+loss, float32(slope)
	}
	return sum
}

// evidenceLoss returns the loss of a log marginal likelihood, and its derivative.
func (n *Network) evidenceLoss(estimate, reference float64) (loss, slope float64) {
	if !n.architecture.Tuned {
		z := math.Exp(estimate)
		miss := z - math.Exp(reference)
		return lambda * miss * miss / 2, lambda * miss * z
	}
	// A smooth absolute value, since a few references are far off.
	miss := estimate - reference
	length := math.Sqrt(miss*miss + 0.25)
	return evidenceWeight * (length - 0.5), evidenceWeight * miss / length
}

// Fingerprint returns a hash of the examples' programs, which tells one class
// from another.
func Fingerprint(examples []Example) (hash uint64) {
	for _, e := range examples {
		for _, c := range e.Code.commands {
			hash = par.Split(hash, int(c.kind))
			for _, variable := range c.operands {
				hash = par.Split(hash, int(variable))
			}
		}
		for _, x := range e.Code.numbers {
			hash = par.Split(hash, int(math.Float32bits(x)))
		}
	}
	return hash
}
