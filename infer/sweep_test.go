package infer_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// The reference is likelihood weighting with so many samples that its own error is
// small beside the tolerance. Each route must agree with it on the evidence and on
// the mean of a, which a missed mode or a wrong density would move.
func TestSweepAgreesWithLikelihoodWeighting(t *testing.T) {
	const abc = "a ~ normal(0.3, 1); b ~ normal(-0.2, 1); c ~ normal(0.1, 1)\n"
	for _, c := range []struct {
		name, src string
		leastESS  float64
	}{
		{"two modes", `a ~ normal(0.3, 2); obs(normal(square(a), 0.3), 4)`, 0.95},
		{"a power", `a ~ normal(0.3, 2); obs(normal(a ^ 2, 0.3), 4)`, 0.95},
		{"four modes", `a ~ normal(0.3, 2); b ~ normal(abs(a) - 2, 0.1); obs(normal(abs(b), 0.1), 1)`, 0.7},
		{"a sum inside", abc + `obs(normal(abs(a + 2 * b - c), 0.2), 2)`, 0.9},
		{"siblings", `a ~ normal(0, 1); for j in range(0, 3) { u[j] ~ normal(a, 0.5); obs(normal(exp(u[j]), 0.5), j + 1) }`,
			0.9},
		{"a plate", `a ~ normal(0, 2); for i in range(0, 40) { obs(normal(sigmoid(a * (i - 20) / 10), 0.4), i / 40) }`, 0.95},
		{"a product", abc + `obs(normal(a * b, 0.1), 1)`, 0.85},
		{"a sum outside", abc + `obs(normal(square(a) + tanh(3 * b), 0.1), 1.5)`, 0.6},
		{"rosenbrock", `a ~ normal(1, 4); b ~ normal(2, 4); obs(normal(rosenbrock(a, b), 0.5), 3)`, 0.85},
		{"a gate", abc + `obs(normal(if (c <= 0.5) a else b + 1, 0.2), 1.5)`, 0.85},
		{"a branch", abc + `obs(normal(if (a > 0) b else c + 1, 0.3), 1.5)`, 0.3},
		{"mirrored modes", abc + `obs(normal(a * b, 0.5), 2); obs(normal(a * c, 0.5), 2); obs(normal(b * c, 0.5), 2)`, 0.4},
		{"a regression", abc + `for i in range(0, 30) { obs(normal(a * tanh(b + i / 10 - 1) + c, 0.8), i / 15) }`, 0.25},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := bindForSweep(t, c.src, nil)
			q, reference := sweepProposal(t, p), sweepDraws(t, p, nil, 1_000_000)
			filtered, err := sampler.SMC(t.Context(), p, sampler.SMCConfig{Particles: 20_000, Proposal: q})
			if err != nil || claimsExact(q) {
				t.Fatalf("SMC's error is %v, and Exact is %v", err, claimsExact(q))
			}
			columns := sweepDraws(t, p, q, 20_000)
			if got := columns.ESS() / 20_000; got < c.leastESS {
				t.Errorf("the ESS fraction is %.3f, want %v", got, c.leastESS)
			}
			wantEvidence, _ := reference.LogEvidence()
			want, _ := reference.Var("a")
			for route, d := range map[string]*sampler.Draws{
				"columns": columns, "sites": sweepDraws(t, p, siteBySite{q}, 1500), "SMC": filtered,
			} {
				tolerance := 5 * math.Sqrt(1/d.ESS()+1/reference.ESS())
				logEvidence, _ := d.LogEvidence()
				if a, _ := d.Var("a"); !(math.Abs(logEvidence-wantEvidence) < tolerance &&
					math.Abs(a.Mean()-want.Mean()) < tolerance*want.SD()) {
					t.Errorf("%s: log evidence %.3f and mean %.3f, want %.3f and %.3f",
						route, logEvidence, a.Mean(), wantEvidence, want.Mean())
				}
			}
		})
	}
}

func TestSweepServesIndependentMH(t *testing.T) {
	p := bindForSweep(t, twoBranches, nil)
	d, err := sampler.MH(t.Context(), p, sampler.MHConfig{Samples: 2000, Chains: 2, Warmup: 10, Proposal: sweepProposal(t, p)})
	if err != nil {
		t.Fatal(err)
	}
	// The exact moments are by quadrature.
	if z1, _ := d.Var("z1"); math.Abs(z1.Mean()-45.619664) > 0.6 || math.Abs(z1.SD()-7.651038) > 0.5 {
		t.Errorf("z1 has mean %v and sd %v", z1.Mean(), z1.SD())
	}
}

func TestSweepReachesItsTargetsOnUnseenClasses(t *testing.T) {
	for name, c := range map[string]struct {
		class  gen.Class
		target float64
	}{"ext1": {gen.Ext1(), 0.9}, "ext2": {gen.Ext2(), 0.9}, "mulmod": {gen.Mulmod(), 0.6},
		"rb": {gen.RB(), 0.7}, "cluster": {gen.Cluster(), 0.1}} {
		fractions := make([]float64, 20)
		for i := range fractions {
			p, err := c.class.Sample(par.Rand(2, i))
			if err != nil {
				t.Fatal(err)
			}
			fractions[i] = sweepDraws(t, p, sweepProposal(t, p), 2000).ESS() / 2000
		}
		if got := stat.GeometricMean(fractions, nil); !(got >= c.target) {
			t.Errorf("%s: the ESS fraction is %.3f, want %v", name, got, c.target)
		}
	}
}

