package sampler

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// programDraws returns draws of a Program, given a column for each slot.
func programDraws(g *ir.Graph, n int, latents [][]float64, logWeights []float64, maxMemory int64) *Draws {
	d := &Draws{n: n, names: g.LatentNames(), columns: latents, logWeights: logWeights, naming: namingOf(g)}
	d.derived = &derivation{graph: g, draws: d, maxMemory: maxMemory}
	if g.Origin != nil {
		return translated(d, g.Origin)
	}
	return d
}

// derivation computes a Program's derived variables from its latents. It does a
// whole array at a time, since the elements tend to share their work.
type derivation struct {
	graph     *ir.Graph
	draws     *Draws
	maxMemory int64
	// graphFingerprint comes from a file that was merged into the draws: see fingerprints.
	graphFingerprint uint64
	// picked, if set, takes a variable from the draws that these were resampled from, since a generated one is random.
	picked func(name string) ([]float64, error)

	mu      sync.Mutex
	done    map[string]bool // by array
	columns map[string][]float64
}

func isDerived(n *ir.Node) bool { return n.Name != nil && n.Name.Variable && n.Op != ir.Sample }

func isListed(n *ir.Node) bool { return isDerived(n) && !n.Known() && n.Op != ir.Observe }

func (v *derivation) names() []string {
	names, _ := v.outline(math.MaxInt)
	return names
}

// outline is names without the arrays of more than so many elements, which it
// lists apart.
func (v *derivation) outline(longest int) (names, arrays []string) {
	lengths := map[string]int{}
	v.nodes(func(n *ir.Node, rows int) {
		if isListed(n) {
			lengths[n.Name.Base] += rows
		}
	})
	v.nodes(func(n *ir.Node, rows int) {
		switch {
		case !isListed(n):
		case lengths[n.Name.Base] <= longest:
			for row := range rows {
				names = append(names, n.Label(row))
			}
		case !slices.Contains(arrays, n.Name.Base):
			arrays = append(arrays, n.Name.Base)
		}
	})
	return names, arrays
}

// negligibleWeight is the share of the posterior at which a derived variable may be
// NaN, and count as absent. Proposals have heavy tails, and so make draws of next to
// no weight at which an expression overflows.
const negligibleWeight = 1e-6

func (v *derivation) column(name string) ([]float64, error) {
	if v.picked != nil {
		return v.picked(name)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if base := ir.Base(name); !v.done[base] {
		if err := v.compute(base); err != nil {
			return nil, err
		}
	}
	column := v.columns[name]
	if vec.AllFinite(column) {
		return column, nil
	}
	weights, undefined := v.draws.normalised(), 0.0
	for i, x := range column {
		if !math.IsNaN(x) {
			continue
		}
		if weights != nil {
			undefined += weights[i]
		}
		if weights == nil || undefined > negligibleWeight {
			return nil, fault.Errorf(fault.ErrModel, "%s is NaN in draw %d, which has positive weight", name, i)
		}
	}
	return column, nil
}

func (v *derivation) compute(base string) error {
	wanted := func(_ ir.ID, n *ir.Node) bool { return isDerived(n) && n.Name.Base == base }
	pruned, _ := v.graph.Prune(wanted)
	if len(pruned.Nodes) == 0 && v.graph.Generated != nil {
		return v.generate(base)
	}
	return v.read(pruned, wanted, func(g *ir.Graph, job *engine.Job) { job.Given = v.draws.withLogs(g) })
}

// read computes the wanted nodes of a graph. give tells the job of the flat graph what is known.
func (v *derivation) read(pruned *ir.Graph, wanted func(ir.ID, *ir.Node) bool, give func(*ir.Graph, *engine.Job)) error {
	g, err := pruned.Flat()
	if err != nil {
		return err
	}
	var names []string
	job := engine.Job{Runs: v.draws.n, Workers: 1}
	for i := range g.Nodes {
		id, n := ir.ID(i), &g.Nodes[i]
		if !wanted(id, n) {
			continue
		}
		if n.Op == ir.Observe {
			id = n.Last()
		}
		names, job.Read = append(names, n.Label(0)), append(job.Read, id)
	}
	if names == nil {
		return nil
	}
	if err := limit.Memory(len(names), job.Runs, v.maxMemory); err != nil {
		return err
	}
	give(g, &job)
	batch, err := engine.Compile(g, nil, job.Read...).Run(context.Background(), job)
	if err != nil {
		return err
	}
	if v.done == nil {
		v.done, v.columns = map[string]bool{}, map[string][]float64{}
	}
	for k, name := range names {
		v.done[ir.Base(name)], v.columns[name] = true, batch.Read[k]
	}
	return nil
}
