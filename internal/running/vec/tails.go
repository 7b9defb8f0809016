package vec

import "math"

// Erf sets dst to the error function of a.
func Erf(dst, a []float64) { erf(dst, a) }

// Erfc sets dst to 1 - erf(a).
func Erfc(dst, a []float64) { erfc(dst, a) }

// NormalCDF sets dst to a standard normal's mass below z.
func NormalCDF(dst, z []float64) { normalCDF(dst, z) }

// NormalLogCDF sets dst to the logarithm of that mass, and keeps its digits in both tails.
func NormalLogCDF(dst, z []float64) { normalLogCDF(dst, z) }

// NormalHazard sets dst to a standard normal's density at z over its mass above z.
func NormalHazard(dst, z []float64) { normalHazard(dst, z) }

func erfGo(dst, a []float64)          { each(dst, a, math.Erf) }
func erfcGo(dst, a []float64)         { each(dst, a, math.Erfc) }
func normalCDFGo(dst, z []float64)    { each(dst, z, scalarNormalCDF) }
func normalLogCDFGo(dst, z []float64) { each(dst, z, ScalarNormalLogCDF) }
func normalHazardGo(dst, z []float64) { each(dst, z, ScalarNormalHazard) }

func scalarNormalCDF(z float64) float64 { return 0.5 * math.Erfc(-z/math.Sqrt2) }

// millsFrom is the standard score at which Erfc nears underflow, and millsSeries takes over.
const millsFrom = 30

// millsSeries returns z times a standard normal's mass above z, over its density at z. From
// millsFrom up, eight terms of the asymptotic series are exact to rounding.
func millsSeries(z float64) float64 {
	sum := 1.0
	for k := 8; k > 0; k-- {
		sum = 1 - float64(2*k-1)/z/z*sum
	}
	return sum
}

// ScalarNormalLogCDF is NormalLogCDF for one number.
func ScalarNormalLogCDF(z float64) float64 {
	switch {
	case z > 0:
		return math.Log1p(-scalarNormalCDF(-z))
	case z > -millsFrom:
		return math.Log(scalarNormalCDF(z))
	}
	return -0.5*z*z - halfLog2Pi + math.Log(millsSeries(z)/-z)
}

// ScalarNormalHazard is NormalHazard for one number.
func ScalarNormalHazard(z float64) float64 {
	if z < millsFrom {
		return math.Exp(-0.5*z*z-halfLog2Pi) / scalarNormalCDF(-z)
	}
	return z / millsSeries(z)
}
