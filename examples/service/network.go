package main

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
)

// pastRequests show gen.Like the doses to expect. It simulates the effects.
var pastRequests = []ppl.Data{
	{"dose": []float64{0.1, 0.3, 1, 3}, "effect": []float64{3, 15, 24, 43}},
	{"dose": []float64{0.05, 0.1, 0.2, 0.4, 0.8, 1.6}, "effect": []float64{9, 8, 22, 27, 41, 47}},
	{"dose": []float64{0.3, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12}, "effect": []float64{5, 19, 21, 33, 30, 44, 51, 50, 62, 59}},
}

// loadOrTrain reads the network in a file. If there is no such file, it trains one and saves it there.
func loadOrTrain(ctx context.Context, path string, curve *ppl.Program, cfg meta.Config) (*infer.Amortiser, error) {
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		return infer.LoadAmortiser(file)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	examples := make([]*ppl.Program, len(pastRequests))
	for i, data := range pastRequests {
		examples[i], err = curve.Bind(data)
		if err != nil {
			return nil, err
		}
	}
	class, err := gen.Like(examples...)
	if err != nil {
		return nil, err
	}
	network, err := meta.Train(ctx, class, cfg)
	if err != nil {
		return nil, err
	}
	return network, network.Save(path)
}
