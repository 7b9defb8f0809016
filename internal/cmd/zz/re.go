package main

import (
	"context"
	"fmt"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"math/rand/v2"
	"os"
)

func remeasure(c repeated.Class, path string, held int) {
	n := must(amortise.Load(must(os.Open(path))))
	cl := must(c.Like(1))
	pr := amortise.Class(func(r *rand.Rand) (*program.Program, error) {
		p, err := cl.Sample(r)
		return (*program.Program)(p), err
	})
	co := must(amortise.NewCourse(context.Background(), pr, 0, 1, nil))
	fmt.Println(co.Measure(context.Background(), n, pr, held, 0, 1, nil), n.Record)
	f := must(os.Create(path))
	n.Write(f)
	f.Close()
}
