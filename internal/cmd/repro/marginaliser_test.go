package main

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

// The network serves only to condition the program.
func TestAppendixQuadratureAgreesWithSampling(t *testing.T) {
	run, r := marginaliserRun{ctx: t.Context()}, rand.New(rand.NewPCG(1, 1))
	m, err := meta.TrainMarginaliser(t.Context(), ppl.Func(mixedModel),
		meta.MarginaliserConfig{Preset: meta.UM1, Steps: 1, Runs: 2000})
	if err != nil {
		t.Fatal(err)
	}
	chain, evidence, err := run.mixedEvidence(r)
	if err != nil {
		t.Fatal(err)
	}
	model, _, err := m.Guide(ppl.Func(mixedModel), evidence)
	if err != nil {
		t.Fatal(err)
	}
	draws, _, err := run.sample(model, nil, 20_000, r)
	if err != nil {
		t.Fatal(err)
	}
	for k, want := range chain.posteriorMeans() {
		v, err := draws.Var(mixedNames[mixedQuery[k]])
		if err != nil || draws.ESS() < 100 || !(math.Abs(v.Mean()-want) <= 5*v.SD()/math.Sqrt(draws.ESS())+1e-9) {
			t.Errorf("t%d: quadrature gives %v, and %.0f effective draws %v (%v)",
				mixedQuery[k], want, draws.ESS(), v.Mean(), err)
		}
	}
}
