package gaussian

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/ppl"
)

const regression = `
a ~ normal(1, 3); b ~ N(-a / 2 + 1, 4); unused := exp(b)
for i in range(3) { t[i] ~ normal(a - i * b, 0.5); obs(N(2 * t[i], 2), i - 0.3) }
factor(-1.5)`

func solve(t *testing.T, src string) (*ppl.Program, *Posterior, error) {
	t.Helper()
	p, err := ppl.Parse(src)
	if err != nil {
		t.Fatal(err)
	}
	posterior, err := Solve(p)
	return p, posterior, err
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestClosedForms(t *testing.T) {
	for _, c := range []struct {
		src                   string
		mean, sd, logEvidence float64
	}{
		{"z ~ N(1, 4); obs(N(z, 4), 3)", 2, math.Sqrt2, -0.25 - math.Log(16*math.Pi)/2},
		{"z ~ flat(); obs(normal(2 * z, 3), 5)", 2.5, 1.5, -math.Ln2},
		{"z ~ normal(7, 2)", 7, 2, 0},
		{"z ~ N(0, 1e4); w ~ N(z, 1e-14); obs(N(w, 1e4), 0)", 0, math.Sqrt(5e3), -math.Log(4e4*math.Pi) / 2},
	} {
		_, p, err := solve(t, c.src)
		if err != nil {
			t.Fatal(err)
		}
		near(t, c.src+": mean", p.Mean[0], c.mean, 1e-6)
		near(t, c.src+": sd", p.SD(0), c.sd, 1e-4)
		near(t, c.src+": log evidence", p.LogEvidence, c.logEvidence, 1e-6)
	}
}

// The joint density is the evidence times the posterior at every point, whichever
// latents are given.
func TestBayesRule(t *testing.T) {
	program, p, err := solve(t, regression)
	if err != nil {
		t.Fatal(err)
	}
	r := rand.New(rand.NewPCG(1, 2))
	for given := range len(p.Names) + 1 {
		z, all, some := p.Sample(r), map[string]float64{}, map[string]float64{}
		for i, name := range p.Names {
			all[name] = z[i]
			if i < given {
				some[name] = z[i]
			}
		}
		joint, _ := program.LogDensity(all)
		near(t, "the joint density", p.LogEvidence+p.LogProb(z), joint, 1e-9)
		rest, err := p.Given(some)
		if err != nil {
			t.Fatal(err)
		}
		near(t, "the joint density by conditioning", rest.LogEvidence+rest.LogProb(z[given:]), joint, 1e-9)
	}
	if _, err := p.Given(map[string]float64{"c": 1}); err == nil {
		t.Error("an unknown name was accepted")
	}
}

func TestSampleHasTheMoments(t *testing.T) {
	_, p, _ := solve(t, regression)
	r, i, j := rand.New(rand.NewPCG(1, 2)), p.Index("a"), p.Index("b")
	const n = 20000
	var a, b []float64
	for range n {
		z := p.Sample(r)
		a, b = append(a, z[i]), append(b, z[j])
	}
	near(t, "mean", stat.Mean(a, nil), p.Mean[i], 5*p.SD(i)/math.Sqrt(n))
	near(t, "covariance", stat.Covariance(a, b, nil), p.Cov(i, j), 7*p.SD(i)*p.SD(j)/math.Sqrt(n))
}

func TestOtherProgramsAreRefused(t *testing.T) {
	for src, want := range map[string]error{
		"z ~ N(0, 1); obs(N(z * z, 1), 2)":                     ErrNotLinear,
		"z ~ N(0, 1); obs(N(1 / z, 1), 2)":                     ErrNotLinear,
		"z ~ N(0, 1); obs(N(0, z), 2)":                         ErrNotLinear,
		"z ~ N(0, 1); obs(N(if (z > 0) z else 1, 1), 2)":       ErrNotLinear,
		"z ~ N(0, 1); factor(z)":                               ErrNotLinear,
		"z ~ laplace(0, 1)":                                    ErrNotLinear,
		"a ~ flat(); b ~ flat(); obs(N(a + 3 * b, 1), [2, 1])": ppl.ErrModel,
	} {
		if _, _, err := solve(t, src); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", src, err, want)
		}
	}
}
