package gen_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/metappl/metappl/gen"
)

func ExampleStructures() {
	class, r := gen.Structures(3), rand.New(rand.NewPCG(1, 2))
	sizes := map[int]bool{}
	for range 100 {
		p, err := class.Sample(r)
		if err != nil {
			log.Fatal(err)
		}
		sizes[len(p.Latents())] = true
	}
	fmt.Println(sizes)
	// Output: map[1:true 2:true 3:true]
}
