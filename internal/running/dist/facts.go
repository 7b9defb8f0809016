package dist

// What passes and samplers may know of a family without naming it.

// Arity returns the number of parameters, or -1 for Categorical.
func (f Family) Arity() int {
	if f == Categorical {
		return -1
	}
	if f.Compound() {
		p, _ := decode(f)
		return p.Arity
	}
	return len(laws[f].params)
}

// Discrete reports whether the family's values are whole numbers.
func (f Family) Discrete() bool {
	if f.Compound() {
		return !f.isTail() && f.all(Family.Discrete)
	}
	return laws[f].discrete
}

// continuous reports whether no value has a mass of its own.
func (f Family) continuous() bool {
	if f.Compound() {
		return f.isTail() || f.Wrapper() != Censored && f.all(Family.continuous)
	}
	return !laws[f].discrete
}

// Mixed reports whether some values may have a mass and others a density, as those of a censored
// normal do. No sampler can move a latent of such a family.
func (f Family) Mixed() bool { return f.Compound() && !f.Discrete() && !f.continuous() }

// Finite reports whether each member of the family has finitely many values.
func (f Family) Finite() bool {
	if f.Compound() {
		lower, upper := f.Bounds()
		lo, _ := f.Support(nil)
		return f.Discrete() && (f.all(Family.Finite) || upper != none && (lower != none || lo > negInf))
	}
	l := laws[f]
	return l.discrete && (l.hi < inf || l.upper != none || f == Categorical)
}

// Unordered reports whether the family's values are labels, so that nearby ones
// are no more alike than others.
func (f Family) Unordered() bool {
	if f.Compound() {
		return f.all(Family.Unordered)
	}
	return laws[f].unordered
}

// Proper reports whether the density integrates to 1, and so can be sampled.
func (f Family) Proper() bool {
	if f.Compound() {
		return !f.isTail() && f.all(Family.Proper)
	}
	return !laws[f].improper
}

// Bounds returns the indices of the parameters that are the ends of the support.
// An end that is fixed has -1, and Support gives its value.
func (f Family) Bounds() (lower, upper int) {
	switch Wrapper(f & codeMask) {
	case BoundedBelow:
		return 0, none
	case BoundedAbove:
		return none, 1
	case BoundedBoth:
		return 0, 1
	}
	return f.facts().lower, f.facts().upper
}

// Edge reports whether the density of a family that is not discrete may jump as parameter k crosses the value.
func (f Family) Edge(k int) bool {
	return !f.isTail() && !f.Discrete() && f.param(k).roles&(isLower|isUpper) != 0
}

// featureless stands for the law of a compound, whose parameters have no roles.
var featureless = law{lower: none, upper: none, location: none, scale: none, concaveIn: none}

// scored is facts, but gives a tail that has a kernel the law which the kernel belongs to.
func (f Family) scored() *law {
	if f.isTail() && f.kernel() != nil {
		return laws[f.base()]
	}
	return f.facts()
}

// facts returns the family's law, as far as it has one.
func (f Family) facts() *law {
	if f.Compound() {
		return &featureless
	}
	return laws[f]
}

// Whole reports whether parameter k must be a whole number.
func (f Family) Whole(k int) bool { return f.param(k).whole }

// Location returns the index of the parameter that shifts the distribution, or -1.
func (f Family) Location() int { return f.facts().location }

// Scale returns the index of the parameter that stretches the distribution about
// its location, or about 0 if it has none. It is -1 if no parameter does.
func (f Family) Scale() int { return f.facts().scale }

// ConcaveIn reports whether the log density is concave in parameter k, over the whole
// real line, while the others are fixed. For a continuous family that holds jointly with
// x, and k is -1 if it holds for x alone.
func (f Family) ConcaveIn() (k int, ok bool) {
	l := f.facts()
	return l.concaveIn, l.concave || l.concaveIn != none
}

func (f Family) conjugate(k int) *conjugate {
	for i := range f.facts().conjugates {
		if c := &laws[f].conjugates[i]; c.param == k {
			return c
		}
	}
	return nil
}

// Conjugate returns the family of priors on parameter k that stay in their family given
// an observation of f: Normal, Gamma, InvGamma or Beta.
func (f Family) Conjugate(k int) (prior Family, ok bool) {
	if c := f.conjugate(k); c != nil {
		return c.prior, true
	}
	return 0, false
}

// Evidence returns what observing x adds to the two parameters of the conjugate prior on
// parameter k, or for a normal prior to mean/variance and 1/variance. It ignores p[k], and
// takes the rest of p and x to be valid. Both are NaN if there is no such prior.
func (f Family) Evidence(k int, x float64, p []float64) (a, b float64) {
	c := f.conjugate(k)
	if c == nil {
		return nan, nan
	}
	var v [maxArity]float64
	copy(v[:], p)
	return c.evidence(x, v[0], v[1], v[2])
}
