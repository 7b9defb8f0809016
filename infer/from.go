package infer

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/method/nested"
	"github.com/metappl/metappl/internal/method/simplify"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/sampler"
)

// earlier is Config.From, by the names of the program that is being answered. Its draws only ever
// place a proposal or the first climb of a search, so nothing about them can make an answer wrong.
type earlier struct {
	draws *sampler.Draws
	// program is the user's own graph, whose names the parts' graphs share.
	program *ir.Graph

	once sync.Once
	// names holds the draws' latents by their labels, since a new level can change the codes of the others.
	names      map[string]string
	logWeights []float64
}

// newEarlier returns nil if there are no draws.
func newEarlier(draws *sampler.Draws, program *ir.Graph) *earlier {
	if draws.Len() == 0 {
		return nil
	}
	return &earlier{draws: draws, program: program}
}

// column returns the draws of one of the program's latents, or nil if there are none.
func (e *earlier) column(name string) []float64 {
	e.once.Do(func() {
		e.names, e.logWeights = map[string]string{}, e.draws.LogWeights()
		for _, own := range e.draws.Latents() {
			e.names[e.draws.Label(own)] = own
		}
	})
	known := name
	switch base, indices := label.Split(name); {
	case e.program.FromOne && !e.draws.CountsFromOne():
		known = label.Join(base, indices, -1)
	case !e.program.FromOne && e.draws.CountsFromOne():
		known = label.Join(base, indices, 1)
	}
	own := cmp.Or(e.names[e.program.Labels.Alias(known)], e.names[known])
	if own == "" && e.program.Origin != nil {
		own = name // the draws of an Expr know its Program's names, but do not list them
	}
	if own != "" {
		if v, err := e.draws.Var(own); err == nil {
			return v.Values()
		}
	}
	return simplify.Stretched(name, e.column)
}

// latents returns a column for each slot of g, or nil if the draws lack most. Those that they do lack,
// such as a new group's, are drawn from their priors.
func (e *earlier) latents(ctx context.Context, g *ir.Graph, seed uint64) [][]float64 {
	if e == nil {
		return nil
	}
	columns, found := make([][]float64, g.Latents), 0
	for slot, name := range g.LatentNames() {
		columns[slot] = e.column(name)
		if columns[slot] != nil {
			found++
		}
	}
	switch {
	case 2*found <= g.Latents:
		return nil
	case found == g.Latents:
		return columns
	}
	prior, err := latentsOnly(g).FlatWithin(ctx)
	if err != nil {
		return nil
	}
	batch, err := engine.Compile(prior, nil).Run(ctx, engine.Job{Runs: e.draws.Len(), Given: columns, Seed: seed, Workers: 1})
	if err != nil {
		return nil
	}
	return batch.Latents
}

// earlierStream gives the earlier draws random numbers of their own. A start that is dropped then
// leaves the other streams as they would have been.
const earlierStream = -7

// earlierDraws returns at most so many of the earlier draws of g's latents, or nil if there are none to use.
func (r *run) earlierDraws(g *ir.Graph, most int) *adapt.Earlier {
	latents := r.cfg.earlier.latents(r.ctx, g, par.Split(r.cfg.Seed, earlierStream))
	if latents == nil {
		return nil
	}
	stride := (len(latents[0]) + most - 1) / most
	for slot, column := range latents {
		latents[slot] = thinned(column, stride)
	}
	e, _ := adapt.NewEarlier(r.ctx, g, latents, thinned(r.cfg.earlier.logWeights, stride)) // its only error is the context's
	return e
}

func thinned(values []float64, stride int) (kept []float64) {
	for part := range slices.Chunk(values, stride) {
		kept = append(kept, part[0])
	}
	return kept
}

// Fitting to the earlier draws pays only where a new draw has leastWorkToUpdate, and workPerProduct for each
// multiplication that the fit spends on an old one. Cheaper draws are sooner made than saved.
const leastWorkToUpdate, workPerProduct = 3000, 20

// update returns a search's mixture refitted to the earlier draws, if those are near it and if that costs little
// beside draws of so much work each. Otherwise it returns m, which may be nil.
func (r *run) update(m *adapt.Mixture, work int) *adapt.Mixture {
	const draws = 2048
	if r.cfg.earlier == nil || m == nil {
		return m
	}
	components, _ := m.Components()
	dim := m.Graph().Latents
	// One component means that the search met nothing but a normal peak, which it has fitted better than draws can.
	if len(components) == 1 || work < max(leastWorkToUpdate, workPerProduct*len(components)*dim*(dim+4)) {
		return m
	}
	e := r.earlierDraws(m.Graph(), draws)
	if e == nil {
		return m
	}
	refitted := e.Refit(m)
	r.updated = refitted != nil
	return cmp.Or(refitted, m)
}

// earlierHints returns a guess at the marginal of a nested model's shared latents, or nil.
func (r *run) earlierHints(m *nested.Model) *adapt.Mixture {
	if m.Work() < leastWorkToUpdate {
		return nil
	}
	if e := r.earlierDraws(m.Shared, engine.BlockRows/2); e != nil {
		return e.Moments()
	}
	return nil
}

// earlierPoint returns the coordinates of an ordinary one of the earlier draws, or nil if it is not possible now.
func (r *run) earlierPoint() []float64 {
	latents := r.cfg.earlier.latents(r.ctx, r.graph, par.Split(r.cfg.Seed, earlierStream))
	if latents == nil {
		return nil
	}
	density, err := engine.NewDensity(r.graph)
	if err != nil {
		return nil
	}
	logWeights := r.cfg.earlier.logWeights
	heavy := vec.MaxOf(logWeights) - 1
	row := max(slices.IndexFunc(logWeights, func(w float64) bool { return w > heavy }), 0)
	u := make([]float64, len(latents))
	height := density.Unconstrain(u, engine.Row(make([]float64, len(u)), latents, row))
	if math.IsInf(height, 0) || math.IsNaN(height) || !vec.AllFinite(u) {
		return nil
	}
	return u
}
