// Package oracle holds small models whose posteriors are known exactly, by
// conjugacy or enumeration, and compares the general samplers with them.
package oracle

import (
	"context"
	"fmt"
	"math"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Case is a model with exact answers. It is written as an Expr, and perhaps also
// as a Program and a Func.
type Case struct {
	Name, Expr, Program string
	Func                ppl.Func
	// HigherOrder is set if the Expr cannot be compiled to a Program.
	HigherOrder bool
	LogEvidence float64
	Facts       []Fact
	// Effort scales the number of draws, for a posterior far from its prior.
	Effort int
}

// Fact is the posterior mean of a function of one variable.
type Fact struct {
	Name     string
	Want     float64
	variable string
	f        func(float64) float64
}

func meanOf(variable string, want float64) Fact {
	return Fact{"the mean of " + variable, want, variable, func(x float64) float64 { return x }}
}

func spreadOf(variable string, mean, sd float64) Fact {
	return Fact{"the variance of " + variable, sd * sd, variable, func(x float64) float64 { return (x - mean) * (x - mean) }}
}

func chanceOf(variable string, value, want float64) Fact {
	return Fact{fmt.Sprintf("P(%s = %v)", variable, value), want, variable, func(x float64) float64 {
		if x == value {
			return 1
		}
		return 0
	}}
}

// Form is one way to write a Case.
type Form struct {
	// Kind is "expr", "func", "program", or "compiled" for the Expr's Program.
	Kind  string
	Model ppl.Model
}

// Forms returns the case's models, the Expr first.
func (c Case) Forms() ([]Form, error) {
	e, err := ppl.ParseExpr(c.Expr)
	if err != nil {
		return nil, err
	}
	forms := []Form{{"expr", e}}
	if c.Func != nil {
		forms = append(forms, Form{"func", c.Func})
	}
	if c.Program != "" {
		p, err := ppl.Parse(c.Program)
		if err != nil {
			return nil, err
		}
		forms = append(forms, Form{"program", p})
	}
	p, err := e.Program()
	switch {
	case !c.HigherOrder:
		return append(forms, Form{"compiled", p}), err
	case !errors.Is(err, ppl.ErrNotFirstOrder):
		return nil, errors.Errorf("%s is higher-order, but compiling it gave %v", c.Name, err)
	}
	return forms, nil
}

// Estimate is a sampler's answer for a Fact, with its Monte Carlo standard error.
type Estimate struct {
	Fact
	Got, Error float64
}

// Z returns the distance from the exact answer in standard errors. The answers
// have six decimals.
func (e Estimate) Z() float64 { return math.Abs(e.Got-e.Want) / (e.Error + 5e-7) }

// Measure estimates each fact from independent replicates, which count by their
// evidence. If there is any, the last estimate is of the evidence over its true value.
func (c Case) Measure(ctx context.Context, run Sampler, replicates int, size Size) ([]Estimate, error) {
	size.Draws *= max(c.Effort, 1)
	values, shares, hasEvidence := make([][]float64, len(c.Facts)), make([]float64, replicates), false
	for i := range shares {
		size.Seed++
		d, err := run(ctx, size)
		if err != nil {
			return nil, err
		}
		var logEvidence float64
		logEvidence, hasEvidence = d.LogEvidence()
		if !hasEvidence {
			logEvidence = c.LogEvidence
		}
		shares[i] = math.Exp(logEvidence - c.LogEvidence)
		for k, f := range c.Facts {
			x, err := f.in(d)
			if err != nil {
				return nil, err
			}
			values[k] = append(values[k], x)
		}
	}
	var estimates []Estimate
	share, spread := stat.MeanStdDev(shares, nil)
	for k, f := range c.Facts {
		e := Estimate{Fact: f, Got: stat.Mean(values[k], shares)}
		for i, x := range values[k] {
			e.Error = math.Hypot(e.Error, shares[i]/share*(x-e.Got))
		}
		e.Error /= math.Sqrt(float64(replicates * (replicates - 1)))
		estimates = append(estimates, e)
	}
	if hasEvidence {
		estimates = append(estimates, Estimate{Fact{Name: "the evidence over its true value", Want: 1},
			share, spread / math.Sqrt(float64(replicates))})
	}
	return estimates, nil
}

// in returns the fact's estimate from some draws.
func (f Fact) in(d *sampler.Draws) (float64, error) {
	v, err := d.Var(f.variable)
	if err != nil {
		return 0, err
	}
	logEvidence, _ := d.LogEvidence()
	logWeights := d.LogWeights()
	var sum, total float64
	for i, x := range v.Values() {
		weight := 1.0
		if logWeights != nil {
			weight = math.Exp(logWeights[i] - logEvidence)
		}
		if weight > 0 {
			sum, total = sum+weight*f.f(x), total+weight
		}
	}
	return sum / total, nil
}
