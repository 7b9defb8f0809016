package nested

import (
	"cmp"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

type (
	term     = algebra.Term
	variable = algebra.Var
	factor   = algebra.Factor
)

// dependence says how a term depends on the inner latents.
type dependence uint8

const (
	free dependence = iota
	affine
	// curved is a function of one affine term, and tangled of several.
	curved
	tangled
)

// shapes holds the dependence of each term.
type shapes struct {
	*algebra.Algebra
	of []dependence
	// core is, for a term that is not free or tangled, the first sum or latent that all its dependence goes through.
	core []term
}

// classify is told how each latent depends on its coordinate.
func (s *shapes) classify(of func(variable) dependence) {
	s.of, s.core = slices.Grow(s.of[:0], s.Len())[:s.Len()], slices.Grow(s.core[:0], s.Len())[:s.Len()]
	s.Spend(s.Len())
	for t, n := range s.All() {
		i := t.Index()
		if n.Op == ir.Sample {
			s.of[i], s.core[i] = of(n.Var), t
			continue
		}
		worst, core, several := free, term(0), false
		for _, arg := range n.Args {
			if d := s.dependence(arg); d != free {
				several = several || worst != free && s.core[arg.Index()] != core
				worst, core = max(worst, d), s.core[arg.Index()]
			}
		}
		switch {
		case worst == affine && s.keepsAffine(n):
			if len(n.Args) == 2 && s.varies(n.Args[0]) && s.varies(n.Args[1]) {
				core = t
			}
		case several:
			worst = tangled
		case worst == affine:
			worst = curved
		}
		s.of[i], s.core[i] = worst, core
	}
}

// dependence takes a term that was made since the last classification to be free.
func (s *shapes) dependence(t term) dependence {
	if t.Known() || t.Index() >= len(s.of) {
		return free
	}
	return s.of[t.Index()]
}

func (s *shapes) varies(t term) bool { return s.dependence(t) != free }

func (s *shapes) keepsAffine(n *algebra.Node) bool {
	switch n.Proc {
	case proc.Add, proc.Sub, proc.Neg:
		return true
	case proc.Mul:
		return !s.varies(n.Args[0]) || !s.varies(n.Args[1])
	case proc.Div:
		return !s.varies(n.Args[1])
	}
	return false
}

// gaussian reports whether a factor is a normal density whose residual is affine and whose scale is free. The
// prior of a lognormal latent is one in its coordinate.
func (s *shapes) gaussian(f factor) bool {
	n := s.Node(f.Term)
	if n.Op != ir.LogPDF || !(f.Weight > 0) {
		return false
	}
	normal := (n.Family == dist.Normal || n.Family == dist.NormalVar) && s.dependence(n.Args[2]) <= affine
	return (normal || n.Family == dist.LogNormal && f.Of != algebra.NoVar) && s.dependence(n.Args[0]) <= affine && !s.varies(n.Args[1])
}

// link returns the affine predictor of a factor that is a known count under its canonical link.
func (s *shapes) link(f factor) (predictor term, ok bool) {
	n := s.Node(f.Term)
	if n.Op != ir.LogPDF || !(f.Weight > 0) || !n.Args[len(n.Args)-1].Known() {
		return 0, false
	}
	switch {
	case n.Family == dist.BernoulliLogit, n.Family == dist.PoissonLog, n.Family == dist.BinomialLogit && n.Args[0].Known():
		predictor = n.Args[len(n.Args)-2]
		return predictor, s.dependence(predictor) == affine
	}
	return 0, false
}

// canonical returns a Poisson mass whose rate is an exponential, or a known multiple of one, by its link.
// Any other term stays as it is.
func canonical(a *algebra.Algebra, t term) term {
	n := a.Node(t)
	if n.Op != ir.LogPDF || n.Family != dist.Poisson || !n.Args[1].Known() {
		return t
	}
	count := n.Args[1]
	exposure, base, power := a.Monomial(n.Args[0])
	if a.Node(base).Proc != proc.Exp || power != 1 {
		return t
	}
	return a.LogPDF(dist.PoissonLog, a.Add(a.Node(base).Args[0], algebra.Number(math.Log(exposure))), count)
}

// array is the latents of one name.
type array struct {
	vars []variable
	// bounded and uniform say what the priors are. walled means that the latents are inner, and their own
	// coordinates in spite of their bounds.
	bounded, uniform, walled bool
	inner                    bool
}

const (
	// fewLatents is the most that the mixture fits with ease, and mostShared the most that it is asked to.
	fewLatents, mostShared = 12, 24
	// leastInner is the fewest latents that are worth nesting.
	leastInner = 4
	// mostArrays bounds the search for a split, which classifies the whole density for each.
	mostArrays = 64
)

// splitter decides which arrays are inner.
type splitter struct {
	shapes
	factors []factor
	arrays  []*array // the longest first
	arrayOf []*array // by latent
	touched []bool   // by term
}

func newSplitter(a *algebra.Algebra, factors []factor) *splitter {
	s, byName := &splitter{shapes: shapes{Algebra: a}, factors: factors, arrayOf: make([]*array, len(a.Vars))}, map[string]*array{}
	for _, f := range factors {
		if f.Of == algebra.NoVar {
			continue
		}
		name, family := a.Vars[f.Of].Name.Base, a.Node(f.Term).Family
		own := byName[name]
		if own == nil {
			own = &array{uniform: true}
			byName[name], s.arrays = own, append(s.arrays, own)
		}
		c := ir.ConstraintOf(family)
		own.vars, own.uniform = append(own.vars, f.Of), own.uniform && family == dist.Uniform
		own.bounded, s.arrayOf[f.Of] = own.bounded || c.Lower.Finite() || c.Upper.Finite(), own
	}
	slices.SortStableFunc(s.arrays, func(x, y *array) int {
		rank := func(a *array) int {
			if a.bounded {
				return 2 * len(a.vars)
			}
			return 2*len(a.vars) + 1
		}
		return cmp.Compare(rank(y), rank(x))
	})
	return s
}

// choose makes an array inner if each factor that has it is then a function of one affine term. With entangle set,
// so is any array with an element for each of many groups. It reports whether that made a difference.
func (s *splitter) choose(entangle bool) (entangled bool) {
	const leastBounded, leastGroups = 9, 5
	for _, a := range s.arrays {
		a.inner, a.walled = false, false
	}
	for k, a := range s.arrays {
		size := len(a.vars)
		grouped := size > fewLatents ||
			size >= leastGroups && slices.ContainsFunc(s.arrays[:k], func(b *array) bool { return b.inner && len(b.vars) == size })
		if a.bounded && size < leastBounded && !grouped {
			continue
		}
		a.inner, a.walled = true, a.uniform
		worst := s.worst(a)
		if a.walled && worst != affine {
			a.walled = false
			worst = s.worst(a)
		}
		a.inner = worst < tangled || entangle && grouped
		a.walled, entangled = a.walled && a.inner, entangled || a.inner && worst == tangled
	}
	for s.release() {
	}
	return entangled
}

func (s *splitter) coordinate(v variable) dependence {
	// A split that was tried and given up has left variables of its own.
	if int(v) >= len(s.arrayOf) {
		return free
	}
	switch a := s.arrayOf[v]; {
	case !a.inner:
		return free
	case a.bounded && !a.walled:
		return curved
	}
	return affine
}

// worst returns the greatest dependence among the factors that have an array. A Gaussian factor, a link and a wall count
// as affine.
func (s *splitter) worst(a *array) (worst dependence) {
	s.classify(s.coordinate)
	s.touched = slices.Grow(s.touched[:0], s.Len())[:s.Len()]
	isTouched := func(t term) bool { return !t.Known() && s.touched[t.Index()] }
	for t, n := range s.All() {
		own := n.Op == ir.Sample && int(n.Var) < len(s.arrayOf) && s.arrayOf[n.Var] == a
		s.touched[t.Index()] = own || slices.ContainsFunc(n.Args, isTouched)
	}
	worst = affine
	for _, f := range s.factors {
		_, isLink := s.link(f)
		isWall := f.Of != algebra.NoVar && s.arrayOf[f.Of] == a && a.walled
		if isTouched(f.Term) && !isLink && !isWall && !s.gaussian(f) {
			worst = max(worst, s.dependence(f.Term))
		}
	}
	return worst
}

// release makes shared the inner latents that a shared latent's prior reads, or that bound another latent. It
// reports whether there were any.
func (s *splitter) release() (changed bool) {
	s.classify(s.coordinate)
	for _, f := range s.factors {
		if f.Of == algebra.NoVar || !s.varies(f.Term) {
			continue
		}
		n := s.Node(f.Term)
		read := n.Args
		if s.arrayOf[f.Of].inner {
			read = nil
			for _, k := range ir.ConstraintOf(n.Family).Params() {
				read = append(read, n.Args[k])
			}
		}
		for _, v := range s.VarsOf(read...) {
			a := s.arrayOf[v]
			changed, a.inner, a.walled = changed || a.inner, false, false
		}
	}
	return changed
}

func (s *splitter) counts() (shared, inner int) {
	for _, a := range s.arrays {
		if a.inner {
			inner += len(a.vars)
		}
	}
	return len(s.arrayOf) - inner, inner
}
