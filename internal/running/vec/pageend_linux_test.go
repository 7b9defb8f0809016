package vec

import (
	"os"
	"runtime/debug"
	"syscall"
	"testing"
	"unsafe"
)

// TestKernelsStopAtTheEndOfAColumn puts every column right before an unreadable page.
// Guard values cannot reveal a load whose surplus lanes are thrown away; this does.
func TestKernelsStopAtTheEndOfAColumn(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		page := os.Getpagesize()
		atPageEnd := func(n int) []float64 {
			memory, err := syscall.Mmap(-1, 0, 2*page, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { syscall.Munmap(memory) })
			if err := syscall.Mprotect(memory[page:], syscall.PROT_NONE); err != nil {
				t.Fatal(err)
			}
			return unsafe.Slice((*float64)(unsafe.Pointer(&memory[page-8*n])), n)
		}
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		for n := 1; n <= 70; n++ {
			for _, w := range workloads(n, atPageEnd) {
				if cause := panicOf(w.run); cause != nil {
					t.Fatalf("%s, length %d: %v", w.name, n, cause)
				}
			}
		}
	})
}
