package marginal

import (
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/internal/running/vec"
)

// NewAnswerer returns the guide for runs that go in lockstep.
func (g *Guide) NewAnswerer() func([]*trace.Question) {
	return (&answerer{Guide: g, shown: make([]bool, len(g.net.arch.Sites))}).answer
}

// answerer is a Guide for a model of any kind, batched over runs.
type answerer struct {
	*Guide
	pass
	asked []*trace.Question
	shown []bool // by site
}

// answer serves, with one pass of the network, the runs that are at the earliest
// site. The others wait, so that runs which took different branches meet again.
func (a *answerer) answer(questions []*trace.Question) {
	n := a.net
	site := n.latents
	for _, q := range questions {
		if i := n.addresses[q.Site]; i < site {
			site, a.asked = i, append(a.asked[:0], q)
		} else if i == site {
			a.asked = append(a.asked, q)
		}
	}
	// A run's values settle its path, and so the prior that it has reached.
	a.begin(len(a.asked))
	for i, q := range a.asked {
		for k := range q.Earlier {
			a.tell(i, q.Earlier[k].Value)
		}
	}
	clear(a.shown)
	for _, j := range a.relevant[site] {
		a.shown[j] = true
	}
	ok := a.propose(a.Guide, site, func(in vec.Matrix32) {
		for row, i := range a.leaders {
			for k := range a.asked[i].Earlier {
				c := &a.asked[i].Earlier[k]
				if j, ok := n.addresses[c.Site]; ok && a.shown[j] {
					n.arch.Sites[j].showValue(in.Row(row), c.Value)
				}
			}
		}
	}, func(_, i int) dist.Dist { return dist.Dist(a.asked[i].Prior) })
	for i, q := range a.asked {
		if ok {
			q.Answer = &a.proposals[a.groups[i]]
		} else {
			q.Answer = q.Prior // which is slower, and as correct
		}
	}
}
