package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["amortise"] = experiment.Experiment{
		About: "meta.Train on eight classes; parts: train, time, release, right, guard, and each class's name; -out keeps the networks",
		Run:   amortiseClasses,
	}
}

// The seeds of the past data that a network's class is made from, and of the test data.
const pastSeed, testSeed = 1, 2026

// study is one class and its network.
type study struct {
	repeated.Class
	options experiment.Options
	model   *ppl.Program
	network *infer.Amortiser
}

// sets returns so many data sets, or a tenth as many for a quick run.
func (s *study) sets(count int) int {
	if s.options.Quick {
		return count / 10
	}
	return count
}

// wantsAmong is Options.Wants for one kind of part: naming none of a kind means all.
func wantsAmong(options experiment.Options, part string, kind []string) bool {
	return options.Wants(part) || !slices.ContainsFunc(kind, func(other string) bool { return slices.Contains(options.Only, other) })
}

func amortiseClasses(ctx context.Context, options experiment.Options) (tables []experiment.Table, err error) {
	training := experiment.Table{Title: "Training", Columns: []string{
		"Class", "Seconds", "CPU seconds", "Simulations", "Dropped", "ESS fraction", "Missed mass, %", "Break-even"}}
	parts := []struct {
		name  string
		table experiment.Table
		run   func(*study, context.Context, *experiment.Table) error
	}{
		{"time", experiment.Table{Title: "Mean CPU time of a checked answer on one core, in ms", Columns: []string{
			"Class", "Network", "By it, %", "Untrained", "No network", "Speed-up"}}, (*study).timeAnswers},
		{"release", experiment.Table{Title: "The same against the last release", Columns: []string{
			"Class", "Release", "It flags", "Network", "Speed-up", "No network", "Speed-up"}}, (*study).timeRelease},
		{"right", experiment.Table{Title: "Answers against references", Columns: []string{
			"Class", "Data", "Compared", "Flagged", "Wrong", "Worst error", "Calibration's least p", "Reference against another method"}}, (*study).checkAnswers},
		{"guard", experiment.Table{Title: "Faulty networks, on data sets with two modes", Columns: []string{
			"Network", "Compared", "By it", "Flagged", "Wrong", "Worst error"}}, (*study).checkGuard},
	}
	defer func() {
		all := []experiment.Table{training}
		for _, part := range parts {
			all = append(all, part.table)
		}
		tables = slices.DeleteFunc(all, func(t experiment.Table) bool { return t.Rows == nil })
	}()
	var names []string
	for _, class := range repeated.Classes() {
		names = append(names, class.Name)
	}
	for _, class := range repeated.Classes() {
		if !wantsAmong(options, class.Name, names) {
			continue
		}
		s := &study{Class: class, options: options}
		if s.model, err = ppl.Parse(class.Text); err != nil {
			return nil, err
		}
		if err := s.train(ctx, &training); err != nil {
			return nil, err
		}
		for i := range parts {
			if !wantsAmong(options, parts[i].name, []string{"train", "time", "release", "right", "guard"}) {
				continue
			}
			fmt.Fprintln(options.Log, class.Name, parts[i].name)
			if err := parts[i].run(s, ctx, &parts[i].table); err != nil {
				return nil, err
			}
		}
	}
	return nil, nil
}

// train gives the study its network, from the folder of -out if that has it.
func (s *study) train(ctx context.Context, t *experiment.Table) error {
	path := filepath.Join(s.options.Out, s.Name+".weights")
	if file, err := os.Open(path); err == nil && s.options.Out != "" {
		defer file.Close()
		s.network, err = infer.LoadAmortiser(file)
		return err
	}
	class, err := s.Like(pastSeed)
	if err != nil {
		return err
	}
	start, used := time.Now(), experiment.CPUTime()
	if s.network, err = meta.Train(ctx, class, s.config()); err != nil {
		return err
	}
	r := s.network.Report()
	t.AddNumbers(s.Name, time.Since(start).Seconds(), (experiment.CPUTime() - used).Seconds(),
		float64(r.Simulations), float64(r.Dropped), r.ESSFraction, 100*r.MissedMass, r.BreakEven)
	if s.options.Out == "" {
		return nil
	}
	return s.network.Save(path)
}

func (s *study) config() meta.Config {
	cfg := meta.Config{Workers: s.options.Workers, Progress: meta.PrintProgress(s.options.Log)}
	if s.options.Quick {
		cfg.Steps, cfg.HeldOut = 300, 500
	}
	return cfg
}
