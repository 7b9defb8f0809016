package engine

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// mass is the total weight of a block, as sum * exp(top).
type mass struct{ top, sum float64 }

func massOf(logWeights []float64, top float64) mass {
	if math.IsInf(top, -1) {
		return mass{top: top}
	}
	sum, _ := vec.SumExp(logWeights, top)
	return mass{top, sum}
}

// LogMeanWeight returns the log of the mean weight, which estimates the log
// evidence. It is -Inf if no run has weight.
func (b *Batch) LogMeanWeight() float64 {
	masses := b.masses
	if masses == nil {
		masses = []mass{massOf(b.LogWeights, vec.MaxOf(b.LogWeights))}
	}
	top, sum := math.Inf(-1), 0.0
	for _, m := range masses {
		top = max(top, m.top)
	}
	if math.IsInf(top, -1) {
		return top
	}
	for _, m := range masses {
		sum += m.sum * math.Exp(m.top-top)
	}
	return top + math.Log(sum/float64(b.Runs))
}

// ZeroInvalid gives weight zero to each run whose log weight is NaN or +Inf,
// and returns how many there were.
func ZeroInvalid(logWeights []float64) (invalid int) {
	invalid, _ = validTop(logWeights)
	return invalid
}

// validTop is ZeroInvalid that also returns the greatest log weight left.
func validTop(logWeights []float64) (invalid int, top float64) {
	top = vec.MaxOf(logWeights)
	if top < math.Inf(1) {
		return 0, top
	}
	for i, w := range logWeights {
		if !(w < math.Inf(1)) {
			logWeights[i] = math.Inf(-1)
			invalid++
		}
	}
	return invalid, vec.MaxOf(logWeights)
}
