package adapt

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Sample is some weighted points.
type Sample struct {
	engine.Points
	// LogWeights are never NaN or +Inf; Invalid counts those that would be.
	LogWeights []float64
	Invalid    int
}

func newSample(dim, n int) *Sample {
	return &Sample{Points: engine.NewPoints(dim, n), LogWeights: vec.Uncleared(n)}
}

// Batch returns the sample as runs of its program. They share its memory.
func (s *Sample) Batch() *engine.Batch {
	return &engine.Batch{Runs: s.Len(), Latents: slices.Clone(s.Latents), LogWeights: s.LogWeights, Invalid: s.Invalid}
}

// ESS returns the effective sample size of the weights.
func (s *Sample) ESS() float64 {
	top := vec.MaxOf(s.LogWeights)
	if math.IsInf(top, -1) {
		return 0
	}
	sum, squares := vec.SumExp(s.LogWeights, top)
	return sum * sum / squares
}

// LogTotal returns the log of the sum of the weights.
func (s *Sample) LogTotal() float64 {
	top := vec.MaxOf(s.LogWeights)
	if math.IsInf(top, -1) {
		return top
	}
	sum, _ := vec.SumExp(s.LogWeights, top)
	return top + math.Log(sum)
}

// columns returns the place of each of the sample's columns.
func (s *Sample) columns() []*[]float64 {
	all := append(make([]*[]float64, 0, 2*len(s.Latents)+3), &s.LogWeights, &s.LogPrior, &s.LogLikelihood)
	for _, list := range [][][]float64{s.Coordinates, s.Latents} {
		for k := range list {
			all = append(all, &list[k])
		}
	}
	return all
}

// resize keeps the first points, and makes room for n in all.
func (s *Sample) resize(n int) {
	columns := s.columns()
	if n <= min(cap(s.LogPrior), cap(s.LogWeights)) {
		for _, column := range columns {
			*column = (*column)[:n]
		}
		return
	}
	// A sample that has grown once often grows again, by a little.
	room := n
	if s.Len() > 0 {
		room += n / 4
	}
	for k, grown := range engine.UnclearedColumns(len(columns), room) {
		copy(grown, *columns[k])
		*columns[k] = grown[:n]
	}
}

