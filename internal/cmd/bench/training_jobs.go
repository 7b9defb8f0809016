package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/internal/network/estimate"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// neverImpatient is more validations than any trainer makes.
const neverImpatient = 100

// curveText is the model that amortised.py also simulates.
const curveText = `data x, y
a ~ normal(0, 1); b ~ normal(0, 1); c ~ lognormal(0, 0.5); s ~ lognormal(-1, 0.5)
for i in range(len(y)) { obs(normal(a + b * tanh(c * x[i]), s), y[i]) }`

func curveData(r *rand.Rand) ppl.Data {
	const rows = 30
	a, b, c, s := r.NormFloat64(), r.NormFloat64(), math.Exp(r.NormFloat64()/2), math.Exp(r.NormFloat64()/2-1)
	x, y := make([]float64, rows), make([]float64, rows)
	for i := range x {
		x[i] = r.NormFloat64()
		y[i] = a + b*math.Tanh(c*x[i]) + s*r.NormFloat64()
	}
	return ppl.Data{"x": x, "y": y}
}

func curveClass() (gen.Class, error) {
	p, err := ppl.Parse(curveText)
	return gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) { return p.Bind(curveData(r)) }), err
}

// amortiserTrainings times the steps of meta.Train. Both sides simulate and read fresh data sets in each.
func (b *bench) amortiserTrainings() ([]training, error) {
	const batch = 256
	class, err := curveClass()
	return []training{{
		work: "Amortiser: 4 latents, 30 rows", script: "amortised.py", args: []any{"amortiser", batch}, withJAX: true, target: 2,
		train: func(seed uint64) (trained, error) {
			ctx, cancel := context.WithCancel(b.ctx)
			defer cancel()
			clock := &stepClock{finished: cancel}
			network, err := meta.Train(ctx, class, meta.Config{
				Steps: b.size(200, 10), Patience: neverImpatient, Seed: seed, Progress: clock.report,
			})
			if network == nil {
				return trained{clock: clock}, err
			}
			return trained{clock.steps * batch, (*amortise.Network)(network).Params().Count(), clock}, b.ctx.Err()
		},
	}}, err
}

// pointsSimulator has five latents, which set the mean and covariance of four points in a plane.
func pointsSimulator() (gen.Simulator, error) {
	prior, err := ppl.Parse("a ~ uniform(-3, 3); b ~ uniform(-3, 3); c ~ uniform(0, 3); d ~ uniform(0, 3); e ~ uniform(-1, 1)")
	return gen.Simulator{Prior: prior, Run: func(_ context.Context, r *rand.Rand, z map[string]float64) (ppl.Data, error) {
		var points []float64
		for range 4 {
			u, v := r.NormFloat64(), r.NormFloat64()
			points = append(points, z["a"]+z["c"]*u, z["b"]+z["d"]*(z["e"]*u+math.Sqrt(1-z["e"]*z["e"])*v))
		}
		return ppl.Data{"points": points}, nil
	}}, err
}

// estimatorTrainings times the steps of meta.TrainSimulator, on simulations that are ready.
func (b *bench) estimatorTrainings() ([]training, error) {
	const batch = 128 // at the default budget
	simulator, err := pointsSimulator()
	if err != nil {
		return nil, err
	}
	fit := func(steps int, seed uint64) (*estimate.Network, *stepClock, error) {
		ctx, cancel := context.WithCancel(b.ctx)
		defer cancel()
		clock := &stepClock{finished: cancel}
		network, err := meta.TrainSimulator(ctx, simulator, meta.SimulatorConfig{
			Steps: steps, Patience: neverImpatient, Seed: seed, Progress: clock.report,
		})
		if network != nil {
			err = b.ctx.Err()
		}
		return (*estimate.Network)(network), clock, err
	}
	first, _, err := fit(1, 1)
	if err != nil {
		return nil, err
	}
	// The file's weights also hold some simulations, which are not learned.
	weights := first.Params().Count() - first.Typical.Neighbours*len(first.Typical.Mean)
	return []training{{
		work: "Estimator: 5 latents, 8 outputs", script: "amortised.py", withJAX: true, target: 2,
		args: []any{"estimator", batch, len(first.Latents), len(first.Inputs), first.Components},
		train: func(seed uint64) (trained, error) {
			_, clock, err := fit(b.size(1000, 10), seed)
			return trained{clock.steps * batch, weights, clock}, err
		},
	}}, nil
}

func (b *bench) whiteBoxTrainings() (jobs []training, _ error) {
	for _, size := range []struct {
		batch, steps int
		target       float64
	}{{1, 40_000, 20}, {32, 10_000, 10}} {
		steps := b.size(size.steps, 100)
		jobs = append(jobs, training{
			work: fmt.Sprintf("White-box: hierl, batches of %d", size.batch), target: size.target,
			script: "white_box.py", args: []any{size.batch, b.size(300, 10)},
			train: func(seed uint64) (trained, error) {
				network, err := meta.TrainWhiteBox(b.ctx, gen.Hierl(), meta.WhiteBoxConfig{
					Preset: meta.WhiteBoxPaper, Programs: 400, Validation: 50,
					Steps: steps, Batch: size.batch, Patience: neverImpatient, Seed: seed, Workers: 1,
				})
				if err != nil {
					return trained{}, err
				}
				return trained{examples: steps * size.batch, weights: (*whitebox.Network)(network).Params().Count()}, nil
			},
		})
	}
	return jobs, nil
}

