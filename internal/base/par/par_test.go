package par

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

func TestDoRunsEachJobOnceAndNoWorkerTwiceAtOnce(t *testing.T) {
	for _, workers := range []int{0, 1, 2, 7} {
		for _, jobs := range []int{0, 1, 500} {
			runs, busy, reported := make([]int, jobs), make([]atomic.Bool, Workers(workers, jobs)), 0
			meter := NewMeter(jobs, func(done, total int) {
				reported++
				if done != reported || total != jobs {
					t.Errorf("report %d was %d of %d", reported, done, total)
				}
			})
			done, err := Do(t.Context(), workers, jobs, func(worker, i int) error {
				if busy[worker].Swap(true) {
					return errors.New("two jobs share a worker")
				}
				defer busy[worker].Store(false)
				runs[i]++
				meter.Add(1)
				return nil
			})
			if done != jobs || reported != jobs || err != nil || !slices.Equal(runs, slices.Repeat([]int{1}, jobs)) {
				t.Errorf("%d workers finished %d of %d jobs: %v", workers, done, jobs, err)
			}
		}
	}
}

func TestDoReportsTheFirstJobThatFailed(t *testing.T) {
	first := errors.New("first")
	for _, workers := range []int{1, 7} {
		for want, fail := range map[error]func() error{first: func() error { return first }, fault.ErrPanic: func() error { panic("no") }} {
			done, err := Do(t.Context(), workers, 100, func(_, i int) error {
				if i == 40 {
					return fail()
				} else if i > 40 {
					return errors.New("later")
				}
				return nil
			})
			if done != 40 || !errors.Is(err, want) {
				t.Errorf("%d workers: %d and %v, want 40 and %v", workers, done, err, want)
			}
		}
	}
}

func TestDoStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	done, err := Do(ctx, 1, 100, func(_, i int) error {
		if i == 9 {
			cancel()
		}
		return nil
	})
	if done != 10 || !errors.Is(err, context.Canceled) {
		t.Errorf("got %d and %v", done, err)
	}
}

func TestNearbySeedsAndStreamsNeverMeet(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := range uint64(100) {
		for stream := -2; stream < 98; stream++ {
			word := Rand(seed, stream).Uint64()
			if seen[word] || word != Rand(seed, stream).Uint64() {
				t.Fatalf("seed %d, stream %d is not its own", seed, stream)
			}
			seen[word] = true
		}
	}
}
