package ppl_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func ExampleProgram_DOT() {
	p, _ := ppl.Parse(`data y
		mu ~ normal(0, 5)
		for j in range(len(y)) {
			z[j] ~ normal(0, 1)
			theta[j] := mu + 2 * z[j]
			obs(normal(theta[j], 1), y[j])
		}`)
	p, _ = p.Bind(ppl.Data{"y": []float64{3, 1, 4}})
	dot, _ := p.DOT()
	fmt.Print(dot)
	// Output:
	// digraph {
	//   n1 [label="mu ~ normal"]
	//   subgraph cluster_1 {
	//     label=3; labelloc=b; labeljust=r; style=rounded
	//     n2 [label="z ~ normal"]
	//     n3 [label="theta", shape=box]
	//     n4 [label="y ~ normal", style=filled]
	//   }
	//   n1 -> n3
	//   n2 -> n3
	//   n3 -> n4
	// }
}

func TestDOTDrawsAnUnrolledStatementOnce(t *testing.T) {
	p, _ := ppl.Parse("x[0] ~ normal(0, 1); for t in range(1, 50) { x[t] ~ normal(x[t-1] / 2, 1) }; factor(-x[49]^2)")
	dot, err := p.DOT()
	for _, want := range []string{`n1 [label="x[0] ~ normal"]`, `n2 [label="x (49) ~ normal"]`, `n3 [label="factor"`, "n1 -> n2\n  n2 -> n2\n  n2 -> n3\n}"} {
		if err != nil || !strings.Contains(dot, want) {
			t.Errorf("%s(%v) lacks %s", dot, err, want)
		}
	}
	if _, err := (*ppl.Program)(nil).DOT(); err == nil {
		t.Error("a nil program has a graph")
	}
}
