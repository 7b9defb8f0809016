package masked

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// maxClasses is the most values of a categorical that the head covers.
const maxClasses = 12

// The columns of the inference head's output.
const (
	meanColumn    = 0
	logSDColumn   = 1
	stepColumns   = 2
	rank          = 8
	spreadColumns = stepColumns + len(blank{}.steps)
	queryColumns  = spreadColumns + len(blank{}.spreads)
	keyColumns    = queryColumns + rank
	logitColumns  = keyColumns + rank
	outputs       = logitColumns + maxClasses

	maxLogSD   = 12
	spreadGain = 0.5
)

// answer is the inference head's distribution over a sequence's blanks. The
// discrete ones are independent. The others are jointly normal on the
// unconstrained scale: with standard normal noise ε,
//
//	u[i] = mean[i] + unit[i]·(ε[i] + Σ coupling[i][j]·ε[j] over j < i)
//
// where a coupling is the product of one blank's query and another's key, and
// unit[i] is what gives u[i] the standard deviation sd[i].
type answer struct {
	blanks         []blank
	out            []float32
	mean, sd, unit []float64
	coupling       [][]float64
	logProbs       [][]float64 // nil for a continuous blank
	// logWeight is its own, as a component of a mixture.
	logWeight float64
}

// newAnswer reads the head's output, which it keeps for backward.
func newAnswer(blanks []blank, out []float32) *answer {
	n := len(blanks)
	memory := make([]float64, 3*n+n*(n-1)/2)
	a := &answer{
		blanks: blanks, out: out, mean: memory[:n], sd: memory[n : 2*n], unit: memory[2*n : 3*n],
		coupling: make([][]float64, n), logProbs: make([][]float64, n),
	}
	memory = memory[3*n:]
	for i, b := range blanks {
		row := out[i*outputs:][:outputs]
		if b.logits != nil {
			logs := make([]float64, len(b.logits))
			for k := range logs {
				logs[k] = b.logits[k] + float64(row[logitColumns+k])
			}
			floats.AddConst(-floats.LogSumExp(logs), logs)
			a.logProbs[i] = logs
			continue
		}
		a.mean[i] = b.centre + b.scale*float64(row[meanColumn])
		for k, step := range b.steps {
			a.mean[i] += b.scale * step * float64(row[stepColumns+k])
		}
		a.sd[i] = b.scale * math.Exp(bounded(b.logSD(row), maxLogSD))
		a.coupling[i], memory = memory[:i], memory[i:]
		for j := range i {
			for k := 0; k < rank && a.logProbs[j] == nil; k++ {
				a.coupling[i][j] += float64(row[queryColumns+k]) * float64(out[j*outputs+keyColumns+k])
			}
		}
		a.unit[i] = a.sd[i] / math.Sqrt(1+floats.Dot(a.coupling[i], a.coupling[i]))
	}
	return a
}

// logSD returns the log of the sd that a row of output gives, in units of the frame.
func (b *blank) logSD(row []float32) float64 {
	return float64(row[logSDColumn]) +
		spreadGain*(float64(row[spreadColumns])*b.spreads[0]+float64(row[spreadColumns+1])*b.spreads[1])
}

// given returns the mean of continuous blank i given the earlier ones' noise.
func (a *answer) given(i int, noise []float64) float64 {
	return a.mean[i] + a.unit[i]*floats.Dot(a.coupling[i], noise[:i])
}

const logRootTwoPi = 0.9189385332046727

// logProb returns the log density at u, which holds a coordinate or a class for
// each blank, and stores the noise that gives u.
func (a *answer) logProb(u, noise []float64) (sum float64) {
	for i, logs := range a.logProbs {
		if logs != nil {
			sum, noise[i] = sum+logs[int(u[i])], 0
			continue
		}
		noise[i] = (u[i] - a.given(i, noise)) / a.unit[i]
		sum -= square(noise[i])/2 + math.Log(a.unit[i]) + logRootTwoPi
	}
	return sum
}

// score stores the gradient of logProb in the continuous coordinates.
func (a *answer) score(gradient, noise []float64) {
	copy(gradient, noise)
	for i := len(noise) - 1; i >= 0; i-- {
		if a.logProbs[i] == nil {
			floats.AddScaled(gradient[:i], -gradient[i], a.coupling[i])
			gradient[i] /= -a.unit[i]
		}
	}
}

// backward adds to grad, which is laid out like the head's output, weight times
// the gradient of force·u + entropy·Σ log unit at fixed noise, leaving out the
// part that flows through the means.
func (a *answer) backward(grad []float32, u, noise, force []float64, entropy, weight float64) {
	for i, coupling := range a.coupling {
		if a.logProbs[i] != nil {
			continue
		}
		row, own := a.out[i*outputs:][:outputs], grad[i*outputs:][:outputs]
		logUnit := weight * (entropy + force[i]*(u[i]-a.mean[i]))
		if logSD := a.blanks[i].logSD(row); math.Abs(logSD) < maxLogSD || logSD*logUnit > 0 {
			own[logSDColumn] += float32(logUnit)
			for k, spread := range a.blanks[i].spreads {
				own[spreadColumns+k] += float32(logUnit * spread * spreadGain)
			}
		}
		for j, c := range coupling {
			g := float32(weight*force[i]*a.unit[i]*noise[j] - logUnit*c*square(a.unit[i]/a.sd[i]))
			for k := 0; k < rank && a.logProbs[j] == nil; k++ {
				own[queryColumns+k] += g * a.out[j*outputs+keyColumns+k]
				grad[j*outputs+keyColumns+k] += g * row[queryColumns+k]
			}
		}
	}
}

// backwardMean adds to grad the gradient of force times the mean of blank i.
func (a *answer) backwardMean(grad []float32, i int, force float64) {
	b, own := &a.blanks[i], grad[i*outputs:]
	force *= b.scale
	own[meanColumn] += float32(force)
	for k, step := range b.steps {
		own[stepColumns+k] += float32(force * step)
	}
}

// backwardClass adds to grad weight times the gradient of minus the log
// probability that discrete blank i has the given class.
func (a *answer) backwardClass(grad []float32, i, class int, weight float64) {
	for k, logProb := range a.logProbs[i] {
		grad[i*outputs+logitColumns+k] += float32(weight * (math.Exp(logProb) - flag(k == class)))
	}
}
