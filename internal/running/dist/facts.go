package dist

// What passes and samplers may know of a family without naming it.

// Arity returns the number of parameters, or -1 for Categorical.
func (f Family) Arity() int {
	if f == Categorical {
		return -1
	}
	return len(laws[f].params)
}

// Discrete reports whether the family's values are whole numbers.
func (f Family) Discrete() bool { return laws[f].discrete }

// Finite reports whether each member of the family has finitely many values.
func (f Family) Finite() bool {
	l := laws[f]
	return l.discrete && (l.hi < inf || l.upper != none || f == Categorical)
}

// Unordered reports whether the family's values are labels, so that nearby ones
// are no more alike than others.
func (f Family) Unordered() bool { return laws[f].unordered }

// Proper reports whether the density integrates to 1, and so can be sampled.
func (f Family) Proper() bool { return !laws[f].improper }

// Bounds returns the indices of the parameters that are the ends of the support.
// An end that is fixed has -1, and Support gives its value.
func (f Family) Bounds() (lower, upper int) { return laws[f].lower, laws[f].upper }

// Whole reports whether parameter k must be a whole number.
func (f Family) Whole(k int) bool { return f != Categorical && laws[f].params[k].whole }

// Location returns the index of the parameter that shifts the distribution, or -1.
func (f Family) Location() int { return laws[f].location }

// Scale returns the index of the parameter that stretches the distribution about
// its location, or about 0 if it has none. It is -1 if no parameter does.
func (f Family) Scale() int { return laws[f].scale }

// ConcaveIn reports whether the log density is concave in parameter k, over the whole
// real line, while the others are fixed. For a continuous family that holds jointly with
// x, and k is -1 if it holds for x alone.
func (f Family) ConcaveIn() (k int, ok bool) {
	l := laws[f]
	return l.concaveIn, l.concave || l.concaveIn != none
}

func (f Family) conjugate(k int) *conjugate {
	for i := range laws[f].conjugates {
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
