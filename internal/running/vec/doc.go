// Package vec holds the vector kernels under the column engine, the samplers and the networks.
//
// Each kernel exists as assembly for AVX-512, for AVX2+FMA and for NEON, and as plain Go. The fastest [Path]
// that the processor supports is chosen at start-up; the noasm build tag leaves only plain Go.
// The paths agree to rounding, not bit for bit. The assembly is written by internal/tools/vecgen.
//
// Unless a function says otherwise, each float64 input has either len(dst) elements or exactly one,
// which stands for every element. dst may be the same slice as an input but must not otherwise
// overlap one. A wrong length is a bug in the caller and panics. No kernel allocates.
package vec

//go:generate go run -C ../../tools ./vecgen ../running/vec
