// Package trace runs any ppl.Model a draw at a time, keeps what happened, and
// moves from one run to another by Markov kernels.
//
// A Runner makes Traces. A Chain holds one and applies Kernels to it. Every
// Kernel is in detailed balance with the Chain's Target, which is the posterior
// unless it is replaced. A Table gathers traces into columns.
package trace

import (
	"math"

	"github.com/metappl/metappl/ppl"
)

// Choice is a random choice of a run.
type Choice struct {
	Site            ppl.Site
	Prior           ppl.Dist
	Value, LogPrior float64
	// gain is the log likelihood since the choice before, and terms is the number
	// of the trace's Terms before this one.
	gain  float64
	terms int
}

// Record is a named quantity that is not a random choice.
type Record struct {
	Name  string
	Value float64
}

// Trace is one run. Its sums are never NaN or +Inf.
type Trace struct {
	Choices []Choice
	// Records is empty for a Program, whose draws derive them when asked.
	Records []Record
	// Terms holds the log weight of each observation and factor in order, if the
	// Runner keeps them.
	Terms []float64
	// LogPrior is -Inf if the run was abandoned. LogQ is the density of the
	// choices under the guide, after Generate or Replay.
	LogPrior, LogLikelihood, LogQ float64
	// Flaw is the first event that gave the run weight zero, or nil.
	Flaw *Flaw

	gain float64 // the log likelihood since the last choice
}

// extend adds choices of another run, each with the likelihood that leads to it.
func (t *Trace) extend(choices []Choice) {
	t.Choices = append(t.Choices, choices...)
	logPrior, logLikelihood := t.LogPrior, t.LogLikelihood
	for i := range choices {
		logPrior, logLikelihood = logPrior+choices[i].LogPrior, logLikelihood+choices[i].gain
	}
	t.LogPrior, t.LogLikelihood = logPrior, logLikelihood
}

var logZero = math.Inf(-1)

// LogWeight returns the importance weight of a run made by Generate or Replay.
func (t *Trace) LogWeight() float64 {
	if t.Flaw != nil {
		return logZero
	}
	return t.LogLikelihood + (t.LogPrior - t.LogQ)
}

// Value returns the choice made at a site, and whether there is one.
func (t *Trace) Value(site ppl.Site) (float64, bool) {
	if i := t.find(site); i >= 0 {
		return t.Choices[i].Value, true
	}
	return 0, false
}

func (t *Trace) find(site ppl.Site) int {
	for i := range t.Choices {
		if t.Choices[i].Site == site {
			return i
		}
	}
	return -1
}

// Set makes t a copy of from, in t's own buffers.
func (t *Trace) Set(from *Trace) {
	choices, records := append(t.Choices[:0], from.Choices...), append(t.Records[:0], from.Records...)
	terms := append(t.Terms[:0], from.Terms...)
	*t = *from
	t.Choices, t.Records, t.Terms = choices, records, terms
}

// Target is an unnormalised log density over traces, prior included. It is asked
// only about runs that were not abandoned. The nil Target is the posterior.
type Target func(*Trace) float64

// Tempered returns the prior times a power of the likelihood.
func Tempered(power float64) Target {
	return func(t *Trace) float64 {
		if power == 0 {
			return t.LogPrior
		}
		return t.LogPrior + power*t.LogLikelihood
	}
}

// FirstTerms returns the posterior given the first k observations and factors.
func FirstTerms(k int) Target {
	return func(t *Trace) float64 {
		total := t.LogPrior
		for _, term := range t.Terms[:min(k, len(t.Terms))] {
			total += term
		}
		return total
	}
}

// At returns the log density of t, and -Inf in place of NaN or +Inf.
func (target Target) At(t *Trace) float64 {
	total := t.LogPrior + t.LogLikelihood
	if target != nil && t.LogPrior > logZero {
		total = target(t)
	}
	if total < math.Inf(1) {
		return total
	}
	return logZero
}
