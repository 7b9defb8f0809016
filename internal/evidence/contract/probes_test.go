package contract

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
)

// countdown is a context that is cancelled once it has been looked at so many
// times, which puts the cancellation inside a call without any timing.
type countdown struct {
	context.Context
	cancel func()
	left   atomic.Int64
}

func newCountdown(t *testing.T, looks int64) *countdown {
	c := new(countdown)
	c.Context, c.cancel = context.WithCancel(t.Context())
	c.left.Store(looks)
	return c
}

func (c *countdown) Err() error {
	if c.left.Add(-1) < 0 {
		c.cancel()
	}
	return c.Context.Err()
}

// allocated returns the bytes that f takes from the heap, freed or not.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
