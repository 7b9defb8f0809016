package masked

import (
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
)

// guide is a Proposal on the column engine.
type guide struct {
	*Proposal
	sites  []site // of the first component
	flat   *ir.Graph
	nodes  []ir.ID // of each site
	siteOf map[ir.ID]int
}

// compile plans a run of the reduced program, which has the same latents and is
// cheaper to score.
func (p *Proposal) compile() *engine.Plan {
	flat, err := p.graph.Reduced().Flat()
	if err != nil {
		return nil
	}
	bySlot := make([]ir.ID, flat.Latents)
	for i := range flat.Nodes {
		if n := &flat.Nodes[i]; n.Op == ir.Sample {
			bySlot[n.Slot] = ir.ID(i)
		}
	}
	g := &guide{Proposal: p, sites: p.components[0].sites, flat: flat, siteOf: map[ir.ID]int{}}
	for i, slot := range p.slots {
		g.nodes, g.siteOf[bySlot[slot]] = append(g.nodes, bySlot[slot]), i
	}
	return engine.Compile(flat, g)
}

func (g *guide) Reads(id ir.ID) (reads []ir.ID) {
	i, ok := g.siteOf[id]
	if ok && len(g.components) > 1 {
		return g.nodes[:i:i]
	}
	if ok {
		for _, t := range g.sites[i].terms {
			reads = append(reads, g.nodes[t.site])
		}
	}
	return reads
}

func (g *guide) NewDrawer() engine.Drawer { return &drawer{guide: g} }

// drawer keeps nothing between sites, since SMC may resample there.
type drawer struct {
	*guide
	shift, own, spare, coin []float64
	params                  [][]float64
	row, earlier            []float64
	mixture                 mixture
}

func (d *drawer) Draw(m *engine.Machine, id ir.ID, x []float64, given bool) bool {
	i, ok := d.siteOf[id]
	if !ok {
		return false
	}
	d.params = d.params[:0]
	for _, arg := range d.flat.Nodes[id].Args {
		d.params = append(d.params, m.Column(arg))
	}
	if len(d.components) > 1 {
		d.drawMixed(m, i, x, given)
		return true
	}
	s, n := &d.sites[i], len(x)
	d.shift, d.own, d.spare, d.coin = zeroed(d.shift, n), zeroed(d.own, n), zeroed(d.spare, n), zeroed(d.coin, n)
	for _, t := range s.terms {
		vec.AddProduct(d.shift, d.distances(&d.sites[t.site], m.Column(d.nodes[t.site])), []float64{t.coefficient})
	}
	if s.probs == nil && (unbounded(s.family) || positive(s.family)) {
		d.drawColumn(m, s, x, given)
	} else {
		d.drawEach(m, s, x, given)
	}
	return true
}

func positive(f dist.Family) bool {
	lo, hi := f.Support(nil)
	return lo == 0 && math.IsInf(hi, 1) && !supportMoves(f)
}

// distances is site.distance on a column.
func (d *drawer) distances(s *site, x []float64) []float64 {
	mean := []float64{s.mean}
	if positive(s.family) {
		vec.Log(d.spare, x)
		vec.Sub(d.spare, d.spare, mean)
	} else {
		vec.Sub(d.spare, x, mean)
	}
	if !positive(s.family) && !unbounded(s.family) || !vec.AllFinite(d.spare) {
		for k := range x {
			d.spare[k] = s.distance(x[k])
		}
	}
	return d.spare
}

// drawColumn is draw.Sample and draw.LogProb for a latent whose support is the
// real line or its positive half.
func (d *drawer) drawColumn(m *engine.Machine, s *site, x []float64, given bool) {
	family, mean, sd := s.family, d.shift, []float64{s.sd}
	vec.Add(mean, mean, []float64{s.mean})
	if !family.Proper() {
		fallback := s.fallback(dist.Dist{})
		family = fallback.Family()
		for _, p := range fallback.Params() {
			d.params = append(d.params, []float64{p})
		}
	}
	own := dist.Normal
	if positive(s.family) {
		own = dist.LogNormal
	}
	params := [][]float64{mean, sd}
	if !given {
		own.SampleColumn(x, params, &m.Rand, &m.Scratch)
		family.SampleColumn(d.spare, d.params, &m.Rand, &m.Scratch)
		m.Rand.Uniform(d.coin)
		vec.Select(x, d.coin, []float64{d.share}, x, d.spare)
	}
	vec.Fill(d.own, math.Log1p(-d.share))
	own.AddLogProb(d.own, x, params, &m.Scratch)
	vec.Fill(d.spare, math.Log(d.share))
	family.AddLogProb(d.spare, x, d.params, &m.Scratch)
	vec.LogAddExp(d.own, d.own, d.spare)
	vec.Add(m.LogQ, m.LogQ, d.own)
}

// prior returns the prior of the site that is being drawn, in run k.
func (d *drawer) prior(s *site, k int) dist.Dist {
	d.row = zeroed(d.row, len(d.params))
	for j, param := range d.params {
		d.row[j] = proc.At(param, k)
	}
	return dist.New(s.family, d.row...)
}

func (d *drawer) drawEach(m *engine.Machine, s *site, x []float64, given bool) {
	r := rand.New(&m.Rand)
	for k := range x {
		one := s.in(d.prior(s, k), d.shift[k], d.share)
		if !given {
			x[k] = one.Sample(r)
		}
		m.LogQ[k] += one.LogProb(x[k])
	}
}

// drawMixed draws site i under a mixture head.
func (d *drawer) drawMixed(m *engine.Machine, i int, x []float64, given bool) {
	r := rand.New(&m.Rand)
	d.earlier = zeroed(d.earlier, i)
	for k := range x {
		for j := range d.earlier {
			d.earlier[j] = proc.At(m.Column(d.nodes[j]), k)
		}
		d.given(&d.mixture, d.earlier, d.prior(&d.sites[i], k))
		if !given {
			x[k] = d.mixture.Sample(r)
		}
		m.LogQ[k] += d.mixture.LogProb(x[k])
	}
}
