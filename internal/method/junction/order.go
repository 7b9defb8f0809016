// Package junction sums discrete variables out of a product of tables, by variable
// elimination. One pass in log space gives the evidence, and one pass back gives
// every marginal, or draws from the joint distribution.
package junction

import (
	"cmp"
	"container/heap"
	"maps"
	"math"
	"slices"
)

// Var numbers a variable from 0.
type Var = int32

// Bucket is one step of an elimination.
type Bucket struct {
	// Scope is the variable that the step sums out, and then those on which its
	// result, the message, depends. They are in the order of their own steps.
	Scope []Var
	// Tables and Children list the tables and the earlier buckets' messages that
	// the step multiplies.
	Tables, Children []int
	// Size is the number of joint states of the scope.
	Size int
}

// Plan is an order of elimination for tables of given scopes.
type Plan struct {
	// States is the number of states of each variable.
	States  []int
	Buckets []Bucket
	// Size is the total of the buckets' sizes.
	Size int
}

// NewPlan returns the cheapest of a few greedy orders, or nil if its buckets would
// have more than limit states in all. No scope may be empty.
func NewPlan(states []int, scopes [][]Var, limit int) *Plan {
	// Below this size, a second search costs more than it can save.
	const cheap = 50_000
	var best []Var
	least := float64(limit)
	for _, rule := range []criterion{leastWeightedFill, leastFill, leastSize} {
		if order, size := greedy(states, scopes, rule, least); order != nil {
			best, least = order, size
		}
		if best != nil && least < cheap+20*float64(len(states)) {
			break
		}
	}
	if best == nil {
		return nil
	}
	return newPlan(states, scopes, best)
}

// SparseOrder returns an order that adds few edges to the graph of the scopes, for an elimination
// whose cost is polynomial in their sizes. It is nil if a step would involve over so many variables.
func SparseOrder(vars int, scopes [][]Var, widest int) []Var {
	if slices.ContainsFunc(scopes, func(scope []Var) bool { return len(scope) > widest }) {
		return nil
	}
	order, _ := greedy(slices.Repeat([]int{1}, vars), scopes, leastNeighbours, float64(widest))
	return order
}

func newPlan(states []int, scopes [][]Var, order []Var) *Plan {
	p := &Plan{States: states, Buckets: make([]Bucket, len(order))}
	step := make([]int, len(order))
	for k, v := range order {
		step[v], p.Buckets[k].Scope = k, []Var{v}
	}
	byStep := func(u, v Var) int { return step[u] - step[v] }
	for k, scope := range scopes {
		b := &p.Buckets[step[slices.MinFunc(scope, byStep)]]
		b.Tables, b.Scope = append(b.Tables, k), append(b.Scope, scope...)
	}
	for k := range p.Buckets {
		b := &p.Buckets[k]
		slices.SortFunc(b.Scope, byStep)
		b.Scope = slices.Compact(b.Scope)
		b.Size = Size(states, b.Scope)
		p.Size += b.Size
		if len(b.Scope) > 1 {
			parent := &p.Buckets[step[b.Scope[1]]]
			parent.Children, parent.Scope = append(parent.Children, k), append(parent.Scope, b.Scope[1:]...)
		}
	}
	return p
}

// Countless stands for more states than any table could hold.
const Countless = math.MaxInt32

// Size returns the number of joint states of a scope, or Countless if it is more.
func Size(states []int, scope []Var) int {
	size := 1.0
	for _, v := range scope {
		size *= float64(states[v])
	}
	return int(min(size, Countless))
}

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
	return cmp.Or(cmp.Compare(c[i].score, c[j].score), cmp.Compare(c[i].size, c[j].size), cmp.Compare(c[i].v, c[j].v)) < 0
}
func (c *candidates) Push(x any) { *c = append(*c, x.(candidate)) }
func (c *candidates) Pop() any {
	*c = (*c)[:len(*c)-1]
	return nil
}

// interactions is the graph that joins two variables if a table has both.
type interactions struct {
	states     []int
	neighbours []map[Var]bool
	rule       criterion
	queue      candidates
	versions   []int
	buffer     []Var
}

// join adds an edge, and reports whether it is new.
func (g *interactions) join(u, v Var) bool {
	if g.neighbours[u][v] {
		return false
	}
	for _, ends := range [2][2]Var{{u, v}, {v, u}} {
		if g.neighbours[ends[0]] == nil {
			g.neighbours[ends[0]] = map[Var]bool{}
		}
		g.neighbours[ends[0]][ends[1]] = true
	}
	return true
}

// rank puts a variable in the queue, in place of any earlier entry.
func (g *interactions) rank(v Var) {
	g.versions[v]++
	c := candidate{v: v, version: g.versions[v], size: float64(g.states[v])}
	switch count := len(g.neighbours[v]); {
	case g.rule == leastNeighbours:
		c.score = float64(count)
	case count > crowded:
		c.score, c.size = math.Inf(1), math.Inf(1)
	default:
		g.buffer = slices.AppendSeq(g.buffer[:0], maps.Keys(g.neighbours[v]))
		for k, u := range g.buffer {
			c.size *= float64(g.states[u])
			c.score += g.fill(u, g.buffer[:k])
		}
	}
	heap.Push(&g.queue, c)
}

// fill returns the cost of joining u to the others.
func (g *interactions) fill(u Var, others []Var) (cost float64) {
	for _, w := range others {
		switch {
		case g.rule == leastSize || g.neighbours[u][w]:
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
func greedy(states []int, scopes [][]Var, rule criterion, limit float64) (order []Var, total float64) {
	g := interactions{states: states, rule: rule, neighbours: make([]map[Var]bool, len(states)), versions: make([]int, len(states))}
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

// remove joins v's neighbours to each other, and returns the variables whose rank
// that may change.
func (g *interactions) remove(v Var) []Var {
	around := slices.Collect(maps.Keys(g.neighbours[v]))
	changed := around
	for k, u := range around {
		delete(g.neighbours[u], v)
		for _, w := range around[:k] {
			if !g.join(u, w) || g.rule >= leastSize {
				continue
			}
			fewer, more := g.neighbours[u], g.neighbours[w]
			if len(fewer) > len(more) {
				fewer, more = more, fewer
			}
			for common := range fewer {
				if more[common] {
					changed = append(changed, common)
				}
			}
		}
	}
	changed = slices.Clone(changed)
	slices.Sort(changed)
	return slices.Compact(changed)
}
