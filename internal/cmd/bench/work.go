package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// A workload prepares a job of some size, and returns the part to time.
type workload func(ctx context.Context, size int) (func() error, error)

func bound(source string, data ppl.Data) (*ppl.Program, error) {
	p, err := ppl.Parse(source)
	if err != nil {
		return nil, err
	}
	return p.Bind(data)
}

// gradientOf finds a point with a finite gradient, and returns its evaluation.
func gradientOf(p *ppl.Program) (func() error, error) {
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	u, gradient := make([]float64, density.Dim()), make([]float64, density.Dim())
	return func() error {
		density.Gradient(u, gradient)
		return nil
	}, density.Start(u, gradient, par.Rand(1, 0), func() error { return nil })
}

// logisticText is a regression that has no sufficient statistics, with an
// intercept for each of 50 groups.
const logisticText = `data x, w, group, y
b ~ normal(0, 2); c ~ normal(0, 2); tau ~ halfnormal(1)
for j in range(50) { z[j] ~ normal(0, 1); a[j] := tau * z[j] }
for i in range(len(y)) { obs(bernoulli_logit(a[group[i]] + b * x[i] + c * w[i]), y[i]) }`

func logisticData(rows int) ppl.Data {
	r, x, w, group, y := par.Rand(1, 0), make([]float64, rows), make([]float64, rows), make([]int, rows), make([]bool, rows)
	for i := range rows {
		x[i], w[i], group[i] = r.NormFloat64(), r.NormFloat64(), r.IntN(50)
		y[i] = r.Float64() < 1/(1+math.Exp(w[i]/2-x[i]-math.Sin(float64(group[i]))))
	}
	return ppl.Data{"x": x, "w": w, "group": group, "y": y}
}

// chainText returns a program of that many statements, and no loop.
func chainText(statements int) string {
	var text strings.Builder
	text.WriteString("m0 := 0\n")
	for k := range statements / 3 {
		fmt.Fprintf(&text, "z%d ~ N(m%[1]d, 1); m%d := tanh(z%[1]d); obs(N(m%[2]d, 100), 0.5)\n", k, k+1)
	}
	return text.String()
}

func importanceOn(ctx context.Context, source string, samples int) (func() error, error) {
	p, err := ppl.Parse(source)
	return func() error {
		_, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: samples})
		return err
	}, err
}

func weighSamples(ctx context.Context, samples int) (func() error, error) {
	return importanceOn(ctx, pgm19, samples)
}

func weighStatements(ctx context.Context, statements int) (func() error, error) {
	return importanceOn(ctx, chainText(statements), 1000)
}

func weighRows(ctx context.Context, rows int) (func() error, error) {
	p, err := bound(logisticText, logisticData(rows))
	return func() error {
		_, err := sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 20_000})
		return err
	}, err
}

func parseStatements(_ context.Context, statements int) (func() error, error) {
	source := chainText(statements)
	return func() error {
		_, err := ppl.Parse(source)
		return err
	}, nil
}

// bindRows goes from the text and data to the first gradient.
func bindRows(_ context.Context, rows int) (func() error, error) {
	data := logisticData(rows)
	return func() error {
		p, err := bound(logisticText, data)
		if err == nil {
			_, err = gradientOf(p)
		}
		return err
	}, nil
}

func differentiateRows(_ context.Context, rows int) (func() error, error) {
	p, err := bound(logisticText, logisticData(rows))
	if err != nil {
		return nil, err
	}
	return gradientOf(p)
}

func sampleRows(ctx context.Context, rows int) (func() error, error) {
	p, err := bound(logisticText, logisticData(rows))
	return func() error {
		_, err := sampler.NUTS(ctx, p, sampler.NUTSConfig{})
		return err
	}, err
}

func trainSweep(ctx context.Context, steps int) (func() error, error) {
	return func() error {
		_, err := meta.TrainSweep(ctx, gen.Structures(6), meta.SweepConfig{Steps: steps})
		return err
	}, nil
}

func trainMasked(ctx context.Context, steps int) (func() error, error) {
	return func() error {
		_, err := meta.TrainMasked(ctx, gen.Hierl(), meta.MaskedConfig{Steps: steps})
		return err
	}, nil
}

func filterParticles(ctx context.Context, particles int) (func() error, error) {
	p, _, err := volatilitySeries.simulate(20)
	return func() error {
		_, err := sampler.SMC(ctx, p, sampler.SMCConfig{Particles: particles})
		return err
	}, err
}
