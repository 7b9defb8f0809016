package sweep

import "slices"

// shape is the part of a conditional that is not Gaussian.
type shape interface {
	// fill adds the conditional's components to l, with weights that sum to 1.
	fill(l *law, c *conditional, e evaluator)
	// eachForm visits the forms that fill evaluates, besides the mean.
	eachForm(visit func(form))
}

// bucket holds the factors of one latent that are not Gaussian in it.
type bucket struct {
	*sweeper
	*latent
	factors []factor
	// base is the prior times the Gaussian factors.
	base conditional
	// needed lists in order the atoms that the latent owns and the factors use.
	needed []int32
	// derived lists in order the earlier atoms that follow from a pair's context.
	derived []int32
}

// maxTabulated bounds the atoms and factors that are evaluated on a grid.
const maxTabulated = 4096

func (s *sweeper) newBucket(l *latent, factors []factor, base conditional) *bucket {
	b := &bucket{sweeper: s, latent: l, factors: factors, base: base}
	uses := make([]bool, l.end-l.atom)
	mark := func(f form) {
		for _, t := range f.terms[len(f.before(l.atom).terms):] {
			uses[t.atom-l.atom] = true
		}
	}
	eachForm(factors, mark)
	for id := l.end - 1; id > l.atom; id-- {
		if uses[id-l.atom] {
			b.needed = append(b.needed, id)
			for _, arg := range s.atoms[id].args {
				mark(arg)
			}
		}
	}
	slices.Reverse(b.needed)
	return b
}

// solve returns the shape of the factors and passes on their integral, or returns
// nil if they depend on too many other quantities.
func (b *bucket) solve() shape {
	if g := b.gate(); g != nil {
		return g
	}
	if len(b.needed)+len(b.factors) > maxTabulated {
		return nil
	}
	if axis, ok := b.axis(); ok {
		return b.ridge(b.affine(form{terms: axis.terms}, 1/axis.coefficient(b.atom), 0))
	}
	if context, ok := b.direction(b.atom, b.base.mean); ok && context.lead() >= 0 {
		return b.pair(form{terms: context.terms})
	}
	if root := b.soleAncestor(); root >= 0 {
		return b.pair(b.of(root))
	}
	return nil
}

// maxDerived bounds the earlier atoms that soleAncestor looks through.
const maxDerived = 16

// soleAncestor returns the one earlier latent of which all the earlier atoms that
// the factors and the mean use are functions, and sets derived. If there is no
// such latent it returns -1.
func (b *bucket) soleAncestor() int32 {
	var found []int32
	visit := eachAtom(func(atom int32) {
		if atom < b.atom && len(found) <= maxDerived && !slices.Contains(found, atom) {
			found = append(found, atom)
		}
	})
	visit(b.base.mean)
	b.eachInput(visit)
	latents := 0
	for k := 0; k < len(found); k++ {
		if a := &b.atoms[found[k]]; a.kind == drawn {
			latents++
		} else {
			for _, arg := range a.args {
				visit(arg)
			}
		}
	}
	if latents != 1 || len(found) > maxDerived {
		return -1
	}
	slices.Sort(found)
	b.derived = found[1:]
	return found[0]
}

// axis returns a form of the latent through which alone the factors depend on
// atoms that it does not own, and whether there is one.
func (b *bucket) axis() (form, bool) {
	axis, ok := b.direction(b.atom+1, form{})
	return axis, ok && axis.lead() == b.atom
}

// maxPartitioned is the most factors among which partition looks for a ridge.
const maxPartitioned = 8

// partition returns the factors that have the same axis as the first to have one,
// and the others.
func (s *sweeper) partition(l *latent, factors []factor, base conditional) (kept, others []factor) {
	if len(factors) > maxPartitioned || len(factors) == 1 {
		return nil, factors
	}
	for _, f := range factors {
		with := append(kept[:len(kept):len(kept)], f)
		if _, ok := s.newBucket(l, with, base).axis(); ok {
			kept = with
		} else {
			others = append(others, f)
		}
	}
	if others == nil {
		// The ridge has been tried, and there was nothing finite to fit.
		return nil, factors
	}
	return kept, others
}

// eachInput visits the forms through which the factors depend on atoms.
func (b *bucket) eachInput(visit func(form)) {
	eachForm(b.factors, visit)
	for _, id := range b.needed {
		for _, arg := range b.atoms[id].args {
			visit(arg)
		}
	}
}

// direction returns a form through which alone the factors, and first, depend on
// the atoms before limit, and whether there is one.
func (b *bucket) direction(limit int32, first form) (found form, ok bool) {
	found, ok = first, true
	b.eachInput(func(f form) {
		f = f.before(limit)
		if found.lead() < 0 {
			found = f
		}
		ok = ok && (found.lead() < 0 || f.parallel(found))
	})
	return found, ok
}

// place makes a form over earlier atoms take the given value on the grid, by way
// of its lead.
func (b *bucket) place(f form, value float64) {
	zero := b.scalar(0)
	for _, t := range f.terms {
		b.points[t.atom] = zero
	}
	if lead := f.lead(); lead >= 0 {
		b.points[lead] = b.scalar(value / f.coefficient(lead))
	}
	for _, id := range b.derived {
		b.points[id] = evaluator{&b.scratch, &b.points}.atom(&b.atoms[id])
	}
}

// along returns the log of the factors as a curve, on which t stands for the
// latent's value mean + sd*t. The earlier atoms must have been placed.
func (b *bucket) along(mean, sd float64) curve {
	e := evaluator{&b.scratch, &b.points}
	return func(t []float64) (values, ceilings []float64) {
		b.points[b.atom] = e.line(t, sd, mean)
		for _, id := range b.needed {
			b.points[id] = e.atom(&b.atoms[id])
		}
		return e.logProduct(b.factors, false), e.logProduct(b.factors, true)
	}
}
