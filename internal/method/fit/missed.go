package fit

import (
	"context"
	"math"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Missed compares a sample from a proposal with a small one from the modes. A point that would have
// had twice the sample's greatest weight lies where the sample says nothing. Missed returns the
// share of the posterior's mass that is at such points, and the greatest share of a coordinate's
// variance: a far mode of little mass can hold most of that.
func (s *Survey) Missed(ctx context.Context, proposal *adapt.Mixture, sample *adapt.Sample, seed uint64) (mass, variance float64, err error) {
	const perMode, mostDraws = 96, 1024
	near, err := s.Mixture().Evened().Run(ctx, engine.Job{Runs: min(perMode*s.Modes(math.Exp(negligible)), mostDraws), Seed: seed, Workers: 1})
	if err != nil {
		return 0, 0, err
	}
	unseen, logTotal := vec.MaxOf(sample.LogWeights)+math.Ln2, sample.LogTotal()
	logShare := math.Log(float64(sample.Len())/float64(near.Len())) - logTotal
	masses := proposal.Weigh(&near.Points)
	for i, logWeight := range masses {
		masses[i] = 0
		if !(logWeight <= unseen) {
			masses[i] = math.Exp(min(near.LogWeights[i]+logShare, 50))
		}
	}
	if mass = vec.Sum(masses); mass == 0 {
		return 0, 0, nil
	}
	weights, work := make([]float64, sample.Len()), make([]float64, max(sample.Len(), near.Len()))
	vec.ExpShift(weights, sample.LogWeights, logTotal)
	squares := func(weights, x []float64, mean float64) float64 {
		offsets := work[:len(x)]
		vec.Sub(offsets, x, []float64{mean})
		vec.Mul(offsets, offsets, offsets)
		return vec.SumProduct(len(x), weights, offsets)
	}
	for k, column := range sample.Coordinates {
		mean := vec.SumProduct(len(column), weights, column)
		far := squares(masses, near.Coordinates[k], mean)
		variance = max(variance, far/(far+squares(weights, column, mean)))
	}
	return mass / (1 + mass), variance, nil
}
