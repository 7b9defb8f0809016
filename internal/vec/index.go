package vec

// Gather sets dst[i] to src[index[i]]. dst must not overlap src. It panics on an index out of range.
func Gather(dst, src []float64, index []int32) {
	require(len(index) == len(dst))
	for i, j := range index {
		dst[i] = src[j]
	}
}

// ScatterAdd adds src[i] to dst[index[i]]; src has len(index) elements or one.
// dst must not overlap src. It panics on an index out of range.
func ScatterAdd(dst, src []float64, index []int32) {
	fits(len(index), src)
	m := spread(src)
	for i, j := range index {
		dst[j] += src[i&m]
	}
}
