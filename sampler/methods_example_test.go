package sampler_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// counts is a model whose posterior is gamma(16, 4), with mean 4 and standard deviation 1.
// Its log evidence is -7.03.
func counts() *ppl.Program {
	p, err := ppl.Parse(`data y
		rate ~ gamma(3, 1)
		for i in range(len(y)) { obs(poisson(rate), y[i]) }`)
	if err != nil {
		log.Fatal(err)
	}
	p, err = p.Bind(ppl.Data{"y": []int{2, 5, 6}})
	if err != nil {
		log.Fatal(err)
	}
	return p
}

func report(draws *sampler.Draws, name string) {
	v, err := draws.Var(name)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %.1f ± %.1f\n", name, v.Mean(), v.SD())
}

func ExampleImportance() {
	draws, err := sampler.Importance(context.Background(), counts(), sampler.ImportanceConfig{Samples: 50_000})
	if err != nil {
		log.Fatal(err)
	}
	report(draws, "rate")
	// Output: rate: 4.0 ± 1.0
}

func ExampleNUTS() {
	draws, err := sampler.NUTS(context.Background(), counts(), sampler.NUTSConfig{Samples: 5000})
	if err != nil {
		log.Fatal(err)
	}
	report(draws, "rate")
	// Output: rate: 4.0 ± 1.0
}

func ExampleSMC() {
	draws, err := sampler.SMC(context.Background(), counts(), sampler.SMCConfig{Particles: 50_000})
	if err != nil {
		log.Fatal(err)
	}
	report(draws, "rate")
	// Output: rate: 4.0 ± 1.0
}

func ExampleTempered() {
	draws, err := sampler.Tempered(context.Background(), counts(), sampler.TemperedConfig{Particles: 20_000})
	if err != nil {
		log.Fatal(err)
	}
	report(draws, "rate")
	// Output: rate: 4.0 ± 1.0
}

func ExampleLAIS() {
	draws, err := sampler.LAIS(context.Background(), counts(), sampler.LAISConfig{Samples: 20_000})
	if err != nil {
		log.Fatal(err)
	}
	report(draws, "rate")
	// Output: rate: 4.0 ± 1.0
}

func ExampleFit() {
	ctx, p := context.Background(), counts()
	fitted, err := sampler.Fit(ctx, p, sampler.FitConfig{})
	if err != nil {
		log.Fatal(err)
	}
	draws, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 20_000, Proposal: fitted})
	if err != nil {
		log.Fatal(err)
	}
	logEvidence, _ := draws.LogEvidence()
	fmt.Printf("log evidence: %.1f\n", logEvidence)
	// Output: log evidence: -7.0
}

func ExamplePriorPredictive() {
	draws, err := sampler.PriorPredictive(context.Background(), counts(), sampler.PredictiveConfig{Samples: 100_000})
	if err != nil {
		log.Fatal(err)
	}
	count, err := draws.Var("y[0]")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("a count is seldom over", count.Quantile(0.95))
	// Output: a count is seldom over 8
}

func ExamplePredictive() {
	ctx, p := context.Background(), counts()
	posterior, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 500_000})
	if err != nil {
		log.Fatal(err)
	}
	replicates, err := sampler.Predictive(ctx, p, posterior, sampler.PredictiveConfig{})
	if err != nil {
		log.Fatal(err)
	}
	report(replicates, "y[0]")
	// Output: y[0]: 4.0 ± 2.2
}

func ExampleLogLikelihood() {
	ctx, p := context.Background(), counts()
	posterior, err := sampler.NewDraws(sampler.Table{Names: []string{"rate"}, Columns: [][]float64{{4}}})
	if err != nil {
		log.Fatal(err)
	}
	scores, err := sampler.LogLikelihood(ctx, p, posterior, sampler.PredictiveConfig{})
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range scores.Names() {
		score, _ := scores.Var(name)
		fmt.Printf("%s: %.2f\n", name, score.Mean())
	}
	// Output:
	// y[0]: -1.92
	// y[1]: -1.86
	// y[2]: -2.26
}

// Draws that were saved can be joined to a later run of the same model and data.
func ExampleMerge() {
	run := func(seed uint64) *sampler.Draws {
		draws, err := sampler.NUTS(context.Background(), counts(), sampler.NUTSConfig{Samples: 500, Chains: 2, Seed: seed})
		if err != nil {
			log.Fatal(err)
		}
		return draws
	}
	var file bytes.Buffer
	if err := run(1).WriteCSV(&file); err != nil {
		log.Fatal(err)
	}
	saved, err := sampler.ReadCSV(&file, sampler.ReadOptions{})
	if err != nil {
		log.Fatal(err)
	}
	merged, err := sampler.Merge(saved, run(2))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(merged.Len(), "draws in", merged.Chains(), "chains")
	// Output: 2000 draws in 4 chains
}
