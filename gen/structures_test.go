package gen_test

import (
	"strings"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

func TestStructuresVary(t *testing.T) {
	var all strings.Builder
	sizes := map[int]bool{}
	for i := range 400 {
		p, err := gen.Structures(5).Sample(par.Rand(1, i))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := ppl.Parse(p.String()); err != nil || !strings.Contains(p.String(), "obs(") {
			t.Fatalf("%v in\n%v", err, p)
		}
		sizes[len(p.Latents())] = true
		all.WriteString(p.String())
	}
	if len(sizes) != 5 || !sizes[1] || !sizes[5] {
		t.Errorf("the numbers of latents are %v", sizes)
	}
	for _, command := range []string{" + ", " * ", "if (", "nl(", "mm(", "rosenbrock(", "exp(", "square(", "abs(", "tanh(", "sigmoid("} {
		if !strings.Contains(all.String(), command) {
			t.Errorf("no program has %q", command)
		}
	}
}

func TestStructuresOfAnySize(t *testing.T) {
	for i := range 20 {
		if _, err := gen.Structures(2000).Sample(par.Rand(2, i)); err != nil {
			t.Fatal(err)
		}
	}
	for _, size := range []int{0, -1, 1 << 30} {
		if _, err := gen.Structures(size).Sample(par.Rand(1, 0)); err == nil {
			t.Errorf("%d latents were accepted", size)
		}
	}
}
