package infer

import (
	"context"
	"iter"
	"runtime"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// itemsPerWorker bounds the answers that wait for an earlier, slower one.
const itemsPerWorker = 16

// Posteriors answers one program for each of a stream of data sets, and yields one pair for each, in
// order: what Posterior returns, or the error of Bind. One bad data set does not end the stream, and
// neither does a slow one if cfg.TimeLimit is set.
//
// Each data set gets one worker, and a seed that depends only on cfg.Seed and its position. Only a few
// for each worker are held at once. The stream is read on another goroutine, a little ahead of the
// results, and may reuse the memory of a data set once it has yielded that. Leaving the loop stops the
// workers, and waits for the stream to yield or end. If ctx ends, the data sets that were begun get its
// error, and so does the next, which ends the results.
func Posteriors(ctx context.Context, program *ppl.Program, data iter.Seq[ppl.Data], cfg Config) iter.Seq2[*Result, error] {
	return func(yield func(*Result, error) bool) {
		if data == nil {
			yield(nil, errors.New("the stream of data sets is nil"))
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		workers := par.Workers(cfg.Workers, 1<<16)
		s := stream{ctx: ctx, program: program, cfg: cfg, todo: make(chan *item), results: make(chan *item, workers*itemsPerWorker), left: make(chan struct{})}
		if report := cfg.Progress; report != nil {
			var turn sync.Mutex
			s.cfg.Progress = func(a Attempt) {
				turn.Lock()
				defer turn.Unlock()
				report(a)
			}
		}
		var running sync.WaitGroup
		defer running.Wait()
		defer close(s.left)
		defer cancel()
		running.Go(func() { s.read(data) })
		for range workers {
			running.Go(s.work)
		}
		for it := range s.results {
			<-it.done
			if !yield(it.result, it.err) {
				return
			}
		}
	}
}

// stream is one loop over Posteriors.
type stream struct {
	ctx     context.Context
	program *ppl.Program
	cfg     Config
	// Each item goes to results, in order, and to a worker by todo.
	todo, results chan *item
	// left is closed when the loop is over.
	left chan struct{}
}

type item struct {
	position int
	data     ppl.Data
	// bound is closed once data is no longer needed, and done once result and err are set.
	bound, done chan struct{}
	result      *Result
	err         error
}

// read hands out the data sets. A panic in the stream becomes the last result.
func (s *stream) read(data iter.Seq[ppl.Data]) {
	defer close(s.results)
	defer close(s.todo)
	err := func() (err error) {
		defer fault.Recover(&err)
		position := 0
		for d := range data {
			if err := s.ctx.Err(); err != nil {
				return errors.Wrapf(err, "data set %d and any later ones were not begun", position)
			}
			it := &item{position: position, data: d, bound: make(chan struct{}), done: make(chan struct{})}
			if !s.queue(it) {
				return nil
			}
			s.todo <- it
			<-it.bound
			position++
		}
		return nil
	}()
	if err != nil {
		last := &item{err: err, done: make(chan struct{})}
		close(last.done)
		s.queue(last)
	}
}

// queue adds an item to the results, and reports whether they are still wanted.
func (s *stream) queue(it *item) bool {
	select {
	case s.results <- it:
		return true
	case <-s.left:
		return false
	}
}

func (s *stream) work() {
	for it := range s.todo {
		cfg := s.cfg
		cfg.Seed, cfg.Workers = par.Split(cfg.Seed, it.position), 1
		bound, err := s.program.Bind(it.data)
		it.data, it.err = nil, err
		close(it.bound)
		// With every core at work, the reader would not have the next data set ready for the other workers.
		runtime.Gosched()
		if err == nil {
			it.result, it.err = Posterior(s.ctx, bound, cfg)
		}
		close(it.done)
	}
}
