// Package par runs numbered jobs on several goroutines, and derives the random
// stream of each job from its number, so that results do not depend on how
// many goroutines there are.
package par

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/metappl/metappl/internal/fault"
)

// Workers returns how many goroutines Do uses for that many jobs, given a
// config's Workers field: all cores when it is not positive.
func Workers(workers, jobs int) int {
	if workers <= 0 {
		workers = runtime.GOMAXPROCS(0)
	}
	return max(1, min(workers, jobs))
}

// Do calls job(worker, i) for each i below jobs, handing them out in order.
// worker is below Workers(workers, jobs), and no two running jobs share one.
// Do stops handing out jobs after an error, a panic or the end of ctx. It
// returns the length of the unbroken run of finished jobs from 0, and the error
// of the first job that did not finish.
func Do(ctx context.Context, workers, jobs int, job func(worker, i int) error) (done int, err error) {
	var (
		next   atomic.Int64
		failed atomic.Bool
		mu     sync.Mutex
		wg     sync.WaitGroup
	)
	done = jobs
	attempt := func(worker, i int) (err error) {
		defer fault.Recover(&err)
		if err := ctx.Err(); err != nil {
			return err
		}
		return job(worker, i)
	}
	work := func(worker int) {
		for !failed.Load() {
			i := int(next.Add(1) - 1)
			if i >= jobs {
				return
			}
			if e := attempt(worker, i); e != nil {
				failed.Store(true)
				mu.Lock()
				if i < done {
					done, err = i, e
				}
				mu.Unlock()
			}
		}
	}
	for worker := 1; worker < Workers(workers, jobs); worker++ {
		wg.Go(func() { work(worker) })
	}
	work(0)
	wg.Wait()
	return done, err
}

// Split derives the seed of an independent stream.
func Split(seed uint64, stream int) uint64 {
	return mix(mix(seed) + uint64(stream))
}

// Rand returns the generator of the numbered stream of a seed.
func Rand(seed uint64, stream int) *rand.Rand {
	s := Split(seed, stream)
	return rand.New(rand.NewPCG(s, mix(s)))
}

// mix is the SplitMix64 step.
func mix(z uint64) uint64 {
	z += 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// Meter counts finished work and reports it to a config's Progress callback,
// one call at a time.
type Meter struct {
	mu          sync.Mutex
	done, total int
	report      func(done, total int)
}

// NewMeter returns a Meter for that much work. report may be nil.
func NewMeter(total int, report func(done, total int)) *Meter {
	return &Meter{total: total, report: report}
}

// Add records n more units of finished work.
func (m *Meter) Add(n int) {
	if m.report == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.done += n
	m.report(m.done, m.total)
}
