// Package divergence holds the four studies of Cusumano-Towner and Mansinghka,
// "Quantifying the probable approximation error of probabilistic inference
// programs". Like a user's code, it measures through package diag's exported names.
package divergence

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

// Run runs the studies that the options ask for.
func Run(ctx context.Context, o experiment.Options) (tables []experiment.Table, err error) {
	for _, part := range []struct {
		name string
		run  func(*study) error
	}{{"regression", regressionStudy}, {"noisyor", noisyOrStudy},
		{"hmm", hmmStudy}, {"mixture", mixtureStudy}, {"amortiser", amortiserStudy}} {
		if !o.Wants(part.name) {
			continue
		}
		s, start := &study{ctx: ctx, Options: o}, experiment.CPUTime()
		err := part.run(s)
		tables = append(tables, s.tables...)
		if err != nil {
			return tables, errors.WithMessage(err, part.name)
		}
		fmt.Fprintf(o.Log, "%s: %.1f CPU seconds\n", part.name, (experiment.CPUTime() - start).Seconds())
	}
	if tables == nil {
		return nil, errors.Errorf("no study is named %v", o.Only)
	}
	return tables, nil
}

// study gathers tables of profiles.
type study struct {
	experiment.Options
	ctx    context.Context
	tables []experiment.Table
}

// family is an inference program whose effort varies.
type family struct {
	name      string
	efforts   []int
	inference func(effort int) diag.Inference
}

// measure adds a table with the profile of each family.
func (s *study) measure(title string, reference diag.Reference, cfg diag.SubjectiveConfig, families ...family) error {
	table := experiment.Table{
		Title: title,
		Columns: []string{
			"program", "effort", "ms a run", "divergence", "90% from", "to", "inference log weight", "reference log weight",
		},
	}
	defer func() { s.tables = append(s.tables, table) }()
	reference, cfg.Workers = &remembered{Reference: reference}, s.Workers
	for _, f := range families {
		if s.Quick {
			f.efforts, cfg.Runs, cfg.ReferenceRuns = f.efforts[:2], 4, 2
		}
		profile, err := diag.SubjectiveProfile(s.ctx, f.efforts, f.inference, reference, cfg)
		for _, point := range profile {
			d := point.Divergence
			table.AddNumbers(f.name, float64(point.Effort), 1000*point.Time.Seconds(), d.Estimate, d.Lo, d.Hi,
				stat.Mean(d.InferenceLogWeights, nil), stat.Mean(d.ReferenceLogWeights, nil))
			if d.Explanation != "" {
				table.Notes = append(table.Notes, fmt.Sprintf("%s at %d: %s.", f.name, point.Effort, d.Explanation))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// remembered lets the profiles of one table share a costly reference's draws. They
// have one seed, so each run's stream starts with a number that identifies it.
type remembered struct {
	diag.Reference
	draws sync.Map
}

func (m *remembered) Draw(ctx context.Context, r *rand.Rand) (map[string]float64, error) {
	key := r.Uint64()
	if draw, ok := m.draws.Load(key); ok {
		return draw.(map[string]float64), nil
	}
	draw, err := m.Reference.Draw(ctx, r)
	if err == nil {
		m.draws.Store(key, draw)
	}
	return draw, err
}

func withInterval(d diag.Divergence) experiment.Cell {
	number := experiment.Number
	return experiment.Text(fmt.Sprintf("%v [%v, %v]", number(d.Estimate), number(d.Lo), number(d.Hi)))
}

// powers returns 1, base, base², and so on up to most.
func powers(base, most int) (efforts []int) {
	for effort := 1; effort <= most; effort *= base {
		efforts = append(efforts, effort)
	}
	return efforts
}

// dataRand is the source of every study's data.
func dataRand() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) }
