package plot

import (
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/plot"

	"github.com/metappl/metappl/sampler"
)

// Reference is what marginals are drawn against. The zero value is no reference.
type Reference struct {
	// Draws, if set, must have every variable that is plotted.
	Draws *sampler.Draws
	// Densities holds exact marginal densities by name, or for a variable of
	// whole numbers its probabilities.
	Densities map[string]func(x float64) float64
}

// Marginals draws a weighted histogram of each named variable, or of the first
// twelve, with the reference as a line. Far outliers are left off the axis.
func Marginals(draws *sampler.Draws, reference Reference, names ...string) (*Figure, error) {
	if draws == nil {
		return nil, errors.New("the draws are nil")
	}
	f := &Figure{width: 220, height: 160, columns: 3}
	return f.addPanels(names, draws.Names(), func(name string) (*plot.Plot, error) {
		samples, err := weightedSamples(name, draws, reference.Draws)
		if err != nil {
			return nil, err
		}
		p := newPanel(draws.Label(name), "", "")
		b, whole, err := chooseBins(&p.X, samples)
		if err != nil {
			return nil, err
		}
		var heights extent
		densities := samples[0].densities(b)
		heights.cover(densities...)
		bars := area{b.outline(densities), colour(0, 120)}
		p.Add(bars)
		against := func(label string, l line) {
			p.Add(l)
			f.explain("draws", bars)
			f.explain(label, l)
		}
		if reference.Draws != nil {
			densities := samples[1].densities(b)
			heights.cover(densities...)
			against("reference", line{points: b.outline(densities), style: stroke(colour(1, 255), 1)})
		}
		if density := reference.Densities[name]; density != nil {
			curve, tallest := line{points: trace(density, b, whole), style: stroke(ink, 1.2), dotted: whole}, heights.hi
			for _, at := range curve.points {
				heights.cover(min(at.y, 4*tallest)) // a density may have a pole
			}
			against("exact", curve)
		}
		p.HideY()
		return p, setRange(&p.Y, 0, 1.03*heights.hi)
	})
}

// trace evaluates a density at the whole numbers, or else at the middles of many
// narrow bins.
func trace(density func(float64) float64, b bins, whole bool) []point {
	if pieces := 150; !whole {
		b = bins{b.lo, (b.hi() - b.lo) / float64(pieces), pieces}
	}
	points := make([]point, b.n)
	for i := range points {
		x := b.edge(i) + b.width/2
		points[i] = point{x, density(x)}
	}
	return points
}

// sample is a variable's draws, with weights whose sum over those present is 1.
type sample struct {
	sampler.Variable
	values, weights []float64
	ess             float64
}

// weightedSamples skips draws that are nil.
func weightedSamples(name string, all ...*sampler.Draws) (samples []sample, _ error) {
	for _, d := range all {
		if d == nil {
			continue
		}
		v, err := d.Var(name)
		if err != nil {
			return nil, err
		}
		if v.Presence() == 0 {
			return nil, errors.Wrap(sampler.ErrNoVariable, "no draw with any weight has it")
		}
		s := sample{v, v.Values(), make([]float64, d.Len()), d.ESS() * v.Presence()}
		copy(s.weights, d.LogWeights())
		total := floats.LogSumExp(s.weights) + math.Log(v.Presence())
		for i, w := range s.weights {
			s.weights[i] = math.Exp(w - total)
		}
		samples = append(samples, s)
	}
	return samples, nil
}

func (s sample) densities(b bins) []float64 {
	sums := b.sums(s.values, s.weights)
	floats.Scale(1/b.width, sums)
	return sums
}

// chooseBins covers the bulk of every sample, and sets the axis to match. whole
// reports that there is a bin for each whole number.
func chooseBins(axis *plot.Axis, samples []sample) (b bins, whole bool, err error) {
	var bulk extent
	whole = true
	for _, s := range samples {
		// The first bound keeps separated modes, and the second cuts heavy tails.
		lo, hi := s.Quantile(0.04), s.Quantile(0.96)
		bulk.cover(lo, hi, max(s.Quantile(0.0005), lo-(hi-lo)), min(s.Quantile(0.9995), hi+(hi-lo)))
		if lo == hi {
			bulk.cover(s.Quantile(0.0005), s.Quantile(0.9995))
		}
		whole = whole && !slices.ContainsFunc(s.values,
			func(x float64) bool { return finite(x) && (x != math.Floor(x) || math.Abs(x) > 1e9) })
	}
	if !bulk.set {
		return b, false, errors.New("the draws are not finite")
	}
	n := min(max(int(2.5*math.Cbrt(samples[0].ess)), 8), 60)
	if whole {
		// A bin holds a whole number of values, or the bars would be uneven.
		width := math.Ceil((bulk.hi - bulk.lo + 1) / 60)
		b = bins{bulk.lo - 0.5, width, int(math.Ceil((bulk.hi - bulk.lo + 1) / width))}
		axis.Tick.Marker = plot.TickerFunc(func(lo, hi float64) []plot.Tick {
			return slices.DeleteFunc(roundTicks(lo, hi), func(t plot.Tick) bool { return t.Value != math.Floor(t.Value) })
		})
		return b, width == 1, setRange(axis, b.lo, b.hi())
	}
	err = setRange(axis, bulk.lo, bulk.hi)
	return bins{axis.Min, (axis.Max - axis.Min) / float64(n), n}, false, err
}
