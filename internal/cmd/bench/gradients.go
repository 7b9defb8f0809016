package main

import (
	"fmt"
	"math"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("gradients", "one gradient against CmdStan's, on 39 models; parts: their names", raceGradients)
}

const gradientTurn = 40 * time.Millisecond

func raceGradients(b *bench) ([]experiment.Table, error) {
	const medianTarget, leastTarget = 4, 1
	t := experiment.Table{Title: "One gradient of the log density", Columns: []string{
		"Model", "metappl, µs", "CmdStan, µs", "Speed-up",
	}}
	var all speedUps
	return b.eachTwin(func(m twin) error {
		ours, err := b.ourGradient(m)
		if err != nil {
			return err
		}
		records, err := b.byTurns(5, ours, b.stanGradient(m))
		if err != nil {
			return err
		}
		us, theirs := records[0].median("us"), records[1].median("us")
		t.Add(m.label(), experiment.Number(us), finite(theirs), finite(theirs/us))
		all.add(m.name, theirs/us)
		return nil
	}, func() []experiment.Table {
		summary := newSummary("Median")
		all.summarise(&summary, cmdStan.name, median, medianTarget, leastTarget)
		return []experiment.Table{t, summary}
	})
}

func (b *bench) ourGradient(m twin) (entrant, error) {
	p, err := m.compile()
	if err != nil {
		return entrant{}, err
	}
	density, err := sampler.NewDensity(p)
	if err != nil {
		return entrant{}, err
	}
	u, err := b.typicalPoint(p, density)
	gradient := make([]float64, len(u))
	return library(func(uint64) (figures, error) {
		seconds, err := b.cpuSeconds(gradientTurn, func() error {
			logProb, err := density.LogProb(u, gradient)
			if math.IsInf(logProb, 0) {
				return errors.New("the density is not finite")
			}
			return err
		})
		return figures{"us": 1e6 * seconds}, err
	}), err
}

// typicalPoint ends a short warm-up, as the function of that name in peers/cmdstan/main.cpp does.
func (b *bench) typicalPoint(p *ppl.Program, density *sampler.Density) ([]float64, error) {
	draws, err := sampler.NUTS(b.ctx, p, sampler.NUTSConfig{Chains: 1, Warmup: 60, Samples: 1, MaxDepth: 6, Seed: 1})
	if err != nil {
		return nil, err
	}
	var latents []float64
	for _, name := range p.Latents() {
		v, err := draws.Var(name)
		if err != nil {
			return nil, err
		}
		latents = append(latents, v.Values()[0])
	}
	return density.Unconstrain(latents)
}

func (b *bench) stanGradient(m twin) entrant {
	return entrant{cmdStan.name, func(uint64) (figures, error) {
		program, err := b.buildStan(m.name)
		if err != nil {
			return nil, err
		}
		out, err := b.output(0, []string{program, "gradient", m.dataFile, fmt.Sprint(gradientTurn.Seconds())})
		if err != nil {
			return nil, err
		}
		f := figures{}
		return f, f.decode("", out)
	}}
}
