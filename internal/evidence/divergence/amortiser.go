package divergence

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// doseResponse is a sigmoid curve with four latents, seen at eight doses.
const doseResponse = `data y
	e0 ~ normal(0, 1); emax ~ normal(2, 1); c ~ normal(0, 1); h ~ normal(0, 0.5)
	for i in range(8) { obs(normal(e0 + emax * sigmoid(exp(h) * (6 * i / 7 - 3 - c)), 0.3), y[i]) }`

// proposer makes the proposal for a row of the table.
type proposer struct {
	name    string
	propose func(*ppl.Program) (sampler.Proposal, error)
}

// amortiserStudy follows one training run, on data sets that it never sees. Each
// proposal serves SIR with a few particles. With one, the share that a proposal leaves to
// the prior would decide the divergence.
func amortiserStudy(s *study) error {
	stops, sets, runs, referenceSize := []int{10, 40, 160, 640, 2000}, 4, 2000, 20_000.0
	if s.Quick {
		stops, sets, runs, referenceSize = []int{1, 2, 3}, 1, 4, 100
	}
	class, err := gen.Template(doseResponse, nil)
	if err != nil {
		return err
	}
	blank, err1 := s.untrainedAmortiser(class)
	trained, err2 := s.snapshots(class, stops)
	if err := cmp.Or(err1, err2); err != nil {
		return err
	}
	rows := append([]proposer{{"Untrained", blank.Propose}}, trained...)
	rows = append(rows, proposer{"The prior", func(*ppl.Program) (sampler.Proposal, error) { return nil, nil }},
		proposer{"`sampler.Fit`", func(p *ppl.Program) (sampler.Proposal, error) {
			return sampler.Fit(s.ctx, p, sampler.FitConfig{Workers: 1})
		}})
	table := experiment.Table{
		Title: "An amortiser as training goes on: divergence [90% interval]", Columns: []string{"Proposal"},
	}
	seconds, r := make([]float64, len(rows)), dataRand()
	for _, row := range rows {
		table.Add(experiment.Text(row.name))
	}
	for set := range sets {
		p, err := class.Sample(r)
		if err != nil {
			return err
		}
		reference, err := infer.Posterior(s.ctx, p, infer.Config{MinESS: referenceSize, Workers: s.Workers})
		if err != nil {
			return err
		}
		table.Columns = append(table.Columns, fmt.Sprint("Data set ", set+1))
		for k, row := range rows {
			const calls, particles = 10, 8
			var proposal sampler.Proposal
			start := experiment.CPUTime()
			for range calls {
				if proposal, err = row.propose(p); err != nil {
					return err
				}
			}
			seconds[k] += (experiment.CPUTime() - start).Seconds() / float64(calls*sets)
			cfg := diag.SubjectiveConfig{Runs: runs, Workers: s.Workers}
			d, err := diag.Subjective(s.ctx, diag.SIR(p, proposal, particles), diag.FromDraws(reference.Draws), cfg)
			if err != nil {
				return err
			}
			table.Rows[k] = append(table.Rows[k], withInterval(d))
		}
	}
	table.Columns = append(table.Columns, "µs to propose")
	for k := range rows {
		table.Rows[k] = append(table.Rows[k], experiment.Number(1e6*seconds[k]))
	}
	s.tables = append(s.tables, table)
	return nil
}

// untrainedAmortiser returns the network with which snapshots begins.
func (s *study) untrainedAmortiser(class gen.Class) (*infer.Amortiser, error) {
	course, err := amortise.NewCourse(s.ctx, func(r *rand.Rand) (*program.Program, error) {
		p, err := class.Sample(r)
		return (*program.Program)(p), err
	}, 1, s.Workers, nil)
	if err != nil {
		return nil, err
	}
	network, err := amortise.New(course.Architecture, 1)
	return (*infer.Amortiser)(network), err
}

// snapshots stops a run at each of the steps, the last of which ends it, and resumes it
// from its checkpoint.
func (s *study) snapshots(class gen.Class, stops []int) (rows []proposer, _ error) {
	folder, err := os.MkdirTemp("", "amortiser")
	if err != nil {
		return nil, errors.WithStack(err)
	}
	defer os.RemoveAll(folder)
	steps := stops[len(stops)-1]
	cfg := meta.Config{
		Steps: steps, Patience: steps, HeldOut: 1, Checkpoint: filepath.Join(folder, "run"), Seed: 1, Workers: s.Workers,
	}
	for _, stop := range stops {
		ctx, cancel := context.WithCancel(s.ctx)
		cfg.Progress = func(p meta.Progress) {
			if p.Stage == "training" && p.Step >= stop {
				cancel()
			}
		}
		network, err := meta.Train(ctx, class, cfg)
		cancel()
		if network == nil || s.ctx.Err() != nil {
			return nil, err
		}
		rows = append(rows, proposer{fmt.Sprintf("After %d steps", stop), network.Propose})
	}
	return rows, nil
}
