package diag_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// wantUnbiased checks what makes a pair of programs valid: the mean weight of
// inference is the evidence, and the mean reciprocal of meta-inference's is the
// reciprocal of the evidence.
func wantUnbiased(t *testing.T, name string, inference diag.Inference, exact diag.Reference, logEvidence float64) {
	t.Helper()
	d := divergenceOf(t, inference, exact, 2500)
	for sign, logWeights := range map[float64][]float64{1: d.InferenceLogWeights, -1: d.ReferenceLogWeights} {
		ratios := make([]float64, len(logWeights))
		for i, w := range logWeights {
			ratios[i] = math.Exp(sign * (w - logEvidence))
		}
		mean, sd := stat.MeanStdDev(ratios, nil)
		if margin := 5 * stat.StdErr(sd, float64(len(ratios))); !(math.Abs(mean-1) <= margin) || margin > 0.25 {
			t.Errorf("%s: the weights to the power %v have the mean %.3f ± %.3f of the evidence's", name, sign, mean, margin)
		}
	}
}

const threeStepText = `
	a ~ bernoulli(0.3); obs(bernoulli(0.2 + 0.6 * a), 1)
	b ~ bernoulli(0.2 + 0.5 * a); obs(bernoulli(0.2 + 0.6 * b), 0); obs(bernoulli(0.4 + 0.2 * b), 0)
	c ~ bernoulli(0.2 + 0.5 * b); obs(bernoulli(0.2 + 0.6 * c), 1)`

// threeStepJoint returns the joint density of each of the eight states.
func threeStepJoint(p *ppl.Program) (joint [8]float64, evidence float64) {
	for i := range joint {
		logDensity, _ := p.LogDensity(map[string]float64{"a": float64(i & 1), "b": float64(i >> 1 & 1), "c": float64(i >> 2)})
		joint[i] = math.Exp(logDensity)
		evidence += joint[i]
	}
	return joint, evidence
}

// wrappedKernel hides the type of one of the package's kernels.
type wrappedKernel struct{ diag.Kernel }

func TestInferenceIsUnbiased(t *testing.T) {
	p, exact := solved(t, threeStepText)
	_, evidence := threeStepJoint(p)
	coin := proposing(ppl.Bernoulli(0.6))
	tempered, incremental := diag.Tempered(p, 0, 0.4), diag.Incremental(p, 4)
	for name, inference := range map[string]diag.Inference{
		"SIR":                  diag.SIR(p, nil, 3),
		"SIR with a proposal":  diag.SIR(p, coin, 3),
		"column filter":        diag.ParticleFilter(p, nil, 3),
		"filter with proposal": diag.ParticleFilter(p, coin, 3),
		"resimulation":         diag.Annealed(tempered, nil, 2, diag.Resimulation()),
		"block resimulation":   diag.Annealed(tempered, coin, 1, diag.BlockResimulation("a", "c")),
		"Gibbs sweep":          diag.Annealed(tempered, nil, 1, diag.Gibbs("a"), diag.Gibbs("b"), diag.Gibbs("c")),
		"block Gibbs":          diag.Annealed(incremental, nil, 1, diag.BlockGibbs("b", "c")),
		"extension":            diag.Annealed(incremental, coin, 1, diag.Gibbs()),
		"shrinking targets":    diag.Annealed([]ppl.Model{p, incremental[0], p}, coin, 1, diag.Gibbs()),
		"own kernels":          diag.Annealed(incremental, nil, 1, uniformJump{}, wrappedKernel{diag.Gibbs()}),
	} {
		wantUnbiased(t, name, inference, exact, math.Log(evidence))
	}
}

// The number of choices and observations varies between runs of these models.
func TestInferenceIsUnbiasedAsRunsVary(t *testing.T) {
	function := ppl.Func(func(r *ppl.Run) {
		for n := 0; n < 3 && r.Sample("more", ppl.Bernoulli(0.6)) == 1; n++ {
			r.Observe("y", ppl.Bernoulli(0.7), 1)
		}
	})
	expression, err := ppl.ParseExpr(`
		(defn again [n] (if (< n 3) (if (sample (flip 0.6)) (do (observe (bernoulli 0.7) 1) (again (+ n 1))) n) n))
		(again 0)`)
	if err != nil {
		t.Fatal(err)
	}
	const step = 0.6 * 0.7
	logEvidence := math.Log(0.4*(1+step+step*step) + step*step*step)
	for _, model := range []ppl.Model{function, expression} {
		draws, err := sampler.Importance(t.Context(), model, sampler.ImportanceConfig{Samples: 50_000})
		if err != nil {
			t.Fatal(err)
		}
		for name, inference := range map[string]diag.Inference{
			"SIR":         diag.SIR(model, nil, 2),
			"filter":      diag.ParticleFilter(model, proposing(ppl.Bernoulli(0.75)), 2),
			"incremental": diag.Annealed(diag.Incremental(model, 3), nil, 2, diag.Resimulation()),
		} {
			wantUnbiased(t, fmt.Sprintf("%s on %T", name, model), inference, diag.FromDraws(draws), logEvidence)
		}
	}
}

