package ppl_test

import (
	"errors"
	"testing"

	"github.com/metappl/metappl/ppl"
)

// resultOf returns the variable "result" of a model that makes no draws.
func resultOf(t *testing.T, m ppl.Model, err error) (result float64) {
	t.Helper()
	if err == nil {
		err = m.Run(t.Context(), ppl.Handler{Record: func(name string, x float64) {
			if name == "result" {
				result = x
			}
		}})
	}
	if err != nil {
		t.Error(err)
	}
	return result
}

func TestOwnNamesWinOverLaterBuiltInOnes(t *testing.T) {
	double := func(x float64) float64 { return 2 * x }
	for _, name := range []string{"normcdf", "gumbel", "pareto", "scaled_beta"} {
		own := ppl.WithUnary(name, double, nil)
		p, err := ppl.Parse("result := "+name+"(3)", own)
		results := []float64{resultOf(t, p, err)}
		p, err = ppl.Parse(name + " := 3; result := 2 * " + name)
		results = append(results, resultOf(t, p, err))
		e, err := ppl.ParseExpr("("+name+" 3)", own)
		results = append(results, resultOf(t, e, err))
		e, err = ppl.ParseExpr("(defn f [] (" + name + " 3)) (defn " + name + " [x] (* 2 x)) (f)")
		results = append(results, resultOf(t, e, err))
		if [4]float64(results) != [4]float64{6, 6, 6, 6} {
			t.Errorf("%s: got %v", name, results)
		}
	}
	p, err := ppl.Parse("result := normcdf(0)")
	if got := resultOf(t, p, err); got != 0.5 {
		t.Errorf("the built-in normcdf(0) is %v", got)
	}
	if _, err := ppl.Parse("result := 1", ppl.WithUnary("erf", double, nil)); !errors.Is(err, ppl.ErrModel) {
		t.Errorf("redefining a released procedure: %v", err)
	}
}
