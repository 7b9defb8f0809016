package junction

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/running/vec"
)

// randomTables returns tables of logarithms over one to five variables, a few of whose states are impossible.
func randomTables(states []int, r *rand.Rand) (tables []Table[float64], scopes [][]Var) {
	for k := range 2 * len(states) {
		scope := []Var{Var(k % len(states))}
		for _, v := range r.Perm(len(states))[:r.IntN(min(5, len(states)))] {
			if !slices.Contains(scope, Var(v)) {
				scope = append(scope, Var(v))
			}
		}
		values := make([]float64, Size(states, scope))
		for i := range values {
			values[i] = r.NormFloat64() - 1000
			if i > 0 && r.IntN(20) == 0 {
				values[i] = math.Inf(-1)
			}
		}
		tables, scopes = append(tables, Table[float64]{scope, values}), append(scopes, scope)
	}
	return tables, scopes
}

// logProduct scores one joint state, less the 1000 that each table takes off.
func logProduct(states, state []int, tables []Table[float64]) (sum float64) {
	for _, table := range tables {
		at := 0
		for _, v := range table.Scope {
			at = at*states[v] + state[v]
		}
		sum += table.Values[at] + 1000
	}
	return sum
}

func enumerate(states []int, tables []Table[float64]) (total float64, marginals [][]float64) {
	state, size := make([]int, len(states)), 1
	for _, count := range states {
		marginals, size = append(marginals, make([]float64, count)), size*count
	}
	for at := range size {
		for v, count := range states {
			state[v], at = at%count, at/count
		}
		mass := math.Exp(logProduct(states, state, tables))
		total += mass
		for v, s := range state {
			marginals[v][s] += mass
		}
	}
	return total, marginals
}

func TestEliminationAgreesWithEnumeration(t *testing.T) {
	const draws = 2000
	defer func(most int) { mostKeptContexts = most }(mostKeptContexts)
	for seed := range uint64(36) {
		r := rand.New(rand.NewPCG(seed, 1))
		states := slices.Clone([][]int{{3}, {2, 1, 3, 2}, {17, 2, 20, 5, 4, 3}, {2, 3, 4, 5, 6, 7, 2, 3}}[seed%4])
		mostKeptContexts = []int{0, 30, 1 << 20}[seed%3]
		tables, scopes := randomTables(states, r)
		if seed%5 == 0 { // two tables that cancel, though either alone would underflow
			for _, sign := range []float64{1, -1} {
				values := slices.Repeat([]float64{-1000}, states[0])
				values[0] += 2000 * sign
				tables, scopes = append(tables, Table[float64]{[]Var{0}, values}), append(scopes, []Var{0})
			}
		}
		total, want := enumerate(states, tables)
		tree, err := NewPlan(states, scopes, 1<<24).Solve(t.Context(), tables)
		if err != nil || math.Abs(tree.LogTotal+1000*float64(len(tables))-math.Log(total)) > 1e-9 {
			t.Fatalf("seed %d: the log total is %v, want %v; error %v", seed, tree.LogTotal, math.Log(total), err)
		}
		var columns [][]float64
		for range states {
			columns = append(columns, make([]float64, draws))
		}
		var source vec.Rand
		source.Seed(seed)
		if err := tree.Draw(t.Context(), columns, &source); err != nil {
			t.Fatal(err)
		}
		for v, marginal := range tree.Marginals() {
			counts := make([]float64, len(marginal))
			for _, s := range columns[v] {
				counts[int(s)]++
			}
			for s, got := range marginal {
				p := want[v][s] / total
				if math.Abs(got-p) > 1e-9 || math.Abs(counts[s]-draws*p) > 5*math.Sqrt(draws*p)+3 {
					t.Fatalf("seed %d: state %d of %d has probability %v and %v draws, want %v", seed, s, v, got, counts[s], p)
				}
			}
		}
		state := make([]int, len(states))
		for i := range 50 {
			for v, column := range columns {
				state[v] = int(column[i])
			}
			got, p := tree.Probability(state), math.Exp(logProduct(states, state, tables))/total
			if !(math.Abs(got/p-1) < 1e-9) {
				t.Fatalf("seed %d: the draw %v has probability %v, want %v", seed, state, got, p)
			}
		}
	}
}
