package amortise

import (
	"context"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

const (
	// probedRows is the most observations that the probes score, and describedRows the most
	// that the row network reads. Both are evenly spaced among all. A posterior that rests
	// on more is too narrow for a network to hit, and a climb from its guess is cheap.
	probedRows    = 128
	describedRows = 32
	// A row starts with its value and its family, and has these for each of a few probes:
	// its log density, and its first two parameters.
	rowHead, perProbe = 2, 3
	// deepest is the log likelihood per row, below the best probe's, that stands for any lower.
	deepest = -1e8
)

// reading is what the network is told of one data set, before it is scaled.
type reading struct {
	// whole holds the probes, then the best of them, the logs of the numbers of rows, and each
	// latent's centre and log scale.
	whole []float64
	// rows holds the descriptions, one after another.
	rows []float64
	// latents holds the standard coordinates that made the data, in a simulation.
	latents []float64
}

// row is one observation, or one factor.
type row struct {
	family dist.Family
	factor bool
	params []int // places among the columns that the reader's plan gives
	// The value is in a slot of a simulation, or if that is negative a constant.
	slot  int32
	value float64
}

// reader reads one flat graph, whose observations may be draws. It is immutable.
type reader struct {
	*prior
	rows  []row
	count int // of all the observations
	plan  *engine.Plan
	read  []ir.ID
	// probes has a column for each latent. lagged lists the slots of the simulated
	// observations that rows depend on.
	probes [][]float64
	lagged []int32
}

func isRow(n *ir.Node) bool {
	return n.Op == ir.Observe || n.Op == ir.Factor || n.Op == ir.Sample && n.Name.Observed
}

func familyOf(n *ir.Node) string {
	if n.Op == ir.Factor {
		return "factor"
	}
	return n.Family.String()
}

// evenly returns the place among n of the i-th of count evenly spaced items.
func evenly(i, count, n int) int { return (2*i + 1) * n / (2 * count) }

// probed returns the observations that are read, and the number of all.
func probed(flat *ir.Graph) (ids []ir.ID, count int) {
	for i := range flat.Nodes {
		if isRow(&flat.Nodes[i]) {
			ids = append(ids, ir.ID(i))
		}
	}
	count = len(ids)
	kept := min(count, probedRows)
	for i := range kept {
		ids[i] = ids[evenly(i, kept, count)]
	}
	return ids[:kept], count
}

// newReader reads the given observations of a flat graph, which has count in all.
func newReader(flat *ir.Graph, p *prior, ids []ir.ID, count int, probes [][]float64) *reader {
	r := &reader{prior: p, count: count, rows: make([]row, len(ids)), probes: p.latentsAt(probes)}
	g, moved, places := ir.New(), map[ir.ID]ir.ID{}, map[ir.ID]int{}
	// Most of a large graph is not read.
	const nodesPerRow = 8
	g.Latents, g.Nodes = flat.Latents, make([]ir.Node, 0, min(len(flat.Nodes)-len(ids), nodesPerRow*len(ids)))
	var args ir.IDs
	// copied keeps what a node needs, with every draw as an input.
	var copied func(id ir.ID) ir.ID
	copied = func(id ir.ID) ir.ID {
		if to, ok := moved[id]; ok {
			return to
		}
		n := flat.Nodes[id]
		if n.Op == ir.Sample {
			n.Family, n.Args = dist.Flat, nil
		}
		if n.Op == ir.Sample && n.Name.Observed {
			r.lagged = append(r.lagged, n.Slot)
		}
		n.Args = args.Of(n.Args...)
		for k, arg := range n.Args {
			n.Args[k] = copied(arg)
		}
		g.Nodes, moved[id] = append(g.Nodes, n), ir.ID(len(g.Nodes))
		return moved[id]
	}
	for i, id := range ids {
		n := &flat.Nodes[id]
		r.rows[i] = row{family: n.Family, factor: n.Op == ir.Factor, slot: -1}
		params := n.Args
		switch n.Op {
		case ir.Sample:
			r.rows[i].slot = n.Slot
		case ir.Observe:
			params, r.rows[i].value = n.Params(), flat.Nodes[n.Last()].Value
			if observed := &flat.Nodes[n.Last()]; observed.Op == ir.Sample {
				r.rows[i].slot = observed.Slot
			}
		}
		for _, arg := range params {
			place, ok := places[arg]
			if !ok {
				place, places[arg], r.read = len(r.read), len(r.read), append(r.read, copied(arg))
			}
			r.rows[i].params = append(r.rows[i].params, place)
		}
	}
	r.plan = engine.Compile(g, nil, r.read...)
	return r
}

// parameters returns the columns of the rows' parameters at the probes. Where they depend
// on simulated observations, the probes are repeated for each of some runs of a simulation.
func (r *reader) parameters(ctx context.Context, simulated [][]float64, runs []int) ([][]float64, error) {
	probes := len(r.probes[0])
	job := engine.Job{Runs: probes, Workers: 1, Given: make([][]float64, r.plan.Graph().Latents), Read: r.read}
	if r.lagged != nil {
		job.Runs *= len(runs)
	}
	for k, slot := range r.slots {
		job.Given[slot] = slices.Repeat(r.probes[k], job.Runs/probes)
	}
	for k, column := range engine.UnclearedColumns(len(r.lagged), job.Runs) {
		job.Given[r.lagged[k]] = column
		for i, run := range runs {
			vec.Fill(column[i*probes:][:probes], simulated[r.lagged[k]][run])
		}
	}
	batch, err := r.plan.Run(ctx, job)
	return batch.Read, err
}

// work estimates the cost of reading one of a step's simulations, in vector elements.
func (r *reader) work() int {
	steps := len(r.plan.Steps())
	if r.lagged == nil {
		steps /= perMember
	}
	for i := range r.rows {
		// Any other density takes a few logarithms more than a normal's.
		const otherCost = 6
		if steps++; !r.rows[i].factor && r.rows[i].family != dist.Normal {
			steps += otherCost
		}
	}
	return steps * len(r.probes[0])
}

// readAll shows visit the reading of each usable run of a simulation, whose columns by slot are given.
func (r *reader) readAll(ctx context.Context, simulated [][]float64, s *simulation, few int, d *Desk, visit func(*reading)) error {
	params, err := r.parameters(ctx, simulated, s.runs)
	if err != nil {
		return err
	}
	for i, run := range s.runs {
		at := 0
		if r.lagged != nil {
			at = i * len(r.probes[0])
		}
		r.describe(&d.reading, params, at, simulated, run, few, &d.scratch)
		d.reading.latents = s.points[i]
		visit(&d.reading)
	}
	return nil
}

// scratch is the working memory of one goroutine that reads.
type scratch struct {
	dist           dist.Scratch
	total, logProb []float64
	params         [][]float64
	value          [1]float64
	// sd is the column of the latest normal row. peak and steepness depend only on that.
	sd, peak, steepness []float64
}

// scoreNormal sets logProb for a normal row. Rows mostly share their sd, whose logarithm would be most of the work.
func (s *scratch) scoreNormal(mean, sd []float64) {
	if s.sd == nil || &s.sd[0] != &sd[0] {
		s.sd, s.peak, s.steepness = sd, append(s.peak[:0], sd...), append(s.steepness[:0], sd...)
		vec.Log(s.peak, sd)
		vec.Sub(s.peak, []float64{-math.Log(2*math.Pi) / 2}, s.peak)
		vec.Div(s.steepness, []float64{math.Sqrt2 / 2}, sd)
	}
	z := s.logProb
	vec.Sub(z, mean, s.value[:])
	vec.Mul(z, z, s.steepness)
	vec.Mul(z, z, z)
	vec.Sub(z, s.peak, z)
}

// describe fills in a reading of the data set whose probes start at row at of the
// parameters, and whose simulated values are those of a run. Rows are described at the
// first few probes.
func (r *reader) describe(out *reading, params [][]float64, at int, simulated [][]float64, run, few int, s *scratch) {
	probes, described := len(r.probes[0]), min(len(r.rows), describedRows)
	s.total, s.logProb = slices.Grow(s.total[:0], probes)[:probes], slices.Grow(s.logProb[:0], probes)[:probes]
	clear(s.total)
	out.rows, s.sd = out.rows[:0], nil
	next := 0
	for i := range r.rows {
		row := &r.rows[i]
		s.params, s.value[0] = s.params[:0], row.value
		for _, place := range row.params {
			s.params = append(s.params, params[place][at:at+probes])
		}
		if row.slot >= 0 {
			s.value[0] = simulated[row.slot][run]
		}
		switch {
		case row.factor:
			copy(s.logProb, s.params[0])
		case row.family == dist.Normal:
			s.scoreNormal(s.params[0], s.params[1])
		default:
			clear(s.logProb)
			row.family.AddLogProb(s.logProb, s.value[:], s.params, &s.dist)
		}
		vec.Add(s.total, s.total, s.logProb)
		if next == described || i != evenly(next, described, len(r.rows)) {
			continue
		}
		next++
		out.rows = append(append(out.rows, s.value[0], float64(row.family)), s.logProb[:few]...)
		for k := range perProbe - 1 {
			for probe := range few {
				x := 0.0
				if k < len(s.params) && !row.factor {
					x = proc.At(s.params[k], probe)
				}
				out.rows = append(out.rows, x)
			}
		}
	}
	r.summarise(out, s.total, len(r.rows), r.count)
}

// summarise sets what a reading says of the whole, given the log likelihood at each probe of so many of count rows.
func (p *prior) summarise(out *reading, total []float64, probed, count int) {
	rows := float64(max(probed, 1))
	engine.ZeroInvalid(total)
	best := max(vec.MaxOf(total)/rows, deepest)
	out.whole = append(out.whole[:0], total...)
	depth := out.whole
	vec.MulAdd(depth, depth, []float64{-1 / rows}, []float64{best})
	vec.Min(depth, depth, []float64{-deepest})
	vec.Log1p(depth, depth)
	out.whole = append(out.whole, math.Asinh(best), math.Log(rows), math.Log(float64(max(count, 1))))
	for k, centre := range p.centre {
		out.whole = append(out.whole, centre, math.Log(p.scale[k]))
	}
}
