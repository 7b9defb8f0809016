package ir

import (
	"context"
	"sync"
	"sync/atomic"
)

// Memo returns build(g), computing it once per graph for each type T.
func Memo[T any](g *Graph, build func(*Graph) T) T {
	type entry struct {
		once  sync.Once
		value T
	}
	key := (*T)(nil)
	found, ok := g.memo.Load(key)
	if !ok {
		found, _ = g.memo.LoadOrStore(key, new(entry))
	}
	e := found.(*entry)
	e.once.Do(func() { e.value = build(g) })
	return e.value
}

// interruptible is a value that one caller at a time tries to build.
type interruptible[T any] struct {
	turn  chan struct{}
	value atomic.Pointer[T]
}

// MemoWithin is Memo for a build that can fail, or take long enough to need a
// context. Only a success is kept, so one caller's deadline does not fail the next.
func MemoWithin[T any](ctx context.Context, g *Graph, build func(*Graph, context.Context) (T, error)) (value T, err error) {
	e := Memo(g, func(*Graph) *interruptible[T] { return &interruptible[T]{turn: make(chan struct{}, 1)} })
	if kept := e.value.Load(); kept != nil {
		return *kept, nil
	}
	select {
	case e.turn <- struct{}{}:
		defer func() { <-e.turn }()
	case <-ctx.Done():
		return value, ctx.Err()
	}
	if kept := e.value.Load(); kept != nil {
		return *kept, nil
	}
	built, err := build(g, ctx)
	if err == nil {
		e.value.Store(&built)
	}
	return built, err
}
