package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("weighting", "likelihood weighting on pgm19 against C, NumPy, gonum and WebPPL", raceWeighting)
}

// pgm19 is the program of Figure 16 in Che and Yang, "Meta-Learning an Inference
// Algorithm for Probabilistic Programs". Its exact answers are by quadrature.
const (
	pgm19 = `a := 3.93; b := 348.16; c := 57.5; d := 14.04; e := 40.34
z1 ~ N(a, b); z2 ~ N(z1, c); z3 := mm(z1)
obs(N(z2, d), 53.97); obs(N(z3, e), 0.12)`
	pgm19Mean, pgm19SD = 45.619664, 7.651038 // of z1
	pgm19LogEvidence   = -9.748643
	pgm19Samples       = 100_000
)

var nsPerSample = measure{key: "ns_per_sample", unit: "ns/sample"}

func raceWeighting(b *bench) ([]experiment.Table, error) {
	t := newVersus("Likelihood weighting with 100,000 samples")
	const withinAFifth = 0.834 // the speed-up of 1.2 times the time, rounded up
	records, err := b.byTurns(5, library(b.weighPgm19),
		b.simdC(), b.script(numPy, "pgm19_numpy.py"), b.gonumLoop(), b.script(webPPL, "pgm19.wppl"))
	if err != nil {
		return nil, err
	}
	compare(&t, "pgm19", nsPerSample, records, withinAFifth, 0)
	return []experiment.Table{t}, agreeOnPgm19(records)
}

// simdC is the C program at each vector width that the compiler offers. The quickest of a round counts.
func (b *bench) simdC() entrant {
	var binaries []string
	return entrant{cCompiler.name, func(seed uint64) (best figures, err error) {
		if binaries == nil {
			binaries, err = b.compileWidths("pgm19_limit.c")
			if err != nil {
				return nil, err
			}
		}
		for _, binary := range binaries {
			f, err := b.figuresOf(seed, []string{binary})
			if err != nil {
				return nil, err
			}
			if best == nil || f[nsPerSample.key] < best[nsPerSample.key] {
				best = f
			}
		}
		return best, nil
	}}
}

func (b *bench) compileWidths(file string) (binaries []string, err error) {
	command, err := b.prepare(cCompiler, file)
	if err != nil {
		return nil, err
	}
	widths := []string{"-O3"} // only x86 has a choice
	if runtime.GOARCH == "amd64" {
		widths = []string{"-mprefer-vector-width=128", "-mprefer-vector-width=256"}
	}
	if slices.Contains(vec.Paths(), vec.AVX512) {
		widths = append(widths, "-mprefer-vector-width=512")
	}
	for k, width := range widths {
		binary := fmt.Sprint(command[len(command)-1], ".", k)
		_, err := b.output(0, command, "-O3", "-march=native", "-ffast-math", "-fopenmp-simd", width, "-o", binary, "-lmvec", "-lm")
		if err != nil {
			b.note("%s was skipped, as %s does not compile: it needs glibc's libmvec. To install it: %s.",
				cCompiler.name, file, cCompiler.install)
			return nil, errMissing
		}
		binaries = append(binaries, binary)
	}
	return binaries, nil
}

// agreeOnPgm19 allows five standard errors at 1,000 effective samples. The prior
// gives 1,359.
func agreeOnPgm19(records []record) error {
	tolerance := 5 / math.Sqrt(1000)
	if err := agree("mean_z1", pgm19Mean, tolerance*pgm19SD, records...); err != nil {
		return err
	}
	return agree("log_evidence", pgm19LogEvidence, tolerance, records...)
}

func (b *bench) weighPgm19(seed uint64) (figures, error) {
	p, err := ppl.Parse(pgm19)
	if err != nil {
		return nil, err
	}
	var draws *sampler.Draws
	seconds, err := b.cpuSeconds(300*time.Millisecond, func() (err error) {
		draws, err = sampler.Importance(b.ctx, p, sampler.ImportanceConfig{Samples: pgm19Samples, Seed: seed})
		return err
	})
	if err != nil {
		return nil, err
	}
	f, err := pgm19Answers(draws)
	f[nsPerSample.key] = 1e9 * seconds / pgm19Samples
	return f, err
}

// gonumLoop is pgm19 as a user of gonum would write it.
func (b *bench) gonumLoop() entrant {
	return entrant{"Go loop on gonum", func(seed uint64) (figures, error) {
		src := rand.NewPCG(seed, 0)
		z1, z2, weights := make([]float64, pgm19Samples), make([]float64, pgm19Samples), make([]float64, pgm19Samples)
		seconds, err := b.cpuSeconds(200*time.Millisecond, func() error {
			for i := range z1 {
				x := distuv.Normal{Mu: 3.93, Sigma: math.Sqrt(348.16), Src: src}.Rand()
				y := distuv.Normal{Mu: x, Sigma: math.Sqrt(57.5), Src: src}.Rand()
				z1[i], z2[i] = x, y
				weights[i] = distuv.Normal{Mu: y, Sigma: math.Sqrt(14.04)}.LogProb(53.97) +
					distuv.Normal{Mu: 100 * x * x * x / (10 + x*x*x*x), Sigma: math.Sqrt(40.34)}.LogProb(0.12)
			}
			return nil
		})
		for i, logWeight := range weights {
			weights[i] = math.Exp(logWeight)
		}
		total := floats.Sum(weights)
		return figures{
			nsPerSample.key: 1e9 * seconds / pgm19Samples, "mean_z1": floats.Dot(weights, z1) / total,
			"log_evidence": math.Log(total / pgm19Samples),
		}, err
	}}
}
