package ir

import (
	"encoding/binary"
	"hash/fnv"
	"math"
)

type fingerprint uint64

// Fingerprint returns a hash of the commands and their data that is never 0.
// Graphs lowered from one text and the same data share it, on any machine:
// numbers count to single precision, so that the last bits of the constants
// that lowering computes do not matter.
func (g *Graph) Fingerprint() uint64 {
	return uint64(Memo(g, func(g *Graph) fingerprint {
		h := fnv.New64a()
		var buffer [4]byte
		words := func(words ...int32) {
			for _, w := range words {
				h.Write(binary.LittleEndian.AppendUint32(buffer[:0], uint32(w)))
			}
		}
		number := func(x float64) {
			if !math.IsNaN(x) {
				words(int32(math.Float32bits(float32(x))))
			}
		}
		for i := range g.Nodes {
			n := &g.Nodes[i]
			words(int32(n.Op), int32(n.Family), int32(g.Rows(ID(i))))
			number(n.Value)
			for _, arg := range n.Args {
				words(int32(arg))
			}
			if n.Proc != nil {
				h.Write([]byte(n.Proc.Name))
			}
			if n.Name != nil {
				h.Write([]byte(n.Name.Base))
			}
			if n.Table != nil {
				words(n.Table.Index...)
				for _, column := range n.Table.Columns {
					for _, x := range column {
						number(x)
					}
				}
			}
		}
		for _, plate := range g.Plates {
			words(plate.ParentRow...)
		}
		return fingerprint(max(h.Sum64(), 1))
	}))
}
