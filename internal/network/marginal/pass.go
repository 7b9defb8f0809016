package marginal

import (
	"math"
	"math/bits"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// pass finds the proposals of many particles for one site. Those whose values hash
// alike share a row of the network, and in a discrete model most do.
type pass struct {
	keys          []uint64
	groupOf       map[uint64]int
	groups        []int // the row of each particle
	leaders       []int // the first particle of each row
	outputs, exps []float32
	proposals     []remembered // by row
}

// begin starts a pass for that many particles, none yet told from another.
func (p *pass) begin(particles int) {
	p.keys = sized(p.keys, particles)
	clear(p.keys)
}

// tell notes a value that the proposal of particle i depends on.
func (p *pass) tell(i int, x float64) {
	const golden = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64((p.keys[i]+golden)^math.Float64bits(x), golden)
	p.keys[i] = hi ^ lo
}

func (p *pass) group() {
	clear(p.groupOf)
	if p.groupOf == nil {
		p.groupOf = map[uint64]int{}
	}
	p.groups, p.leaders = sized(p.groups, len(p.keys)), p.leaders[:0]
	for i, key := range p.keys {
		row, ok := p.groupOf[key]
		if !ok {
			row = len(p.leaders)
			p.groupOf[key], p.leaders = row, append(p.leaders, i)
		}
		p.groups[i] = row
	}
}

// propose sets the groups and their proposals, and reports whether the network gave
// any. show adds the leaders' earlier draws to inputs that hold the evidence, and
// prior returns the distribution that a leader has reached.
func (p *pass) propose(g *Guide, site int, show func(inputs vec.Matrix32), prior func(row, leader int) dist.Dist) bool {
	p.group()
	sites := g.net.arch.Sites
	s := &sites[site]
	rows, width := len(p.leaders), s.outputs()
	p.outputs, p.exps = sized(p.outputs, rows*width), sized(p.exps, rows*width)
	outputs, exps := matrix(p.outputs, rows, width), matrix(p.exps, rows, width)
	if err := g.net.forward(outputs, s.output, func(in vec.Matrix32) {
		for _, j := range g.relevant[site] {
			sites[j].showValue(in.Row(0), g.values[j])
		}
		for row := 1; row < rows; row++ {
			copy(in.Row(row), in.Row(0))
		}
		show(in)
	}); err != nil {
		return false
	}
	vec.Exp32(p.exps, p.outputs)
	p.proposals = sized(p.proposals, rows)
	for row, i := range p.leaders {
		h := s.activate(exps.Row(row), outputs.Row(row))
		p.proposals[row] = remembered{proposal: newProposal(h, prior(row, i), g.defence)}
	}
	return true
}

// remembered is a proposal with its log probabilities of some recent values, which
// would otherwise be most of a discrete model's work.
type remembered struct {
	proposal
	recent [8]struct {
		x, logProb float64
		set        bool
	}
}

// LogProb is that of the proposal.
func (q *remembered) LogProb(x float64) float64 {
	slot := &q.recent[uint(int(x))%uint(len(q.recent))]
	if !slot.set || slot.x != x {
		slot.x, slot.logProb, slot.set = x, q.proposal.LogProb(x), true
	}
	return slot.logProb
}