func TestSweepSteadiesSMC(t *testing.T) {
	class, err := gen.Template(`data y; x[0] ~ normal(0, 2)
		for i in range(1, 60) { x[i] ~ normal(x[i-1] / 2 + mm(x[i-1]) / 5, 2); obs(normal(square(x[i]) / 20, 1), y[i]) }`, nil)
	if err != nil {
		t.Fatal(err)
	}
	p, err := class.Sample(par.Rand(3, 0))
	if err != nil {
		t.Fatal(err)
	}
	evidence := func(q sampler.Proposal, particles int) (mean, sd float64) {
		estimates := make([]float64, 20)
		for i := range estimates {
			d, err := sampler.SMC(t.Context(), p,
				sampler.SMCConfig{Particles: particles, Proposal: q, Seed: uint64(i), Threshold: 0.9})
			if err != nil {
				t.Fatal(err)
			}
			estimates[i], _ = d.LogEvidence()
		}
		return stat.MeanStdDev(estimates, nil)
	}
	want, bootstrapSD := evidence(nil, 4000)
	if mean, sd := evidence(sweepProposal(t, p), 500); math.Abs(mean-want) > 1.5*bootstrapSD || sd > bootstrapSD/2 {
		t.Errorf("the log evidence is %.3f ± %.3f, and the bootstrap filter's is %.3f ± %.3f", mean, sd, want, bootstrapSD)
	}
}

func TestSweepSurvivesExtremeData(t *testing.T) {
	for _, mean := range []string{"b", "nl(b)", "mm(b)",
		"exp(b)", "square(b)", "abs(b)", "tanh(b)", "sigmoid(b)", "a * b", "a * b * c",
		"rosenbrock(a, c)", "if (c > 0) a else b", "exp(exp(exp(b)))"} {
		for _, sizes := range [][3]float64{
			{1, 1, 1e6}, {1, 1, -1e12}, {1e9, 1e-6, 3},
			{1e-9, 1e9, 0}, {1e-12, 1e-12, 0.5}, {1e100, 1e100, 1e100}, {1, 1, 1e140},
		} {
			src := fmt.Sprintf("a ~ normal(0, %g); b ~ normal(a, %[1]g); c ~ normal(0, 1); obs(normal(%s, %g), %g)",
				sizes[0], mean, sizes[1], sizes[2])
			p := bindForSweep(t, src, nil)
			q := sweepProposal(t, p)
			if d, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 2000}); err != nil ||
				d.Stats().Invalid > 0 {
				continue // the program itself overflows
			}
			for _, route := range []sampler.Proposal{q, siteBySite{q}} {
				d := sweepDraws(t, p, route, 40)
				logEvidence, _ := d.LogEvidence()
				if b, _ := d.Var("b"); d.Stats().Invalid > 0 || floats.HasNaN([]float64{logEvidence, b.Mean(), d.ESS()}) {
					t.Errorf("%s: %d invalid runs, log evidence %v, mean %v", src, d.Stats().Invalid, logEvidence, b.Mean())
				}
			}
		}
	}
	// Being far out need not even cost anything.
	p := bindForSweep(t, `a ~ normal(0, 1); obs(normal(square(a), 1), 1e6)`, nil)
	if ess := sweepDraws(t, p, sweepProposal(t, p), 2000).ESS(); ess < 1000 {
		t.Errorf("a thousand sds out, the ESS is %v of 2000", ess)
	}
}

// The shipped weights met none of these procedures.
func TestSweepServesAnyProcedure(t *testing.T) {
	cube := func(x float64) float64 { return x * x * x }
	for _, c := range []struct {
		mean          string
		link          func(float64) float64
		y, leastShare float64
	}{
		{"atan(x)", math.Atan, 0.8, 0.9}, {"cbrt(x)", math.Cbrt, 0.8, 0.9}, {"erf(x)", math.Erf, 0.8, 0.9},
		{"cos(x)", math.Cos, 0.8, 0.6}, {"cube(x)", cube, 0.8, 0.9}, {"log(x)", math.Log, -2, 0.8},
		{"1 / x", func(x float64) float64 { return 1 / x }, 0.8, 0.9}, {"floor(x)", math.Floor, 2, 0.8},
		{"x > 3", func(x float64) float64 { return max(math.Copysign(1, x-3), 0) }, 1, 0.8},
	} {
		src := fmt.Sprintf("x ~ normal(0, 2); obs(normal(%s, 0.05), %v)", c.mean, c.y)
		p := bindForSweep(t, src, nil, ppl.WithUnary("cube", cube, nil))
		const step, samples = 1e-3, 4000
		evidence := 0.0
		for x := -12 + step/2; x < 12; x += step {
			if mean := c.link(x); !math.IsNaN(mean) {
				evidence += step * math.Exp(ppl.Normal(0, 2).LogProb(x)+ppl.Normal(mean, 0.05).LogProb(c.y))
			}
		}
		draws := sweepDraws(t, p, sweepProposal(t, p), samples)
		got, _ := draws.LogEvidence()
		if draws.ESS() < c.leastShare*samples || !(math.Abs(got-math.Log(evidence)) < 0.05) {
			t.Errorf("%s: the ESS is %.0f, and the log evidence %v for %v", c.mean, draws.ESS(), got, math.Log(evidence))
		}
	}
}

