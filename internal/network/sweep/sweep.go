package sweep

import (
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
)

// conditional is the proposal for a latent given the earlier ones: its prior
// times the Gaussian factors, and times whatever its shape stands for.
type conditional struct {
	// The prior times the Gaussian factors is normal with this mean and sd. If
	// sd is 0, the latent is left to its prior.
	mean form
	sd   float64
	// shape is nil if there were only Gaussian factors.
	shape shape
	// approximate is set if anything that it rests on is.
	approximate bool
	// ahead is the likelihood of everything from this latent on, as a function
	// of the earlier ones. It is known only if foreseen is set.
	ahead    []factor
	foreseen bool
}

// row is a Gaussian factor, exp(-form²/2).
type row struct {
	form
	approximate bool
}

// maxAhead is the most factors that a look-ahead evaluates.
const maxAhead = 32

// sweeper eliminates a model's latents from the last to the first.
type sweeper struct {
	*model
	*algebra
	*workspace
	// stopped is the latent at which the work exceeded its budget, if it did.
	stopped int

	// held has, for each atom, the one Gaussian factor of which it is the lead.
	// Together they are the triangular square root of a precision matrix.
	held []row
	// pending has, for each latent, the other factors that it owns.
	pending [][]factor
	// open lists the atoms that have been given a row, and the complements of the
	// latents that have been given factors. waiting counts those not yet taken.
	open    []int32
	waiting int

	// frames is a pilot that has seen only the evidence that reaches each latent
	// linearly, and latest is one from the previous sweep. While they are nil,
	// nonlinear factors are dropped.
	frames, latest table
	// iterates is set if the result depends on latest.
	iterates bool
}

// prepare makes the model, or returns the node at which that exceeded the budget.
func (s *sweeper) prepare(flat *ir.Graph, samples []ir.ID) (reached *ir.Node) {
	s.model, reached = newModel(flat, samples, s.algebra)
	if reached == nil {
		s.held, s.pending = make([]row, len(s.atoms)), make([][]factor, len(s.latents))
	}
	return reached
}

// sweep returns the conditionals, or false if the work has exceeded its budget.
func (s *sweeper) sweep() (conditionals []conditional, ok bool) {
	s.open, s.waiting, s.iterates = s.open[:0], 0, false
	conditionals = make([]conditional, len(s.latents))
	for i := len(s.latents) - 1; i >= 0; i-- {
		mark := s.used
		conditionals[i] = s.eliminate(i)
		s.used = mark
		if i > 0 && (len(s.latents[i-1].scores) > 0 || s.waiting == 0) {
			s.foresee(&conditionals[i])
		}
		if s.spent() {
			s.stopped = i
			return nil, false
		}
	}
	return conditionals, true
}

// insert multiplies a Gaussian factor into those held.
func (s *sweeper) insert(r row) {
	for lead := r.lead(); lead >= 0 && !s.spent(); lead = r.lead() {
		held := &s.held[lead]
		if held.terms == nil {
			*held, s.open = r, append(s.open, lead)
			s.waiting++
			return
		}
		held.form, r.form = s.rotate(held.form, r.form, lead)
		held.approximate = held.approximate || r.approximate
		r.approximate = held.approximate
	}
}

// takeRow removes the Gaussian factor of which an atom is the lead, if any.
func (s *sweeper) takeRow(atom int32) (r row, ok bool) {
	r = s.held[atom]
	if r.terms == nil {
		return r, false
	}
	s.held[atom] = row{}
	s.waiting--
	return r, true
}

// pass leaves a factor that is not Gaussian to the last latent it depends on.
func (s *sweeper) pass(f factor) {
	lead := int32(-1)
	f.eachForm(func(g form) { lead = max(lead, g.lead()) })
	if lead < 0 {
		return
	}
	owner := s.atoms[lead].owner
	if s.pending[owner] == nil {
		s.open = append(s.open, ^owner)
	}
	s.pending[owner] = append(s.pending[owner], f)
	s.waiting++
}

