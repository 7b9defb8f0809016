package infer_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
)

// sparseNetwork has variables x0, x1 and so on. Each has two earlier ones as its parents, or fewer at the start, and
// half its weights are 0.
type sparseNetwork struct {
	states  []int
	parents [][]int
	tables  [][][]float64
}

func newSparseNetwork(r *rand.Rand, states []int) (n sparseNetwork) {
	n.states = states
	for v, count := range states {
		parents, rows := r.Perm(v)[:min(v, 2)], 1
		for _, parent := range parents {
			rows *= states[parent]
		}
		table := make([][]float64, rows)
		for row := range table {
			table[row] = make([]float64, count)
			for range (count + 1) / 2 {
				table[row][r.IntN(count)] += r.Float64()
			}
		}
		n.parents, n.tables = append(n.parents, parents), append(n.tables, table)
	}
	return n
}

func (n sparseNetwork) program() *ppl.Program {
	var text strings.Builder
	data := ppl.Data{}
	for v, parents := range n.parents {
		row := "0"
		for _, parent := range parents {
			row = fmt.Sprintf("(%s) * %d + x%d", row, n.states[parent], parent)
		}
		fmt.Fprintf(&text, "data P%d\nx%[1]d ~ categorical(P%[1]d[%s])\n", v, row)
		data[fmt.Sprint("P", v)] = n.tables[v]
	}
	return sure(sure(ppl.Parse(text.String())).Bind(data))
}

// enumerate visits each possible joint state that extends the given one, of probability p.
func (n sparseNetwork) enumerate(state []int, p float64, visit func(state []int, p float64)) {
	v, row, total := len(state), 0, 0.0
	if v == len(n.states) {
		visit(state, p)
		return
	}
	for _, parent := range n.parents[v] {
		row = row*n.states[parent] + state[parent]
	}
	for _, weight := range n.tables[v][row] {
		total += weight
	}
	for k, weight := range n.tables[v][row] {
		if weight > 0 {
			n.enumerate(append(state, k), p*weight/total, visit)
		}
	}
}

func TestSparseNetworksMatchEnumeration(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 1))
		// The last has too many states for a switch, and nothing observed depends on it.
		states := []int{2 + r.IntN(3), 1 + r.IntN(5), 3, 2 + r.IntN(9), 4, 2 + r.IntN(4), 3, 20}
		n, observed := newSparseNetwork(r, states), r.IntN(len(states)-1)
		value, evidence, joint := -1, 0.0, map[[2]int]float64{}
		n.enumerate(nil, 1, func(state []int, p float64) {
			if value < 0 {
				value = state[observed]
			}
			if state[observed] == value {
				evidence += p
				for v, k := range state {
					joint[[2]int{v, k}] += p
				}
			}
		})
		result := answered(t, sure(n.program().Condition(map[string]float64{fmt.Sprint("x", observed): float64(value)})), 0)
		if logEvidence, _ := result.LogEvidence(); result.Method != infer.ByExact || math.Abs(logEvidence-math.Log(evidence)) > 1e-12 {
			t.Fatalf("seed %d: %s gives the log evidence %v, want %v", seed, result.Method, logEvidence, math.Log(evidence))
		}
		for v, count := range states {
			for k := 0; k < count && v != observed; k++ {
				got, want := sure(result.Draws.Var(fmt.Sprint("x", v))), joint[[2]int{v, k}]/evidence
				if math.Abs(got.Prob(float64(k))-want) > 1e-12 || want == 0 && slices.Contains(got.Values(), float64(k)) {
					t.Fatalf("seed %d: P(x%d = %d) is %v or is drawn wrongly, want %v", seed, v, k, got.Prob(float64(k)), want)
				}
			}
		}
	}
}

func TestAnAnswerWithMonteCarloErrorIsNotCalledExact(t *testing.T) {
	// Any two of forty causes have a common effect, so no order can eliminate them, but none is observed.
	const dense = `
		for i in range(40) { cause[i] ~ bernoulli(0.3) }
		for i in range(40) { for j in range(i) { effect[i][j] ~ bernoulli(0.1 + 0.4 * cause[i] + 0.4 * cause[j]) } }
		obs(bernoulli(0.2 + 0.6 * cause[0]), 1)`
	const forecast = "x ~ normal(0, 1); obs(normal(x, 1), 2); next ~ normal(tanh(x), 1)"
	for text, names := range map[string][2]string{dense: {"cause[0]", "effect[1][0]"}, forecast: {"x", "next"}} {
		result := answered(t, parse(t, text), 0)
		solved, drawn := sure(result.Draws.Var(names[0])), sure(result.Draws.Var(names[1]))
		if result.Method != infer.ByDirect || result.Attempts[0].Method != infer.ByDirect || !solved.Exact() || drawn.Exact() {
			t.Errorf("%s answered, and of %v are exact: %v, %v", result.Method, names, solved.Exact(), drawn.Exact())
		}
	}
}
