package dist

import (
	"fmt"
	"math"
	"strings"

	"github.com/pkg/errors"
)

// param is a parameter's name and the closed range of its valid values.
type param struct {
	name   string
	lo, hi float64
	whole  bool
	must   string // the range in words
}

func finite(name string) param { return param{name, -huge, huge, false, "finite"} }

func positive(name string) param {
	return param{name, math.SmallestNonzeroFloat64, huge, false, "positive and finite"}
}

func nonNegative(name string) param { return param{name, 0, huge, false, "finite and at least 0"} }

var (
	probability = param{"probability", 0, 1, false, "between 0 and 1"}
	trials      = param{"number of trials", 0, huge, true, "a whole number, at least 0"}
)

func (p *param) holds(v float64) bool {
	return v >= p.lo && v <= p.hi && (!p.whole || v == math.Floor(v))
}

// CheckParam returns an error if v cannot be parameter i, whatever the others are.
func (f Family) CheckParam(i int, v float64) error {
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
	switch f {
	case Uniform:
		if p[0] >= p[1] {
			return errors.Errorf("the lower bound of %s must be below the upper bound, but they are %v and %v", f, p[0], p[1])
		}
	case Categorical:
		if total, _ := totalWeight(p); total != total {
			return errors.Errorf("%s needs at least one positive weight", f)
		}
	}
	return nil
}

func (f Family) arityError(got int) error {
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
