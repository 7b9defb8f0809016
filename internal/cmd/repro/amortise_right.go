package main

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const (
	referenceESS = 20_000
	// The numbers of data sets that are compared with a reference, and that calibration is tested on.
	comparedSets, calibratedSets = 200, 1000
	// The first few references are themselves compared with a run of another method.
	crossChecked = 2
)

// verdicts counts answers against their references.
type verdicts struct {
	sync.Mutex
	compared, byNetwork, flagged, wrong, worst float64
}

// judge answers a program with a network, and counts the outcome.
func (v *verdicts) judge(ctx context.Context, p *ppl.Program, network infer.Network, reference repeated.Moments, seed int) (off float64, err error) {
	result, flagged := infer.Posterior(ctx, p, infer.Config{Network: network, Seed: uint64(seed), Workers: 1})
	if flagged == nil {
		moments, err := repeated.MomentsOf(result.Draws, slices.Collect(maps.Keys(reference)))
		if err != nil {
			return 0, err
		}
		off = moments.Error(reference)
	}
	v.Lock()
	defer v.Unlock()
	v.compared, v.worst = v.compared+1, max(v.worst, off)
	switch {
	case flagged != nil:
		v.flagged++
	case off > repeated.WrongFrom:
		v.wrong++
	}
	if flagged == nil && result.Method == infer.ByNetwork {
		v.byNetwork++
	}
	return off, ctx.Err()
}

// reference returns a bound program and a long run on it that has no network, or nil draws if that fails.
func (s *study) reference(ctx context.Context, c repeated.Case, i int) (*ppl.Program, *sampler.Draws, repeated.Moments, error) {
	p, err := s.model.Bind(c.Data)
	if err != nil {
		return nil, nil, nil, err
	}
	result, err := infer.Posterior(ctx, p, infer.Config{MinESS: referenceESS, Seed: par.Split(testSeed, i), Workers: 1})
	if err != nil {
		fmt.Fprintf(s.options.Log, "data set %d has no reference: %.200v\n", i, err)
		return p, nil, nil, ctx.Err()
	}
	moments, err := repeated.MomentsOf(result.Draws, slices.Collect(maps.Keys(c.Truth)))
	return p, result.Draws, moments, err
}

// otherMethod returns the error of a reference against tempered SMC, or NUTS where the rows are too many for that.
func (s *study) otherMethod(ctx context.Context, c repeated.Case, reference repeated.Moments) (float64, error) {
	p, err := s.model.Bind(c.Data)
	if err != nil {
		return 0, err
	}
	var draws *sampler.Draws
	if s.Name == repeated.Turbine.Name {
		draws, err = sampler.NUTS(ctx, p, sampler.NUTSConfig{Samples: 1000, Workers: 1})
	} else {
		draws, err = sampler.Tempered(ctx, p, sampler.TemperedConfig{Particles: s.sets(referenceESS), Workers: 1})
	}
	if err != nil {
		return 0, err
	}
	moments, err := repeated.MomentsOf(draws, slices.Collect(maps.Keys(reference)))
	return reference.Error(moments), err
}

func (s *study) checkAnswers(ctx context.Context, t *experiment.Table) error {
	for _, misspecified := range []bool{false, true} {
		var v verdicts
		own := make([]float64, crossChecked)
		if _, err := par.Do(ctx, s.options.Workers, s.sets(comparedSets), func(_, i int) error {
			c := s.Case(testSeed, i, misspecified)
			p, draws, reference, err := s.reference(ctx, c, i)
			if draws == nil || err != nil {
				return err
			}
			off, err := v.judge(ctx, p, s.network, reference, i)
			if off > repeated.WrongFrom {
				fmt.Fprintf(s.options.Log, "data set %d is %.2f off\n", i, off)
			}
			if err == nil && i < crossChecked && !misspecified {
				own[i], err = s.otherMethod(ctx, c, reference)
			}
			return err
		}); err != nil {
			return err
		}
		row := []experiment.Cell{experiment.Text(s.Name), experiment.Text("misspecified")}
		for _, x := range []float64{v.compared, v.flagged, v.wrong, v.worst} {
			row = append(row, experiment.Number(x))
		}
		last := []experiment.Cell{experiment.Text(""), experiment.Text("")}
		if !misspecified {
			p, err := s.calibration(ctx)
			if err != nil {
				return err
			}
			row[1], last = experiment.Text("from the model"), []experiment.Cell{experiment.Number(p), experiment.Number(slices.Max(own))}
		}
		t.Add(append(row, last...)...)
	}
	return nil
}

