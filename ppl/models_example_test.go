package ppl_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleParse() {
	p, err := ppl.Parse(`data flips
		bias ~ beta(2, 2)
		for i in range(len(flips)) { obs(bernoulli(bias), flips[i]) }`)
	if err != nil {
		log.Fatal(err)
	}
	p, err = p.Bind(ppl.Data{"flips": []bool{true, true, false}})
	if err != nil {
		log.Fatal(err)
	}
	logDensity, err := p.LogDensity(map[string]float64{"bias": 0.5})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v %.4f\n", p.Latents(), math.Exp(logDensity))
	// Output: [bias] 0.1875
}

func ExampleProgram_Condition() {
	p, err := ppl.Parse("level ~ normal(0, 1); reading ~ normal(level, 1)")
	if err != nil {
		log.Fatal(err)
	}
	seen, err := p.Condition(map[string]float64{"reading": 2})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Latents(), seen.Latents())
	// Output: [level reading] [level]
}

func ExampleProgram_Simulate() {
	p, err := ppl.Parse("level ~ normal(10, 1); reading ~ normal(level, 0.01) -> 0")
	if err != nil {
		log.Fatal(err)
	}
	simulated, values, err := p.Simulate(rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(simulated.Latents(), math.Abs(values["reading"]-values["level"]) < 0.1)
	// Output: [level] true
}

func ExampleWithUnary() {
	cube := ppl.WithUnary("cube", func(x float64) float64 { return x * x * x }, func(x float64) float64 { return 3 * x * x })
	p, err := ppl.Parse("side ~ flat(); factor(-cube(side))", cube)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.LogDensity(map[string]float64{"side": 2}))
	// Output: -8 <nil>
}

func ExampleReadJSON() {
	data, err := ppl.ReadJSON(strings.NewReader(`{"y": [1.5, 2, 4]}`))
	if err != nil {
		log.Fatal(err)
	}
	p, err := ppl.Parse("data y; for i in range(len(y)) { truth[i] ~ normal(y[i], 1) }")
	if err != nil {
		log.Fatal(err)
	}
	p, err = p.Bind(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Latents())
	// Output: [truth[0] truth[1] truth[2]]
}

func ExampleParseExpr() {
	e, err := ppl.ParseExpr(`(defn failures [] (if (sample (flip 0.25)) 0 (inc (failures))))
		(failures)`)
	if err != nil {
		log.Fatal(err)
	}
	draws, err := sampler.Importance(context.Background(), e, sampler.ImportanceConfig{Samples: 10_000})
	if err != nil {
		log.Fatal(err)
	}
	result, err := draws.Var("result")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f failures on average\n", result.Mean())
	// Output: 3 failures on average
}

func ExampleFunc() {
	model := ppl.Func(func(r *ppl.Run) {
		rate := r.Sample("rate", ppl.Gamma(2, 1))
		r.Observe("count", ppl.Poisson(rate), 4)
	})
	draws, err := sampler.Importance(context.Background(), model, sampler.ImportanceConfig{Samples: 10_000})
	if err != nil {
		log.Fatal(err)
	}
	rate, err := draws.Var("rate")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", rate.Mean())
	// Output: 3.0
}

func ExampleDist() {
	d := ppl.Normal(0, 1)
	fmt.Printf("%.3f %.3f\n", d.Quantile(0.975), math.Exp(d.LogCDF(1)))
	// The probability beyond 100 is far too small for a float64, but its logarithm is not.
	fmt.Printf("%.3f\n", d.LogSurvival(100))
	// Output:
	// 1.960 0.841
	// -5005.524
}
