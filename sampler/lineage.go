package sampler

import (
	"hash/fnv"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
)

// A run is known by a hash of its first draws. Merged and resampled draws keep the hashes
// of the runs that they came from, so that Merge can tell a run that it has already counted.

// distinctRuns returns the runs' hashes, and refuses runs that share one.
func distinctRuns(runs []*Draws) (all []uint64, _ error) {
	holder := map[uint64]int{}
	for i, run := range runs {
		for _, hash := range run.lineage() {
			j, seen := holder[hash]
			switch {
			case !seen:
				holder[hash], all = i, append(all, hash)
			case j != i && run.sources == nil && runs[j].sources == nil:
				return nil, errors.Errorf("runs %d and %d begin with the same draws: give each run its own Seed", j, i)
			case j != i:
				return nil, errors.Errorf("runs %d and %d hold the same draws, which would count twice: "+
					"merge each run once, and give each its own Seed", j, i)
			}
		}
	}
	return all, nil
}

// lineage returns the hashes of the runs that d holds. Each Markov chain is a run.
func (d *Draws) lineage() []uint64 {
	if d.sources != nil {
		return d.sources
	}
	keys := make([]uint64, len(d.names))
	for k, name := range d.names {
		hash := fnv.New64a()
		hash.Write([]byte(name))
		keys[k] = hash.Sum64()
	}
	var hashes []uint64
	length := d.n / max(d.chains, 1)
	for from := 0; from < d.n; from += length {
		if hash, telling := d.opening(keys, from, from+length); telling {
			hashes = append(hashes, hash)
		}
	}
	return hashes
}

// opening hashes as few of a run's first draws as another seed is sure not to repeat. Draws
// with little variety can agree by chance, and are not telling.
func (d *Draws) opening(keys []uint64, from, to int) (hash uint64, telling bool) {
	const (
		manyValues, someValues, someRows = 16, 8, 64
		// A draw that differs from the last is at least about one random bit.
		manyChanges = 96
	)
	var values []uint64
	var last uint64
	changes := 0
	for i := from; i < to; i++ {
		var row uint64 // a sum, so that the order of the columns does not matter
		for k, column := range d.columns {
			if !math.IsNaN(column[i]) {
				row += par.Split(keys[k]^roughBits(column[i]), 0)
			}
		}
		if !slices.Contains(values, row) {
			values = append(values, row)
		}
		if row != last {
			changes++
		}
		hash, last = par.Split(hash^row, 0), row
		if len(values) >= manyValues || len(values) >= someValues && i-from+1 >= someRows || changes >= manyChanges {
			return hash, true
		}
	}
	return hash, len(values) >= someValues
}

// roughBits drops the low bits, in which the kernels of two processors or builds can differ.
func roughBits(x float64) uint64 {
	const dropped = 24
	return (math.Float64bits(x) + 1<<(dropped-1)) >> dropped
}
