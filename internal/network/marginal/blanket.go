package marginal

import (
	"context"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/vec"
)

// blanket holds a discrete latent's distribution, over the training runs, given
// the sites that make it independent of the rest. As a target it has the same mean
// as the run's own value under any mask, and far less noise.
type blanket struct {
	sites, strides []int
	// shares has a probability for each atom, for each combination of the sites'
	// atoms. It is nil if there are too many, or a site is not discrete.
	shares []float32
}

// at returns where the shares for a run begin.
func (b *blanket) at(codes []code) (at int) {
	for k, i := range b.sites {
		at += b.strides[k] * int(codes[i]-firstAtom)
	}
	return at
}

// tabulateBlankets fills in e.blankets. g is nil if the model is not a Program.
func (e *Examples) tabulateBlankets(ctx context.Context, g *ir.Graph, workers int) error {
	families := e.families(g)
	e.blankets = make([]blanket, len(families))
	_, err := par.Do(ctx, workers, len(families), func(_, j int) error {
		cells := combinations(e.arch.Sites, families[j])
		if cells == 0 {
			return nil
		}
		b, atoms := &e.blankets[j], len(e.arch.Sites[j].Atoms)
		stride := atoms
		for _, i := range families[j] {
			if i != j {
				b.sites, b.strides, stride = append(b.sites, i), append(b.strides, stride), stride*len(e.arch.Sites[i].Atoms)
			}
		}
		sums := make([]float64, cells)
		for run := range e.runs() {
			codes := e.row(run)
			sums[b.at(codes)+int(codes[j]-firstAtom)] += float64(e.weight(run))
		}
		for row := range slices.Chunk(sums, atoms) {
			total := vec.Sum(row) + 1e-300
			for _, sum := range row {
				b.shares = append(b.shares, float32(sum/total))
			}
		}
		return nil
	})
	return err
}

// families returns, in ascending order, each latent and its Markov blanket: the
// latents that share a term of the density with it. Where the terms are unknown,
// or some have become inputs, that is every site that can be an input.
func (e *Examples) families(g *ir.Graph) [][]int {
	var inputs []int
	for i := range e.arch.Sites {
		if e.arch.Sites[i].Role != Derived {
			inputs = append(inputs, i)
		}
	}
	latents := e.arch.Sites[:e.Count(Latent)]
	everything := slices.Repeat([][]int{inputs}, len(latents))
	if g == nil || len(inputs) > len(latents) {
		return everything
	}
	index, families := siteIndex(latents), make([][]int, len(latents))
	for id := range g.Nodes {
		if !g.Nodes[id].Scores() {
			continue
		}
		cone := dependencies(g, ir.ID(id))
		if cone == nil {
			return everything
		}
		sites := choicesAmong(g, cone, index)
		for _, j := range sites {
			if len(families[j]) <= mostTabulated {
				families[j] = slices.Compact(slices.Sorted(slices.Values(append(families[j], sites...))))
			}
		}
	}
	return families
}
