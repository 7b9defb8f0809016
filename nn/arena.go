package nn

// arena hands out slices that live until reset. A full block is left to those
// who hold parts of it, and reset makes one block with room for everything.
type arena[T any] struct {
	block       []T
	used, total int
}

// take returns n elements of unspecified value, starting on a cache line.
func (a *arena[T]) take(n int) []T {
	size := wholeLines(n)
	a.total += size
	if a.used+size > len(a.block) {
		a.block, a.used = make([]T, max(size, a.total/2, 1024)), 0
	}
	s := a.block[a.used : a.used+n : a.used+n]
	a.used += size
	return s
}

func (a *arena[T]) zeros(n int) []T {
	s := a.take(n)
	clear(s)
	return s
}

func (a *arena[T]) clone(from []T) []T {
	s := a.take(len(from))
	copy(s, from)
	return s
}

func (a *arena[T]) reset() {
	if a.total > len(a.block) {
		a.block = make([]T, wholeLines(a.total+a.total/4))
	}
	a.used, a.total = 0, 0
}