// Inference draws these proposals by columns where it can, and meta-inference scores
// them a site at a time. The network also lets the filter look ahead.
func TestInferenceIsUnbiasedWithFittedProposals(t *testing.T) {
	p, err := ppl.Parse(`
		a ~ normal(0, 1); obs(normal(a, 1), 0.5)
		b ~ normal(tanh(2 * a), 0.7); obs(normal(b, 1), -0.5)
		c ~ normal(b, 1); obs(normal(abs(c), 1), 2)`)
	if err != nil {
		t.Fatal(err)
	}
	draws, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 200_000})
	if err != nil {
		t.Fatal(err)
	}
	logEvidence, _ := draws.LogEvidence()
	learned, err := infer.Pretrained().Propose(p)
	if err != nil {
		t.Fatal(err)
	}
	fitted, err := sampler.Fit(t.Context(), p, sampler.FitConfig{})
	if err != nil {
		t.Fatal(err)
	}
	for name, inference := range map[string]diag.Inference{
		"SIR with the network":    diag.SIR(p, learned, 4),
		"filter with the network": diag.ParticleFilter(p, learned, 4),
		"SIR with a fit":          diag.SIR(p, fitted, 4),
		"annealing from a fit":    diag.Annealed([]ppl.Model{p}, fitted, 1, diag.Resimulation()),
	} {
		wantUnbiased(t, name, inference, diag.FromDraws(draws), logEvidence)
	}
}

func TestEstimateBoundsEnumeratedKL(t *testing.T) {
	p, exact := solved(t, threeStepText)
	joint, evidence := threeStepJoint(p)
	// Each of the eight states is proposed with probability 1/8. SIR keeps one of
	// two, and independent Metropolis-Hastings makes one step from the first.
	var resampled, stepped [8]float64
	subjective := 0.0
	for i, own := range joint {
		for j, other := range joint {
			resampled[i] += 2 * own / (own + other) / 64
			subjective += (own/evidence/8 - 1.0/64) * math.Log(own+other)
			acceptance := min(1, other/own)
			stepped[j] += acceptance / 64
			stepped[i] += (1 - acceptance) / 64
		}
	}
	coin := proposing(ppl.Bernoulli(0.5))
	sir := divergenceOf(t, diag.SIR(p, coin, 2), exact, 10_000)
	wantDivergence(t, "SIR", sir, subjective)
	annealed := divergenceOf(t, diag.Annealed([]ppl.Model{p}, coin, 1, uniformJump{}), exact, 2000)
	for q, d := range map[[8]float64]diag.Divergence{resampled: sir, stepped: annealed} {
		kl := 0.0
		for i := range q {
			kl += (q[i] - joint[i]/evidence) * math.Log(q[i]*evidence/joint[i])
		}
		if !(kl > 0.05 && d.Lo > kl) {
			t.Errorf("got %v, and the symmetrised KL divergence is %v", d, kl)
		}
	}
}

// uniformJump is a user's own kernel: Metropolis-Hastings with a uniform proposal over three bits.
type uniformJump struct{}

func (uniformJump) Move(ctx context.Context, r *rand.Rand, target diag.Target, state map[string]float64) error {
	before, _ := target.LogDensity(ctx, state)
	next := map[string]float64{"a": float64(r.IntN(2)), "b": float64(r.IntN(2)), "c": float64(r.IntN(2))}
	after, err := target.LogDensity(ctx, next)
	if math.Log(r.Float64()) < after-before {
		maps.Copy(state, next)
	}
	return err
}