// calibration returns the least, over the latents, of the p-value of a Kolmogorov-Smirnov test that the
// posterior probability below the true value is uniform. A flagged answer counts like any other.
func (s *study) calibration(ctx context.Context) (least float64, err error) {
	count, ranks := s.sets(calibratedSets), map[string][]float64{}
	for name := range s.Case(testSeed, 0, false).Truth {
		ranks[name] = make([]float64, count)
	}
	if _, err := par.Do(ctx, s.options.Workers, count, func(_, i int) error {
		c := s.Case(testSeed, i, false)
		p, err := s.model.Bind(c.Data)
		if err != nil {
			return err
		}
		result, err := infer.Posterior(ctx, p, infer.Config{Network: s.network, Seed: uint64(i), Workers: 1})
		if result == nil {
			return err
		}
		for name, truth := range c.Truth {
			if ranks[name][i], err = repeated.Share(result.Draws, func(x ...float64) bool { return x[0] < truth }, name); err != nil {
				return err
			}
		}
		return nil
	}); err != nil {
		return 0, err
	}
	least = 1
	for _, rank := range ranks {
		slices.Sort(rank)
		distance, p := 0.0, 0.0
		for i, x := range rank {
			distance = max(distance, x-float64(i)/float64(count), float64(i+1)/float64(count)-x)
		}
		for k := 1.0; k < 100; k++ {
			p += 2 * math.Cos((k-1)*math.Pi) * math.Exp(-2*k*k*float64(count)*distance*distance)
		}
		least = min(least, p)
	}
	return least, nil
}

// checkGuard gives the drug model faulty networks, on data sets where absorption may be the faster rate or the slower.
func (s *study) checkGuard(ctx context.Context, t *experiment.Table) error {
	if s.Name != repeated.Drug.Name {
		return nil
	}
	var programs []*ppl.Program
	var references []repeated.Moments
	for i := 0; len(programs) < s.sets(comparedSets); i++ {
		c := s.Case(testSeed, i, false)
		p, err := s.model.Bind(c.Data)
		if err != nil {
			return err
		}
		if result, err := infer.Posterior(ctx, p, infer.Config{Workers: 1}); ctx.Err() == nil && (err != nil || !hasTwoModes(result.Draws)) {
			continue
		}
		_, draws, reference, err := s.reference(ctx, c, i)
		if err != nil {
			return err
		} else if draws != nil {
			programs, references = append(programs, p), append(references, reference)
		}
	}
	names, networks, err := s.faultyNetworks(ctx, programs)
	if err != nil {
		return err
	}
	for k, network := range networks {
		var v verdicts
		if _, err := par.Do(ctx, s.options.Workers, len(programs), func(_, i int) error {
			_, err := v.judge(ctx, programs[i], network, references[i], i)
			return err
		}); err != nil {
			return err
		}
		t.AddNumbers(names[k], v.compared, v.byNetwork, v.flagged, v.wrong, v.worst)
	}
	return nil
}

// hasTwoModes reports whether either rate may be the faster, with next to no mass where they are equal.
func hasTwoModes(d *sampler.Draws) bool {
	const leastMode, mostBetween = 0.05, 0.005
	slower, _ := repeated.Share(d, func(x ...float64) bool { return x[0] < x[1] }, "ka", "ke")
	between, _ := repeated.Share(d, func(x ...float64) bool { return math.Abs(math.Log(x[0]/x[1])) < 0.1 }, "ka", "ke")
	return min(slower, 1-slower) > leastMode && between < mostBetween
}

func (s *study) faultyNetworks(ctx context.Context, programs []*ppl.Program) (names []string, networks []infer.Network, err error) {
	untrained, err := repeated.Untrained(s.network)
	if err != nil {
		return nil, nil, err
	}
	oneMode, err := repeated.WithoutMode(ctx, s.network, programs, func(u []float64) bool { return u[0] < u[1] })
	if err != nil {
		return nil, nil, err
	}
	// Under this prior absorption is always the faster rate.
	other := s.Class
	other.Text = strings.Replace(other.Text, "ka ~ lognormal(0, 1); ke ~ lognormal(-1, 1)", "ka ~ lognormal(1, 0.4); ke ~ lognormal(-2, 0.4)", 1)
	class, err := other.Like(pastSeed)
	if err != nil {
		return nil, nil, err
	}
	cfg := s.config()
	cfg.Steps = 1000
	misled, err := meta.Train(ctx, class, cfg)
	return []string{"trained", "untrained", "trained on another prior", "without one mode's components"},
		[]infer.Network{s.network, untrained, misled, oneMode}, err
}