// sweepTrainings races the steps on densities that are ready, which is all that PyTorch is timed for, and
// then shows the whole of TrainSweep beside them.
func (b *bench) sweepTrainings() ([]training, error) {
	const batch = 64
	class, shipped, r := gen.Structures(6), (*sweep.Network)(infer.Pretrained()), par.Rand(1, 0)
	lessons := make([]sweep.Lesson, b.size(64, 2))
	for k := range lessons {
		for lessons[k].Len() < batch {
			p, err := class.Sample(r)
			if err != nil {
				return nil, err
			}
			g, _ := (*program.Program)(p).Graph()
			if err := lessons[k].Add(b.ctx, shipped, g, r); err != nil {
				return nil, err
			}
		}
		lessons[k].Truncate(batch)
	}
	steps := training{work: "Sweep: batches of 64", script: "sweep.py", args: []any{batch, b.size(200, 5)}, target: 2}
	for _, width := range shipped.Architecture().Hidden {
		steps.args = append(steps.args, width)
	}
	steps.train = func(seed uint64) (trained, error) {
		n, err := sweep.New(shipped.Architecture(), seed)
		if err != nil {
			return trained{}, err
		}
		status, err := train.Run(b.ctx, n.Params(), train.Config{
			Steps: b.size(1500, 10), Batch: batch, Shards: 1, Rate: nn.ExponentialSchedule(1e-3, 1e-3), Clip: 1, Workers: 1,
			Loss: func(s *train.Shard) (float64, error) { return lessons[s.Step%len(lessons)].Loss(n, s.Tape), nil },
		})
		return trained{examples: status.Step * batch, weights: n.Params().Count()}, err
	}
	whole := steps
	whole.work, whole.target = "The same, where metappl alone also makes and sweeps the programs", 0
	whole.train = func(seed uint64) (trained, error) {
		cfg := meta.SweepConfig{Steps: b.size(150, 2), Batch: batch, Hidden: shipped.Architecture().Hidden, Seed: seed, Workers: 1}
		n, err := meta.TrainSweep(b.ctx, class, cfg)
		if err != nil {
			return trained{}, err
		}
		return trained{examples: cfg.Steps * batch, weights: (*sweep.Network)(n).Params().Count()}, nil
	}
	return []training{steps, whole}, nil
}

var chain32 = bayesnet.Paper()[2]

const marginaliserBatch, marginaliserRuns = 256, 1 << 16

// trainMarginaliser trains on chain32, with the paper's Adam.
func (b *bench) trainMarginaliser(preset meta.MarginaliserPreset, steps int, seed uint64) (*infer.Marginaliser, error) {
	p, err := chain32.Program()
	if err != nil {
		return nil, err
	}
	return meta.TrainMarginaliser(b.ctx, p, meta.MarginaliserConfig{
		Preset: preset, Steps: steps, Batch: marginaliserBatch, Runs: marginaliserRuns,
		Rate: 0.001, Decay: 1e-4, PriorOnly: true, Seed: seed, Workers: 1,
	})
}

func (b *bench) marginaliserTrainings() (jobs []training, _ error) {
	for _, size := range []struct {
		preset              meta.MarginaliserPreset
		depth, width, steps int
	}{{meta.UM2, 4, 35, 3000}, {meta.UM3, 8, 100, 1000}} {
		steps := b.size(size.steps, 20)
		args := []any{size.depth, size.width, marginaliserBatch, steps / 5, marginaliserRuns}
		for _, node := range chain32.Nodes {
			args = append(args, fmt.Sprint(node.Table[0], ",", node.Table[len(node.Table)-1]))
		}
		jobs = append(jobs, training{
			work: fmt.Sprintf("Marginaliser: UM%d on %s", size.preset, chain32.Name), script: "marginaliser.py", args: args, target: 2,
			train: func(seed uint64) (trained, error) {
				m, err := b.trainMarginaliser(size.preset, steps, seed)
				if err != nil {
					return trained{}, err
				}
				return trained{examples: steps * marginaliserBatch, weights: (*marginal.Net)(m).Params().Count()}, nil
			},
		})
	}
	return jobs, nil
}

// maskedTrainings times all of TrainMasked, executing and tokenising included, against a script that is
// handed its tensors.
func (b *bench) maskedTrainings() (jobs []training, _ error) {
	const batch, latents = 32, 1
	s := (*masked.Network)(infer.Foundation()).Shape()
	for _, tokens := range []int{12, 64} {
		// Each link of the chain is one token, and a program with one latent takes one pass.
		links := tokens - 2
		p, err := ppl.Parse("a ~ normal(0, 1); obs(normal(a" + strings.Repeat(" + a", links) + ", 10), 0)")
		if err != nil {
			return nil, err
		}
		class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
		steps := b.size(1500, 200) / tokens
		jobs = append(jobs, training{
			work: fmt.Sprintf("Masked: %d layers of width %d, %d tokens", s.Layers, s.Width, tokens), target: 2,
			script: "masked.py", args: []any{s.Layers, s.Width, s.Heads, batch, tokens, latents},
			train: func(seed uint64) (trained, error) {
				network, err := meta.TrainMasked(b.ctx, class, meta.MaskedConfig{
					Layers: s.Layers, Width: s.Width, Heads: s.Heads, Steps: steps, Batch: batch, Seed: seed, Workers: 1,
				})
				if err != nil {
					return trained{}, err
				}
				return trained{examples: steps * batch, weights: (*masked.Network)(network).Params().Count()}, nil
			},
		})
	}
	return jobs, nil
}
