package main

import (
	"fmt"
	"time"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/whitebox"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	register("whitebox", "the white-box network's training against PyTorch, and one fold; parts: training, fold", raceWhiteBox)
}

func raceWhiteBox(b *bench) (_ []experiment.Table, err error) {
	trainings := newVersus("Training the paper's white-box network on hierl")
	folds := experiment.Table{Title: "One white-box fold, from a parsed program to its posterior",
		Columns: []string{"Program", "Preset", "µs", "Target"}}
	if b.Wants("training") {
		err = b.trainWhiteBox(&trainings)
	}
	if err == nil && b.Wants("fold") {
		err = b.foldWhiteBox(&folds)
	}
	return []experiment.Table{trainings, folds}, err
}

func (b *bench) trainWhiteBox(t *experiment.Table) error {
	for _, size := range []struct {
		batch, steps int
		target       float64
	}{{1, 40_000, 20}, {32, 10_000, 10}} {
		steps := b.size(size.steps, 100)
		if err := b.raceTraining(t, training{
			work: fmt.Sprintf("Batches of %d", size.batch), target: size.target,
			script: "white_box.py", args: []string{fmt.Sprint(size.batch), fmt.Sprint(b.size(400, 10))},
			train: func(seed uint64) (examples, weights int, _ error) {
				// There are 21 validations, so this patience never ends the run.
				network, err := meta.TrainWhiteBox(b.ctx, gen.Hierl(), meta.WhiteBoxConfig{
					Preset: meta.WhiteBoxPaper, Programs: 400, Validation: 50,
					Steps: steps, Batch: size.batch, Patience: 100, Seed: seed, Workers: 1,
				})
				if err != nil {
					return 0, 0, err
				}
				return steps * size.batch, (*whitebox.Network)(network).Params().Count(), nil
			},
		}); err != nil {
			return err
		}
	}
	return nil
}

// foldWhiteBox times WhiteBox.Infer, which renames the program every time. The
// time does not depend on the weights, so they are barely trained.
func (b *bench) foldWhiteBox(t *experiment.Table) error {
	small, err := ppl.Parse(pgm19)
	if err != nil {
		return err
	}
	large, err := gen.Ext2().Sample(par.Rand(1, 0))
	if err != nil {
		return err
	}
	for _, c := range []struct {
		name    string
		program *ppl.Program
		class   gen.Class
		target  float64
	}{{"pgm19", small, gen.Mulmod(), 30}, {"One of ext2", large, gen.Ext2(), 0}} {
		for preset, name := range []string{"tuned", "paper"} {
			network, err := meta.TrainWhiteBox(b.ctx, c.class,
				meta.WhiteBoxConfig{Preset: meta.WhiteBoxPreset(preset), Programs: 30, Validation: 1, Steps: 10})
			if err != nil {
				return err
			}
			seconds, err := b.cpuSeconds(time.Second/2, func() error {
				_, err := network.Infer(c.program)
				return err
			})
			if err != nil {
				return err
			}
			verdict := ""
			if c.target > 0 {
				verdict = fmt.Sprintf("under %v, %s", c.target, map[bool]string{true: "met", false: "missed"}[seconds*1e6 < c.target])
			}
			t.Add(experiment.Text(c.name), experiment.Text(name), experiment.Number(seconds*1e6), experiment.Text(verdict))
		}
	}
	return nil
}
