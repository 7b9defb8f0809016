package main

import (
	stderrors "errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() {
	register("samplers", "infer.Posterior against CmdStan and NumPyro on 39 models; parts: their names", raceSamplers)
}

// The speed-ups to reach: over the faster peer on each model and in the geometric mean, and over CmdStan on each recipe.
const eachTarget, meanTarget, recipeTarget = 3, 100, 10

var samplerPeers = [...]chainPeer{stanChains, numPyroChains}

// heat is the outcome of the race on one twin.
type heat struct {
	twin
	latents int
	// methods lists those that answered in some round.
	methods []string
	ms      float64
	// peers is in the order of samplerPeers. One that is missing or failed has no draws.
	peers [len(samplerPeers)]peerTime
}

type peerTime struct {
	ms                 float64
	draws, divergences int
}

// speedUp is over the fastest of some peers, or +Inf if none of them ran.
func (h heat) speedUp(peers ...int) float64 {
	least := math.Inf(1)
	for _, k := range peers {
		if h.peers[k].draws > 0 {
			least = min(least, h.peers[k].ms)
		}
	}
	return least / h.ms
}

func raceSamplers(b *bench) ([]experiment.Table, error) {
	var heats []heat
	return b.eachTwin(func(m twin) error {
		h, err := b.runHeat(m)
		if h.ms > 0 {
			heats = append(heats, h)
		}
		return err
	}, func() []experiment.Table { return []experiment.Table{heatsTable(heats), heatsSummary(heats)} })
}

// runHeat gives the library a turn before, between and after the peers'. It returns what was measured even with an error.
func (b *bench) runHeat(m twin) (h heat, failures error) {
	p, err := m.compile()
	if err != nil {
		return h, err
	}
	h.twin, h.latents = m, len(p.Latents())
	var answers []*infer.Result
	ours := b.posterior(m.name, m.compile, func(r *infer.Result) (figures, error) {
		answers = append(answers, r)
		if !slices.Contains(h.methods, string(r.Method)) {
			h.methods = append(h.methods, string(r.Method))
		}
		return figures{}, nil
	})
	j := newJob(m)
	j.Chains = b.size(j.Chains, 1)
	var times []float64
	var runs [len(samplerPeers)]chains
	for round := range len(samplerPeers) + 1 {
		if round == 0 || !b.Quick {
			f, err := ours.turn(uint64(round + 1))
			if err != nil {
				return h, err
			}
			times = append(times, f[msTo1000.key])
		}
		if round == len(samplerPeers) {
			break
		}
		c, err := b.runChains(samplerPeers[round], j, p.Latents())
		if err == nil {
			runs[round], h.peers[round] = c, peerTime{c.msTo1000(), c.Len(), c.Stats().Divergences}
			fmt.Fprintf(b.Log, "  %s: %.3g s, least ESS %.0f, R-hat %.3f\n", samplerPeers[round].name, c.seconds, c.leastESS, c.mostRHat)
		} else if !errors.Is(err, errMissing) {
			failures = stderrors.Join(failures, errors.WithMessage(err, samplerPeers[round].name))
		}
	}
	h.ms = median(times)
	for k, c := range runs {
		if c.Draws != nil {
			failures = stderrors.Join(failures, b.checkHeat(m, samplerPeers[k], c, answers))
		}
	}
	return h, failures
}

// unmixedFrom is an R-hat that even one sound chain, split in two, seldom reaches.
const unmixedFrom = 1.05

// checkHeat returns an error if an answer differs from sound chains. Unsound ones may be what is wrong, and get a note.
func (b *bench) checkHeat(m twin, p chainPeer, c chains, answers []*infer.Result) error {
	for _, r := range answers {
		err := c.agreeWith(r.Draws)
		if err != nil && (c.Stats().Divergences > 0 || c.mostRHat > unmixedFrom) {
			b.note("On %s, %s diverged or did not mix (R-hat %.2f), and %v.", m.name, p.name, c.mostRHat, err)
			return nil
		} else if err != nil {
			return errors.WithMessage(err, p.name)
		}
	}
	return nil
}

func heatsTable(heats []heat) experiment.Table {
	t := experiment.Table{Title: "Time to 1,000 effective samples of the worst latent", Columns: []string{
		"Model", "Latents", "Method", "metappl, ms", "CmdStan, ms", "Divergences", "NumPyro, ms", "Divergences", "Speed-up",
	}}
	for _, h := range heats {
		row := []experiment.Cell{
			h.label(), experiment.Number(float64(h.latents)), experiment.Text(strings.Join(h.methods, " or ")), experiment.Number(h.ms),
		}
		for _, p := range h.peers {
			cells := make([]experiment.Cell, 2)
			if p.draws > 0 {
				cells[0], cells[1] = experiment.Number(p.ms), experiment.Text(fmt.Sprintf("%d of %d", p.divergences, p.draws))
			}
			row = append(row, cells...)
		}
		t.Add(append(row, finite(h.speedUp(0, 1)))...)
	}
	return t
}

func heatsSummary(heats []heat) experiment.Table {
	over := func(recipesOnly bool, peers ...int) (s speedUps) {
		for _, h := range heats {
			if h.recipe || !recipesOnly {
				s.add(h.name, h.speedUp(peers...))
			}
		}
		return s
	}
	t := newSummary("Geometric mean")
	mean := func(x []float64) float64 { return stat.GeometricMean(x, nil) }
	over(false, 0, 1).summarise(&t, "The faster peer", mean, meanTarget, eachTarget)
	over(false, 0).summarise(&t, cmdStan.name, mean, 0, 0)
	over(false, 1).summarise(&t, numPyro.name, mean, 0, 0)
	over(true, 0).summarise(&t, "CmdStan, on the recipes", mean, 0, recipeTarget)
	return t
}