// gather removes and returns the factors that a latent owns, except the Gaussian
// one that is linear in it.
func (s *sweeper) gather(i int, crowded bool) []factor {
	l, factors := &s.latents[i], s.pending[i]
	s.pending[i], s.waiting = nil, s.waiting-len(factors)
	for _, residual := range l.residuals {
		if crowded {
			factors = append(factors, factor{form: residual})
		} else {
			s.insert(row{form: residual})
		}
	}
	for id := l.end - 1; id > l.atom; id-- {
		a := &s.atoms[id]
		if a.kind == summed && factors != nil {
			factors = s.substituted(factors, id, a.args[0])
		}
		if r, ok := s.takeRow(id); ok && a.kind == summed {
			s.insert(row{s.substitute(r.form, id, a.args[0]), r.approximate})
		} else if ok {
			factors = append(factors, factor{form: r.form})
		}
	}
	return factors
}

// maxCrowd is the most nonlinear atoms that a latent's observations may couple.
const maxCrowd = 16

// crowded reports whether a latent's observations would couple more, as those of
// a nonlinear regression do. The work would grow with the cube of their number,
// so they are not rotated into one another until they have been linearised.
func (s *sweeper) crowded(l *latent) bool {
	if !s.nonlinear || len(l.residuals) <= maxCrowd {
		return false
	}
	var crowd []int32
	for _, f := range l.residuals {
		for _, t := range f.before(max(f.lead(), 0)).terms {
			if k := s.atoms[t.atom].kind; k != drawn && k != summed && !slices.Contains(crowd, t.atom) {
				crowd = append(crowd, t.atom)
				if len(crowd) > maxCrowd {
					return true
				}
			}
		}
	}
	return false
}

// eliminate returns a latent's conditional, and passes on the integral of its
// prior times its factors.
func (s *sweeper) eliminate(i int) conditional {
	l := &s.latents[i]
	crowded := s.crowded(l)
	factors := s.gather(i, crowded)
	c, rest := s.gaussian(l)
	if len(factors) > 0 && s.frames != nil {
		c.shape = s.newBucket(l, factors, c).solve()
		if c.shape == nil {
			c, rest = s.approximate(l, factors, c, crowded)
		}
	}
	_, informed := s.takeRow(l.atom)
	switch c.approximate = c.approximate || len(factors) > 0; {
	case !informed && c.shape == nil:
		c.mean, c.sd = form{}, 0
	case !c.mean.finite() || !finite(c.sd) || !finite(1/c.sd):
		return conditional{approximate: true}
	case rest.finite():
		s.insert(row{rest, c.approximate})
	default:
		c.approximate = true
	}
	return c
}

// approximate eliminates a latent whose factors cannot be solved together. Those
// that make a ridge are kept, and the rest are linearised.
func (s *sweeper) approximate(l *latent, factors []factor, base conditional, crowded bool) (c conditional, rest form) {
	kept, others := s.partition(l, factors, base)
	b, first := s.newBucket(l, others, base), l.atom
	if crowded {
		first = 0
	}
	b.linearise(first)
	c, rest = s.gaussian(l)
	if kept != nil {
		c.shape = s.newBucket(l, kept, c).solve()
	} else {
		c.shape = b.tangent()
	}
	return c, rest
}

// gaussian returns the product of a latent's prior and the row that it holds, as
// a conditional and a Gaussian factor on earlier atoms.
func (s *sweeper) gaussian(l *latent) (c conditional, rest form) {
	mean, held := s.atoms[l.atom].args[0], s.held[l.atom]
	if held.terms == nil {
		return conditional{mean: mean, sd: l.sd}, form{}
	}
	kept, rest := s.rotate(s.combine(1/l.sd, s.of(l.atom), -1/l.sd, mean), held.form, l.atom)
	sd := 1 / kept.coefficient(l.atom)
	return conditional{mean: s.affine(kept.before(l.atom), -sd, 0), sd: sd, approximate: held.approximate}, rest
}

// foresee notes the factors that are waiting, if they are few.
func (s *sweeper) foresee(c *conditional) {
	c.foreseen = s.waiting <= maxAhead
	if !c.foreseen {
		return
	}
	c.ahead = make([]factor, 0, s.waiting)
	s.open = slices.DeleteFunc(s.open, func(id int32) bool {
		before := len(c.ahead)
		if id < 0 {
			c.ahead = append(c.ahead, s.pending[^id]...)
		} else if s.held[id].terms != nil {
			c.ahead = append(c.ahead, factor{form: s.held[id].form})
		}
		return len(c.ahead) == before
	})
}
