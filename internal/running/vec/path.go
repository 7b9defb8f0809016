package vec

import "slices"

// A Path is one implementation of the kernels.
type Path uint8

// The paths. Those of one architecture are listed slowest first.
const (
	Go Path = iota
	AVX2
	AVX512
	NEON
)

// active is the path that every kernel takes.
var active = slices.Max(Paths())

// String returns "go", "avx2", "avx512" or "neon".
func (p Path) String() string { return [...]string{"go", "avx2", "avx512", "neon"}[p] }

// Active returns the path in use.
func Active() Path { return active }

// Use selects one of [Paths] and returns a function that restores the previous choice.
// It is for tests and benchmarks, and must not be called while a kernel runs.
func Use(p Path) (restore func()) {
	if !slices.Contains(Paths(), p) {
		panic("vec: path is not available in this build or on this processor")
	}
	previous := active
	active = p
	return func() { active = previous }
}
