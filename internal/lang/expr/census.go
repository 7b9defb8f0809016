package expr

// census adds up the memory that a run can still reach. It depends on that run
// alone, so the verdict is the same in a small process and in a large service.
type census struct {
	bytes int64
	// What was found and not yet looked into. Values nest too deeply for recursion.
	objects []object
	nodes   []*node

	seenObjects map[object]struct{}
	seenNodes   map[*node]struct{}
	seenSlices  map[*value]struct{}
}

// holds returns the bytes that the run can reach, or some number over most.
func (m *Machine) holds(most int64) int64 {
	c := census{seenObjects: map[object]struct{}{}, seenNodes: map[*node]struct{}{}, seenSlices: map[*value]struct{}{}}
	c.slice(m.stack[:min(m.base+m.running().fn.size, len(m.stack))])
	for s := &m.below; s != nil && c.bytes <= most; s = s.below {
		m.poll()
		c.slice(s.frames)
	}
	c.object(m.globals)
	c.node(m.memo)
	for work := 1; len(c.objects)+len(c.nodes) > 0 && c.bytes <= most; work++ {
		if work%pollEvery == 0 {
			m.poll()
		}
		if last := len(c.objects) - 1; last >= 0 {
			o := c.objects[last]
			c.objects = c.objects[:last]
			c.enter(o)
			continue
		}
		n := c.nodes[len(c.nodes)-1]
		c.nodes = c.nodes[:len(c.nodes)-1]
		c.object(n.key.ref)
		c.object(n.value.ref)
		for _, child := range n.child {
			c.node(child)
		}
	}
	return c.bytes
}

// fresh adds key to seen, and reports whether it is new there.
func fresh[K comparable](seen map[K]struct{}, key K) bool {
	before := len(seen)
	seen[key] = struct{}{}
	return len(seen) > before
}

func (c *census) object(o object) {
	switch o.(type) {
	case *closure, *vector, *page, *table, *pile, *distribution:
		if fresh(c.seenObjects, o) {
			c.bytes += objectBytes
			c.objects = append(c.objects, o)
		}
	}
}

func (c *census) node(n *node) {
	if n != nil && fresh(c.seenNodes, n) {
		c.bytes += objectBytes
		c.nodes = append(c.nodes, n)
	}
}

func (c *census) slice(values []value) {
	if len(values) > 0 && fresh(c.seenSlices, &values[0]) {
		c.bytes += int64(len(values)) * valueBytes
		for _, v := range values {
			c.object(v.ref)
		}
	}
}

func (c *census) enter(o object) {
	switch x := o.(type) {
	case *closure:
		c.slice(x.captured)
	case *vector:
		c.slice(x.flat)
		c.node(x.overlay)
		if x.recent != nil {
			c.object(x.recent)
		}
	case *page:
		c.bytes += pageSize*valueBytes - objectBytes
		for _, v := range x {
			c.object(v.ref)
		}
	case *table:
		c.node(x.root)
		c.object(x.keys)
	case *pile:
		c.object(x.top.ref)
		if x.below != nil {
			c.object(x.below)
		}
	case *distribution:
		c.bytes += 8 * int64(x.dist.NumParams())
	}
}
