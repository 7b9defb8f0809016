package diag

import (
	"math"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// summariser holds what the summaries of one set of draws share.
type summariser struct {
	draws   *sampler.Draws
	weights []float64 // sum to 1; nil for equal weights
	// kept lists the draws whose weight is not 0, and is nil if that is all of them.
	kept        []int32
	keptWeights []float64
	// worth is under 1 for resampled draws, which count for that share of what their weights say.
	worth  float64
	sorter stats.Sorter
	chains stats.Chains

	values, shares, work, weighed []float64
}

var summarisers = sync.Pool{New: func() any { return new(summariser) }}

// newSummariser overwrites logWeights, which is a copy of d's.
func newSummariser(d *sampler.Draws, logWeights []float64) *summariser {
	weights, apparent := logWeights, float64(d.Len())
	if weights != nil {
		sum, squares := vec.ExpShift(weights, logWeights, vec.MaxOf(logWeights))
		vec.Div(weights, weights, []float64{sum})
		apparent = sum * sum / squares
	}
	s := summarisers.Get().(*summariser)
	s.draws, s.weights, s.worth, s.kept = d, weights, d.ESS()/apparent, nil
	if slices.Contains(weights, 0) {
		s.kept, s.keptWeights = make([]int32, 0, len(weights)), s.keptWeights[:0]
		for i, w := range weights {
			if w > 0 {
				s.kept, s.keptWeights = append(s.kept, int32(i)), append(s.keptWeights, w)
			}
		}
	}
	return s
}

// release lets other draws use the buffers. The chains' hold scores for one size.
func (s *summariser) release() {
	s.draws, s.weights, s.chains = nil, nil, stats.Chains{}
	summarisers.Put(s)
}

// counted returns the values that are present and have weight, and their weights
// scaled to sum to 1, or nil if they are equal.
func (s *summariser) counted(all []float64) (values, weights []float64) {
	if finite := vec.AllFinite(all); finite && s.kept == nil {
		return all, s.weights
	} else if finite {
		s.values = slices.Grow(s.values[:0], len(s.kept))[:len(s.kept)]
		vec.Gather(s.values, all, s.kept)
		return s.values, s.keptWeights
	}
	s.values, s.shares = slices.Grow(s.values[:0], len(all)), slices.Grow(s.shares[:0], len(s.weights))
	values, weights = s.values, s.shares
	for i, x := range all {
		switch {
		case math.IsNaN(x):
		case s.weights == nil:
			values = append(values, x)
		case s.weights[i] > 0:
			values, weights = append(values, x), append(weights, s.weights[i])
		}
	}
	if len(weights) == 0 {
		return values, nil
	}
	vec.Div(weights, weights, []float64{vec.Sum(weights)})
	return values, weights
}

// summarise also reports whether the variable is a latent with values that are
// not whole numbers, in which case equal draws must be copies of each other.
func (s *summariser) summarise(name string, v sampler.Variable, latent bool) (_ Summary, continuous bool) {
	nan := math.NaN()
	out := Summary{Name: name, Moments: 2, Mean: v.Mean(), SD: v.SD(), Presence: v.Presence(),
		Q5: nan, Median: nan, Q95: nan, MCSE: nan, RHat: nan, BulkESS: nan, TailESS: nan}
	if label := v.Label(); label != name {
		out.Label = label
	}
	all := table.Values(v)
	values, weights := s.counted(all)
	if len(values) == 0 {
		return out, false
	}
	q := []float64{0.05, 0.5, 0.95}
	// By Cantelli's inequality, the quantiles are within this many sds of the mean.
	const reach = 4.4
	few := stats.Tallied(q, values, weights)
	if !few {
		s.sorter.QuantilesNear(q, values, weights, out.Mean-reach*out.SD, out.Mean+reach*out.SD)
	}
	out.Q5, out.Median, out.Q95 = q[0], q[1], q[2]
	out.Constant = !slices.ContainsFunc(values, func(x float64) bool { return x != values[0] })
	continuous = latent && out.Median != math.Floor(out.Median)

	out.BulkESS, out.MCSE = float64(len(values)), out.SD/math.Sqrt(float64(len(values)))
	s.work = slices.Grow(s.work[:0], len(values))[:len(values)]
	if !out.Constant && !few {
		out.Moments = s.usableMoments(values, weights, &out)
	}
	if weights != nil {
		// The delta-method error of a self-normalised estimate.
		vec.Sub(s.work, values, []float64{out.Mean})
		vec.Mul(s.work, s.work, weights)
		out.BulkESS, out.MCSE = 1/vec.Dot(weights, weights), math.Sqrt(vec.Dot(s.work, s.work))
	}
	most := out.BulkESS * s.worth
	switch {
	case s.draws.Chains() > 0:
		if len(values) < len(all) {
			// An absent draw leaves the conditional mean where it is.
			all = slices.Clone(all)
			for i, x := range all {
				if math.IsNaN(x) {
					all[i] = out.Mean
				}
			}
			if math.IsNaN(out.Mean) {
				return out, continuous
			}
		}
		m, n := s.chains.Mixing(all, s.draws.Chains(), s.sorter.Order(all)), float64(len(all))
		share := out.BulkESS / n
		out.RHat, out.BulkESS, out.TailESS = m.RHat, share*m.BulkESS, share*m.TailESS
		out.MCSE *= math.Sqrt(n / m.MeanESS)
	case continuous && s.draws.Stats().Resamples > 0:
		distinct := stats.DistinctESS(values, weights, s.sorter.Order(values))
		out.BulkESS, out.MCSE = distinct, out.MCSE*math.Sqrt(out.BulkESS/distinct)
	}
	if s.worth < 1 && out.BulkESS > most {
		out.BulkESS, out.TailESS, out.MCSE = most, min(out.TailESS, most), out.MCSE*math.Sqrt(out.BulkESS/most)
	}
	return out, continuous
}
