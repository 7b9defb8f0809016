package dist

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/internal/running/vec"
)

// maxArity is the most parameters that a family other than Categorical has.
const maxArity = 3

// none stands in place of the index of a parameter that a family lacks.
const none = -1

// law is the mathematics of one family. Its scalar functions take parameters by value,
// padded with zeros, so that a call through the table allocates nothing. They
// may assume valid parameters, and an x that is finite, within [lo, hi], and
// whole if the family is discrete.
type law struct {
	name      string
	params    []param
	lo, hi    float64 // the widest support
	discrete  bool
	unordered bool // nearby values are no more alike than others
	improper  bool // it has no sample, moments or tails
	concave   bool // see Family.ConcaveIn; a parameter with the role isConcave implies it

	logProb func(x, a, b, c float64) float64
	// grad may assume a finite log density.
	grad    func(x, a, b, c float64) (dx, da, db, dc float64)
	sample  func(r *rand.Rand, a, b, c float64) float64
	moments func(a, b, c float64) (mean, sd float64)
	// tails returns the logarithms of P(X <= x) and P(X > x), each to nearly full relative
	// precision. x is below the upper end of the support, and has some of it at or below.
	tails func(x, a, b, c float64) (lower, upper float64)

	// The rest are optional.

	// quantile takes 0 < u < 1. Without it, tails is inverted numerically.
	quantile func(u, a, b, c float64) float64
	// drift returns how fast the CDF at x falls with each parameter, over the density or the mass at x.
	// It need not give that of a location or a scale. Where it is nil or NaN, tails is differenced.
	drift func(x, a, b, c float64) (da, db, dc float64)
	// slope is the dx of grad, for where grad is much dearer.
	slope      func(x, a, b, c float64) float64
	conjugates []conjugate
	// outline is for Family.Prior.
	outline func(a, b, c float64) outline

	// kernel is logProb and grad on a block of rows: see evaluation.
	kernel func(e *evaluation, s *Scratch)
	// tailKernels are those of the family's LowerTail and UpperTail.
	tailKernels [2]func(e *evaluation, s *Scratch)
	// counting returns the costly term of the log density that needs only x and the first
	// parameter, so that Outcomes can keep it. It is nil if it needs first and that is nil.
	counting func(x, first column, s *Scratch) column
	// sampleKernel is sample on a block of sampleRows, or by default blockRows. It leaves
	// to sample, as NaN or infinite, rows with unusual parameters and proposals that it rejects.
	sampleKernel func(dst, a, b, c column, r *vec.Rand, s *Scratch)
	sampleRows   int
	// fusedAdd is AddLogProb in one pass, with no intermediate columns, for at most
	// two parameters. If it reports false it has changed nothing.
	fusedAdd func(acc, x, a, b column, s *Scratch) bool
	// prepare returns a fused form for the arguments of Family.Outcomes, or nil.
	prepare func(n int, x column, known []column, s *Scratch) preparedSum

	// define finds these indices from the parameters' roles.
	lower, upper, location, scale, concaveIn int
}

// conjugate says that a prior on one parameter is conjugate: see Family.Evidence.
type conjugate struct {
	param    int
	prior    Family
	evidence func(x, a, b, c float64) (float64, float64)
}

// These are written only while the package is initialised.
var (
	laws   [firstWrapper]*law
	byName = map[string]Family{}
)

// define gives a family its law.
func define(f Family, l law) {
	if laws[f] != nil {
		panic("dist: " + l.name + " has the number of " + laws[f].name)
	}
	find := func(r role) int { return slices.IndexFunc(l.params, func(p param) bool { return p.roles&r != 0 }) }
	l.lower, l.upper, l.location, l.scale = find(isLower), find(isUpper), find(isLocation), find(isScale)
	l.concaveIn = find(isConcave)
	laws[f], byName[l.name] = &l, f
}

// unpack returns the parameters of a family other than Categorical, and whether
// they are valid.
func (l *law) unpack(p []float64) (a, b, c float64, ok bool) {
	params := l.params
	if len(p) != len(params) {
		return 0, 0, 0, false
	}
	switch len(p) {
	case 0:
		return 0, 0, 0, true
	case 1:
		return p[0], 0, 0, params[0].holds(p[0])
	case 2:
		return p[0], p[1], 0, params[0].holds(p[0]) && params[1].holds(p[1]) && l.inOrder(p)
	}
	return p[0], p[1], p[2], params[0].holds(p[0]) && params[1].holds(p[1]) && params[2].holds(p[2]) && l.inOrder(p)
}

// inOrder reports whether the parameters that are ends of the support leave it any mass.
func (l *law) inOrder(p []float64) bool {
	return l.lower == none || l.upper == none || p[l.lower] < p[l.upper] || l.discrete && p[l.lower] == p[l.upper]
}

// at returns the log density at any x, given valid parameters.
func (l *law) at(x, a, b, c float64) float64 {
	switch {
	case x != x:
		return x
	case x < l.lo || x > l.hi || math.Abs(x) > huge || l.discrete && x != math.Floor(x):
		return negInf
	}
	return l.logProb(x, a, b, c)
}
