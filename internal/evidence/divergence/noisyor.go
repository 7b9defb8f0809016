package divergence

import (
	"context"
	"math"
	"math/bits"
	"math/rand/v2"
	"strconv"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
)

const (
	causes, findings = 25, 35
	blockSize        = 5
)

// noisyOrTargets returns the network of section 4.2, with every finding active, as
// the probability of spontaneous activation falls from 0.99 to 0.001 in ten steps.
func noisyOrTargets() (targets []ppl.Model) {
	var parents [findings]uint32
	r := dataRand()
	for i := range parents {
		for cause := range causes {
			if r.Float64() < 0.7 {
				parents[i] |= 1 << cause
			}
		}
	}
	for step := 1.0; step <= 10; step++ {
		targets = append(targets, noisyOr(parents, 0.99+(0.001-0.99)*step/10))
	}
	return targets
}

func noisyOr(parents [findings]uint32, spontaneous float64) ppl.Func {
	var given [causes + 1]ppl.Dist // by the number of active parents
	for n := range given {
		given[n] = ppl.Bernoulli(1 - (1-spontaneous)*math.Pow(1-0.9, float64(n)))
	}
	prior := ppl.Bernoulli(0.001)
	return func(r *ppl.Run) {
		var active uint32
		for cause := range causes {
			active |= uint32(r.Sample("cause", prior)) << cause
		}
		for _, set := range parents {
			r.Observe("finding", given[bits.OnesCount32(set&active)], 1)
		}
	}
}

// randomBlock applies a block kernel to causes that are picked afresh each time.
type randomBlock func(variables ...string) diag.Kernel

func (kernel randomBlock) Move(ctx context.Context, r *rand.Rand, target diag.Target, state map[string]float64) error {
	var block []string
	for _, cause := range r.Perm(causes)[:blockSize] {
		block = append(block, "cause#"+strconv.Itoa(cause))
	}
	return kernel(block...).Move(ctx, r, target, state)
}

func noisyOrStudy(s *study) error {
	targets := noisyOrTargets()
	annealing := func(name string, most int, kernel diag.Kernel) family {
		return family{name, powers(4, most), func(steps int) diag.Inference {
			return diag.Annealed(targets, nil, steps, kernel)
		}}
	}
	blockGibbs := annealing("block Gibbs", 16, randomBlock(diag.BlockGibbs))
	return s.measure("Noisy-or network, block Gibbs reference (Figure 4c)",
		diag.FromInference(blockGibbs.inference(32)), diag.SubjectiveConfig{Runs: 100},
		annealing("single-site resimulation MH", 256, diag.Resimulation()),
		annealing("block resimulation MH", 64, randomBlock(diag.BlockResimulation)),
		annealing("single-site Gibbs", 256, diag.Gibbs()),
		blockGibbs)
}