func TestConvergedKernelsReachEquation137(t *testing.T) {
	// With the power b, the posterior has the precision 1 + 4b and the mean 8b over that.
	p, exact := solved(t, "z ~ N(0, 1); obs(N(z, 1), [2, 2, 2, 2])")
	limit := 0.0
	for n := 0.0; n < 4; n++ {
		limit += symmetrisedKL(2*n/(1+n), 1/(1+n), 2*(n+1)/(2+n), 1/(2+n))
	}
	for name, inference := range map[string]diag.Inference{
		"tempered":    diag.Annealed(diag.Tempered(p, 0.25, 0.5, 0.75), nil, 40, diag.RandomWalk(1)),
		"incremental": diag.Annealed(diag.Incremental(p, 4), nil, 20, diag.Resimulation(), diag.RandomWalk(1)),
	} {
		wantDivergence(t, name, divergenceOf(t, inference, exact, 1500), limit)
	}
	if d := divergenceOf(t, diag.Annealed(diag.Incremental(p, 4), nil, 1, diag.Resimulation()), exact, 1500); d.Lo < 1.5*limit {
		t.Errorf("one step gives %v, near the limit %v", d, limit)
	}

	// Each target adds a latent, and so the divergence of its prior and posterior.
	p, exact = solved(t, "for i in range(3) { z[i] ~ N(0, 1); obs(N(z[i], 1), 1) }")
	extended := diag.Annealed(diag.Incremental(p, 3), nil, 10, diag.Resimulation("z"))
	wantDivergence(t, "extended", divergenceOf(t, extended, exact, 1500), 3*symmetrisedKL(0, 1, 0.5, 0.5))
}

// loggingKernel writes down each call, with the size of the state.
type loggingKernel struct {
	name string
	log  *strings.Builder
}

func (k loggingKernel) Move(_ context.Context, _ *rand.Rand, target diag.Target, state map[string]float64) error {
	fmt.Fprintf(k.log, "%s%d:%d ", k.name, target.Index, len(state))
	return nil
}

func TestMetaInferenceRunsBackwards(t *testing.T) {
	p, _ := solved(t, "for i in range(2) { z[i] ~ N(0, 1); obs(N(z[i], 1), 1) }")
	var log strings.Builder
	inference, r := diag.Annealed(diag.Incremental(p, 2), nil, 1, loggingKernel{"a", &log}, loggingKernel{"b", &log}), rand.New(rand.NewPCG(1, 1))
	output, forward, err := inference.Infer(t.Context(), r)
	if err != nil {
		t.Fatal(err)
	}
	backward, err := inference.MetaInfer(t.Context(), r, output)
	if want := "a0:1 b0:1 a1:2 b1:2 b1:2 a1:2 b0:1 a0:1 "; err != nil || log.String() != want || math.Abs(forward-backward) > 1e-12 {
		t.Errorf("got %q with weights %v and %v, %v; want %q", log.String(), forward, backward, err, want)
	}
}

func TestKernelsMoveOnlyTheirVariables(t *testing.T) {
	model := ppl.Func(func(r *ppl.Run) {
		for _, label := range []string{"z", "z", "z[1]", "zz"} {
			r.Sample(label, ppl.Normal(0, 1))
		}
	})
	for variable, want := range map[string]string{"z": "z z#1 z[1] ", "z#0": "z ", "z#1": "z#1 ", "z[1]": "z[1] ", "w": ""} {
		state, moved := map[string]float64{"z": 0, "z#1": 0, "z[1]": 0, "zz": 0}, ""
		err := diag.BlockResimulation(variable).Move(t.Context(), rand.New(rand.NewPCG(1, 1)), diag.Target{Model: model}, state)
		for _, name := range []string{"z", "z#1", "z[1]", "zz"} {
			if state[name] != 0 {
				moved += name + " "
			}
		}
		if err != nil || moved != want {
			t.Errorf("%s moved %q, %v; want %q", variable, moved, err, want)
		}
	}
}

// The retained particle has a block of its own, wherever the blocks end.
func TestConditionalFilterAtBlockEdges(t *testing.T) {
	p, exact := solved(t, threeStepText)
	_, evidence := threeStepJoint(p)
	for _, particles := range []int{1024, 1025, 1026} {
		d := divergenceOf(t, diag.ParticleFilter(p, nil, particles), exact, 20)
		if got := stat.Mean(d.ReferenceLogWeights, nil); math.Abs(got-math.Log(evidence)) > 0.05 {
			t.Errorf("%d particles: the log evidence is %v, want %v", particles, got, math.Log(evidence))
		}
	}
}
