package engine

import (
	"math"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// Machine runs a Plan on a block of particles. It belongs to one goroutine.
type Machine struct {
	Rand    vec.Rand
	Scratch dist.Scratch
	// The sums of the log densities of the observations and factors, of the
	// latents under their priors, and of the latents under the guide. A latent
	// drawn from its prior is left out of the last two unless Job.Densities is
	// set.
	LogLikelihood, LogPrior, LogQ []float64

	plan   *Plan
	drawer Drawer
	loan   *loan
	// The block is [from, from+n) of the registers, and [at, at+n) of the job's
	// latents.
	registers   [][]float64
	from, at, n int
	job         *Job
	params      [][]float64
	// A latent is drawn straight into its column of latents, if it has one. It
	// is read from there too, unless it comes before the node moved: those have
	// been resampled into their registers.
	latents [][]float64
	moved   ir.ID
}

// sumColumns is the number of a machine's sums.
const sumColumns = 3

func (p *Plan) newMachine() *Machine {
	m := &Machine{plan: p}
	if p.guide != nil {
		m.drawer = p.guide.NewDrawer()
	}
	return m
}

// use gives the machine its working memory.
func (m *Machine) use(registers, sums [][]float64) *Machine {
	m.registers, m.LogLikelihood, m.LogPrior, m.LogQ = registers, sums[0], sums[1], sums[2]
	return m
}

// begin readies the machine for n particles, and zeroes their sums.
func (m *Machine) begin(from, at, n int) {
	m.from, m.at, m.n = from, at, n
	m.LogLikelihood, m.LogPrior, m.LogQ = m.LogLikelihood[:n], m.LogPrior[:n], m.LogQ[:n]
	clear(m.LogLikelihood)
	if m.hasDensities() {
		clear(m.LogPrior)
		clear(m.LogQ)
	}
}

func (m *Machine) hasDensities() bool { return m.drawer != nil || m.job.Densities }

// Len returns the number of particles in the block.
func (m *Machine) Len() int { return m.n }

// Column returns a live node's value for each particle, or just one if it is a
// constant.
func (m *Machine) Column(id ir.ID) []float64 {
	r := m.plan.register[id]
	if r < 0 {
		return m.plan.constants[^r : ^r+1]
	}
	if home := m.home(id); home != nil {
		return home[m.at : m.at+m.n]
	}
	return m.registers[r][m.from : m.from+m.n]
}

// home returns the column of latents that holds a node's values, or nil.
func (m *Machine) home(id ir.ID) []float64 {
	if n := &m.plan.graph.Nodes[id]; n.Op == ir.Sample && m.latents != nil && id >= m.moved {
		return m.latents[n.Slot]
	}
	return nil
}

func (m *Machine) columns(ids []ir.ID) [][]float64 {
	m.params = m.params[:0]
	for _, id := range ids {
		m.params = append(m.params, m.Column(id))
	}
	return m.params
}

func (m *Machine) execute(id ir.ID) {
	switch n := &m.plan.graph.Nodes[id]; n.Op {
	case ir.Sample:
		m.sample(id, n)
	case ir.Observe:
		n.Family.AddLogProb(m.LogLikelihood, m.Column(n.Last()), m.columns(n.Params()), &m.Scratch)
	case ir.Factor:
		vec.Add(m.LogLikelihood, m.LogLikelihood, m.Column(n.Args[0]))
	default:
		n.Column(m.Column(id), m.columns(n.Args), &m.Scratch)
	}
}

func (m *Machine) sample(id ir.ID, n *ir.Node) {
	x := m.Column(id)
	given := m.job.gives(n.Slot)
	if given {
		copy(x, m.job.Given[n.Slot][m.at:])
	}
	guided := m.drawer != nil && m.drawer.Draw(m, id, x, given)
	params := m.columns(n.Args)
	if !given && !guided {
		if !n.Family.Proper() {
			fault.Throw(n.Pos.Errorf(fault.ErrModel, "%s is improper and cannot be drawn from: "+
				"give it a proper prior, or use NUTS or a fitted proposal", n.Describe(0)))
		}
		if !n.Family.SampleColumn(x, params, &m.Rand, &m.Scratch) {
			m.rejectNonFinite(x)
		}
	}
	if guided || m.job.Densities {
		n.Family.AddLogProb(m.LogPrior, x, params, &m.Scratch)
	}
	if !guided && m.job.Densities && m.drawer != nil {
		n.Family.AddLogProb(m.LogQ, x, params, &m.Scratch)
	}
}

// rejectNonFinite marks the runs whose draw had invalid parameters, which no
// later observation need notice.
func (m *Machine) rejectNonFinite(x []float64) {
	for i, v := range x {
		if v-v != 0 {
			m.LogLikelihood[i] = math.NaN()
		}
	}
}

// weigh sets dst to the block's log importance weights, which may be NaN.
func (m *Machine) weigh(dst []float64) {
	if m.drawer == nil {
		copy(dst, m.LogLikelihood)
		return
	}
	vec.Sub(dst, m.LogPrior, m.LogQ)
	vec.Add(dst, dst, m.LogLikelihood)
}
