package stable

import (
	"math"

	"github.com/metappl/metappl/internal/running/proc"
)

func builtin(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

var log1p, softplus, minimum, maximum = builtin("log1p"), builtin("softplus"), builtin("min"), builtin("max")

// log1mExp is log(1 - exp(x)), by Mächler, "Accurately Computing log(1 - exp(-|a|))".
// Where data hold x at 0 the slope is taken as 0, since an infinite one would spoil the
// whole gradient.
var log1mExp = proc.New("log1mexp", 1, func(x, _ float64) float64 {
	if x > -math.Ln2 {
		return math.Log(-math.Expm1(x))
	}
	return math.Log1p(-math.Exp(x))
}, func(x, _ float64) (float64, float64) {
	if x == 0 {
		return 0, 0
	}
	return -1 / math.Expm1(-x), 0
})

// farTail is where the normal distribution function nears underflow, and the asymptotic
// series of Mills' ratio is exact to rounding.
const farTail = -35

// logNormalCDF is the log of the standard normal distribution function.
var logNormalCDF = proc.New("lognormcdf", 1, func(x, _ float64) float64 {
	switch {
	case x > 0:
		return math.Log1p(-math.Erfc(x/math.Sqrt2) / 2)
	case x < farTail:
		return -x*x/2 - math.Log(normalHazard(x)*math.Sqrt(2*math.Pi))
	}
	return math.Log(math.Erfc(-x/math.Sqrt2) / 2)
}, func(x, _ float64) (float64, float64) {
	if math.IsInf(x, 0) {
		return 0, 0
	}
	return normalHazard(x), 0
})

// normalHazard returns the standard normal density over its distribution function.
func normalHazard(x float64) float64 {
	if x < farTail {
		q := 1 / (x * x)
		return -x / (1 - q*(1-3*q*(1-5*q*(1-7*q*(1-9*q)))))
	}
	return math.Sqrt(2/math.Pi) * math.Exp(-x*x/2) / math.Erfc(-x/math.Sqrt2)
}
