//go:build !noasm

package vec

import "golang.org/x/sys/cpu"

// Paths returns the paths that this build can run on this processor, slowest first.
func Paths() []Path {
	x := &cpu.X86
	switch {
	case !x.HasAVX2 || !x.HasFMA || !x.HasBMI2:
		return []Path{Go}
	case !x.HasAVX512F || !x.HasAVX512DQ || !x.HasAVX512VL || !x.HasAVX512BW:
		return []Path{Go, AVX2}
	}
	return []Path{Go, AVX2, AVX512}
}
