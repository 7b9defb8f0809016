package fit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// Missed compares weighted draws with a reference: some points, each with the log weight that the draws' proposal would
// give it and the mass that it stands for, as a multiple of the evidence. It returns the rows that lie where the draws say
// nothing, with their share of the mass, and the share of a variance that lies where they say too little.
//
// spread may be nil. A point is unseen if it would have had twice the greatest weight met, and too seldom seen if one draw
// there would move a variance by a tenth.
func Missed(drawn []float64, spread *Spread, latents [][]float64, logWeights, masses []float64) (rows []int32, mass,
	variance float64) {
	const tenth = 0.1
	top := vec.MaxOf(drawn)
	sum, _ := vec.SumExp(drawn, top)
	influences := make([]float64, len(masses))
	if spread != nil && len(masses) > 0 {
		influences = spread.Influences(latents)
	}
	for i, logWeight := range logWeights {
		unseen := !(logWeight <= top+math.Ln2)
		if masses[i] > 0 && (unseen || influences[i] > 1/tenth && math.Exp(logWeight-top)/sum*influences[i] > tenth) {
			rows, variance = append(rows, int32(i)), variance+masses[i]*influences[i]
			if unseen {
				mass += masses[i]
			}
		}
	}
	return rows, mass / (1 + mass), variance / (1 + variance)
}

// Near returns a small sample from the modes and ridges, in which each has the same share.
func (s *Survey) Near(ctx context.Context, seed uint64) (*adapt.Sample, error) {
	const perPart, mostDraws = 96, 1024
	return s.Mixture().Evened().Run(ctx, engine.Job{Runs: min(perPart*len(s.parts()), mostDraws), Seed: seed, Workers: 1})
}

// Cover returns components for some values of the latents, which have a column per slot: those of the modes above a
// few of them, and one over them all, since they may lie on a plateau. It returns nil if it can make none.
func Cover(ctx context.Context, g *ir.Graph, latents [][]float64) *adapt.Mixture {
	const mostPoints, mostClimbs = 64, 4
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil
	}
	dim, x := len(latents), make([]float64, len(latents))
	var points, starts [][]float64
	for i := 0; i < len(latents[0]); i += 1 + len(latents[0])/mostPoints {
		u := make([]float64, dim)
		if density.Unconstrain(u, engine.Row(x, latents, i)) > math.Inf(-1) && vec.AllFinite(u) {
			points = append(points, u)
		}
	}
	for i := 0; i < len(points); i += 1 + len(points)/mostClimbs {
		starts = append(starts, slices.Clone(points[i]))
	}
	centre, precision, column := make([]float64, dim), make([]float64, dim*dim), make([]float64, len(points))
	scales := make([]float64, dim)
	for k := range centre {
		for i, u := range points {
			column[i] = u[k]
		}
		mean, variance := stat.MeanVariance(column, nil)
		centre[k], precision[k*dim+k], scales[k] = mean, 1/variance, 1
		if variance > 0 {
			scales[k] = math.Sqrt(variance)
		}
	}
	modes := Climb(ctx, g, starts, scales)
	cloud, ok := adapt.FromPrecision(centre, precision)
	if !ok {
		return modes
	}
	over := adapt.New(g, []adapt.Component{cloud}, []float64{1})
	if modes == nil {
		return over
	}
	return over.With(modes, 0.5)
}
