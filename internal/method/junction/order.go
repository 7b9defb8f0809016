// Package junction sums discrete variables out of a product of tables, by variable
// elimination. One pass in log space gives the evidence, and one pass back gives
// every marginal, or draws from the joint distribution.
package junction

import (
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
	try := func(rule criterion, shuffle int) {
		if order, size := greedy(states, scopes, rule, shuffle, least); order != nil {
			best, least = order, size
		}
	}
	for _, rule := range []criterion{leastWeightedFill, leastFill, leastSize} {
		try(rule, 0)
		if best != nil && least < cheap+20*float64(len(states)) {
			break
		}
	}
	// A costly elimination repays some searches with perturbed scores. One takes about a twentieth as long, for
	// each variable, as searchedStates take to eliminate.
	const mostShuffles, searchedStates = 32, 10_000
	for shuffle := 1; best != nil && shuffle <= mostShuffles && float64(shuffle*searchedStates)*float64(len(states)) < least; shuffle++ {
		try(criterion(shuffle%2), shuffle)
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
	order, _ := greedy(slices.Repeat([]int{1}, vars), scopes, leastNeighbours, 0, float64(widest))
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
