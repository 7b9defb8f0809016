package sweep

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/dist"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// names returns the number of each latent by its name.
func (p *Proposal) names() map[string]int32 {
	numbers := make(map[string]int32, len(p.latents))
	for i, l := range p.latents {
		numbers[p.graph.Nodes[p.atoms[l.atom].node].Label(0)] = int32(i)
	}
	return numbers
}

// run is a source that holds some atoms of one run.
type run map[int32][]float64

func (r run) column(atom int32) []float64 { return r[atom] }

// Propose returns the distribution of a latent given the earlier ones. A site that
// the swept program does not have, or whose prior is not normal, keeps its prior.
func (p *Proposal) Propose(site ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	i, ok := p.byName()[site.Label]
	family := dist.Dist(prior).Family()
	if !ok || site.Visit != 0 || p.conditionals[i].sd == 0 || family != dist.Normal && family != dist.NormalVar {
		return prior
	}
	w := p.network.borrow()
	defer w.release()
	values, missing := run{}, 0
	var stack []int32
	want := func(atom int32) {
		if _, seen := values[atom]; !seen {
			values[atom], stack = nil, append(stack, atom)
		}
	}
	priorMean := p.atoms[p.latents[i].atom].args[0]
	eachAtom(want)(priorMean)
	for p.eachRead(i, want); len(stack) > 0; {
		a := &p.atoms[stack[len(stack)-1]]
		if stack = stack[:len(stack)-1]; a.kind == drawn {
			missing++
			continue
		}
		for _, arg := range a.args {
			eachAtom(want)(arg)
		}
	}
	for site, x := range earlier.Backward() {
		if missing == 0 {
			break
		}
		if k, ok := p.byName()[site.Label]; ok {
			if column, wanted := values[p.latents[k].atom]; wanted && column == nil {
				values[p.latents[k].atom] = w.scalar(x)
				missing--
			}
		}
	}
	if missing > 0 {
		return prior
	}
	e := evaluator{&w.scratch, values}
	for _, id := range slices.Sorted(maps.Keys(values)) {
		if values[id] == nil {
			values[id] = e.atom(&p.atoms[id])
		}
	}
	p.setLaw(&w.law, i, 1, e.form(priorMean), e)
	return &single{w.law.clone(), p.network}
}

// clone returns a copy of a law for one particle that shares no memory with it.
func (l *law) clone() law {
	s, n := l.step, len(l.weights)
	all := slices.Concat(l.weights, l.means, l.sds, [][]float64{s.cut, s.below, s.above, s.lower, s.upper})
	memory := make([]float64, len(all))
	for k, column := range all {
		if column != nil {
			memory[k], all[k] = column[0], memory[k:k+1]
		}
	}
	rest := all[3*n:]
	return law{all[:n], all[n : 2*n], all[2*n : 3*n], step{rest[0], rest[1], rest[2], rest[3], rest[4]}}
}

// single is a law for one particle, as a sampler.Distribution.
type single struct {
	law
	network *Network
}

// Sample draws a value.
func (d *single) Sample(r *rand.Rand) float64 {
	w := d.network.borrow()
	defer w.release()
	x := w.take(1)
	d.draw(x, w.scalar(1-r.Float64()), w.scalar(r.NormFloat64()), &w.scratch)
	return x[0]
}

// LogProb returns the log density at x.
func (d *single) LogProb(x float64) float64 {
	w := d.network.borrow()
	defer w.release()
	sum := w.scalar(0)
	d.addLogDensity(sum, w.scalar(x), &w.scratch)
	return sum[0]
}
