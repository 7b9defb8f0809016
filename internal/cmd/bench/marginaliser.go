package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/marginal"
	"github.com/metappl/metappl/meta"
)

func init() {
	register("marginaliser", "the marginaliser's training against PyTorch, and one query; parts: training, query", raceMarginaliser)
}

// raceMarginaliser works on the chain of 32 binary nodes.
func raceMarginaliser(b *bench) ([]experiment.Table, error) {
	chain := bayesnet.Paper()[2]
	program, err := chain.Program()
	if err != nil {
		return nil, err
	}
	const batch, runs = 256, 1 << 16
	train := func(preset meta.MarginaliserPreset, steps int, seed uint64) (*infer.Marginaliser, error) {
		return meta.TrainMarginaliser(b.ctx, program, meta.MarginaliserConfig{
			Preset: preset, Steps: steps, Batch: batch, Runs: runs, Rate: 0.001, Decay: 1e-4, PriorOnly: true, Seed: seed, Workers: 1,
		})
	}
	trainings := newVersus("Training the marginaliser on " + chain.Name)
	for _, size := range []struct {
		preset              meta.MarginaliserPreset
		depth, width, steps int
	}{{meta.UM2, 4, 35, 3000}, {meta.UM3, 8, 100, 1000}} {
		if !b.Wants("training") {
			break
		}
		steps := b.size(size.steps, 20)
		args := []string{fmt.Sprint(size.depth), fmt.Sprint(size.width), fmt.Sprint(batch), fmt.Sprint(steps / 3), fmt.Sprint(runs)}
		for _, node := range chain.Nodes {
			args = append(args, fmt.Sprint(node.Table[0], ",", node.Table[len(node.Table)-1]))
		}
		if err := b.raceTraining(&trainings, training{
			work: fmt.Sprintf("UM%d, batches of %d", size.preset, batch), script: "marginaliser.py", args: args, target: 2,
			train: func(seed uint64) (examples, weights int, _ error) {
				m, err := train(size.preset, steps, seed)
				if err != nil {
					return 0, 0, err
				}
				return steps * batch, (*marginal.Net)(m).Params().Count(), nil
			},
		}); err != nil {
			return nil, err
		}
	}
	queries := experiment.Table{Title: "One query of the marginaliser", Columns: []string{"Work", "µs", "Target"}}
	if b.Wants("query") {
		m, err := train(meta.UM3, 20, 1)
		if err != nil {
			return nil, err
		}
		r := rand.New(rand.NewPCG(1, 1))
		evidence := chain.Named(chain.Reveal(chain.Sample(r), len(chain.Nodes)/2, r))
		seconds, err := b.cpuSeconds(time.Second, func() error {
			_, err := m.Marginals(evidence)
			return err
		})
		if err != nil {
			return nil, err
		}
		verdict := "under 50, missed"
		if seconds < 50e-6 {
			verdict = "under 50, met"
		}
		queries.Add(experiment.Text("UM3 on "+chain.Name+": all marginals, given half the nodes"),
			experiment.Number(seconds*1e6), experiment.Text(verdict))
	}
	return []experiment.Table{trainings, queries}, nil
}
