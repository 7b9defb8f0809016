package dist

import "math/rand/v2"

// Family is a kind of distribution, without its parameters. Each has its number in its
// own file. Networks read the numbers, so one that has been released never changes. The
// numbers from firstWrapper up are those of compounds.
type Family uint64

// Lookup returns the family that model text calls name.
func Lookup(name string) (Family, bool) {
	f, ok := byName[name]
	return f, ok
}

// Families returns every family that is no compound.
func Families() (all []Family) {
	for f, l := range &laws {
		if l != nil {
			all = append(all, Family(f))
		}
	}
	return all
}

// String returns the family's name in model text.
func (f Family) String() string {
	if f.Compound() {
		return f.compoundName()
	}
	return laws[f].name
}

// LogProb returns the log density, or log mass, at x.
func (f Family) LogProb(x float64, p []float64) float64 {
	if f == Categorical {
		return categoricalLogProb(x, p)
	}
	if f.Compound() {
		return f.compoundLogProb(x, p)
	}
	a, b, c, ok := laws[f].unpack(p)
	if !ok {
		return nan
	}
	return laws[f].at(x, a, b, c)
}

// Grad returns the log density and its derivative in x, and overwrites dp with
// its derivatives in p. Derivatives in a discrete x or a whole-number parameter
// are 0. All are 0 where the log density is -Inf, and NaN where it is NaN.
func (f Family) Grad(x float64, p, dp []float64) (logp, dx float64) {
	clear(dp)
	return f.gradWanted(x, p, dp)
}

// gradWanted is Grad for a dp that holds 0, or NaN where a derivative is not wanted.
func (f Family) gradWanted(x float64, p, dp []float64) (logp, dx float64) {
	logp = f.LogProb(x, p)
	if !(logp > negInf) {
		if logp != logp {
			dx = nan
		}
		for k := range dp {
			dp[k] = dx
		}
		return logp, dx
	}
	return logp, f.addGrad(1, x, p, dp[:min(len(dp), len(p))])
}

// slope is Grad without the derivatives in p.
func (f Family) slope(x float64, p []float64) (logp, dx float64) {
	if !f.Inline() {
		return f.Grad(x, p, nil)
	}
	l := laws[f]
	a, b, c, ok := l.unpack(p)
	if !ok {
		return f.Grad(x, p, nil)
	}
	logp = l.at(x, a, b, c)
	switch {
	case logp != logp:
		dx = nan
	case logp == negInf:
	case l.slope != nil:
		dx = l.slope(x, a, b, c)
	default:
		dx, _, _, _ = l.grad(x, a, b, c)
	}
	return logp, dx
}

// Sample returns a draw, or NaN if p is invalid or the family improper. A draw
// that would round to a point of zero density is moved just inside the support.
func (f Family) Sample(r *rand.Rand, p []float64) float64 {
	if f == Categorical {
		return categoricalPick(r.Float64(), p)
	}
	if f.Compound() {
		return f.compoundSample(r, p)
	}
	a, b, c, ok := laws[f].unpack(p)
	if !ok || !f.Proper() {
		return nan
	}
	return clamp(laws[f].sample(r, a, b, c), -huge, huge)
}

// Support returns the ends of the support. A parameter that is NaN or missing
// is taken as unknown, and gives the widest support that it could.
func (f Family) Support(p []float64) (lo, hi float64) {
	if f.Compound() {
		return f.compoundSupport(p)
	}
	l := laws[f]
	if f == Categorical && len(p) > 0 {
		return 0, float64(len(p) - 1)
	}
	known := func(i int, otherwise float64) float64 {
		if i != none && i < len(p) && p[i] == p[i] {
			return p[i]
		}
		return otherwise
	}
	return known(l.lower, l.lo), known(l.upper, l.hi)
}

// Moments returns the mean and standard deviation. One that diverges is +Inf.
// One that is undefined is NaN, as both are if p is invalid.
func (f Family) Moments(p []float64) (mean, sd float64) {
	switch {
	case !f.normalised(p):
		return nan, nan
	case f == Categorical:
		return categoricalMoments(p)
	case f.Compound():
		return f.compoundMoments(p)
	}
	a, b, c, _ := laws[f].unpack(p)
	return laws[f].moments(a, b, c)
}
