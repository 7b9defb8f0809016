// Package table is the form in which a method hands its draws to package sampler, which
// alone can make a sampler.Draws.
package table

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// Table holds draws of a model.
type Table struct {
	// Names is nil if Columns has one for each slot of a Program.
	Names   []string
	Columns [][]float64
	Rows    int
	// LogWeights is nil for equal weights.
	LogWeights []float64
	// Chains is 0 unless the rows are Markov chains laid end to end. Any other draws
	// have a LogEvidence, unless that is NaN.
	Chains      int
	LogEvidence float64
	Stats       Stats
	// Divergences holds where some of those in Stats began.
	Divergences []Divergence
	// Worth, if positive, is the effective sample size of rows that hold copies, and so look like more.
	Worth float64
	// Exact holds, by name, the marginals of a Program's latents that are known exactly.
	Exact map[string]Marginal
	// Logs holds, by slot, the logs of latents whose draws may be below the least float64. A derived
	// variable that takes the log of one reads it from here.
	Logs map[int32][]float64
}

// Divergence is the latents, by slot, from which a step of a chain's numbered transition diverged.
type Divergence struct {
	Chain, Draw int
	From        []float64
}

// LogBase returns the natural log of the base if a command is a logarithm, and otherwise 0.
func LogBase(n *ir.Node) float64 {
	if n.Op != ir.Call || n.Proc != proc.Table(nil).Lookup(n.Proc.Name) {
		return 0
	}
	return logBases[n.Proc.Name]
}

var logBases = map[string]float64{"log": 1, "log2": math.Ln2, "log10": math.Ln10}

// Marginal is the exact posterior of one latent.
type Marginal struct {
	Mean, SD float64
	// Probabilities holds, for a latent that was summed out, that of each whole value from Least.
	Least         float64
	Probabilities []float64
}

// Stats converts to sampler.Stats.
type Stats struct {
	Invalid, Divergences, MaxDepthHits, Gradients, Resamples int
	Acceptance                                               float64
}

// Draws returns the *sampler.Draws that hold t's memory, or nil ones if t has no rows.
// Package sampler sets it.
var Draws func(model ppl.Model, t Table, maxMemory int64) any

// Values returns a sampler.Variable's own memory, which must not be changed. Package sampler sets it.
var Values func(variable any) []float64

// Tidy gives the rows of next to no weight, which may not be finite, weight zero and the values of the heaviest.
func Tidy(columns [][]float64, logWeights []float64) {
	const noWeight = 700 // nats below the heaviest
	top := vec.MaxOf(logWeights)
	heaviest := slices.Index(logWeights, top)
	for i, w := range logWeights {
		if w < top-noWeight {
			logWeights[i] = math.Inf(-1)
			for _, column := range columns {
				column[i] = column[heaviest]
			}
		}
	}
}

// Join closes the gaps in columns that have room for chains of so many samples, given how
// many each has drawn. Chains that were cut short are trimmed to one length, and those far
// behind are dropped. Each chain's Acceptance is the sum over its draws.
func Join(columns [][]float64, samples int, drawn []int, each []Stats, divergences ...Divergence) (t Table) {
	longest, total := slices.Max(drawn), 0
	if longest == 0 {
		return t
	}
	var kept []int
	length := longest
	for chain, n := range drawn {
		total += n
		if 2*n >= longest {
			kept, length = append(kept, chain), min(length, n)
		}
	}
	for _, s := range each {
		t.Stats.add(s, 1/float64(total))
	}
	for i, column := range columns {
		for k, chain := range kept {
			copy(column[k*length:], column[chain*samples:][:length])
		}
		columns[i] = column[:len(kept)*length]
	}
	for _, d := range divergences {
		if k := slices.Index(kept, d.Chain); k >= 0 && d.Draw < length {
			t.Divergences = append(t.Divergences, Divergence{k, d.Draw, d.From})
		}
	}
	t.Columns, t.Chains, t.Rows = columns, len(kept), len(kept)*length
	return t
}

func (s *Stats) add(other Stats, share float64) {
	s.Invalid += other.Invalid
	s.Divergences += other.Divergences
	s.MaxDepthHits += other.MaxDepthHits
	s.Gradients += other.Gradients
	s.Acceptance += share * other.Acceptance
}

// Continued returns t's chains followed by the same chains' next draws. If next lacks some
// of the chains, it returns t.
func (t Table) Continued(next Table) Table {
	if t.Rows == 0 {
		return next
	} else if next.Chains != t.Chains {
		return t
	}
	whole := Table{Names: slices.Clone(t.Names), Rows: t.Rows + next.Rows, Chains: t.Chains}
	place := make(map[string]int, len(t.Names))
	for k, name := range t.Names {
		place[name] = k
	}
	for _, name := range next.Names {
		if _, ok := place[name]; !ok {
			place[name], whole.Names = len(whole.Names), append(whole.Names, name)
		}
	}
	for range max(len(whole.Names), len(t.Columns)) {
		whole.Columns = append(whole.Columns, slices.Repeat([]float64{math.NaN()}, whole.Rows))
	}
	at := 0
	for _, part := range []Table{t, next} {
		length := part.Rows / t.Chains
		for k, column := range part.Columns {
			if part.Names != nil {
				k = place[part.Names[k]]
			}
			for chain := range t.Chains {
				copy(whole.Columns[k][chain*whole.Rows/t.Chains+at:], column[chain*length:][:length])
			}
		}
		for _, d := range part.Divergences {
			whole.Divergences = append(whole.Divergences, Divergence{d.Chain, at + d.Draw, d.From})
		}
		at += length
		whole.Stats.add(part.Stats, float64(part.Rows)/float64(whole.Rows))
	}
	slices.SortStableFunc(whole.Divergences, func(a, b Divergence) int { return a.Chain - b.Chain })
	return whole
}
