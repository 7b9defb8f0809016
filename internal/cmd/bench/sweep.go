package main

import (
	"fmt"
	"math"
	"time"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	const about = "the sweep network on pgm19, and its training against PyTorch; parts: pgm19, training"
	register("sweep", about, func(b *bench) ([]experiment.Table, error) {
		races := newVersus("The sweep network")
		latency := experiment.Table{Title: "One call of the sweep network", Columns: []string{"Work", "µs", "Target"}}
		if b.Wants("pgm19") {
			if err := b.sweepPgm19(&races, &latency); err != nil {
				return nil, err
			}
		}
		if b.Wants("training") {
			if err := b.sweepTraining(&races); err != nil {
				return nil, err
			}
		}
		return []experiment.Table{latency, races}, nil
	})
}

var essPerMicrosecond = measure{key: "ess_per_us", unit: "ESS/µs", rate: true}

func (b *bench) sweepPgm19(races, latency *experiment.Table) error {
	p, err := ppl.Parse(pgm19)
	if err != nil {
		return err
	}
	// weigh proposes afresh on each call, unless network is nil.
	weigh := func(network infer.Network, samples int) func(seed uint64) (figures, error) {
		return func(seed uint64) (figures, error) {
			var draws *sampler.Draws
			seconds, err := b.cpuSeconds(200*time.Millisecond, func() (err error) {
				cfg := sampler.ImportanceConfig{Samples: samples, Seed: seed}
				if network != nil {
					cfg.Proposal, err = network.Propose(p)
					if err != nil {
						return err
					}
				}
				draws, err = sampler.Importance(b.ctx, p, cfg)
				return err
			})
			if err != nil {
				return nil, err
			}
			z1, err := draws.Var("z1")
			logEvidence, _ := draws.LogEvidence()
			return figures{
				essPerMicrosecond.key: draws.ESS() / seconds / 1e6, "us": seconds * 1e6,
				"ess": draws.ESS(), "mean_z1": z1.Mean(), "log_evidence": logEvidence,
			}, err
		}
	}
	records, err := b.byTurns(5,
		library(weigh(infer.Pretrained(), pgm19Samples)), entrant{"The prior", weigh(nil, pgm19Samples)},
		library(weigh(infer.Pretrained(), 1024)))
	if err != nil {
		return err
	}
	compare(races, "pgm19, proposal and 100,000 draws", essPerMicrosecond, records[:2], 15)
	call, verdict := records[2], "under 100, missed"
	if call.median("us") < 100 && call.median("ess") >= 1000 {
		verdict = "under 100, met"
	}
	work := fmt.Sprintf("pgm19, proposal and 1,024 draws: an ESS of %.0f", math.Floor(call.median("ess")))
	latency.Add(experiment.Text(work), experiment.Number(call.median("us")), experiment.Text(verdict))
	return agreeOnPgm19(records)
}

// sweepTraining races the steps on densities that are ready, which is all that
// PyTorch is timed for, and then shows the whole of TrainSweep beside them.
func (b *bench) sweepTraining(t *experiment.Table) error {
	const batch = 64
	class, shipped, r := gen.Structures(6), (*sweep.Network)(infer.Pretrained()), par.Rand(1, 0)
	lessons := make([]sweep.Lesson, b.size(64, 2))
	for k := range lessons {
		for lessons[k].Len() < batch {
			p, err := class.Sample(r)
			if err != nil {
				return err
			}
			g, _ := (*program.Program)(p).Graph()
			if err := lessons[k].Add(b.ctx, shipped, g, r); err != nil {
				return err
			}
		}
		lessons[k].Truncate(batch)
	}
	job := training{work: "Training steps on batches of 64", script: "sweep.py",
		args: []string{fmt.Sprint(batch), fmt.Sprint(b.size(300, 5))}, target: 2}
	for _, width := range shipped.Architecture().Hidden {
		job.args = append(job.args, fmt.Sprint(width))
	}
	job.train = func(seed uint64) (examples, weights int, _ error) {
		n, err := sweep.New(shipped.Architecture(), seed)
		if err != nil {
			return 0, 0, err
		}
		status, err := train.Run(b.ctx, n.Params(), train.Config{
			Steps: b.size(1500, 10), Batch: batch, Shards: 1, Rate: nn.ExponentialSchedule(1e-3, 1e-3), Clip: 1, Workers: 1,
			Loss: func(s *train.Shard) (float64, error) { return lessons[s.Step%len(lessons)].Loss(n, s.Tape), nil },
		})
		return status.Step * batch, n.Params().Count(), err
	}
	if err := b.raceTraining(t, job); err != nil {
		return err
	}
	job.work, job.target = "The same, where metappl alone also makes and sweeps the programs", 0
	job.train = func(seed uint64) (examples, weights int, _ error) {
		cfg := meta.SweepConfig{Steps: b.size(200, 2), Batch: batch, Hidden: shipped.Architecture().Hidden, Seed: seed, Workers: 1}
		n, err := meta.TrainSweep(b.ctx, class, cfg)
		if err != nil {
			return 0, 0, err
		}
		return cfg.Steps * batch, (*sweep.Network)(n).Params().Count(), nil
	}
	return b.raceTraining(t, job)
}
