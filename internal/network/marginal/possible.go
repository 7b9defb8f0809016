package marginal

import (
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/ppl"
)

// A network gives some answer to any input, so impossible evidence is found
// apart from it, by a search over tables of the combinations that the model rules out.

// constraint says which combinations of some latents' atoms have probability zero.
type constraint struct {
	// Sites are in ascending order.
	Sites []int `json:"sites"`
	// Zero has a bit for each combination, with the last site varying fastest.
	Zero []byte `json:"zero"`
	// Defines means that the table is the last site's distribution given the
	// others, which matters only if the evidence depends on that site.
	Defines bool `json:"defines,omitempty"`
}

const (
	maxCombinations = 4096 // in one table
	mostTabulated   = 32   // sites in one table
	searchSteps     = 4096 // in one query
)

// combinations returns the size of a table over the sites, or 0 if there can be none.
func combinations(all []Site, sites []int) int {
	size := count(len(sites) > 0 && len(sites) <= mostTabulated)
	for k, i := range sites {
		if i < 0 || i >= len(all) || k > 0 && i <= sites[k-1] || all[i].Scale != nil || all[i].Optional {
			return 0
		}
		size *= len(all[i].Atoms)
		if size > maxCombinations {
			return 0
		}
	}
	return size
}

func (c constraint) check(latents []Site) error {
	if size := combinations(latents, c.Sites); size == 0 || len(c.Zero) != (size+7)/8 {
		return errors.Errorf("the constraint on the sites %v does not fit them", c.Sites)
	}
	return nil
}

// tabulate appends c to list if any combination of its sites' values is ruled out.
func tabulate(list []constraint, all []Site, c constraint, ruledOut func(values []float64) bool) []constraint {
	size, values, useful := combinations(all, c.Sites), make([]float64, len(c.Sites)), false
	c.Zero = make([]byte, (size+7)/8)
	for cell := range size {
		for k, rest := len(values)-1, cell; k >= 0; k-- {
			atoms := all[c.Sites[k]].Atoms
			values[k], rest = atoms[rest%len(atoms)], rest/len(atoms)
		}
		if ruledOut(values) {
			c.Zero[cell/8], useful = c.Zero[cell/8]|1<<(cell%8), true
		}
	}
	if useful {
		return append(list, c)
	}
	return list
}

// graphConstraints returns a table for each command of a flat graph that rules
// something out and depends on few enough discrete latents.
func graphConstraints(ctx context.Context, g *ir.Graph, latents []Site) (list []constraint) {
	index := siteIndex(latents)
	values := make([]float64, len(g.Nodes))
	for id := range g.Nodes {
		n := &g.Nodes[id]
		if !n.Scores() || ctx.Err() != nil {
			continue
		}
		cone := dependencies(g, ir.ID(id))
		c := constraint{Sites: choicesAmong(g, cone, index), Defines: n.Op == ir.Sample}
		list = tabulate(list, latents, c, func(choices []float64) bool {
			if ctx.Err() != nil {
				return false
			}
			for _, id := range cone {
				if n := &g.Nodes[id]; n.Op == ir.Sample {
					values[id], choices = choices[0], choices[1:]
				} else {
					values[id] = n.Eval(values)
				}
			}
			if n.Op == ir.Factor {
				return !possible(values[n.Args[0]])
			}
			return !possible(n.Dist(values).LogProb(values[id]))
		})
	}
	return list
}

// dependencies returns, in order, a node and those that it is computed from, back
// to the nearest random choices. It returns nil if they are too many to tabulate.
func dependencies(g *ir.Graph, id ir.ID) []ir.ID {
	cone, seen := []ir.ID{id}, map[ir.ID]bool{}
	for k := 0; k < len(cone); k++ {
		if len(cone) > maxCombinations {
			return nil
		}
		if n := &g.Nodes[cone[k]]; k == 0 || n.Op != ir.Sample {
			args := n.Args
			if k > 0 && n.Op == ir.Observe {
				args = args[len(args)-1:]
			}
			for _, arg := range args {
				if !seen[arg] {
					cone, seen[arg] = append(cone, arg), true
				}
			}
		}
	}
	slices.Sort(cone)
	return cone
}

// choicesAmong returns the sites of those nodes that are random choices.
func choicesAmong(g *ir.Graph, nodes []ir.ID, index map[string]int) (sites []int) {
	for _, id := range nodes {
		if n := &g.Nodes[id]; n.Op == ir.Sample {
			sites = append(sites, index[n.Label(0)])
		}
	}
	return sites
}

// jointConstraint returns one table over all the latents of a small discrete
// model whose structure is hidden.
func jointConstraint(ctx context.Context, model ppl.Model, latents []Site) []constraint {
	index, c := siteIndex(latents), constraint{}
	for i := range latents {
		c.Sites = append(c.Sites, i)
	}
	return tabulate(nil, latents, c, func(values []float64) bool {
		return errors.Is(model.Run(ctx, ppl.Handler{
			Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
				i, ok := index[site.String()]
				if !ok {
					return 0, errors.New("a site that training did not reach")
				}
				return values[i], endIfImpossible(prior.LogProb(values[i]))
			},
			Observe: func(_ ppl.Site, d ppl.Dist, x float64) error { return endIfImpossible(d.LogProb(x)) },
			Factor:  func(_ ppl.Site, logWeight float64) error { return endIfImpossible(logWeight) },
		}), errDead)
	})
}

func siteIndex(sites []Site) map[string]int {
	index := make(map[string]int, len(sites))
	for i := range sites {
		index[sites[i].Name] = i
	}
	return index
}

// impossible reports whether the constraints rule out every way to complete the
// known values, which must be covered. A search that runs too long says no.
func (n *Net) impossible(known []float64) bool {
	if len(n.arch.Constraints) == 0 {
		return false
	}
	s := search{sites: n.arch.Sites, known: known, atoms: make([]int, n.latents), steps: searchSteps}
	matters := make([]bool, n.latents)
	s.due = make([][]*constraint, n.latents)
	for k := range slices.Backward(n.arch.Constraints) {
		c := &n.arch.Constraints[k]
		last := c.Sites[len(c.Sites)-1]
		if c.Defines && !matters[last] && math.IsNaN(known[last]) {
			continue
		}
		s.due[last] = append(s.due[last], c)
		for _, i := range c.Sites {
			matters[i] = true
		}
	}
	for i := range matters {
		if matters[i] {
			s.order = append(s.order, i)
		}
	}
	return !s.completes(0)
}

// search assigns atoms to sites in order, and backtracks.
type search struct {
	sites []Site
	known []float64
	order []int
	due   [][]*constraint // by their last site
	atoms []int
	steps int
}

func (s *search) completes(depth int) bool {
	s.steps--
	if depth == len(s.order) || s.steps < 0 {
		return true
	}
	i := s.order[depth]
	for k, x := range s.sites[i].Atoms {
		s.atoms[i] = k
		if (x == s.known[i] || math.IsNaN(s.known[i])) && !slices.ContainsFunc(s.due[i], s.violates) && s.completes(depth+1) {
			return true
		}
	}
	return false
}

func (s *search) violates(c *constraint) bool {
	cell := 0
	for _, i := range c.Sites {
		cell = cell*len(s.sites[i].Atoms) + s.atoms[i]
	}
	return c.Zero[cell/8]>>(cell%8)&1 == 1
}
