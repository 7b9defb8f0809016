package divergence

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

// mixture is the data of the Dirichlet process mixture.
type mixture []float64

// simulateMixture draws so many points from the model, and tells their variance.
func simulateMixture(points int, seed uint64) (m mixture, variance float64) {
	s := newDirichletState(nil, rand.New(rand.NewPCG(seed, seed)))
	for range points {
		k := s.priorCluster()
		m = append(m, s.clusters[k].mean+math.Sqrt(s.variance)*s.rand.NormFloat64())
	}
	return m, s.variance
}

// sequential is the inference program of Appendix E.2.1. It adds one point at a time,
// and after each applies its kernels in order, sweeps times over.
type sequential struct {
	points  mixture
	sweeps  int
	kernels []dirichletKernel

	mu sync.Mutex
	// logLikelihoods has that of each output.
	logLikelihoods []float64
}

func (p *sequential) move(s *dirichletState, kernels []dirichletKernel) {
	for range p.sweeps {
		for _, kernel := range kernels {
			kernel(s)
		}
	}
}

func (p *sequential) Infer(ctx context.Context, r *rand.Rand) (_ map[string]float64, logWeight float64, _ error) {
	s := newDirichletState(p.points, r)
	for range p.points {
		logWeight += s.extend()
		p.move(s, p.kernels)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.logLikelihoods = append(p.logLikelihoods, s.logLikelihood(s.variance))
	return s.output(), logWeight, ctx.Err()
}

func (p *sequential) MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (logWeight float64, _ error) {
	s, reversed := dirichletStateAt(p.points, output, r), slices.Clone(p.kernels)
	slices.Reverse(reversed)
	for range p.points {
		p.move(s, reversed)
		logWeight += s.retract()
	}
	return logWeight, ctx.Err()
}

// families returns resimulation MH, then the Gibbs and MH cycle, then that cycle
// without its move of the variance.
func (m mixture) families() [3]family {
	with := func(name string, efforts []int, kernels ...dirichletKernel) family {
		return family{name, efforts, func(sweeps int) diag.Inference {
			return &sequential{points: m, sweeps: sweeps, kernels: kernels}
		}}
	}
	gibbs, clusters := (*dirichletState).gibbs, (*dirichletState).resimulateCluster
	return [...]family{
		with("Resimulation MH", powers(4, 64), (*dirichletState).resimulate),
		with("Gibbs and MH", powers(4, 16), gibbs, clusters, (*dirichletState).resimulateVariance),
		with("Gibbs and MH, faulty", powers(4, 16), gibbs, clusters),
	}
}

// reference is the paper's: the trusted resimulation kernel, given more effort.
func (m mixture) reference() diag.Reference {
	return diag.FromInference(m.families()[0].inference(512))
}

// mixtureStudy has a column for each seed, which makes the data and the runs.
func mixtureStudy(s *study) error {
	points, seeds, cfg := 1000, uint64(5), diag.SubjectiveConfig{Runs: 100, ReferenceRuns: 40, Workers: s.Workers}
	if s.Quick {
		points, seeds, cfg.Runs, cfg.ReferenceRuns = 20, 1, 4, 2
	}
	tables := []experiment.Table{
		{Title: fmt.Sprintf("Dirichlet process mixture of %d points: divergence [90%% interval] (Figure 5a)", points)},
		{Title: "Mean (median) log likelihood of the same runs' outputs (Figure 5b)"},
	}
	for k := range tables {
		tables[k].Columns = []string{"Program", "Sweeps per point"}
		for _, f := range (mixture{}).families() {
			for _, effort := range f.efforts {
				tables[k].AddNumbers(f.name, float64(effort))
			}
		}
	}
	defer func() { s.tables = append(s.tables, tables...) }()
	for cfg.Seed = 1; cfg.Seed <= seeds; cfg.Seed++ {
		m, variance := simulateMixture(points, cfg.Seed)
		cells, err := m.column(s.ctx, cfg)
		if err != nil {
			return err
		}
		for k := range tables {
			tables[k].Columns = append(tables[k].Columns, fmt.Sprintf("Seed %d, variance %.2g", cfg.Seed, variance))
			for row, cell := range cells[k] {
				tables[k].Rows[row] = append(tables[k].Rows[row], cell)
			}
		}
	}
	return nil
}

// column returns each program's divergence, and its log likelihood.
func (m mixture) column(ctx context.Context, cfg diag.SubjectiveConfig) (cells [2][]experiment.Cell, _ error) {
	reference, number := &remembered{Reference: m.reference()}, experiment.Number
	for _, f := range m.families() {
		for _, effort := range f.efforts {
			program := f.inference(effort).(*sequential)
			d, err := diag.Subjective(ctx, program, reference, cfg)
			if err != nil {
				return cells, err
			}
			fits := slices.Sorted(slices.Values(program.logLikelihoods))
			cells[0] = append(cells[0], withInterval(d))
			mean, median := number(stat.Mean(fits, nil)), number(fits[len(fits)/2])
			cells[1] = append(cells[1], experiment.Text(fmt.Sprintf("%v (%v)", mean, median)))
		}
	}
	return cells, nil
}
