package sampler

import (
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
)

// affordChains returns an ErrLimit unless there is room for the chains' counts,
// which take as much as several values each.
func affordChains(chains int, maxMemory int64) error {
	return errors.Wrap(limit.Memory(8, chains, maxMemory), "there are too many chains")
}

// joinChains closes the gaps in columns that have room for chains of so many
// samples, given how many each has drawn. Chains that were cut short are trimmed to
// one length, and those far behind are dropped. Each chain's Acceptance is the sum
// over its draws.
func joinChains(columns [][]float64, samples int, drawn []int, each []Stats) (chains, length int, stats Stats) {
	longest, total := slices.Max(drawn), 0
	if longest == 0 {
		return 0, 0, stats
	}
	var kept []int
	length = longest
	for chain, n := range drawn {
		if total += n; 2*n >= longest {
			kept, length = append(kept, chain), min(length, n)
		}
	}
	for _, s := range each {
		stats.add(s, 1/float64(total))
	}
	for i, column := range columns {
		for k, chain := range kept {
			copy(column[k*length:], column[chain*samples:][:length])
		}
		columns[i] = column[:len(kept)*length]
	}
	return len(kept), length, stats
}