func TestSweepNamesTheFirstCommandItDoesNotCover(t *testing.T) {
	for src, want := range map[string]string{
		"s ~ gamma(2, 2)\nt ~ beta(1, 1)":            "s ~ gamma is not normal",
		"obs(poisson(exp(a)), 3)":                    "from poisson is not normal",
		"b ~ normal(0, exp(a))":                      "b ~ normal has a scale that depends on a draw",
		"obs(cauchy(sin(a), 1), 0)":                  "from cauchy is not normal",
		"factor(-a)":                                 "factor",
		"b ~ flat()":                                 "b ~ flat is not normal",
		"for i in range(0, 9) { u[i] ~ beta(1, 1) }": "u[0] ~ beta",
	} {
		q, err := infer.Pretrained().Propose(bindForSweep(t, "a ~ normal(0, 1)\n"+src, nil))
		var located *ppl.Error
		if q != nil || !errors.Is(err, infer.ErrUnsupported) || !errors.As(err, &located) || located.Line != 2 ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q on line 2", src, err, want)
		}
	}
}

func TestSweepRefusesMisuse(t *testing.T) {
	p, path := bindForSweep(t, twoBranches, nil), filepath.Join(t.TempDir(), "file")
	for _, s := range []*infer.Sweep{nil, {}} {
		if _, err := s.Propose(p); err == nil || errors.Is(err, ppl.ErrPanic) || s.Save(path) == nil {
			t.Errorf("an empty network gave %v, or was saved", err)
		}
	}
	for want, p := range map[error]*ppl.Program{
		ppl.ErrModel: nil,
		ppl.ErrData:  bindForSweep(t, "data y; obs(normal(0, 1), y)", nil),
	} {
		if q, err := infer.Pretrained().Propose(p); q != nil || !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	// On another program, a proposal is poor but valid.
	other := bindForSweep(t, `z2 ~ exponential(1); z1 ~ normal(40, 5); w ~ normal(z1, 1)`, nil)
	if logEvidence, _ := sweepDraws(t, other, sweepProposal(t, p), 4000).LogEvidence(); math.Abs(logEvidence) > 0.1 {
		t.Errorf("the log evidence of no observations is %v", logEvidence)
	}
}

func TestSweepTakesNoNoticeOfNamesOrWorkers(t *testing.T) {
	want := bindForSweep(t, twoBranches, nil)
	weights := sweepDraws(t, want, sweepProposal(t, want), 50_000).LogWeights()
	p := bindForSweep(t, strings.NewReplacer("z1", "zebra", "z2", "ant").Replace(twoBranches), nil)
	var group sync.WaitGroup
	for _, workers := range []int{1, 2, 7} {
		group.Go(func() {
			q, _ := infer.Pretrained().Propose(p)
			d, err := sampler.Importance(t.Context(), p,
				sampler.ImportanceConfig{Samples: 50_000, Proposal: q, Seed: 1, Workers: workers})
			if err != nil || !slices.Equal(d.LogWeights(), weights) {
				t.Errorf("%d workers: the weights differ, with error %v", workers, err)
			}
		})
	}
	group.Wait()
}

func TestSweepFiles(t *testing.T) {
	p, path := bindForSweep(t, twoBranches, nil), filepath.Join(t.TempDir(), "sweep.weights")
	if err := infer.Pretrained().Save(path); err != nil {
		t.Fatal(err)
	}
	saved, _ := os.ReadFile(path)
	golden, _ := os.ReadFile("testdata/sweep1.weights")
	shipped, _ := os.ReadFile("sweep.weights")
	if len(shipped) == 0 || len(shipped) >= 1e6 {
		t.Errorf("the shipped weights take %d bytes", len(shipped))
	}
	for name, file := range map[string][]byte{"saved": saved, "golden": golden} {
		s, err := infer.LoadSweep(bytes.NewReader(file))
		if err != nil {
			t.Fatal(name, err)
		}
		var again bytes.Buffer
		if n, err := s.WriteTo(&again); err != nil || int(n) != len(file) || !bytes.Equal(again.Bytes(), file) {
			t.Errorf("%s: wrote %d other bytes, with error %v", name, n, err)
		}
		if q, err := s.Propose(p); err != nil || sweepDraws(t, p, q, 2000).ESS() < 1800 {
			t.Errorf("%s: a poor proposal, with error %v", name, err)
		}
		if s, err := infer.LoadSweep(bytes.NewReader(file[:len(file)-1])); s != nil || !errors.Is(err, nn.ErrFormat) {
			t.Errorf("%s: a short file gave %v", name, err)
		}
	}
}
