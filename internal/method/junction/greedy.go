package junction

import (
	"container/heap"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
)

// criterion says which variable a greedy order eliminates next.
type criterion uint8

const (
	leastWeightedFill criterion = iota // the new edges, each by the product of its ends' states
	leastFill                          // the number of new edges
	leastSize                          // the joint states of the variable and its neighbours
	leastNeighbours
)

// crowded is the number of neighbours from which a variable goes last unexamined.
// With two states each, no table over them would fit in memory.
const crowded = 40

type candidate struct {
	score, size float64
	v           Var
	version     int
}

type candidates []candidate

func (c candidates) Len() int      { return len(c) }
func (c candidates) Swap(i, j int) { c[i], c[j] = c[j], c[i] }
func (c candidates) Less(i, j int) bool {
	a, b := &c[i], &c[j]
	return a.score < b.score || a.score == b.score && (a.size < b.size || a.size == b.size && a.v < b.v)
}
func (c *candidates) Push(any) {} // the candidate is already appended, so that it is not boxed
func (c *candidates) Pop() any {
	*c = (*c)[:len(*c)-1]
	return nil
}

// edges is a set of pairs of variables. It is a matrix of bits unless they are many.
type edges struct {
	vars   int
	matrix []uint64
	pairs  map[[2]Var]bool
}

func newEdges(vars int) edges {
	const mostInMatrix = 2048
	if vars > mostInMatrix {
		return edges{pairs: map[[2]Var]bool{}}
	}
	return edges{vars: vars, matrix: make([]uint64, vars*vars/64+1)}
}

func (e *edges) has(u, v Var) bool {
	u, v = min(u, v), max(u, v)
	if e.matrix == nil {
		return e.pairs[[2]Var{u, v}]
	}
	bit := uint(int(u)*e.vars + int(v))
	return e.matrix[bit/64]>>(bit%64)&1 != 0
}

func (e *edges) add(u, v Var) {
	u, v = min(u, v), max(u, v)
	if e.matrix == nil {
		e.pairs[[2]Var{u, v}] = true
		return
	}
	bit := uint(int(u)*e.vars + int(v))
	e.matrix[bit/64] |= 1 << (bit % 64)
}

// interactions is the graph that joins two variables if a table has both.
type interactions struct {
	states []int
	edges  edges
	// lists may still hold neighbours that were eliminated, which degrees does not count.
	lists   [][]Var
	degrees []int
	rule    criterion
	// shuffle, unless it is 0, seeds a perturbation of the scores.
	shuffle int
	queue   candidates
	// versions counts each variable's entries in the queue, and is -1 once it is eliminated.
	versions []int
	changed  []Var
}

// join adds an edge, and reports whether it is new.
func (g *interactions) join(u, v Var) bool {
	if g.edges.has(u, v) {
		return false
	}
	g.edges.add(u, v)
	g.lists[u], g.lists[v] = append(g.lists[u], v), append(g.lists[v], u)
	g.degrees[u]++
	g.degrees[v]++
	return true
}

func (g *interactions) neighbours(v Var) []Var {
	if len(g.lists[v]) > g.degrees[v] {
		g.lists[v] = slices.DeleteFunc(g.lists[v], func(u Var) bool { return g.versions[u] < 0 })
	}
	return g.lists[v]
}

// rank puts a variable in the queue, in place of any earlier entry.
func (g *interactions) rank(v Var) {
	g.versions[v]++
	c := candidate{v: v, version: g.versions[v], size: float64(g.states[v])}
	switch count := g.degrees[v]; {
	case g.rule == leastNeighbours:
		c.score = float64(count)
	case count > crowded:
		c.score, c.size = math.Inf(1), math.Inf(1)
	default:
		around := g.neighbours(v)
		for k, u := range around {
			c.size *= float64(g.states[u])
			c.score += g.fill(u, around[:k])
		}
	}
	if g.shuffle != 0 {
		c.score *= 1 + float64(par.Split(uint64(g.shuffle), int(v))>>11)/(1<<53)
	}
	g.queue = append(g.queue, c)
	heap.Push(&g.queue, nil)
}

// fill returns the cost of joining u to the others.
func (g *interactions) fill(u Var, others []Var) (cost float64) {
	for _, w := range others {
		switch {
		case g.rule == leastSize || g.edges.has(u, w):
		case g.rule == leastFill:
			cost++
		default:
			cost += float64(g.states[u]) * float64(g.states[w])
		}
	}
	return cost
}

// greedy returns an order and the total size of its buckets, or nil once that
// passes the limit. By leastNeighbours the limit is on the variables of each bucket.
func greedy(states []int, scopes [][]Var, rule criterion, shuffle int, limit float64) (order []Var, total float64) {
	const usualDegree = 4
	vars := len(states)
	g := interactions{
		states: states, rule: rule, shuffle: shuffle, edges: newEdges(vars), queue: make(candidates, 0, 2*vars),
		lists: make([][]Var, vars), degrees: make([]int, vars), versions: make([]int, vars),
	}
	memory := make([]Var, usualDegree*vars)
	for v := range g.lists {
		g.lists[v] = memory[v*usualDegree:][:0:usualDegree]
	}
	for _, scope := range scopes {
		for k, u := range scope {
			for _, v := range scope[:k] {
				g.join(u, v)
			}
		}
	}
	for v := range states {
		g.rank(Var(v))
	}
	for len(order) < len(states) {
		next := g.queue[0]
		heap.Pop(&g.queue)
		if next.version != g.versions[next.v] {
			continue
		}
		total += next.size
		if rule == leastNeighbours {
			total = next.score + 1
		}
		if total > limit {
			return nil, total
		}
		order, g.versions[next.v] = append(order, next.v), -1
		for _, v := range g.remove(next.v) {
			g.rank(v)
		}
	}
	return order, total
}

// remove joins the neighbours of an eliminated variable to each other, and returns the variables whose rank
// that may change.
func (g *interactions) remove(v Var) []Var {
	around := g.neighbours(v)
	g.changed = append(g.changed[:0], around...)
	for _, u := range around {
		g.degrees[u]--
	}
	for k, u := range around {
		for _, w := range around[:k] {
			if !g.join(u, w) || g.rule >= leastSize {
				continue
			}
			fewer, more := u, w
			if g.degrees[fewer] > g.degrees[more] {
				fewer, more = more, fewer
			}
			for _, common := range g.neighbours(fewer) {
				if g.edges.has(more, common) {
					g.changed = append(g.changed, common)
				}
			}
		}
	}
	slices.Sort(g.changed)
	return slices.Compact(g.changed)
}
