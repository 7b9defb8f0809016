package estimate

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
)

// Record is what training counted and measured.
type Record struct {
	Simulations  int    `json:"simulations"`
	Failed       int    `json:"failed"`
	FirstFailure string `json:"first_failure"`
	// HeldOut counts the runs on which the rest was measured.
	HeldOut int `json:"held_out"`
	// Gain is the mean log of the network's density over the prior's, at the true scores.
	Gain float64 `json:"gain"`
	// Unlike is the share of the runs that were taken for unlike the simulations.
	Unlike float64 `json:"unlike"`
	// Coverage has an entry for each latent, and a last one for the regions of highest density.
	Coverage []Coverage `json:"coverage"`
}

// Coverage converts to infer.Coverage.
type Coverage struct {
	Name     string  `json:"name"`
	Within50 float64 `json:"within_50"`
	Within90 float64 `json:"within_90"`
	P        float64 `json:"p"`
}

// JointName is no latent's name, since it has a space.
const JointName = "all latents"

// rankedDraws is the number of draws among which a true value is ranked.
const rankedDraws = 99

// trial is what the network did with one held-out run.
type trial struct {
	// ranks holds the share of the posterior below each true latent, and then the share that has a higher density.
	ranks  []float64
	gain   float64
	unlike bool
}

// Temper scales the width of all the components to suit the validation runs. A network fits the runs that it
// learned from better than others, which leaves it too sure.
func (c *Course) Temper(ctx context.Context, n *Network, workers int) error {
	// A parabola is drawn through the losses at three log scales, a step apart.
	const step, farthest, block = 0.1, 0.5, 32
	// With fewer runs, chance would set the scale.
	const leastRuns = 50
	if c.Validation < leastRuns {
		return nil
	}
	bias := n.params.Data(n.head.Bias)
	trained, sums := slices.Clone(bias), make([]float64, (c.Validation+block-1)/block)
	var losses [3]float64
	for k := range losses {
		layers.Sharpen(bias, len(n.Latents), float32(k-1)*step)
		_, err := par.Do(ctx, workers, len(sums), func(_, i int) error {
			d := n.borrowDesk()
			defer n.desks.Put(d)
			sums[i] = c.ValidationLoss(n, d.tape, d, i*block, min((i+1)*block, c.Validation))
			return d.tape.Err()
		})
		copy(bias, trained)
		if err != nil {
			return err
		}
		losses[k] = vec.Sum(sums)
	}
	if curvature := losses[0] - 2*losses[1] + losses[2]; curvature > 0 && number.Finite(curvature) {
		best := step * (losses[0] - losses[2]) / (2 * curvature)
		layers.Sharpen(bias, len(n.Latents), float32(min(max(best, -farthest), farthest)))
	}
	return nil
}

// Measure records how the network does on the held-out runs. Their latents are exact draws from their
// posteriors, so among a right answer's draws their ranks are uniform.
func (c *Course) Measure(ctx context.Context, n *Network, seed uint64, workers int, progress func(done, total int)) error {
	trials, meter := make([]trial, c.HeldOut), par.NewMeter(c.HeldOut, progress)
	if _, err := par.Do(ctx, workers, len(trials), func(_, i int) (err error) {
		defer meter.Add(1)
		trials[i], err = c.try(ctx, n, c.Validation+i, par.Rand(par.Split(seed, calibrationStream), i))
		return err
	}); err != nil {
		return err
	}
	r, share := &n.Record, 1/float64(len(trials))
	r.HeldOut = len(trials)
	for _, t := range trials {
		r.Gain += share * t.gain
		if t.unlike {
			r.Unlike += share
		}
	}
	ranks := make([]float64, len(trials))
	for k := range len(n.Latents) + 1 {
		coverage, distance := Coverage{Name: JointName}, func(rank float64) float64 { return rank }
		if k < len(n.Latents) {
			coverage.Name, distance = n.prior.Names[k], func(rank float64) float64 { return math.Abs(2*rank - 1) }
		}
		for i, t := range trials {
			ranks[i] = t.ranks[k]
			if distance(ranks[i]) < 0.5 {
				coverage.Within50 += share
			}
			if distance(ranks[i]) < 0.9 {
				coverage.Within90 += share
			}
		}
		coverage.P, _ = stats.Uniformity(ranks)
		r.Coverage = append(r.Coverage, coverage)
	}
	return nil
}

func (c *Course) try(ctx context.Context, n *Network, place int, r *rand.Rand) (trial, error) {
	run, dim := &c.runs[place], len(n.Latents)
	p, err := n.posterior(run.Outputs)
	if err != nil {
		return trial{}, err
	}
	d := n.borrowDesk()
	defer n.desks.Put(d)
	below, tied := make([]float64, dim+1), make([]float64, dim+1)
	all := append(make([]float32, 0, (rankedDraws+1)*dim), c.residuals[place*dim:][:dim]...)
	if err := p.draw(ctx, d, rankedDraws, r, func(_ int, latents []float64, residuals []float32) {
		all = append(all, residuals...)
		for slot, x := range latents {
			if x < run.Latents[slot] {
				below[slot]++
			} else if x == run.Latents[slot] {
				tied[slot]++
			}
		}
	}); err != nil {
		return trial{}, err
	}
	t := d.tape
	residuals, cells := t.Input(rankedDraws+1, dim)
	copy(cells, all)
	losses := n.score(t, d, residuals, p.recordContext(t), false)
	if err := t.Err(); err != nil {
		return trial{}, err
	}
	for _, loss := range losses[1:] {
		if !(loss >= losses[0]) {
			below[dim]++
		}
	}
	// One run that is far off, or not finite, is not to hide all the others.
	const leastGain = -100
	result := trial{gain: -losses[0] - n.Regression.logDeterminant() - c.logPriors[place], unlike: p.Unlike != nil}
	if !(result.gain > leastGain) {
		result.gain = leastGain
	}
	for k := range below {
		// Breaking ties at random makes the ranks of a right answer exactly uniform.
		result.ranks = append(result.ranks, (below[k]+r.Float64()*(tied[k]+1))/(rankedDraws+1))
	}
	return result, nil
}

// Overconfident returns the entry whose 90% regions missed most often, if that was too often to be chance
// or a small fault, and otherwise nil.
func (r *Record) Overconfident() (worst *Coverage) {
	const tolerated, falseAlarms = 0.85, 0.001
	for i := range r.Coverage {
		if worst == nil || r.Coverage[i].Within90 < worst.Within90 {
			worst = &r.Coverage[i]
		}
	}
	runs := float64(r.HeldOut)
	if worst == nil || !(distuv.Binomial{N: runs, P: tolerated}.CDF(math.Round(worst.Within90*runs)) < falseAlarms) {
		return nil
	}
	return worst
}