// workspace is the memory for one block.
type workspace struct {
	rand    vec.Rand
	scratch dist.Scratch
	// white has a column per coordinate, and terms one per share of a mixture.
	white, terms, work, all [][]float64
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// borrow returns a workspace for m, to be put back in workspaces.
func (m *Mixture) borrow() *workspace {
	w, dim := workspaces.Get().(*workspace), len(m.envelope.Centre)
	count := dim + len(m.shares) + 3
	if len(w.all) < count {
		w.all = engine.UnclearedColumns(count, engine.BlockRows)
	}
	w.white, w.terms, w.work = w.all[:dim], w.all[dim:count-3], w.all[count-3:count]
	return w
}

// Run draws and weighs job.Runs points. After an error it returns those that were
// finished.
func (m *Mixture) Run(ctx context.Context, job engine.Job) (*Sample, error) {
	s := newSample(len(m.envelope.Centre), 0)
	return s, m.extend(ctx, s, job)
}

// parallelWork is the work, in vector elements, that repays waking another core.
const parallelWork = 1 << 21

// extend adds job.Runs points to a sample from m, or those that were finished.
func (m *Mixture) extend(ctx context.Context, s *Sample, job engine.Job) error {
	scorer, err := engine.ScorerOf(ctx, m.graph)
	if err != nil {
		return err
	}
	first, dim := s.Len(), len(s.Coordinates)
	s.resize(first + job.Runs)
	if job.Runs*(scorer.Work()+len(m.components)*dim*dim) < parallelWork {
		job.Workers = 1
	}
	var invalid atomic.Int64
	meter := par.NewMeter(job.Runs, job.Progress)
	done, err := par.Do(ctx, job.Workers, (job.Runs+engine.BlockRows-1)/engine.BlockRows, func(_, block int) error {
		w, from := m.borrow(), first+block*engine.BlockRows
		defer workspaces.Put(w)
		w.rand.Seed(par.Split(job.Seed, block))
		b := engine.Block{From: from, To: min(from+engine.BlockRows, s.Len()), Seed: w.rand.Uint64()}
		b.Placed = m.draw(s.Coordinates, b.From, b.To, w)
		if err := scorer.Score(ctx, &s.Points, b); err != nil {
			return err
		}
		m.weigh(s.LogWeights[b.From:b.To], &s.Points, b.From, w)
		invalid.Add(int64(s.settle(b.From, b.To)))
		meter.Add(b.To - b.From)
		return nil
	})
	s.Invalid += int(invalid.Load())
	s.resize(min(first+done*engine.BlockRows, s.Len()))
	return err
}

// draw shares the rows [from, to) out by systematic sampling, and sets the
// coordinates of all but the prior's, which come last. It returns the first of those.
func (m *Mixture) draw(points [][]float64, from, to int, w *workspace) (placed int) {
	n, tails := to-from, len(m.components)
	var buffer [2 * mostComponents]int
	ends, reached, offset := buffer[:0], 0.0, uniform(&w.rand)
	for _, share := range m.shares[:tails+1] {
		reached += share
		ends = append(ends, min(int(reached*float64(n)+offset), n))
	}
	// Rounding must give no draw to a share of 0.
	for k := tails + 1; m.shares[k] == 0; k-- {
		ends[k-1] = n
	}
	half, stretch := []float64{Degrees(len(points)) / 2}, w.work[0][:ends[tails-1]]
	dist.Gamma.SampleColumn(stretch, [][]float64{half, half}, &w.rand, &w.scratch)
	vec.Sqrt(stretch, stretch)
	for _, column := range w.white {
		w.rand.Normal(column[:ends[tails]])
		vec.Div(column[:len(stretch)], column[:len(stretch)], stretch)
	}
	stretchOne(w.white, len(stretch), ends[tails], &w.rand)
	for k, end := range ends {
		c := &m.envelope
		if k < tails {
			c = &m.components[k]
		}
		if end > placed {
			c.colour(points, from+placed, w.white, placed, end-placed)
		}
		placed = end
	}
	return from + placed
}

// weigh sets dst to the log weights of the scored points that start at row at.
func (m *Mixture) weigh(dst []float64, p *engine.Points, at int, w *workspace) {
	n, tails, terms := len(dst), len(m.components), w.terms
	normaliser := LogNormaliser(len(p.Coordinates))
	for k := range m.components {
		m.components[k].logDensities(terms[k][:n], math.Log(m.shares[k])+normaliser, p.Coordinates, at, w.work[0][:n])
	}
	used := tails
	if share := m.shares[tails]; share > 0 {
		m.envelope.logTails(terms[used][:n], math.Log(share), p.Coordinates, at, w)
		used++
	}
	if share := m.shares[tails+1]; share > 0 {
		vec.Add(terms[used][:n], p.LogPrior[at:at+n], []float64{math.Log(share)})
		used++
	}
	top, sum := w.work[0][:n], w.work[1][:n]
	exponentiate(terms[:used], top, sum)
	vec.Log(sum, sum)
	vec.Add(sum, sum, top)
	vec.Add(dst, p.LogPrior[at:at+n], p.LogLikelihood[at:at+n])
	vec.Sub(dst, dst, sum)
}

// exponentiate replaces the first len(top) rows of terms by exp(term - top), where top
// is each row's greatest, and sets sum to their sum.
func exponentiate(terms [][]float64, top, sum []float64) {
	n := len(top)
	copy(top, terms[0])
	for _, term := range terms[1:] {
		vec.Max(top, top, term[:n])
	}
	clear(sum)
	for _, term := range terms {
		vec.Sub(term[:n], term[:n], top)
		vec.ExpShift(term[:n], term[:n], 0)
		vec.Add(sum, sum, term[:n])
	}
}

// farOut is the coordinate beyond which a constrained latent, or its square, overflows
// or vanishes. A NaN there is not the model's fault.
const farOut = 30

// settle gives weight zero to the rows whose log weight is NaN or +Inf, and returns how
// many of them had an invalid parameter.
func (s *Sample) settle(from, to int) (invalid int) {
	if vec.MaxOf(s.LogWeights[from:to]) < math.Inf(1) {
		return 0
	}
rows:
	for i := from; i < to; i++ {
		if s.LogWeights[i] < math.Inf(1) {
			continue
		}
		s.LogWeights[i] = math.Inf(-1)
		for slot, u := range s.Coordinates {
			if u[i] != s.Latents[slot][i] && math.Abs(u[i]) > farOut {
				continue rows
			}
		}
		if math.IsNaN(s.LogPrior[i] + s.LogLikelihood[i]) {
			invalid++
		}
	}
	return invalid
}

// Weigh returns the log weights that Run would give to some scored points. They may be NaN.
func (m *Mixture) Weigh(p *engine.Points) []float64 {
	logWeights := make([]float64, p.Len())
	m.weighRows(logWeights, p, 0, p.Len())
	return logWeights
}

// weighRows sets the log weights of the rows [from, to).
func (m *Mixture) weighRows(logWeights []float64, p *engine.Points, from, to int) {
	w := m.borrow()
	defer workspaces.Put(w)
	for at := from; at < to; at += engine.BlockRows {
		m.weigh(logWeights[at:min(at+engine.BlockRows, to)], p, at, w)
	}
}

// WeightsAt is Weigh for some values of the latents, which have a column per slot.
func (m *Mixture) WeightsAt(ctx context.Context, latents [][]float64) ([]float64, error) {
	scorer, err := engine.ScorerOf(ctx, m.graph)
	if err != nil {
		return nil, err
	}
	p := engine.NewPoints(len(latents), len(latents[0]))
	for slot, column := range latents {
		copy(p.Latents[slot], column)
	}
	for at := 0; at < p.Len(); at += engine.BlockRows {
		b := engine.Block{From: at, To: min(at+engine.BlockRows, p.Len()), Placed: at, Given: true}
		if err := scorer.Score(ctx, &p, b); err != nil {
			return nil, err
		}
	}
	return m.Weigh(&p), nil
}

// Blame explains a run in which no draw had weight.
func (m *Mixture) Blame() error {
	density, err := engine.NewDensity(m.graph)
	if err != nil {
		return err
	}
	u := make([]float64, density.Dim())
	m.envelope.Draw(u, make([]float64, len(u)), par.Rand(0, 0))
	density.At(u)
	return density.Blame()
}
