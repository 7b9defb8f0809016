package main

import (
	"fmt"
	"time"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	register("whitebox", "one fold of the white-box network", func(b *bench) ([]experiment.Table, error) {
		folds := experiment.Table{Title: "One white-box fold, from a parsed program to its posterior",
			Columns: []string{"Program", "Preset", "µs", "Target"}}
		err := b.foldWhiteBox(&folds)
		return []experiment.Table{folds}, err
	})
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
