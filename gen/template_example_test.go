package gen_test

import (
	"fmt"
	"math/rand/v2"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/ppl"
)

func ExampleTemplate() {
	// Each program has its own noise, and a simulated reading.
	class, err := gen.Template("data noise; data reading; level ~ normal(0, 20); obs(normal(level, noise), reading)",
		func(r *rand.Rand) ppl.Data { return ppl.Data{"noise": 1 + r.Float64()} })
	if err != nil {
		panic(err)
	}
	r := rand.New(rand.NewPCG(1, 2))
	first, _ := class.Sample(r)
	second, _ := class.Sample(r)
	fmt.Println(first.Latents(), first.String() == second.String())
	// Output: [level] false
}
