package vec

import (
	"runtime"
	"testing"
	"unsafe"
)

func TestUnclearedBlocksAreAlignedDistinctAndKept(t *testing.T) {
	var blocks [][]float64
	for k, n := range []int{0, 1, 511, 512, 513, 4097, 4097, 100_000} {
		block := Uncleared(n)
		if len(block) != n || cap(block) != n || uintptr(unsafe.Pointer(unsafe.SliceData(block)))%8 != 0 {
			t.Fatalf("asked for %d elements, got %d of %d at %p", n, len(block), cap(block), block)
		}
		Fill(block, float64(k))
		blocks = append(blocks, block)
		Prefetch(block)
		runtime.GC()
	}
	for k, block := range blocks {
		if Sum(block) != float64(k*len(block)) {
			t.Errorf("block %d has changed", k)
		}
	}
}
