package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/network/masked"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

func init() {
	register("masked", "the transformer against OpenBLAS and PyTorch; parts: kernel, training", func(b *bench) ([]experiment.Table, error) {
		tables := []experiment.Table{newVersus("Matrix products at the transformer's shapes"), newVersus("Training the masked network")}
		shape := (*masked.Network)(infer.Foundation()).Shape()
		if b.Wants("kernel") {
			if err := b.raceProducts(&tables[0], shape); err != nil {
				return tables, err
			}
		}
		if b.Wants("training") {
			return tables, b.raceMasked(&tables[1], shape)
		}
		return tables, nil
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

// raceMasked times all of TrainMasked, executing and tokenising included, against a
// script that is handed its tensors.
func (b *bench) raceMasked(t *experiment.Table, s masked.Shape) error {
	const batch, latents = 32, 1
	for _, tokens := range []int{12, 64} {
		// Each link of the chain is one token, and a program with one latent takes one pass.
		links := tokens - 2
		p, err := ppl.Parse("a ~ normal(0, 1); obs(normal(a" + strings.Repeat(" + a", links) + ", 10), 0)")
		if err != nil {
			return err
		}
		class := gen.ClassFunc(func(*rand.Rand) (*ppl.Program, error) { return p, nil })
		steps := b.size(3000, 200) / tokens
		err = b.raceTraining(t, training{
			work: fmt.Sprintf("%d layers of width %d, %d tokens", s.Layers, s.Width, tokens), target: 2,
			script: "masked.py", args: strings.Fields(fmt.Sprint(s.Layers, s.Width, s.Heads, batch, tokens, latents)),
			train: func(seed uint64) (examples, weights int, err error) {
				network, err := meta.TrainMasked(b.ctx, class, meta.MaskedConfig{
					Layers: s.Layers, Width: s.Width, Heads: s.Heads, Steps: steps, Batch: batch, Seed: seed, Workers: 1,
				})
				if err != nil {
					return 0, 0, err
				}
				return steps * batch, (*masked.Network)(network).Params().Count(), nil
			},
		})
		if err != nil {
			return err
		}
	}
	return nil
}
