package dist

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/vec"
)

// param is a parameter's name and the closed range of its valid values.
type param struct {
	name   string
	lo, hi float64
	whole  bool
	must   string // the range in words
	roles  role
}

// role is a set of the things that a parameter does, which Family's methods report.
type role uint8

const (
	isLower    role = 1 << iota // see Bounds
	isUpper                     // see Bounds
	isLocation                  // see Location
	isScale                     // see Scale
	isConcave                   // see ConcaveIn
)

func (p param) as(roles role) param {
	p.roles = roles
	return p
}

func finite(name string) param { return param{name: name, lo: -huge, hi: huge, must: "finite"} }

func positive(name string) param {
	return param{name: name, lo: math.SmallestNonzeroFloat64, hi: huge, must: "positive and finite"}
}

func nonNegative(name string) param {
	return param{name: name, hi: huge, must: "finite and at least 0"}
}

var (
	probability = param{name: "probability", hi: 1, must: "between 0 and 1"}
	logOdds     = param{name: "log odds", lo: negInf, hi: inf, must: "a number", roles: isConcave}
	trials      = param{name: "number of trials", hi: huge, whole: true, must: "a whole number, at least 0", roles: isUpper}
)

func (p *param) holds(v float64) bool {
	return v >= p.lo && v <= p.hi && (!p.whole || v == math.Floor(v))
}

var (
	lowerBound = param{name: "lower bound", lo: negInf, hi: huge, must: "finite or -inf", roles: isLower}
	upperBound = param{name: "upper bound", lo: -huge, hi: inf, must: "finite or inf", roles: isUpper}
)

// param returns parameter k, which must exist.
func (f Family) param(k int) *param {
	switch owner, k := f.Owner(k); {
	case owner.Inline():
		return &laws[owner].params[k]
	case owner == Categorical || owner.Wrapper() == Mixes:
		return &laws[Categorical].params[0]
	case owner.Wrapper() == Least:
		return &numberOfDraws
	case k == 0:
		return &lowerBound
	}
	return &upperBound
}

// Owner returns the family, or the part of it, whose own parameter k is, and the parameter's place there.
func (f Family) Owner(k int) (Family, int) {
	if f.Compound() && k >= f.own() {
		for c := f.Parts(); c.Exists(); c.Next() {
			if k < c.To {
				return c.Family.Owner(k - c.From)
			}
		}
	}
	return f, k
}

// CheckParam returns an error if v cannot be parameter i, whatever the others are.
func (f Family) CheckParam(i int, v float64) error {
	if f.Compound() {
		if p := f.param(i); !p.holds(v) {
			owner, _ := f.Owner(i)
			return errors.Errorf("the %s of %s must be %s, but is %v", p.name, owner, p.must, v)
		}
		return nil
	}
	params := laws[f].params
	switch {
	case f == Categorical:
		if !params[0].holds(v) {
			return errors.Errorf("weight %d of %s must be %s, but is %v", i, f, params[0].must, v)
		}
	case i < 0 || i >= len(params):
		return f.arityError(i + 1)
	case !params[i].holds(v):
		return errors.Errorf("the %s of %s must be %s, but is %v", params[i].name, f, params[i].must, v)
	}
	return nil
}

// Check returns an error if p are not valid parameters.
func (f Family) Check(p []float64) error {
	if f != Categorical && len(p) != f.Arity() {
		return f.arityError(len(p))
	}
	for i, v := range p {
		if err := f.CheckParam(i, v); err != nil {
			return err
		}
	}
	if f.Compound() {
		return f.checkCompound(p)
	}
	switch l := laws[f]; {
	case !l.inOrder(p):
		return errors.Errorf("the lower bound of %s must be below the upper bound, but they are %v and %v", f, p[l.lower], p[l.upper])
	case f == Categorical && !f.normalised(p):
		return errors.Errorf("%s needs at least one positive weight", f)
	}
	return nil
}

// checkCompound is Check for parameters that are valid one by one.
func (f Family) checkCompound(p []float64) error {
	for c := f.Parts(); c.Exists(); c.Next() {
		if err := c.Family.Check(c.of(p)); err != nil {
			return err
		}
		if !c.Family.Proper() && f.Wrapper() != Truncated {
			return errors.Errorf("%s needs a proper distribution", f)
		}
	}
	if err := f.CheckOwn(p); err != nil {
		return err
	}
	if f.Wrapper() == Truncated && math.IsNaN(truncation{f.base()}.logMass(p)) {
		return errors.Errorf("%s has no mass from %v to %v", f.base(), p[0], p[1])
	}
	return nil
}

// CheckOwn returns an error if the parameters that a compound has before those of its parts
// cannot go together. It passes them if one is NaN, and so unknown.
func (f Family) CheckOwn(p []float64) error {
	own := p[:f.own()]
	switch w := f.Wrapper(); {
	case slices.ContainsFunc(own, math.IsNaN):
	case w == Mixes && math.IsNaN(mixture{f}.total(p)):
		return errors.Errorf("the weights of a mixture must sum to 1, but sum to %v", vec.Sum(slices.Clone(own)))
	case w == Truncated && !truncation{f.base()}.inOrder(p[0], p[1]), w == Censored && math.IsNaN(censoring{f.base()}.moved(0, p)):
		return errors.Errorf("the lower bound of %s must be below the upper bound, but they are %v and %v", f, p[0], p[1])
	}
	return nil
}

func (f Family) arityError(got int) error {
	if f.Compound() {
		return errors.Errorf("%s takes %d parameters, but has %d", f, f.Arity(), got)
	}
	var names []string
	for _, p := range laws[f].params {
		names = append(names, p.name)
	}
	want := "no parameters"
	if len(names) == 1 {
		want = fmt.Sprintf("1 parameter (%s)", names[0])
	} else if len(names) > 1 {
		want = fmt.Sprintf("%d parameters (%s)", len(names), strings.Join(names, ", "))
	}
	return errors.Errorf("%s takes %s, but has %d", f, want, got)
}
