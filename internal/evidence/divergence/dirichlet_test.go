package divergence

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/distuv"
)

// evidenceOfThree sums over the five partitions, with the probabilities that the Chinese
// restaurant process gives them, and integrates over the variances above 1. Small
// ones would give the weights heavy tails.
func evidenceOfThree(x mixture) (evidence float64) {
	const step = 0.05
	partitions := map[[3]int]float64{{}: 2. / 6, {0, 0, 1}: 1. / 6, {0, 1, 0}: 1. / 6, {0, 1, 1}: 1. / 6, {0, 1, 2}: 1. / 6}
	for labels, p := range partitions {
		for u := step / 2; u < 7; u += step {
			covariance := mat.NewSymDense(3, nil)
			for i := range 3 {
				for j := range i {
					if labels[i] == labels[j] {
						covariance.SetSym(i, j, meanSD*meanSD)
					}
				}
				covariance.SetSym(i, i, meanSD*meanSD+math.Exp(logVarianceSD*u))
			}
			normal, _ := distmv.NewNormal(make([]float64, 3), covariance, nil)
			evidence += p * step * distuv.UnitNormal.Prob(u) * normal.Prob(x)
		}
	}
	return evidence
}

func TestMixtureWeightsAverageToTheEvidence(t *testing.T) {
	m, r := mixture{-1, 2.5, 0}, rand.New(rand.NewPCG(1, 1))
	want := evidenceOfThree(m)
	for _, f := range m.families() {
		program, weights := f.inference(2), make([]float64, 5000)
		for i := range weights {
			if output, logWeight, _ := program.Infer(t.Context(), r); output["variance"] > 1 {
				weights[i] = math.Exp(logWeight) / want
			}
		}
		mean, sd := stat.MeanStdDev(weights, nil)
		if noise := sd / math.Sqrt(float64(len(weights))); !(math.Abs(mean-1) < 5*noise && noise < 0.04) {
			t.Errorf("%s: the mean weight is %v ± %v of the evidence", f.name, mean, noise)
		}
	}
}

// With a huge variance the posterior is the prior, in which the first point is in
// cluster k with the probability 2^-(k+1), however large k is.
func TestMixtureKernelsKeepTheEndlessPrior(t *testing.T) {
	for name, kernel := range map[string]dirichletKernel{"Gibbs": (*dirichletState).gibbs, "MH": (*dirichletState).resimulate} {
		r, clusters := rand.New(rand.NewPCG(2, 2)), make([]float64, 4000)
		beyondEight := 0
		for i := range clusters {
			s := newDirichletState(mixture{0}, r)
			s.variance = 1e9
			s.extend()
			for range 8 {
				s.variance = 1e9
				kernel(s)
			}
			clusters[i] = float64(s.assignments[0])
			beyondEight += min(s.assignments[0]/8, 1)
		}
		if mean := stat.Mean(clusters, nil); math.Abs(mean-1) > 0.11 || beyondEight == 0 {
			t.Errorf("%s: the mean cluster is %v, not 1, and %d runs pass the eighth", name, mean, beyondEight)
		}
	}
}

func TestMixtureMetaInferenceUndoesInference(t *testing.T) {
	// Without moves, the clusters that the output lacks weigh next to nothing here.
	m, r := mixture{0, 0.1}, rand.New(rand.NewPCG(3, 3))
	output := map[string]float64{"variance": 1, "stick[0]": 1 - 1e-12, "mean[0]": 1, "cluster[0]": 0, "cluster[1]": 0}
	got, _ := m.families()[0].inference(0).MetaInfer(t.Context(), r, output)
	if want := distuv.UnitNormal.LogProb(1) + distuv.UnitNormal.LogProb(0.9); math.Abs(got-want) > 1e-9 {
		t.Errorf("the log weight is %v, want %v", got, want)
	}
}
