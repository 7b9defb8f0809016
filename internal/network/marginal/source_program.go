package marginal

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// graphSource runs a Program's flat graph on the column engine.
func graphSource(g *ir.Graph, s scheme) source {
	var read []ir.ID // what the nodes in wanted need, in order
	var wanted []*ir.Node
	derived, observations, factors := 0, 0, 0
	for i := range g.Nodes {
		n, before := &g.Nodes[i], len(read)
		observations, factors = observations+count(n.Op == ir.Observe), factors+count(n.Op == ir.Factor)
		switch {
		case n.Op == ir.Observe || n.Op == ir.Factor:
			if s.simulate {
				read = append(read, n.Args...)
			}
		case n.Op != ir.Sample && n.Name != nil && n.Name.Variable && !n.Known() && derived < maxDerived:
			read, derived = append(read, ir.ID(i)), derived+1
		}
		if n.Op == ir.Sample || len(read) > before {
			wanted = append(wanted, n)
		}
	}
	plan := engine.Compile(g, explorerGuide{g, s.explore}, read...)
	return func(ctx context.Context, seed uint64, runs int) (*table, error) {
		// A checkpoint has a checksum of these runs, so a seed must go on giving the same counts.
		batch, err := plan.Run(ctx, engine.Job{Runs: runs, Seed: seed, Workers: 1, Densities: true, CountsByRow: true, Read: read})
		if err != nil {
			return nil, err
		}
		t, columns := newTable(runs), batch.Read
		t.observations, t.weighted = observations, observations+factors > 0
		vec.Sub(t.logRatios, batch.LogPrior, batch.LogQ)
		if !s.simulate {
			copy(t.logWeights, batch.LogLikelihood)
		}
		var r vec.Rand
		scratch := dist.Scratch{CountsByRow: true}
		r.Seed(par.Split(seed, -1))
		replicator, logQ := explorer{explorerGuide: explorerGuide{g, s.explore}}, make([]float64, runs)
		for _, n := range wanted {
			switch n.Op {
			case ir.Sample:
				copy(t.nodeColumn(g, n, Latent).values, batch.Latents[n.Slot])
			case ir.Factor:
				vec.Add(t.logWeights, t.logWeights, columns[0])
				columns = columns[1:]
			case ir.Observe:
				c, params := t.nodeColumn(g, n, Observed), columns[:len(n.Params())]
				c.observed, columns = columns[len(params)][0], columns[len(n.Args):]
				if !n.Family.Proper() {
					return nil, errIrregular
				}
				replicator.draw(n.Family, c.values, params, logQ, &r, &scratch)
				n.Family.AddLogProb(t.logRatios, c.values, params, &scratch)
			default:
				copy(t.column(ppl.Site{Label: n.Label(0)}, Derived).values, columns[0])
				columns = columns[1:]
			}
		}
		vec.Sub(t.logRatios, t.logRatios, logQ)
		t.discardInvalid()
		return t, nil
	}
}

// nodeColumn adds the column of a Sample or Observe, with the widest support that
// its parameters could give.
func (t *table) nodeColumn(g *ir.Graph, n *ir.Node, role Role) *column {
	params := make([]float64, len(n.Params()))
	for k, id := range n.Params() {
		params[k] = math.NaN()
		if g.Nodes[id].Op == ir.Const {
			params[k] = g.Nodes[id].Value
		}
	}
	c := t.column(ppl.Site{Label: n.Label(0)}, role)
	c.support = supportOf(dist.New(n.Family, params...))
	return c
}

// explorerGuide is scheme.draw on columns.
type explorerGuide struct {
	graph   *ir.Graph
	explore float64
}

func (explorerGuide) Reads(ir.ID) []ir.ID { return nil }

func (g explorerGuide) NewDrawer() engine.Drawer { return &explorer{explorerGuide: g} }

type explorer struct {
	explorerGuide
	params [][]float64
	buffer []float64
}

func (e *explorer) Draw(m *engine.Machine, id ir.ID, x []float64, _ bool) bool {
	n := &e.graph.Nodes[id]
	if e.explore == 0 || categories(n.Family, len(n.Args)) == 0 {
		return false
	}
	e.params = e.params[:0]
	for _, arg := range n.Args {
		e.params = append(e.params, m.Column(arg))
	}
	e.draw(n.Family, x, e.params, m.LogQ, &m.Rand, &m.Scratch)
	return true
}

// draw fills x, and adds the log densities of drawing those values to logQ.
func (e *explorer) draw(f dist.Family, x []float64, params [][]float64, logQ []float64, r *vec.Rand, scratch *dist.Scratch) {
	f.SampleColumn(x, params, r, scratch)
	k := float64(categories(f, len(params)))
	if k == 0 || e.explore == 0 {
		f.AddLogProb(logQ, x, params, scratch)
		return
	}
	e.buffer = sized(e.buffer, len(x))
	b := e.buffer
	r.Uniform(b)
	for i, u := range b {
		if u < e.explore {
			x[i] = min(math.Floor(u/e.explore*k), k-1)
		}
	}
	clear(b)
	f.AddLogProb(b, x, params, scratch)
	vec.Exp(b, b)
	vec.MulAdd(b, b, []float64{1 - e.explore}, []float64{e.explore / k})
	vec.Log(b, b)
	vec.Add(logQ, logQ, b)
}

// sized returns a slice of n elements, in buffer's memory if that is enough.
func sized[T any](buffer []T, n int) []T {
	if cap(buffer) < n {
		return make([]T, n)
	}
	return buffer[:n]
}
