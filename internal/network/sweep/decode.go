package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// features writes the network's inputs. All but the last two are unchanged by a
// shift or a scaling of the density.
func (s *summary) features(dst []float32) {
	var mean, variance float64
	for j, mass := range s.mass {
		mean += mass * s.mean[j]
	}
	for j, mass := range s.mass {
		variance += mass * (s.variance[j] + (s.mean[j]-mean)*(s.mean[j]-mean))
	}
	var logs [3 * bins]float64
	for j := range bins {
		gap := s.mean[min(j+1, bins-1)] - s.mean[max(j-1, 0)]
		logs[j], logs[bins+j], logs[2*bins+j] = s.mass[j]*bins+1e-6, s.variance[j], gap*gap/s.variance[j]+1e-6
	}
	vec.Log(logs[:], logs[:])
	typical, sd := vec.Sum(logs[bins:2*bins])/bins, math.Sqrt(variance)
	for j := range bins {
		dst[j] = squash(2 * logs[j])
		dst[bins+j] = squash(logs[bins+j] - typical)
		dst[2*bins+j] = squash(logs[2*bins+j] - math.Log(48))
		dst[3*bins+j] = squash((s.mean[j] - mean) / sd)
	}
	dst[4*bins], dst[4*bins+1] = float32(2*min(sd, 2)), squash(mean)
}

// squash bounds a feature, and leaves a small one as it is.
func squash(x float64) float32 { return float32(x / (1 + math.Abs(x)/6)) }

// component is a normal with its share of a mixture.
type component struct{ weight, mean, sd float64 }

type mixture [components]component

// decoding turns the network's outputs into a mixture. The network says how the
// components share each slice, and they take the moments of their shares. So a
// mode is placed exactly, however narrow it is and however far from the others.
type decoding struct {
	mixture
	// share is laid out like the claims. What the components leave is ignored.
	share [claims]float64
	// mass and variance are those of each component's shares.
	mass, variance [components]float64
}

// maxChange bounds a change of log sd or log weight.
const maxChange = 4

func (d *decoding) set(s *summary, out []float32) {
	for i := range d.share {
		d.share[i] = min(max(claimScale*float64(out[i]), -60), 60)
	}
	vec.Exp(d.share[:], d.share[:])
	for j := range bins {
		sum := 1.0
		for i := j; i < claims; i += bins {
			sum += d.share[i]
		}
		for i := j; i < claims; i += bins {
			d.share[i] /= sum
		}
	}
	change := func(x float32) float64 { return math.Exp(min(max(float64(x), -maxChange), maxChange)) }
	total := 0.0
	for k := range components {
		var mass, mean, variance float64
		shares := d.share[k*bins:][:bins]
		for j, share := range shares {
			mass, mean = mass+share*s.mass[j], mean+share*s.mass[j]*s.mean[j]
		}
		mean /= mass
		for j, share := range shares {
			variance += share * s.mass[j] * (s.variance[j] + (s.mean[j]-mean)*(s.mean[j]-mean))
		}
		d.mass[k], d.variance[k] = mass, variance/mass
		// No likelihood that is bounded can make a component wider than the frame.
		d.mixture[k] = component{
			mass * change(out[claims+components+k]), mean, min(math.Sqrt(d.variance[k])*change(out[claims+k]), 1),
		}
		total += d.mixture[k].weight
	}
	for k := range components {
		d.mixture[k].weight /= total
	}
}

// leastWeight is the share below which a component is dropped.
const leastWeight = 2e-4

// decode fits a mixture to a grid. The components that it has dropped come last,
// with weight 0.
func (w *workspace) decode(g *grid) mixture {
	w.summary = g.summarise(&w.scratch)
	if w.record != nil {
		w.record(g, &w.summary)
	}
	var fitted mixture
	if rounds := w.network.emRounds; rounds > 0 {
		fitted = w.summary.fitByEM(rounds, &w.scratch)
	} else {
		fitted = w.fitByNetwork()
	}
	var kept mixture
	count, total := 0, 0.0
	for _, c := range fitted {
		if c.weight > leastWeight && finite(c.mean+1/c.sd) {
			kept[count], count, total = c, count+1, total+c.weight
		}
	}
	if count == 0 {
		kept[0], count, total = component{1, 0, 1}, 1, 1
	}
	for k := range kept {
		kept[k].weight /= total
		if k >= count {
			kept[k].mean, kept[k].sd = kept[0].mean, kept[0].sd
		}
	}
	return kept
}

// fitByNetwork returns the network's mixture for the latest summary.
func (w *workspace) fitByNetwork() mixture {
	if w.tape == nil {
		w.tape = nn.NewForwardTape(w.network.params)
	}
	w.tape.Reset()
	x, features := w.tape.Input(1, inputs)
	w.summary.features(features)
	var d decoding
	d.set(&w.summary, w.tape.Data(w.network.layers.Apply(w.tape, x)))
	return d.mixture
}
