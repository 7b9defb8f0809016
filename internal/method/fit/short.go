package fit

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
)

// A short search spends about shortWork vector elements on each of a climb's evaluations,
// over all its climbs, within these bounds on their number.
const (
	shortWork                         = 40_000
	leastShortClimbs, mostShortClimbs = 4, 16
	// It draws priorDrawsPerClimb for each, and starts half from the likeliest shortList of those. A minor mode
	// has few draws among them, so the other half start from the likeliest longList.
	priorDrawsPerClimb  = 16
	shortList, longList = 0.2, 0.9
)

// ShortSearch climbs from a few of the likeliest of a block of draws from the prior, which must
// be proper. The starts are spread out, since the very likeliest tend to lie on one hill. It then
// follows the ridges of the main mode, as Explore does.
func ShortSearch(ctx context.Context, g *ir.Graph, seed uint64) (*Survey, error) {
	s, err := newSearcher(ctx, g, seed)
	if err != nil {
		return nil, err
	}
	scorer, err := engine.ScorerOf(ctx, g)
	if err != nil {
		return nil, err
	}
	climbs := min(max(shortWork/scorer.Work(), leastShortClimbs), mostShortClimbs)
	if g.LogConcave() {
		climbs = 1
	}
	draws := engine.NewPoints(s.density.Dim(), min(climbs*priorDrawsPerClimb, engine.BlockRows))
	if err := scorer.Score(ctx, &draws, engine.Block{To: draws.Len(), Seed: par.Split(seed, 0)}); err != nil {
		return nil, err
	}
	scales := make([]float64, s.density.Dim())
	for k, column := range draws.Coordinates {
		sorted := slices.Sorted(slices.Values(column[:min(len(column), 32)]))
		scales[k] = stat.Quantile(0.84, stat.Empirical, sorted, nil)/2 - stat.Quantile(0.16, stat.Empirical, sorted, nil)/2
		if !(scales[k] > 0 && scales[k] < math.Inf(1)) {
			scales[k] = 1
		}
	}
	points := likeliest(&draws, int(longList*float64(draws.Len())))
	starts := spreadOut(points[:int(math.Ceil(shortList/longList*float64(len(points))))], scales, (climbs+1)/2)
	// A search that has seen only one mode goes on for as long again.
	for k, u := range withFurthest(starts, points, scales, 2*climbs) {
		if k >= climbs && (len(s.modes) > 1 || climbs == 1) {
			break
		}
		s.approachWithin(u, scales)
	}
	survey, err := s.finish()
	if err != nil || !survey.Smooth() {
		return survey, err
	}
	// A thin arm has no mode to climb to, and can hold half of a variance.
	s.form = formOf(g)
	s.followRidges(s.modes[0].Centre)
	return survey, ctx.Err()
}

// likeliest returns so many of the points that have any density, the highest first.
func likeliest(p *engine.Points, count int) (points [][]float64) {
	heights, rows := make([]float64, p.Len()), make([]int, 0, p.Len())
	vec.Add(heights, p.LogPrior, p.LogLikelihood)
	for i, height := range heights {
		if height-height == 0 {
			rows = append(rows, i)
		}
	}
	slices.SortFunc(rows, func(a, b int) int { return cmp.Compare(heights[b], heights[a]) })
	points = engine.Columns(min(count, len(rows)), len(p.Coordinates))
	for k, u := range points {
		engine.Row(u, p.Coordinates, rows[k])
	}
	return points
}

// spreadOut picks so many of some points, which are in descending order of height: those that
// are furthest from any higher one (Preuss, "Niching the CMA-ES via Nearest-Better Clustering").
func spreadOut(points [][]float64, scales []float64, count int) [][]float64 {
	gaps, order := make([]float64, len(points)), make([]int, len(points))
	for i, u := range points {
		gaps[i], order[i] = math.Inf(1), i
		for _, higher := range points[:i] {
			gaps[i] = min(gaps[i], separation(u, higher, scales))
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(gaps[b], gaps[a]) })
	picked := make([][]float64, min(count, len(points)))
	for k := range picked {
		picked[k] = points[order[k]]
	}
	return picked
}

// withFurthest adds points to those picked, up to count in all: each time the one furthest from them.
func withFurthest(picked, points [][]float64, scales []float64, count int) [][]float64 {
	gaps := slices.Repeat([]float64{math.Inf(1)}, len(points))
	for k := 0; k < len(picked) && len(picked) < min(count, len(points)); k++ {
		for i, u := range points {
			gaps[i] = min(gaps[i], separation(u, picked[k], scales))
		}
		if k == len(picked)-1 {
			picked = append(picked, points[floats.MaxIdx(gaps)])
		}
	}
	return picked
}

// separation is a squared distance in which one heavy-tailed coordinate cannot outweigh the rest.
func separation(u, v, scales []float64) (distance float64) {
	const mostSquare = 16
	for k, x := range u {
		z := (x - v[k]) / scales[k]
		distance += min(z*z, mostSquare)
	}
	return distance
}

// Climb returns the Laplace approximations at the modes above some points, which it
// overwrites, or nil if no climb ends at one. scales has the size of a long step in each coordinate.
func Climb(ctx context.Context, g *ir.Graph, starts [][]float64, scales []float64) *adapt.Mixture {
	s, err := newSearcher(ctx, g, 0)
	if err != nil {
		return nil
	}
	for _, u := range starts {
		s.approachWithin(u, scales)
	}
	survey, err := s.finish()
	if err != nil {
		return nil
	}
	return survey.Mixture()
}

// approachWithin is approach for a start that has no mode to go by, but the size of a long step in each coordinate.
func (s *searcher) approachWithin(u, scales []float64) {
	s.approach(u, &yardstick{centre: slices.Clone(u), sds: scales, height: s.objective.At(u)})
}

func newSearcher(ctx context.Context, g *ir.Graph, seed uint64) (*searcher, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	dim, objective := density.Dim(), &counted{density, math.MaxInt}
	return &searcher{
		Survey: &Survey{graph: g}, ctx: ctx, density: density, objective: objective, climber: newClimber(objective, dim),
		quasi: newQuasiNewton(objective, dim), rand: par.Rand(seed, -2), work: make([]float64, 2*dim),
	}, nil
}

// finish returns the survey, with its modes in order.
func (s *searcher) finish() (*Survey, error) {
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	if len(s.modes) == 0 {
		return nil, errors.WithStack(ErrNoMode)
	}
	s.sortModes()
	return s.Survey, nil
}

func (s *searcher) sortModes() {
	slices.SortStableFunc(s.modes, func(a, b mode) int { return cmp.Compare(b.logMass, a.logMass) })
}
