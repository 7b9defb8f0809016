package lower

import (
	"encoding/binary"
	"hash/fnv"
	"maps"
	"math"
	"slices"
)

// Fingerprint returns a hash, never 0, of a program's text and of all the numbers
// that in adds to it. It owes nothing to the graph, so it outlives a change of
// passes. Files of draws keep it, which makes what it hashes a part of their format.
func (in Input) Fingerprint(text string, mode Mode) uint64 {
	hash := fnv.New64a()
	var buffer [8]byte
	word := func(w uint64) { hash.Write(binary.LittleEndian.AppendUint64(buffer[:0], w)) }
	phrase := func(s string) {
		word(uint64(len(s)))
		hash.Write([]byte(s))
	}
	phrase(text)
	word(uint64(mode))
	word(uint64(len(in.Data)))
	for _, name := range slices.Sorted(maps.Keys(in.Data)) {
		tensor := in.Data[name]
		phrase(name)
		word(uint64(len(tensor.shape)))
		for _, length := range tensor.shape {
			word(uint64(length))
		}
		for _, x := range tensor.values {
			word(portableBits(x))
		}
	}
	for _, values := range []map[string]float64{in.Given, in.Replaced} {
		word(uint64(len(values)))
		for _, name := range slices.Sorted(maps.Keys(values)) {
			phrase(name)
			word(portableBits(values[name]))
		}
	}
	return max(hash.Sum64(), 1)
}

// portableBits returns the bits of x without those in which processors differ when
// data are computed or simulated. A whole number, such as a count or a time, keeps
// them all, and any other is rounded to the 24 of single precision.
func portableBits(x float64) uint64 {
	const dropped = 53 - 24
	switch {
	case math.IsNaN(x):
		return math.MaxUint64
	case x == 0:
		return 0
	case x == math.Trunc(x) && math.Abs(x) <= 1<<53:
		return math.Float64bits(x)
	}
	return (math.Float64bits(x) + 1<<(dropped-1)) >> dropped << dropped
}
