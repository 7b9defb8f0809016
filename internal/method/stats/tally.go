package stats

// mostTallied bounds the whole numbers that Tallied counts.
const mostTallied = 32

// Tallied is Sorter.Quantiles for values that are all small whole numbers, as those of an indicator
// are. It reports false, and leaves p as it is, for any others.
func Tallied(p, x, weights []float64) bool {
	var mass [mostTallied]float64
	for i, value := range x {
		k, weight := int(value), 1.0
		if uint(k) >= mostTallied || float64(k) != value {
			return false
		}
		if weights != nil {
			weight = weights[i]
		}
		mass[k] += weight
	}
	scale := 1.0
	if weights == nil {
		scale = float64(len(x))
	}
	for k, share := range p {
		below := 0.0
		for value, own := range mass {
			if own > 0 {
				p[k], below = float64(value), below+own
			}
			if own > 0 && below >= share*scale {
				break
			}
		}
	}
	return true
}
