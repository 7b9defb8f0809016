// Package limit holds the default caps on size and work.
package limit

import (
	"cmp"
	"fmt"

	"github.com/metappl/metappl/internal/fault"
)

// Set holds the caps that apply to a model and its data.
type Set struct {
	SourceBytes int
	Depth       int
	Commands    int
	DataBytes   int
	Steps       int
}

// OrDefault returns s with each field that is not positive set to its default.
func (s Set) OrDefault() Set {
	or := func(v, fallback int) int { return cmp.Or(max(v, 0), fallback) }
	return Set{
		SourceBytes: or(s.SourceBytes, 16<<20),
		Depth:       or(s.Depth, 1000),
		Commands:    or(s.Commands, 5_000_000),
		DataBytes:   or(s.DataBytes, 256<<20),
		Steps:       or(s.Steps, 100_000_000),
	}
}

// MemoryOrDefault returns maxBytes, or 4 GiB if that is not positive.
func MemoryOrDefault(maxBytes int64) int64 { return cmp.Or(max(maxBytes, 0), 4<<30) }

// Memory returns an ErrLimit if a table of float64 with that many columns and
// rows needs more than maxBytes, which is 4 GiB when not positive.
func Memory(columns, rows int, maxBytes int64) error {
	allowed := float64(MemoryOrDefault(maxBytes))
	if need := 8 * float64(columns) * float64(rows); need > allowed {
		return fault.Errorf(fault.ErrLimit, "%d draws of %d values need %s, over the limit of %s: ask for fewer draws or raise MaxMemory",
			rows, columns, Bytes(need), Bytes(allowed))
	}
	return nil
}

// Bytes writes a size in the greatest unit that leaves it two digits or more.
func Bytes(size float64) string {
	unit := "bytes"
	for _, larger := range []string{"KiB", "MiB"} {
		if size >= 10<<10 {
			size, unit = size/(1<<10), larger
		}
	}
	return fmt.Sprintf("%.0f %s", size, unit)
}
