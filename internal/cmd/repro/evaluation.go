package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/oracle"
)

func init() {
	experiments["evaluation"] = experiment.Experiment{
		About: "every evaluation-based sampler on every form of the models with exact answers; parts: the samplers' names, up to any comma",
		Run:   evaluationBased,
	}
}

func evaluationBased(ctx context.Context, options experiment.Options) ([]experiment.Table, error) {
	const replicates = 20
	size := oracle.Size{Draws: 1000, Workers: options.Workers}
	if options.Quick {
		size.Draws = 100
	}
	t := experiment.Table{
		Title:   fmt.Sprintf("Distance from the exact answers, in standard errors over %d replicates", replicates),
		Columns: []string{"Sampler", "Estimates", "Root mean square", "Largest", "Where", "Estimate", "Exact"},
	}
	for _, m := range oracle.Methods {
		var (
			worst          oracle.Estimate
			where          string
			count, squares float64
		)
		part, _, _ := strings.Cut(m.Name, ",")
		for _, c := range oracle.Cases {
			forms, err := c.Forms()
			if err != nil {
				return nil, err
			}
			for _, form := range forms {
				run := m.On(form.Model)
				if run == nil {
					continue
				}
				if size.Seed += replicates; !options.Wants(part) {
					continue
				}
				estimates, err := c.Measure(ctx, run, replicates, size)
				if err != nil {
					return []experiment.Table{t}, errors.WithMessagef(err, "%s on %s", m.Name, c.Name)
				}
				for _, e := range estimates {
					// An answer without noise counts only if it is wrong.
					if e.Error < 1e-9 && e.Z() < 2 {
						continue
					}
					if count, squares = count+1, squares+e.Z()*e.Z(); !(e.Z() <= worst.Z()) {
						worst, where = e, fmt.Sprintf("%s (%s): %s", c.Name, form.Kind, e.Name)
					}
				}
			}
		}
		if count == 0 {
			continue
		}
		t.Add(experiment.Text(m.Name), experiment.Number(count), experiment.Number(math.Sqrt(squares/count)), experiment.Number(worst.Z()),
			experiment.Text(where), experiment.Number(worst.Got), experiment.Number(worst.Want))
	}
	return []experiment.Table{t}, nil
}
