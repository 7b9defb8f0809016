package vec

import "unsafe"

// Gather and ScatterAdd are plain Go on every path: the processors' gather and scatter instructions are no faster.

// Gather sets dst[i] to src[index[i]]. dst must not overlap src. It panics on an index out of range.
func Gather(dst, src []float64, index []int32) {
	require(len(index) == len(dst))
	i := 0
	for ; i+8 <= len(index); i += 8 {
		d, j := dst[i:i+8:i+8], index[i:i+8:i+8]
		d[0], d[1], d[2], d[3] = src[j[0]], src[j[1]], src[j[2]], src[j[3]]
		d[4], d[5], d[6], d[7] = src[j[4]], src[j[5]], src[j[6]], src[j[7]]
	}
	for ; i < len(index); i++ {
		dst[i] = src[index[i]]
	}
}

// ScatterAdd adds src[i] to dst[index[i]]; src has len(index) elements or one.
// dst must not overlap src. It panics on an index out of range.
func ScatterAdd(dst, src []float64, index []int32) {
	fits(len(index), src)
	i := 0
	for ; i+4 <= len(src) && i+4 <= len(index); i += 4 {
		s, j := src[i:i+4:i+4], index[i:i+4:i+4]
		// Within a run each addition would wait for the store before it.
		if k := j[0]; k == j[3] && k == j[1] && k == j[2] {
			dst[k] += (s[0] + s[1]) + (s[2] + s[3])
			continue
		}
		dst[j[0]] += s[0]
		dst[j[1]] += s[1]
		dst[j[2]] += s[2]
		dst[j[3]] += s[3]
	}
	for m := spread(src); i < len(index); i++ {
		dst[index[i]] += src[i&m]
	}
}

// Identical reports whether two columns have the same bits.
func Identical(a, b []float64) bool {
	bytes := func(a []float64) string { return unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(a))), 8*len(a)) }
	return bytes(a) == bytes(b)
}
