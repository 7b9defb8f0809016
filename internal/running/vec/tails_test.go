package vec

import "math"

// referenceMills returns a standard normal's mass above z over its density, by Laplace's continued fraction.
// It needs z of at least millsFraction.
func referenceMills(z float64) float64 {
	bottom := z
	for k := 40.0; k > 0; k-- {
		bottom = z + k/bottom
	}
	return 1 / bottom
}

const millsFraction = 6

func referenceNormalCDF(z float64) float64 { return math.Erfc(-z/math.Sqrt2) / 2 }

func referenceNormalLogCDF(z float64) float64 {
	switch {
	case z < -millsFraction:
		return -z/2*z + referenceLog(referenceMills(-z)) - math.Log(2*math.Pi)/2
	case z > 0:
		return math.Log1p(-referenceNormalCDF(-z))
	}
	return math.Log(referenceNormalCDF(z))
}

func referenceNormalHazard(z float64) float64 {
	if z > 1e10 {
		return z
	} else if z > millsFraction {
		return 1 / referenceMills(z)
	}
	return math.Exp(-z/2*z) / math.Sqrt(2*math.Pi) / referenceNormalCDF(-z)
}
