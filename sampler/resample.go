package sampler

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/resample"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/internal/running/vec"
)

// resampleStream keeps Resample's random numbers apart from those that made the draws.
const resampleStream = -201

// Resample returns n equally weighted draws in random order, picked by systematic
// resampling. A heavy draw is repeated, so the result knows no more than d did, and
// its ESS and Monte Carlo errors say so however large n is.
func (d *Draws) Resample(n int, seed uint64) (*Draws, error) {
	switch {
	case d.Len() == 0:
		return nil, errors.New("there are no draws to resample")
	case n < 1 || n > math.MaxInt32:
		return nil, errors.Errorf("cannot resample to %d draws: want from 1 to %d", n, math.MaxInt32)
	}
	if err := limit.Memory(len(d.names)+1, n, d.maxMemory()); err != nil {
		return nil, err
	}
	r := par.Rand(seed, resampleStream)
	rows := d.systematic(n, r)
	// Copies count as one draw of their summed weight, as the heavy draws of d did.
	squares, copies := 0.0, 0.0
	for i, row := range rows {
		if i > 0 && row != rows[i-1] {
			copies = 0
		}
		squares, copies = squares+2*copies+1, copies+1
	}
	added := max(squares/float64(n)/float64(n)-1/d.weightsESS(), 0)
	r.Shuffle(n, func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })

	picked := d.picked(rows)
	picked.worth, picked.sources = d.leastESS()/(1+added*d.leastESS()), d.lineage()
	picked.logEvidence, picked.hasEvidence, picked.stats, picked.warnings = d.logEvidence, d.hasEvidence, d.stats, d.warnings
	return picked, nil
}

func (d *Draws) maxMemory() int64 {
	if v, ok := d.ownVariables().derived.(*derivation); ok {
		return v.maxMemory
	}
	return 0
}

// systematic picks n rows by their weights. The rows come in random order, since that of a
// sampler can follow the parts of its proposal, but the copies of one stand together.
func (d *Draws) systematic(n int, r *rand.Rand) []int32 {
	order, logWeights := r.Perm(d.n), make([]float64, d.n)
	for i := 0; i < d.n && d.logWeights != nil; i++ {
		logWeights[i] = d.logWeights[order[i]]
	}
	var weights resample.Weights
	weights.Set(logWeights)
	rows := make([]int32, n)
	weights.Systematic(rows, r.Float64())
	for i, place := range rows {
		rows[i] = int32(order[place])
	}
	return rows
}

// picked returns those rows of d, with equal weights and nothing else that a sampler recorded.
func (d *Draws) picked(rows []int32) *Draws {
	pick := func(column []float64) []float64 {
		out := make([]float64, len(rows))
		for i, row := range rows {
			out[i] = column[row]
		}
		return out
	}
	pickEach := func(columns [][]float64) (out [][]float64) {
		for _, column := range columns {
			out = append(out, pick(column))
		}
		return out
	}
	out := &Draws{n: len(rows), names: d.names, columns: pickEach(d.columns), naming: d.naming, exact: d.exact}
	out.added = namedColumns{d.added.names, pickEach(d.added.columns)}
	switch v := d.derived.(type) {
	case *derivation:
		own := &derivation{graph: v.graph, draws: out, maxMemory: v.maxMemory, graphFingerprint: v.graphFingerprint}
		out.derived, own.picked = own, func(name string) ([]float64, error) {
			column, err := v.column(name)
			if column == nil {
				return nil, err
			}
			return pick(column), nil
		}
	case *translation:
		out.derived = &translation{program: v.program.picked(rows), results: v.results, aliases: v.aliases}
	case *storedDerived:
		columns := make([][]float64, len(v.order))
		for i, name := range v.order {
			columns[i] = pick(v.columns[name])
		}
		out.derived = newStoredDerived(v.order, columns, v.program)
	}
	return out
}

// leastESS returns the effective sample size of the latent that has the least. Unlike
// ESS, it allows for the autocorrelation of chains and for the copies among particles.
func (d *Draws) leastESS() float64 {
	d.leastOnce.Do(func() { d.least = d.measureLeastESS() })
	return d.least
}

func (d *Draws) measureLeastESS() float64 {
	least := d.ESS()
	if d.chains == 0 && d.stats.Resamples == 0 {
		return least
	}
	var sorter stats.Sorter
	var chains stats.Chains
	for _, column := range d.columns {
		switch {
		case !vec.AllFinite(column):
		case d.chains > 0:
			// NaN, for a constant latent, fails the comparison.
			share := chains.Mixing(column, d.chains, sorter.Order(column)).BulkESS / float64(d.n)
			if ess := share * d.weightsESS(); ess < least {
				least = ess
			}
		case continuous(column):
			least = min(least, stats.DistinctESS(column, d.normalised(), sorter.Order(column)))
		}
	}
	return least
}

// continuous reports whether equal values must be copies of each other.
func continuous(values []float64) bool {
	return slices.ContainsFunc(values, func(x float64) bool { return x != math.Floor(x) })
}
