package diag_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func meanModel(y []float64, sd float64) *ppl.Program {
	return sure(sure(ppl.Parse("data y, sd; mu ~ normal(0, 1); obs(normal(mu, sd), y)")).Bind(ppl.Data{"y": y, "sd": sd}))
}

// exactLOO returns each observation's log density given the others under meanModel.
func exactLOO(y []float64, sd float64) []float64 {
	precision := 1 + float64(len(y)-1)/(sd*sd)
	return series(len(y), func(i int) float64 {
		return distuv.Normal{Mu: (floats.Sum(y) - y[i]) / (sd * sd) / precision, Sigma: math.Sqrt(sd*sd + 1/precision)}.LogProb(y[i])
	})
}

func TestLOOMatchesExactLeaveOneOut(t *testing.T) {
	r, ctx := rand.New(rand.NewPCG(1, 1)), t.Context()
	y := series(20, func(int) float64 { return 0.7 + r.NormFloat64() })
	narrow, wide := meanModel(y, 1), meanModel(y, 3)
	chains := sure(diag.LOO(ctx, wide, sure(sampler.NUTS(ctx, wide, sampler.NUTSConfig{Samples: 4000})), diag.LOOConfig{}))
	draws := sure(sampler.Importance(ctx, narrow, sampler.ImportanceConfig{Samples: 50_000}))
	weighted := sure(diag.LOO(ctx, narrow, draws, diag.LOOConfig{Workers: 1}))
	for sd, cv := range map[float64]diag.CrossValidation{1: weighted, 3: chains} {
		exact := exactLOO(y, sd)
		for i, point := range cv.Points {
			wantNear(t, point.Name, point.ELPD, exact[i], 0.03)
		}
		if wantNear(t, "ELPD", cv.ELPD, floats.Sum(exact), 0.06); !cv.OK() || len(cv.Points) != 20 || cv.Parameters <= 0 || cv.Parameters > 2 {
			t.Error(cv)
		}
	}
	gaps := floats.SubTo(make([]float64, 20), exactLOO(y, 1), exactLOO(y, 3))
	sum := floats.Sum(gaps)
	difference, se, err := weighted.Compare(chains)
	if err != nil {
		t.Fatal(err)
	}
	wantNear(t, "the difference", difference, sum, 0.1)
	wantNear(t, "its error", se, math.Sqrt((20*floats.Dot(gaps, gaps)-sum*sum)/19), 0.05)
	for _, workers := range []int{2, 7} {
		if !reflect.DeepEqual(sure(diag.LOO(ctx, narrow, draws, diag.LOOConfig{Workers: workers})), weighted) {
			t.Errorf("%d workers give another result", workers)
		}
	}
}

func TestLOOFlagsAndRefuses(t *testing.T) {
	ctx := t.Context()
	p := sure(ppl.Parse("mu ~ normal(0, 1); a ~ normal(mu, 1) -> 0; b ~ normal(mu, 0.1) -> 6; c ~ normal(0, 1) -> 0"))
	draws := sure(sampler.NUTS(ctx, p, sampler.NUTSConfig{}))
	cv := sure(diag.LOO(ctx, p, draws, diag.LOOConfig{}))
	if cv.OK() || !strings.Contains(cv.String(), "for b (") || !json.Valid(sure(json.Marshal(cv))) {
		t.Errorf("an observation that decides the posterior: %v", cv)
	}
	for _, y := range [][]float64{{0, 6}, {0, 5, 0}} {
		if _, _, err := cv.Compare(sure(diag.LOO(ctx, meanModel(y, 1), draws, diag.LOOConfig{}))); err == nil {
			t.Errorf("compared with a model of %v", y)
		}
	}
	for want, p := range map[string]*ppl.Program{
		"nil":                    nil,
		"no observations":        sure(ppl.Parse("mu ~ normal(0, 1)")),
		"lack the latent x":      sure(ppl.Parse("x ~ normal(0, 1); obs(normal(x, 1), 0)")),
		"not of this program's ": sure(ppl.Parse("mu ~ normal(0, 1); obs(uniform(mu, 20), 0)")),
	} {
		if _, err := diag.LOO(ctx, p, draws, diag.LOOConfig{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if _, err := diag.LOO(ctx, p, draws, diag.LOOConfig{Workers: 1, Progress: func(int, int) { cancel() }}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func ExampleLOO() {
	data := ppl.Data{"y": []float64{-1.2, 0.3, -0.4, 0.9, 0.2, 1.1, 2.4, 1.3, 2.9, 2.2, 3.1, 4.2}}
	score := func(mean string) diag.CrossValidation {
		p, _ := ppl.Parse("data y; a ~ normal(0, 2); b ~ normal(0, 1); for t in range(len(y)) { obs(normal(" + mean + ", 1), y[t]) }")
		p, _ = p.Bind(data)
		draws, _ := sampler.NUTS(context.Background(), p, sampler.NUTSConfig{Samples: 5000})
		cv, _ := diag.LOO(context.Background(), p, draws, diag.LOOConfig{})
		return cv
	}
	difference, se, _ := score("a + b * t").Compare(score("a"))
	fmt.Println("the trend predicts better:", difference > 2*se)
	// Output: the trend predicts better: true
}
