package divergence

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// clusters is where stick breaking stops. The last cluster takes the rest of the
// stick, which is 2⁻⁷ on average.
const clusters = 8

// mixture is the uncollapsed Dirichlet process mixture of section 4.4, with the
// concentration 1. It is its data.
type mixture []float64

// Run makes the global choices first, and then a cluster for each point.
func (m mixture) Run(ctx context.Context, h ppl.Handler) error {
	return ppl.Func(func(r *ppl.Run) {
		var weights, means [clusters]float64
		variance, rest := r.Sample("variance", ppl.LogNormal(0, 2)), 1.0
		for k := range clusters {
			means[k], weights[k] = r.Sample("mean", ppl.Normal(0, 3)), rest
			if k < clusters-1 {
				weights[k] *= r.Sample("stick", ppl.Beta(1, 1))
				rest -= weights[k]
			}
		}
		prior := ppl.Categorical(weights[:]...)
		for _, x := range m {
			r.Observe("x", ppl.NormalVar(means[int(r.Sample("cluster", prior))], variance), x)
		}
	}).Run(ctx, h)
}

// simulateMixture draws so many points from the model.
func simulateMixture(ctx context.Context, points int) (mixture, error) {
	r, m := dataRand(), make(mixture, points)
	return m, make(mixture, points).Run(ctx, ppl.Handler{
		Sample:  func(_ ppl.Site, prior ppl.Dist) (float64, error) { return prior.Sample(r), nil },
		Observe: func(site ppl.Site, d ppl.Dist, _ float64) error { m[site.Visit] = d.Sample(r); return nil },
	})
}

// Propose extends the state by a new point's cluster, given the point.
func (m mixture) Propose(site ppl.Site, prior ppl.Dist, earlier sampler.History) sampler.Distribution {
	if site.Label != "cluster" {
		return prior
	}
	var misfit [clusters]float64
	weights := prior.Params()
	for s, value := range earlier.Backward() {
		switch s.Label {
		case "mean":
			misfit[s.Visit] = (m[site.Visit] - value) * (m[site.Visit] - value) / 2
		case "variance":
			// Every cluster keeps a chance, or a distant one would underflow to none.
			for k := range weights {
				weights[k] *= math.Exp((floats.Min(misfit[:])-misfit[k])/value) + 1e-100
			}
		}
	}
	return ppl.Categorical(weights...)
}

// families returns resimulation MH, then the Gibbs and MH cycle, then that cycle
// without its move of the variance.
func (m mixture) families() [3]family {
	sequential := func(name string, efforts []int, kernels ...diag.Kernel) family {
		return family{name, efforts, func(sweeps int) diag.Inference {
			return diag.Annealed(diag.Incremental(m, len(m)), m, sweeps, kernels...)
		}}
	}
	gibbs, others := diag.Gibbs("cluster"), diag.Resimulation("mean", "stick")
	return [...]family{
		sequential("resimulation MH", []int{1, 4, 16}, diag.Resimulation()),
		sequential("Gibbs and MH", []int{1, 2}, gibbs, others, diag.Resimulation("variance")),
		sequential("Gibbs and MH, faulty", []int{1, 2}, gibbs, others),
	}
}

// reference is the paper's: the trusted resimulation kernel, given more effort.
func (m mixture) reference() diag.Reference { return diag.FromInference(m.families()[0].inference(32)) }

func mixtureStudy(s *study) error {
	points := 1000
	if s.Quick {
		points = 20
	}
	m, err := simulateMixture(s.ctx, points)
	if err != nil {
		return err
	}
	families, fits := m.families(), []*likelihoods{}
	for i, f := range families {
		families[i].inference = func(effort int) diag.Inference {
			fits = append(fits, &likelihoods{Inference: f.inference(effort), model: m, name: f.name, effort: effort})
			return fits[len(fits)-1]
		}
	}
	title := fmt.Sprintf("Dirichlet process mixture of %d points, resimulation MH reference (Figure 5a)", points)
	if err := s.measure(title, m.reference(), diag.SubjectiveConfig{Runs: 30, ReferenceRuns: 10}, families[:]...); err != nil {
		return err
	}
	table := experiment.Table{
		Title: "Log likelihood of the same runs' outputs (Figure 5b)", Columns: []string{"program", "effort", "mean", "median"},
	}
	for _, fit := range fits {
		slices.Sort(fit.values)
		table.AddNumbers(fit.name, float64(fit.effort), stat.Mean(fit.values, nil), fit.values[len(fit.values)/2])
	}
	s.tables = append(s.tables, table)
	return nil
}

// likelihoods keeps the log likelihood of each output of an inference program.
type likelihoods struct {
	diag.Inference
	model  ppl.Model
	name   string
	effort int

	mu     sync.Mutex
	values []float64
}

func (l *likelihoods) Infer(ctx context.Context, r *rand.Rand) (map[string]float64, float64, error) {
	output, logWeight, err := l.Inference.Infer(ctx, r)
	if err != nil {
		return nil, 0, err
	}
	total := 0.0
	err = l.model.Run(ctx, ppl.Handler{
		Sample:  func(site ppl.Site, _ ppl.Dist) (float64, error) { return output[site.String()], nil },
		Observe: func(_ ppl.Site, d ppl.Dist, x float64) error { total += d.LogProb(x); return nil },
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.values = append(l.values, total)
	return output, logWeight, err
}
