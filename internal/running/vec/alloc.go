package vec

import (
	"strings"
	"unsafe"
)

// Prefetch starts bringing a into cache, and does not wait for it.
func Prefetch(a []float64) { prefetch(a) }

func prefetchGo([]float64) {}

// Uncleared returns n elements that hold whatever their memory last held, so the caller must write
// each before reading it. Clearing a large result would cost about as much as computing it.
func Uncleared(n int) []float64 {
	if n < 512 {
		return make([]float64, n)
	}
	// A Builder is the standard library's one source of memory that is not cleared. Its buffer
	// holds no pointers, is aligned as any block of this size is, and is used by nothing else.
	var buffer strings.Builder
	buffer.Grow(8 * n)
	buffer.WriteByte(0)
	return unsafe.Slice((*float64)(unsafe.Pointer(unsafe.StringData(buffer.String()))), n)
}
