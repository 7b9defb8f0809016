package train

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/metappl/metappl/internal/fault"
)

// patience is how long a goroutine polls before it sleeps. Waking one takes tens of microseconds, which is
// much of a small network's step, and shards often end some hundreds apart.
const patience = 500 * time.Microsecond

// pool runs rounds of numbered jobs on the caller and on helpers that persist
// between rounds. The caller never waits for a helper that has taken no job.
type pool struct {
	workers int
	job     func(i int) error
	slots   []slot // one for each job of the round

	unclaimed, unfinished atomic.Int64
	wake, done            chan struct{}
	helpers               sync.WaitGroup
}

type slot struct {
	taken atomic.Bool
	err   error
}

func newPool(workers int) *pool {
	p := &pool{workers: workers, wake: make(chan struct{}, workers-1), done: make(chan struct{}, 1)}
	for worker := 1; worker < workers; worker++ {
		p.helpers.Go(func() {
			for range p.wake {
				for poll(func() bool { return p.unclaimed.Load() > 0 }) {
					p.work(worker)
				}
			}
		})
	}
	return p
}

func (p *pool) close() {
	close(p.wake)
	p.helpers.Wait()
}

// run calls job for each number below jobs, and returns the error of the first.
func (p *pool) run(jobs int, job func(i int) error) error {
	if jobs == 1 {
		return attempt(job, 0)
	}
	p.job, p.slots = job, slices.Grow(p.slots[:0], jobs)[:jobs]
	clear(p.slots)
	p.unfinished.Store(int64(jobs))
	p.unclaimed.Store(int64(jobs))
	for range min(jobs-1, cap(p.wake)) {
		signal(p.wake)
	}
	p.work(0)
	for !poll(func() bool { return p.unfinished.Load() == 0 }) {
		<-p.done // may be left from an earlier round
	}
	for i := range p.slots {
		if err := p.slots[i].err; err != nil {
			return err
		}
	}
	return nil
}

func (p *pool) work(worker int) {
	for left := p.unclaimed.Load(); left > 0; left = p.unclaimed.Load() {
		// The round cannot end while a claim is held, so its fields are safe to read.
		if p.unclaimed.CompareAndSwap(left, left-1) {
			i := p.take(worker)
			p.slots[i].err = attempt(p.job, i)
			if p.unfinished.Add(-1) == 0 {
				signal(p.done)
			}
		}
	}
}

// take returns a free job for a worker that holds a claim. Each starts from a place of its own, so that from
// round to round it mostly gets the jobs whose memory is in its core's cache.
func (p *pool) take(worker int) int {
	i := worker * len(p.slots) / p.workers
	for p.slots[i].taken.Load() || p.slots[i].taken.Swap(true) {
		i = (i + 1) % len(p.slots)
	}
	return i
}

func attempt(job func(int) error, i int) (err error) {
	defer fault.Recover(&err)
	return job(i)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// poll reports whether ready became true within the pool's patience.
func poll(ready func() bool) bool {
	if ready() {
		return true
	}
	for start := time.Now(); time.Since(start) < patience; runtime.Gosched() {
		for range 4096 {
			if ready() {
				return true
			}
		}
	}
	return false
}
