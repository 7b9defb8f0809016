package stable

import (
	"math"

	"github.com/metappl/metappl/internal/running/proc"
)

func builtin(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

var log1p, softplus, minimum, maximum = builtin("log1p"), builtin("softplus"), builtin("min"), builtin("max")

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
