package main

import (
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// figures are the timings and answers of one turn, by name.
type figures map[string]float64

// entrant is the library or a peer, ready to do one piece of work.
type entrant struct {
	name string
	// turn does the work once. Seeds count from 1. A peer that is not
	// installed returns errMissing.
	turn func(seed uint64) (figures, error)
}

var errMissing = errors.New("the peer is not installed")

// library returns the entrant that stands for this module.
func library(turn func(seed uint64) (figures, error)) entrant { return entrant{"metappl", turn} }

// record holds an entrant's turns. It has none if the entrant is missing.
type record struct {
	name  string
	turns []figures
}

// byTurns gives each entrant a turn in each round, so that a change in the
// machine's speed touches all alike. Under -quick there is one round.
func (b *bench) byTurns(rounds int, entrants ...entrant) ([]record, error) {
	records := make([]record, len(entrants))
	for round := range b.size(rounds, 1) {
		for k, e := range entrants {
			if err := b.ctx.Err(); err != nil {
				return nil, err
			}
			records[k].name = e.name
			// No entrant pays for another's garbage.
			runtime.GC()
			switch f, err := e.turn(uint64(round + 1)); {
			case err == nil:
				records[k].turns = append(records[k].turns, f)
			case !errors.Is(err, errMissing):
				return nil, errors.WithMessage(err, e.name)
			}
		}
	}
	return records, nil
}

// series returns a figure of each turn, with NaN for a turn that lacks it.
func (r record) series(key string) []float64 {
	values := make([]float64, len(r.turns))
	for k, f := range r.turns {
		var ok bool
		values[k], ok = f[key]
		if !ok {
			values[k] = math.NaN()
		}
	}
	return values
}

// median returns the median of a figure over the turns.
func (r record) median(key string) float64 { return median(r.series(key)) }

func median(values []float64) float64 {
	n := len(values)
	if n == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(n-1)/2] + sorted[n/2]) / 2
}

// agree returns an error unless, in every turn of every record, a figure is
// within tolerance of want.
func agree(key string, want, tolerance float64, records ...record) error {
	for _, r := range records {
		for _, got := range r.series(key) {
			if !(math.Abs(got-want) <= tolerance) {
				return errors.Errorf("the answers differ: %s has %s = %.6g, and it should be within %.3g of %.6g",
					r.name, key, got, tolerance, want)
			}
		}
	}
	return nil
}

// cpuSeconds calls work again and again for about that much CPU time (a tenth
// under -quick), and returns the mean seconds per call, garbage collection
// included.
func (b *bench) cpuSeconds(budget time.Duration, work func() error) (float64, error) {
	return b.seconds(experiment.CPUTime, budget, work)
}

// seconds is cpuSeconds by any clock. A first stretch, half as long, is not
// counted: in it the heap grows to the size that the work needs. A call so long
// that the growth is lost in it is made only once.
func (b *bench) seconds(clock func() time.Duration, budget time.Duration, work func() error) (float64, error) {
	budget /= time.Duration(b.size(1, 10))
	const longCall = 2 * time.Second
	first, err := b.repeat(clock, budget/2, work)
	if err != nil || first > longCall.Seconds() {
		return first, err
	}
	return b.repeat(clock, budget, work)
}

// repeat reads the clock ever less often, so that short calls are not charged
// for it.
func (b *bench) repeat(clock func() time.Duration, budget time.Duration, work func() error) (float64, error) {
	start := clock()
	for calls := 0; ; {
		for range calls/4 + 1 {
			if err := work(); err != nil {
				return 0, err
			}
			calls++
		}
		if spent := clock() - start; spent >= budget {
			return spent.Seconds() / float64(calls), b.ctx.Err()
		}
	}
}
