package divergence

import (
	"context"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const (
	regressionPoints = 11
	regressionText   = `
		data n, y
		a ~ normal(0, 2); b ~ normal(0, 2)
		for i in range(n) { obs(normal(a * (i - 5) + b, 0.3), y[i]) }`
)

// regression returns the model of Figure 1d on its first n points.
func regression(n int) (*ppl.Program, error) {
	r, y := dataRand(), make([]float64, regressionPoints)
	a, b := 2*r.NormFloat64(), 2*r.NormFloat64()
	for i := range y {
		y[i] = a*float64(i-5) + b + 0.3*r.NormFloat64()
	}
	p, err := ppl.Parse(regressionText)
	if err != nil {
		return nil, err
	}
	return p.Bind(ppl.Data{"n": n, "y": y})
}

func regressionStudy(s *study) error {
	model, err := regression(regressionPoints)
	if err != nil {
		return err
	}
	exact, err := diag.Exact(model)
	if err != nil {
		return err
	}
	sequential := func(name string, kernel diag.Kernel) family {
		return family{name, powers(4, 256), func(steps int) diag.Inference {
			return diag.Annealed(diag.Incremental(model, regressionPoints), nil, steps, kernel)
		}}
	}
	variational := func(sd float64) family {
		return family{fmt.Sprint("BBVI, sd ", sd), powers(4, 256), func(steps int) diag.Inference {
			return meanField{model, steps, sd}
		}}
	}
	sir := family{"SIR", []int{1, 2, 8, 64, 512, 4096, 32768}, func(particles int) diag.Inference {
		return diag.SIR(model, nil, particles)
	}}
	samplers := []family{
		sir, sequential("resimulation MH", diag.Resimulation()), sequential("random-walk MH", diag.RandomWalk(0.1)),
	}

	if err := s.measure("Linear regression, exact reference (Figures 1b, 1c and 3a)",
		exact, diag.SubjectiveConfig{}, append(samplers, variational(0.1), variational(0.5))...); err != nil {
		return err
	}
	limit, err := sequentialLimit()
	if err != nil {
		return err
	}
	s.tables[0].Notes = append(s.tables[0].Notes,
		fmt.Sprintf("Equation 137 puts the limit of the two MH programs at %.0f.", limit))
	// The greatest efforts are the costliest, and differ least between references.
	for i, f := range samplers {
		samplers[i].efforts = f.efforts[:len(f.efforts)-1]
	}
	for _, poorer := range []struct {
		particles int
		figure    string
	}{{64, "3b"}, {2, "3c"}} {
		title := fmt.Sprintf("Linear regression, SIR reference with %d particles (Figure %s)", poorer.particles, poorer.figure)
		if err := s.measure(title, diag.FromInference(sir.inference(poorer.particles)),
			diag.SubjectiveConfig{}, samplers...); err != nil {
			return err
		}
	}
	return nil
}

// sequentialLimit is Equation 137 for adding the points one at a time.
func sequentialLimit() (limit float64, err error) {
	var before *distmv.Normal
	for n := range regressionPoints + 1 {
		model, err := regression(n)
		if err != nil {
			return 0, err
		}
		p, err := gaussian.Solve(model)
		if err != nil {
			return 0, err
		}
		after, _ := distmv.NewNormal(p.Mean,
			mat.NewSymDense(2, []float64{p.Cov(0, 0), p.Cov(0, 1), p.Cov(1, 0), p.Cov(1, 1)}), nil)
		if kl := (distmv.KullbackLeibler{}); n > 0 {
			limit += kl.DistNormal(before, after) + kl.DistNormal(after, before)
		}
		before = after
	}
	return limit, nil
}

// meanField runs BBVI and draws once from normals with the fitted means and a fixed
// sd. The fit's own random choices do not depend on the output, so meta-inference
// makes them afresh.
type meanField struct {
	model ppl.Model
	steps int
	sd    float64
}

func (m meanField) fit(ctx context.Context, r *rand.Rand) (diag.Inference, error) {
	fitted, err := sampler.BBVI(ctx, m.model, sampler.BBVIConfig{Steps: m.steps, Seed: r.Uint64(), Workers: 1})
	return diag.Assessable(m.model, sampler.ProposalMap(func(label string, prior ppl.Dist) ppl.Dist {
		return ppl.Normal(fitted.Approximation(ppl.Site{Label: label}, prior).(ppl.Dist).Mean(), m.sd)
	})), err
}

func (m meanField) Infer(ctx context.Context, r *rand.Rand) (map[string]float64, float64, error) {
	fitted, err := m.fit(ctx, r)
	if err != nil {
		return nil, 0, err
	}
	return fitted.Infer(ctx, r)
}

func (m meanField) MetaInfer(ctx context.Context, r *rand.Rand, output map[string]float64) (float64, error) {
	fitted, err := m.fit(ctx, r)
	if err != nil {
		return 0, err
	}
	return fitted.MetaInfer(ctx, r, output)
}
