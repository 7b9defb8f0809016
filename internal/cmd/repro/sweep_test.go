package main

import (
	"math/rand/v2"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/ppl"
)

func TestPaperStructuresAreKeptOutOfTraining(t *testing.T) {
	text := func(src string) gen.Class {
		return gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return ppl.Parse(src) })
	}
	// This is mulmod's third type under other names, order and scales.
	disguised := text(`a ~ normal(1, 2); obs(normal(3 * mm(a + 1), 1), 0); b ~ normal(a, 1); obs(normal(b, 1), 0)`)
	class, err := without(gen.Mixture(disguised, gen.Ext1(), gen.RB(),
		text(`kept ~ normal(0, 1); obs(normal(mm(kept), 1), 0)`)), gen.Ext1(), gen.Mulmod(), gen.RB())
	if err != nil {
		t.Fatal(err)
	}
	for i := range 50 {
		if p, err := class.Sample(par.Rand(1, i)); err != nil || p.Latents()[0] != "kept" {
			t.Fatalf("got %v, %v", p, err)
		}
	}
}
