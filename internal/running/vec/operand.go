package vec

const badLength = "vec: operand has the wrong length"

// shortColumn is the length below which a loop beats the masks and the sums across lanes that a kernel needs.
const shortColumn = 8

// fits panics unless a has n elements or one.
func fits(n int, a []float64) {
	if len(a) != n && len(a) != 1 {
		panic(badLength)
	}
}

// require panics unless a condition on lengths holds.
func require(ok bool) {
	if !ok {
		panic(badLength)
	}
}

// spread returns the mask m for which a[i&m] is element i of an operand, broadcast or not.
func spread(a []float64) int {
	if len(a) == 1 {
		return 0
	}
	return -1
}
