package infer

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/ode"
)

const (
	// The solver is tried at solverProbes points, each a draw moved by solverStride times the difference of two others.
	solverProbes, solverStride = 512, 0.5
	// leastFailures is as many as a wall gives that cuts off 1% of a normal posterior.
	leastFailures = 4
)

// checkSolver looks for a wall that is made by a differential equation's solver. A failure gives a run weight zero,
// which is harmless far from the posterior, and cuts it short if it is near.
func (r *run) checkSolver(a *answer) error {
	const leastESS = 10 // fewer draws do not show where the posterior is
	isSolution := func(n *ir.Node) bool { return n.Op == ir.Apply }
	if r.graph == nil || r.graph.Find(isSolution) == nil || a.draws.ESS() < leastESS ||
		a.weighed && !slices.Contains(a.draws.LogWeights(), math.Inf(-1)) {
		return nil
	}
	flat, err := r.graph.FlatWithin(r.ctx)
	if err != nil {
		return err
	}
	g, _ := flat.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Scores() })
	draws, err := columnsOf(a.draws, g.LatentNames())
	if err != nil {
		return err
	}
	job := engine.Job{Runs: solverProbes, Workers: 1, Densities: true, Given: nearby(g, gathered(draws, resampled(a.draws, solverProbes)))}
	place := map[ir.ID]int{}
	for id := range g.Nodes {
		if n := &g.Nodes[id]; isSolution(n) {
			for _, read := range append(slices.Clip(n.Args[1:]), ir.ID(id)) {
				if _, listed := place[read]; !listed {
					place[read], job.Read = len(job.Read), append(job.Read, read)
				}
			}
		}
	}
	batch, err := engine.Compile(g, nil, job.Read...).Run(r.ctx, job)
	if err != nil {
		return err
	}
	var culprit *ir.Node
	failures := 0
	for i, logPrior := range batch.LogPrior {
		undefined := func(id ir.ID) bool { return math.IsNaN(batch.Read[place[id]][i]) }
		first := slices.IndexFunc(job.Read, undefined)
		if first >= 0 && isSolution(&g.Nodes[job.Read[first]]) && !math.IsInf(logPrior, -1) {
			culprit, failures = &g.Nodes[job.Read[first]], failures+1
		}
	}
	if failures >= leastFailures {
		a.warnFirst(Wall, "The posterior is cut short by the %s of line %d. At %d of %d points beside the draws, %s.",
			culprit.Proc.Name, culprit.Pos.Line, failures, solverProbes, ode.Failure)
	}
	return nil
}

// nearby moves each draw of the continuous latents a little way, as far as the posterior's own spread suggests.
func nearby(g *ir.Graph, draws [][]float64) [][]float64 {
	r := rand.New(rand.NewPCG(1, 1))
	from, to := r.Perm(solverProbes), r.Perm(solverProbes)
	for _, n := range g.Nodes {
		if n.Op != ir.Sample || n.Family.Discrete() {
			continue
		}
		// A latent whose bounds move is shifted as it is, and left out if that takes it past one.
		b := engine.BijectionOf(dist.Fixed(dist.Flat, 0, 0, 0))
		if ir.ConstraintOf(n.Family).Params() == nil {
			b = engine.BijectionOf(dist.New(n.Family))
		}
		u := slices.Clone(draws[n.Slot])
		for i, x := range u {
			u[i] = b.Unconstrain(x)
		}
		for i := range u {
			draws[n.Slot][i], _ = b.Constrain(u[i] + solverStride*(u[to[i]]-u[from[i]]))
		}
	}
	return draws
}
