package stan

import (
	_ "embed"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

//go:embed library.stan
var librarySource string

var (
	libraryOnce   sync.Once
	libraryByName map[string][]*function
)

// libraryFunctions returns the functions of library.stan, which is read when one is first needed.
func libraryFunctions() map[string][]*function {
	libraryOnce.Do(func() {
		p, err := parse(librarySource, nil, limit.Set{}, true)
		if err != nil {
			panic("library.stan: " + err.Error())
		}
		libraryByName = map[string][]*function{}
		for _, f := range p.functions {
			libraryByName[f.name] = append(libraryByName[f.name], f)
		}
	})
	return libraryByName
}

// library calls the first function of the library that has a name and takes arguments of those ranks.
func (c call) library(name string, args ...array) array {
	fits := func(param *declaration, arg array) bool { return param.typ.rank() == len(arg.dims) }
	for _, f := range libraryFunctions()[name] {
		if slices.EqualFunc(f.params, args, fits) {
			return c.run(f, args...)
		}
	}
	c.throw(c.pos, fault.ErrUnsupported, "the function "+name+" is not supported for these arguments")
	return array{}
}

// The procedures that the graph has under no name.
var (
	standardNormal = dist.Fixed(dist.Normal, 0, 1, 0)

	normalQuantile = proc.New("inv_Phi", 1, func(p, _ float64) float64 { return standardNormal.Quantile(p) },
		func(p, _ float64) (float64, float64) {
			return math.Exp(-standardNormal.LogProb(standardNormal.Quantile(p))), 0
		})

	digamma = proc.New("digamma", 1, func(x, _ float64) float64 {
		slope, _ := builtinProc("lgamma").Partials(x, 0, 0)
		return slope
	}, func(x, _ float64) (float64, float64) { return trigamma(x), 0 })

	logOneMinusExp = proc.Log1mExp
)

func trigamma(x float64) float64 {
	if x <= 0 {
		return math.Pow(math.Pi/math.Sin(math.Pi*x), 2) - mathext.Zeta(2, 1-x)
	}
	return mathext.Zeta(2, x)
}
