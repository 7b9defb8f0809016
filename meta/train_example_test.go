package meta_test

import (
	"context"
	"fmt"
	"log"
	"slices"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func ExampleTrain() {
	model, err := ppl.Parse(`data hours, charge
		life ~ lognormal(2, 0.5)
		obs(normal(100 * exp(-hours / life), 2), charge)`)
	if err != nil {
		log.Fatal(err)
	}
	past, err := model.Bind(ppl.Data{"hours": []float64{0.5, 2, 6.5}, "charge": []float64{94, 77, 45}})
	if err != nil {
		log.Fatal(err)
	}
	class, err := gen.Like(past)
	if err != nil {
		log.Fatal(err)
	}
	// The zero Config trains for longer, and gives a better network.
	network, err := meta.Train(context.Background(), class, meta.Config{Steps: 40, Hidden: []int{32}, HeldOut: 8})
	if err != nil {
		log.Fatal(err)
	}
	batteries := []ppl.Data{
		{"hours": []float64{1, 3, 5, 6}, "charge": []float64{82, 55, 37, 30}},
		{"hours": []float64{2, 7}, "charge": []float64{82, 50}},
	}
	for result, err := range infer.Posteriors(context.Background(), model, slices.Values(batteries), infer.Config{Network: network}) {
		if err != nil {
			log.Fatal(err)
		}
		life, _ := result.Draws.Var("life")
		fmt.Printf("%.0f hours, by %s\n", life.Mean(), result.Method)
	}
	// Output:
	// 5 hours, by network
	// 10 hours, by network
}
