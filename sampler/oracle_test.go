package sampler_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/internal/evidence/oracle"
	"github.com/metappl/metappl/sampler"
)

// tested picks the pairs that a test has time for; "repro evaluation" runs them all.
// The Expr meets every sampler, and the other forms those that treat them apart.
func tested(c oracle.Case, kind, method string) bool {
	switch {
	case c.Effort > 1 && strings.Contains(method, "proposal map"):
		return false
	case kind == "func":
		return slices.Contains([]string{"importance, proposal map", "SMC", "SMC, proposal map, multinomial", "single-site MH"}, method)
	case kind == "program":
		return slices.Contains([]string{"SMC, proposal map, multinomial", "single-site MH", "independent MH"}, method) || method == "tempered SMC" && c.HigherOrder
	case kind == "compiled":
		return method == "SMC" || method == "tempered SMC"
	}
	return true
}

func TestSamplersReproduceExactAnswers(t *testing.T) {
	for _, c := range oracle.Cases {
		t.Run(c.Name, func(t *testing.T) {
			forms, err := c.Forms()
			if err != nil {
				t.Fatal(err)
			}
			for _, form := range forms {
				for _, m := range oracle.Methods {
					run := m.On(form.Model)
					if run == nil || !tested(c, form.Kind, m.Name) {
						continue
					}
					estimates, err := c.Measure(t.Context(), run, 16, oracle.Size{Draws: 300, Workers: 1})
					if err != nil {
						t.Errorf("%s on the %s: %v", m.Name, form.Kind, err)
					}
					for _, e := range estimates {
						// An estimate that is very uncertain would agree with anything.
						if !(e.Z() < 6.5 && e.Error < 0.25*max(math.Abs(e.Want), 0.6)) {
							t.Errorf("%s on the %s: %s is %.5g ± %.2g, want %.5g", m.Name, form.Kind, e.Name, e.Got, e.Error, e.Want)
						}
					}
				}
			}
		})
	}
}

func TestGeneralSamplersIgnoreWorkerCount(t *testing.T) {
	forms, err := oracle.Cases[slices.IndexFunc(oracle.Cases, func(c oracle.Case) bool { return c.Name == "poisson sum" })].Forms()
	if err != nil {
		t.Fatal(err)
	}
	for _, form := range forms {
		for _, m := range oracle.Methods {
			var first string
			for _, workers := range []int{1, 2, 7} {
				run := m.On(form.Model)
				if strings.Contains(m.Name, "BBVI") {
					run = func(ctx context.Context, s oracle.Size) (*sampler.Draws, error) {
						q, _ := sampler.BBVI(ctx, form.Model, sampler.BBVIConfig{Steps: 10, Samples: 128, Workers: s.Workers})
						return sampler.MH(ctx, form.Model, sampler.MHConfig{Samples: 50, Warmup: 50, Proposal: q, Workers: s.Workers})
					}
				} else if m.Name == "single-site MH" {
					run = func(ctx context.Context, s oracle.Size) (*sampler.Draws, error) {
						return sampler.MH(ctx, form.Model, sampler.MHConfig{Samples: 200, Warmup: 50, Chains: 5, Workers: s.Workers})
					}
				} else if run == nil {
					continue
				}
				d, err := run(t.Context(), oracle.Size{Draws: 600, Workers: workers})
				if err != nil {
					t.Fatal(err)
				}
				result, _ := d.Var("result")
				if got := fmt.Sprint(d.Names(), d.Stats(), d.LogWeights(), result.Values()); first == "" {
					first = got
				} else if got != first {
					t.Errorf("%s on the %s differs with %d workers", m.Name, form.Kind, workers)
				}
			}
		}
	}
}
