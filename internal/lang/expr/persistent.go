package expr

// Sizes in bytes, for the account of a run's memory.
const (
	valueBytes  = 24
	objectBytes = 96
)

// node is a persistent search tree that branches on two bits of the hash at
// each level. Changing it copies one path.
type node struct {
	hash       uint64
	key, value value
	child      [4]*node
}

func (m *Machine) lookup(n *node, key value, depth int) *node {
	hash := m.hash(key, depth)
	for path := hash; n != nil && !(n.hash == hash && m.equal(n.key, key, depth)); path >>= 2 {
		n = n.child[path&3]
	}
	return n
}

// insert returns the tree with key set to v.
func (m *Machine) insert(root *node, hash uint64, key, v value) *node {
	for link, path := &root, hash; ; path >>= 2 {
		m.spend(2, objectBytes)
		if *link == nil {
			*link = &node{hash: hash, key: key, value: v}
			return root
		}
		n := **link
		*link = &n
		if n.hash == hash && m.equal(n.key, key, 0) {
			n.value = v
			return root
		}
		link = &n.child[path&3]
	}
}

// table is a map. Its keys are in the order of their arrival.
type table struct {
	root *node
	keys *vector
}

func (*table) noun() string { return "a map" }

func (m *Machine) put(t *table, key, v value) *table {
	keys := t.keys
	if m.lookup(t.root, key, 0) == nil {
		keys = m.set(keys, keys.n, key)
	}
	return &table{m.insert(t.root, m.hash(key, 0), key, v), keys}
}

// vector is a window on a slice, overlaid with the pages that were changed or
// added at either end. So no operation on a long vector copies it. The page that
// changed last stays out of the overlay, since the next change is likely there.
type vector struct {
	flat     []value
	overlay  *node // hashed by page number
	recent   *page
	recentAt int
	start, n int
	// weights, if set, holds the elements, which are numbers.
	weights []float64
}

const (
	pageBits = 3
	pageSize = 1 << pageBits
)

// page holds neighbouring elements of a vector. Only a vector sees one.
type page [pageSize]value

func (*vector) noun() string { return "a vector" }
func (*page) noun() string   { return "part of a vector" }

func vectorOf(items []value) value { return value{ref: &vector{flat: items, n: len(items)}} }

func (v *vector) at(i int) value {
	i += v.start
	if v.recent != nil {
		if p := v.page(i >> pageBits); p != nil {
			return p[i&(pageSize-1)]
		}
	}
	return v.flat[i]
}

// page returns the page of that number, or nil if it was never changed.
func (v *vector) page(number int) *page {
	if number == v.recentAt {
		return v.recent
	}
	for n, path := v.overlay, uint64(number); n != nil; n, path = n.child[path&3], path>>2 {
		if n.hash == uint64(number) {
			return n.value.ref.(*page)
		}
	}
	return nil
}

// values allocates room for n values, if the limits allow.
func (m *Machine) values(n int) []value {
	m.spend(1+n/4, objectBytes+n*valueBytes)
	return make([]value, n)
}

// build returns the vector of element(0) to element(n-1).
func (m *Machine) build(n int, element func(i int) value) value {
	items := m.values(n)
	for i := range items {
		items[i] = element(i)
		if i%pollEvery == pollEvery-1 {
			m.poll()
		}
	}
	return vectorOf(items)
}

// window returns the elements from from up to but not including to.
func (m *Machine) window(v *vector, from, to int) value {
	m.spend(0, objectBytes)
	return value{ref: v.reframed(from, to)}
}

func (v *vector) reframed(from, to int) *vector {
	w := *v
	w.start, w.n, w.weights = v.start+from, to-from, nil
	return &w
}

// set returns v with x at i, which may be just outside either end.
func (m *Machine) set(v *vector, i int, x value) *vector {
	const short = 16 // up to which copying is cheaper than an overlay
	from, to := min(i, 0), max(i+1, v.n)
	if v.n >= short {
		w := v.reframed(from, to)
		m.turnTo(w, (v.start+i)>>pageBits)[(v.start+i)&(pageSize-1)] = x
		return w
	}
	items := m.values(to - from)
	for k := range v.n {
		items[k-from] = v.at(k)
	}
	items[i-from] = x
	return &vector{flat: items, n: len(items)}
}

// turnTo gives a new vector its own copy of a page, and returns that.
func (m *Machine) turnTo(v *vector, number int) *page {
	m.spend(2*pageSize, objectBytes+pageSize*valueBytes)
	own := new(page)
	if p := v.page(number); p != nil {
		*own = *p
	} else if first := number << pageBits; 0 <= first && first < len(v.flat) {
		copy(own[:], v.flat[first:])
	}
	if v.recent != nil && v.recentAt != number {
		v.overlay = m.insert(v.overlay, uint64(v.recentAt), value{}, value{ref: v.recent})
	}
	v.recent, v.recentAt = own, number
	return own
}

// pile gathers the elements of a new vector, last first, in constant time each.
// Only the library sees one.
type pile struct {
	top   value
	below *pile
	n     int
}

func (*pile) noun() string { return "an unfinished vector" }
