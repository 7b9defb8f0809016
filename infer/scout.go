package infer

import (
	"math"
	"sync"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Budgets, in values computed. They bound a hopeless attempt to some seconds
// without looking at a clock, so that a seed fixes the result.
const (
	// smallWork is one run of a program with so few data that the prior may
	// resemble the posterior.
	smallWork = 1000
	// importanceWork is one importance sampling or SMC run.
	importanceWork = 5e8
	// temperedWork is one sweep of one tempered SMC run.
	temperedWork = 1e7
	// chainWork is one chain, with a transition counted as one run.
	chainWork = 5e7
)

// significant is the share of the heaviest mode's mass from which another counts.
const significant = 1e-3

// scout knows a Program's form, and finds out about its posterior when asked.
type scout struct {
	l       *ladder
	program *ppl.Program
	graph   *ir.Graph
	// smooth means continuous latents and a density without jumps.
	proper, continuous, smooth bool
	// work is the number of values that one run computes.
	work int

	survey func() (*fit.Survey, error)
	// unbounded names a latent along which the posterior has infinite mass.
	unbounded func() string
	// The independent samples that importance sampling is compared with.
	nearModes, roaming func() (*witness, error)
	// start is the fitted proposal, if it was any good.
	start *sampler.Fitted
}

func newScout(l *ladder, p *ppl.Program) (*scout, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	s := &scout{l: l, program: p, graph: g, proper: g.Improper() == nil, continuous: engine.Continuous(g) == nil, work: 1}
	reduced := g.Reduced()
	s.smooth = s.continuous && reduced.Jumps() == nil
	for i := range reduced.Nodes {
		if n := &reduced.Nodes[i]; !n.Known() {
			s.work += reduced.Rows(ir.ID(i)) * max(len(n.Args)-1, 1)
		}
	}
	seed := l.seed()
	s.survey = sync.OnceValues(func() (*fit.Survey, error) { return fit.Search(l.ctx, g, 0, seed) })
	s.unbounded = sync.OnceValue(func() string {
		// A factor can outgrow a proper prior, but a likelihood cannot.
		if s.proper && g.Find(func(n *ir.Node) bool { return n.Op == ir.Factor }) == nil || s.found() == nil {
			return ""
		}
		return s.found().Unbounded()
	})
	s.nearModes, s.roaming = sync.OnceValues(s.drawNearModes), sync.OnceValues(s.roam)
	return s, nil
}

// linearGaussian reports whether algebra gives the posterior.
func (s *scout) linearGaussian() bool {
	other := func(n *ir.Node) bool {
		return n.Scores() && (n.Op == ir.Factor || n.Family != dist.Normal && n.Family != dist.NormalVar)
	}
	return s.graph.Find(other) == nil && s.graph.LogConcave()
}

func (s *scout) searchable() bool {
	return s.continuous && s.graph.Latents > 0 && s.graph.Latents <= fit.MaxLatents
}

// found returns the survey of modes, or nil if there is none.
func (s *scout) found() *fit.Survey {
	if !s.searchable() {
		return nil
	}
	survey, _ := s.survey()
	return survey
}

func (s *scout) rugged() bool { return s.found() != nil && s.found().Rugged }

// charted reports whether the search had a smooth density, and saw the end of its modes.
func (s *scout) charted() bool {
	return s.smooth && s.found() != nil && s.found().Smooth() && !s.rugged()
}

func (s *scout) multimodal() bool {
	return s.rugged() || s.found() != nil && s.found().Modes(significant) > 1
}

// sweepWork is the cost of moving each latent of one particle, alone and with the
// others. A move has a cost of its own, whatever it scores.
func (s *scout) sweepWork() float64 {
	const perMove = 30
	work := float64(s.work * min(s.graph.Latents+1, 11))
	if work*leastParticles > temperedWork {
		return work // not worth unrolling
	}
	plan, err := engine.Prior(s.graph)
	if err != nil {
		return math.Inf(1)
	}
	return work + float64(engine.BlanketsOf(plan.Graph()).Work+perMove*s.graph.Latents)
}

func (s *scout) temperable() bool {
	return s.proper && s.unbounded() == "" && s.sweepWork()*leastParticles <= temperedWork
}

// chains returns how many chains to run and where they begin: in every mode that was
// found, or all over the prior where the search cannot be trusted.
func (s *scout) chains() (count int, start *sampler.Fitted) {
	switch {
	case s.charted() && s.start != nil:
		return min(max(s.found().Modes(significant), 4), 16), s.start
	case s.charted():
		return min(max(s.found().Modes(significant), 4), 16), (*sampler.Fitted)(s.found().Mixture().Rough())
	case s.graph.LogConcave():
		return 4, nil
	}
	return 8, (*sampler.Fitted)(adapt.Scattered(s.graph))
}
