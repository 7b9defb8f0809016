package train

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/metappl/metappl/internal/fault"
)

// patience is how long a goroutine polls before it sleeps. Waking one takes tens
// of microseconds, which is much of a small network's step.
const patience = 100 * time.Microsecond

// pool runs rounds of numbered jobs on the caller and on helpers that persist
// between rounds. The caller never waits for a helper that has taken no job.
type pool struct {
	job  func(i int) error
	errs []error // one for each job of the round

	unclaimed, unfinished atomic.Int64
	wake, done            chan struct{}
	helpers               sync.WaitGroup
}

func newPool(workers int) *pool {
	p := &pool{wake: make(chan struct{}, workers-1), done: make(chan struct{}, 1)}
	for range workers - 1 {
		p.helpers.Go(func() {
			for range p.wake {
				for poll(func() bool { return p.unclaimed.Load() > 0 }) {
					p.work()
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
	if cap(p.errs) < jobs {
		p.errs = make([]error, jobs)
	}
	p.job, p.errs = job, p.errs[:jobs]
	p.unfinished.Store(int64(jobs))
	p.unclaimed.Store(int64(jobs))
	for range min(jobs-1, cap(p.wake)) {
		signal(p.wake)
	}
	p.work()
	for !poll(func() bool { return p.unfinished.Load() == 0 }) {
		<-p.done // may be left from an earlier round
	}
	for _, err := range p.errs {
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pool) work() {
	for left := p.unclaimed.Load(); left > 0; left = p.unclaimed.Load() {
		// The round cannot end while a claim is held, so its fields are safe to read.
		if p.unclaimed.CompareAndSwap(left, left-1) {
			i := len(p.errs) - int(left)
			p.errs[i] = attempt(p.job, i)
			if p.unfinished.Add(-1) == 0 {
				signal(p.done)
			}
		}
	}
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
