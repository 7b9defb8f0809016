package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/running/vec"
)

func init() {
	register("masked", "the transformer's matrix products against OpenBLAS", func(b *bench) ([]experiment.Table, error) {
		t := newVersus("Matrix products at the transformer's shapes")
		err := b.raceProducts(&t, (*masked.Network)(infer.Foundation()).Shape())
		return []experiment.Table{t}, err
	})
}

// product is an m×k matrix times a k×n one. Its form says which is stored transposed.
type product struct {
	use, form string
	m, k, n   int
}

func (b *bench) raceProducts(t *experiment.Table, s masked.Shape) error {
	const tokens, length = 512, 64 // in a shard of a batch, and in one program
	for _, p := range []product{
		{"queries, keys and values", "NN", tokens, s.Width, 3 * s.Width}, {"widening", "NN", tokens, s.Width, s.Hidden},
		{"narrowing", "NN", tokens, s.Hidden, s.Width}, {"input gradient", "NT", tokens, 3 * s.Width, s.Width},
		{"weight gradient", "TN", s.Width, tokens, 3 * s.Width}, {"one program", "NN", length, s.Width, 3 * s.Width},
		{"one head's scores", "NT", length, s.Width / s.Heads, length},
	} {
		ours := library(func(uint64) (figures, error) { return b.multiply(p) })
		peer := b.script(numPy, "matmul.py", p.form, strconv.Itoa(p.m), strconv.Itoa(p.k), strconv.Itoa(p.n))
		work := fmt.Sprintf("%s, %d×%d×%d", p.use, p.m, p.k, p.n)
		records, err := b.race(t, work, measure{key: "gflops", unit: "GFLOP/s", rate: true}, 0.7, 3, ours, peer)
		if err == nil {
			err = agree("squares", records[0].median("squares"), 0, records...)
		}
		if err != nil {
			return errors.WithMessage(err, work)
		}
	}
	return nil
}

// patterned returns a matrix of small whole numbers, whose products are exact.
func patterned(rows, cols, period int, transposed bool) vec.Matrix32 {
	if transposed {
		rows, cols = cols, rows
	}
	m := vec.Matrix32{Data: make([]float32, rows*cols), Rows: rows, Cols: cols, Stride: cols}
	for i := range m.Data {
		m.Data[i] = float32(i%period - period/2)
	}
	return m
}

func (b *bench) multiply(p product) (figures, error) {
	x, y, z := patterned(p.m, p.k, 7, p.form == "TN"), patterned(p.k, p.n, 5, p.form == "NT"), patterned(p.m, p.n, 1, false)
	scratch := make([]float32, len(y.Data))
	multiply := func() error {
		switch p.form {
		case "NN":
			vec.MatMul32(z, x, y, nil)
		case "NT":
			vec.MatMul32(z, x, vec.Transpose32(scratch, y), nil)
		default:
			clear(z.Data)
			vec.AddMatMulTN32(z, x, y)
		}
		return nil
	}
	seconds, err := b.cpuSeconds(200*time.Millisecond, multiply)
	squares := 0.0
	for _, v := range z.Data {
		squares += float64(v) * float64(v)
	}
	return figures{"gflops": 2e-9 * float64(p.m*p.k*p.n) / seconds, "squares": squares}, err
}
