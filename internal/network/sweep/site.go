package sweep

import (
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/dist"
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
	if p.written != nil {
		p = p.written()
		if p == nil {
			return prior
		}
	}
	last, ok := p.byName()[site.Label]
	family := dist.Dist(prior).Family()
	if !ok || site.Visit != 0 || !p.informs(last) || family != dist.Normal && family != dist.NormalVar {
		return prior
	}
	w := p.network.borrow()
	defer w.release()
	// With several modes, every earlier latent bears on which the run is in.
	first, q := last, blend{laws: w.laws[:len(p.modes)]}
	if len(p.modes) > 1 {
		first, q.beliefs = 0, p.priorBeliefs(1)
	}
	values := p.recall(first, last, earlier, &w.scratch)
	if values == nil {
		return prior
	}
	e := evaluator{&w.scratch, values}
	for i := first; i <= last; i++ {
		atom := p.latents[i].atom
		for k := range p.modes {
			p.setLaw(&q.laws[k], &p.modes[k], i, 1, e.form(p.atoms[atom].args[0]), e)
		}
		if i < last {
			q.addLogDensity(w.scalar(0), values[atom], &w.scratch)
		}
	}
	d := &single{blend{make([]law, len(q.laws)), q.beliefs}, p.network}
	for k := range q.laws {
		d.laws[k] = q.laws[k].clone()
	}
	return d
}

// recall returns the atoms that the laws of the latents from first to last read,
// and all of those latents but the last. It returns nil if the history lacks one.
func (p *Proposal) recall(first, last int32, earlier sampler.History, s *scratch) run {
	values, missing := run{}, 0
	var stack []int32
	want := func(atom int32) {
		if _, seen := values[atom]; !seen {
			values[atom], stack = nil, append(stack, atom)
		}
	}
	for i := first; i <= last; i++ {
		eachAtom(want)(p.atoms[p.latents[i].atom].args[0])
		p.eachRead(i, want)
		if i < last {
			want(p.latents[i].atom)
		}
	}
	var computed []int32
	for len(stack) > 0 {
		id := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if p.atoms[id].kind == drawn {
			missing++
			continue
		}
		computed = append(computed, id)
		for _, arg := range p.atoms[id].args {
			eachAtom(want)(arg)
		}
	}
	for site, x := range earlier.Backward() {
		if missing == 0 {
			break
		}
		if k, ok := p.byName()[site.Label]; ok {
			if column, wanted := values[p.latents[k].atom]; wanted && column == nil {
				values[p.latents[k].atom] = s.scalar(x)
				missing--
			}
		}
	}
	if missing > 0 {
		return nil
	}
	slices.Sort(computed)
	for _, id := range computed {
		values[id] = evaluator{s, values}.atom(&p.atoms[id])
	}
	return values
}

// single is a blend for one particle, as a sampler.Distribution.
type single struct {
	blend
	network *Network
}

// scalars draws columns of one element from a generator.
type scalars struct{ *rand.Rand }

func (r scalars) Normal(dst []float64)  { dst[0] = r.NormFloat64() }
func (r scalars) Uniform(dst []float64) { dst[0] = 1 - r.Float64() }

// Sample draws a value.
func (d *single) Sample(r *rand.Rand) float64 {
	w := d.network.borrow()
	defer w.release()
	x := w.take(1)
	d.draw(x, scalars{r}, &w.scratch)
	return x[0]
}

// LogProb returns the log density at x.
func (d *single) LogProb(x float64) float64 {
	w := d.network.borrow()
	defer w.release()
	sum, q := w.scalar(0), blend{laws: d.laws}
	for _, belief := range d.beliefs {
		q.beliefs = append(q.beliefs, w.scalar(belief[0]))
	}
	q.addLogDensity(sum, w.scalar(x), &w.scratch)
	return sum[0]
}
