package dist

import (
	"math/rand/v2"
	"slices"
	"strconv"
)

// Dist is a family with its parameters, which need not be valid: see Check. The
// zero Dist is invalid.
type Dist struct {
	family  Family
	count   uint8 // parameters in use in inline
	inline  [maxArity]float64
	weights []float64 // the parameters, if they are not inline
}

// New returns the member of f with parameters p. A categorical or a compound keeps p.
//
// Because p may be kept, the compiler puts a list written out in the call on the
// heap whenever the result outlives the caller. Fixed avoids that.
func New(f Family, p ...float64) Dist {
	if !f.Inline() || len(p) > maxArity {
		return Dist{family: f, weights: p}
	}
	d := Dist{family: f, count: uint8(len(p))}
	copy(d.inline[:], p)
	return d
}

// Inline reports whether a Dist holds the family's parameters in itself.
func (f Family) Inline() bool { return f != Categorical && !f.Compound() }

// Fixed is New for a family that is Inline. It ignores the parameters
// beyond the family's arity.
func Fixed(f Family, a, b, c float64) Dist {
	return Dist{family: f, count: uint8(len(laws[f].params)), inline: [maxArity]float64{a, b, c}}
}

func (d *Dist) params() []float64 {
	if d.weights != nil {
		return d.weights
	}
	return d.inline[:d.count]
}

// Family returns the kind of distribution.
func (d Dist) Family() Family { return d.family }

// Param returns parameter i.
func (d Dist) Param(i int) float64 { return d.params()[i] }

// NumParams returns the number of parameters.
func (d Dist) NumParams() int { return len(d.params()) }

// Params returns a copy of the parameters.
func (d Dist) Params() []float64 { return slices.Clone(d.params()) }

// Check returns an error if the parameters are invalid.
func (d Dist) Check() error { return d.family.Check(d.params()) }

// LogProb is Family.LogProb at d's parameters.
func (d Dist) LogProb(x float64) float64 { return d.family.LogProb(x, d.params()) }

// Sample is Family.Sample at d's parameters.
func (d Dist) Sample(r *rand.Rand) float64 { return d.family.Sample(r, d.params()) }

// Support is Family.Support at d's parameters.
func (d Dist) Support() (lo, hi float64) { return d.family.Support(d.params()) }

// Moments is Family.Moments at d's parameters.
func (d Dist) Moments() (mean, sd float64) { return d.family.Moments(d.params()) }

// LogCDF is Family.LogCDF at d's parameters.
func (d Dist) LogCDF(x float64) float64 { return d.family.LogCDF(x, d.params()) }

// LogSurvival is Family.LogSurvival at d's parameters.
func (d Dist) LogSurvival(x float64) float64 { return d.family.LogSurvival(x, d.params()) }

// Quantile is Family.Quantile at d's parameters.
func (d Dist) Quantile(u float64) float64 { return d.family.Quantile(u, d.params()) }

// Equal reports whether d and e have the same family and parameters.
func (d *Dist) Equal(e *Dist) bool {
	return d.family == e.family && slices.Equal(d.params(), e.params())
}

// String returns d as model text, such as "normal(0, 1)".
func (d Dist) String() string {
	var params []string
	for _, v := range d.params() {
		params = append(params, strconv.FormatFloat(v, 'g', -1, 64))
	}
	return d.family.Format(params)
}
