package stats

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// Uniformity projects the ranks on the first four Legendre polynomials. Under
// uniformity the projections are independent standard normals, and otherwise the
// largest says what is wrong with the posteriors.
func Uniformity(ranks []float64) (p float64, shape string) {
	var sums [4]float64
	for _, u := range ranks {
		x := 2*u - 1
		before, legendre := 1.0, x
		for i := range sums {
			k := float64(i + 1)
			sums[i] += legendre * math.Sqrt((2*k+1)/float64(len(ranks)))
			before, legendre = legendre, ((2*k+1)*x*legendre-k*before)/(k+1)
		}
	}
	shapes := [4][2]string{{"too low", "too high"}, {"too narrow", "too wide"}, {"wrong skew", "wrong skew"},
		{"wrong tails", "wrong tails"}}
	var squares, largest float64
	for i, z := range sums {
		squares += z * z
		if z*z > largest {
			largest, shape = z*z, shapes[i][0]
			if z < 0 {
				shape = shapes[i][1]
			}
		}
	}
	return distuv.ChiSquared{K: float64(len(sums))}.Survival(squares), shape
}
