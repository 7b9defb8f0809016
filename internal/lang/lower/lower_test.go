package lower_test

import (
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type moments struct{ mean, sd float64 }

// simplexModel has the posterior dirichlet(alpha + counts).
func simplexModel(alpha []float64, labels []int) (*ppl.Program, map[string]moments) {
	p := must(must(ppl.Parse("data alpha, y; w ~ dirichlet(alpha); obs(categorical(w), y)")).Bind(ppl.Data{"alpha": alpha, "y": labels}))
	after, total := slices.Clone(alpha), float64(len(labels))
	for _, k := range labels {
		after[k]++
	}
	for _, a := range alpha {
		total += a
	}
	want := map[string]moments{}
	for k, a := range after {
		want[element("w", k)] = moments{a / total, math.Sqrt(a * (total - a) / (total + 1) / (total * total))}
	}
	return p, want
}

func element(array string, k int) string { return array + "[" + strconv.Itoa(k) + "]" }

// regressionModel has a normal posterior.
func regressionModel() (*ppl.Program, map[string]moments) {
	p := must(must(ppl.Parse(`data X, y, L
		fn halve(v) { return v / 2 }
		b ~ mvnormal_cholesky([1, 0, -1], L)
		obs(normal(halve(X @ b), 1), y)`)).Bind(ppl.Data{
		"X": [][]int{{2, 0, 2}, {0, 2, 4}}, "y": []int{1, -1}, "L": [][]float64{{1, 0, 0}, {0.8, 0.6, 0}, {-0.5, 0.5, 1}},
	}))
	x, factor := mat.NewDense(2, 3, []float64{1, 0, 1, 0, 1, 2}), mat.NewDense(3, 3, []float64{1, 0, 0, 0.8, 0.6, 0, -0.5, 0.5, 1})
	var prior, precision, covariance mat.Dense
	var shift, fromData, mean mat.VecDense
	prior.Mul(factor, factor.T())
	must(0, prior.Inverse(&prior))
	precision.Mul(x.T(), x)
	precision.Add(&precision, &prior)
	must(0, covariance.Inverse(&precision))
	shift.MulVec(&prior, mat.NewVecDense(3, []float64{1, 0, -1}))
	fromData.MulVec(x.T(), mat.NewVecDense(2, []float64{1, -1}))
	shift.AddVec(&shift, &fromData)
	mean.MulVec(&covariance, &shift)
	want := map[string]moments{}
	for k := range 3 {
		want[element("b", k)] = moments{mean.AtVec(k), math.Sqrt(covariance.At(k, k))}
	}
	return p, want
}

func TestEveryMethodAnswersVectorModels(t *testing.T) {
	type method func(context.Context, *ppl.Program) (*sampler.Draws, error)
	methods := map[string]method{
		"Importance": func(ctx context.Context, p *ppl.Program) (*sampler.Draws, error) {
			return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 40_000})
		},
		"Importance by a handler": func(ctx context.Context, p *ppl.Program) (*sampler.Draws, error) {
			prior := sampler.ProposalMap(func(_ string, prior ppl.Dist) ppl.Dist { return prior })
			return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 20_000, Proposal: prior})
		},
		"SMC": func(ctx context.Context, p *ppl.Program) (*sampler.Draws, error) {
			return sampler.SMC(ctx, p, sampler.SMCConfig{Particles: 40_000})
		},
		"NUTS": func(ctx context.Context, p *ppl.Program) (*sampler.Draws, error) {
			return sampler.NUTS(ctx, p, sampler.NUTSConfig{})
		},
		"Posterior": func(ctx context.Context, p *ppl.Program) (*sampler.Draws, error) {
			result, err := infer.Posterior(ctx, p, infer.Config{MinESS: 3000})
			if err != nil {
				return nil, err
			}
			return result.Draws, nil
		},
	}
	for _, model := range []func() (*ppl.Program, map[string]moments){
		regressionModel,
		func() (*ppl.Program, map[string]moments) {
			return simplexModel([]float64{1, 2, 0.7}, []int{0, 1, 0, 2, 0})
		},
		// A long one is a recurrence.
		func() (*ppl.Program, map[string]moments) {
			return simplexModel(slices.Repeat([]float64{2, 3}, 6), []int{0, 11, 11})
		},
	} {
		p, want := model()
		for _, name := range slices.Sorted(maps.Keys(methods)) {
			draws, err := methods[name](t.Context(), p)
			if err != nil {
				t.Fatalf("%s%s: %v", p, name, err)
			}
			for variable, m := range want {
				v := must(draws.Var(variable))
				if math.Abs(v.Mean()-m.mean) > 0.12*m.sd || math.Abs(v.SD()/m.sd-1) > 0.12 {
					t.Errorf("%s%s: %s is %v ± %v, want %v", p, name, variable, v.Mean(), v.SD(), m)
				}
			}
		}
	}
}

func TestPredictionsOfAVectorAreJoint(t *testing.T) {
	p := must(must(ppl.Parse("data y; m ~ normal(0, 0.01); v ~ mvnormal([m, m], [[1, 0.8], [0.8, 1]]) -> y; gap := v[1] - v[0]")).
		Bind(ppl.Data{"y": []int{3, 1}}))
	posterior := must(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 10_000}))
	predicted := must(sampler.Predictive(t.Context(), p, posterior, sampler.PredictiveConfig{}))
	// The second replicate follows the first, and not the observed 3. Later statements see the data.
	second, gap := must(predicted.Var("v[1]")), must(predicted.Var("gap"))
	if math.Abs(second.Mean()) > 0.05 || math.Abs(second.SD()-1) > 0.05 || math.Abs(gap.Mean()+2) > 1e-9 {
		t.Errorf("v[1] is %v ± %v, and gap %v", second.Mean(), second.SD(), gap.Mean())
	}
}
