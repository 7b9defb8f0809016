package infer_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/gaussian"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const twoBranches = `z1 ~ N(3.93, 348.16); z2 ~ N(z1, 57.5); obs(N(z2, 14.04), 53.97); obs(N(mm(z1), 40.34), 0.12)`

func bindForSweep(t testing.TB, src string, data ppl.Data, opts ...ppl.Option) *ppl.Program {
	t.Helper()
	p, err := ppl.Parse(src, opts...)
	if err == nil && data != nil {
		p, err = p.Bind(data)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func sweepProposal(t testing.TB, p *ppl.Program) sampler.Proposal {
	t.Helper()
	q, err := infer.Pretrained().Propose(p)
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func sweepDraws(t testing.TB, p *ppl.Program, q sampler.Proposal, samples int) *sampler.Draws {
	t.Helper()
	d, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: samples, Proposal: q, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// siteBySite hides a proposal's column form.
type siteBySite struct{ sampler.Proposal }

func claimsExact(q sampler.Proposal) bool { return q.(interface{ Exact() bool }).Exact() }

// normalSeries returns n seeded normal numbers.
func normalSeries(n int, sd float64, seed uint64) []float64 {
	r, values := par.Rand(seed, 0), make([]float64, n)
	for i := range values {
		values[i] = sd * r.NormFloat64()
	}
	return values
}

// wantExact checks that every weight is the evidence, by each route to the proposal.
func wantExact(t *testing.T, p *ppl.Program, logEvidence float64) {
	t.Helper()
	q := sweepProposal(t, p)
	filtered, err := sampler.SMC(t.Context(), p, sampler.SMCConfig{Particles: 20, Proposal: q})
	if err != nil || !claimsExact(q) || filtered.Stats().Resamples > 0 {
		t.Fatalf("SMC's error is %v, and Exact is %v", err, claimsExact(q))
	}
	for route, d := range map[string]*sampler.Draws{
		"columns": sweepDraws(t, p, q, 50), "sites": sweepDraws(t, p, siteBySite{q}, 3), "SMC": filtered,
	} {
		for _, w := range d.LogWeights() {
			if !(math.Abs(w-logEvidence) < 1e-6) {
				t.Fatalf("%s: a log weight is %v, and the log evidence is %v", route, w, logEvidence)
			}
		}
	}
}

func TestSweepIsExactOnLinearGaussianPrograms(t *testing.T) {
	programs := map[string]*ppl.Program{}
	for name, class := range map[string]gen.Class{
		"gauss": gen.Gauss(), "hierl": gen.Hierl(), "hierd": gen.Hierd(), "milky": gen.Milky(), "milkyo": gen.Milkyo(),
	} {
		for i := range 10 {
			p, err := class.Sample(par.Rand(1, i))
			if err != nil {
				t.Fatal(err)
			}
			programs[fmt.Sprint(name, i)] = p
		}
	}
	for _, rows := range []int{25, 3000} {
		x, common := make([][]float64, rows), normalSeries(rows, 3, 1)
		for i := range x {
			x[i] = normalSeries(10, 1, uint64(2+i))
			for k := range x[i] {
				x[i][k] += common[i]
			}
		}
		programs[fmt.Sprint("regression", rows)] = bindForSweep(t, `data n; data x; data y
			for k in range(0, 10) { b[k] ~ normal(0, 2) }
			for i in range(0, n) { obs(normal(sum(b[k] * x[i][k] for k in range(0, 10)), 0.7), y[i]) }`,
			ppl.Data{"n": rows, "x": x, "y": normalSeries(rows, 1, 0)})
	}
	series := ppl.Data{"y": normalSeries(120, 2, 3)}
	for name, src := range map[string]string{
		"no latents":       `obs(normal(1, 2), 0.5)`,
		"no observations":  `a ~ normal(0, 1); b ~ normal(a, 2)`,
		"cancelling terms": `a ~ normal(0, 1); b ~ normal(a - a, 2); obs(normal(-(b + a) / 4 - b * 0, 1), 3)`,
		"a late coefficient": `data y; for j in range(0, 60) { u[j] ~ normal(0, 1) }; b ~ normal(0, 1)
			for i in range(0, 120) { obs(normal(u[i % 60] + b * i / 50, 1), y[i]) }`,
		"a running total": `data y; for i in range(0, 120) { e[i] ~ normal(0, 1) }; s[0] := e[0]
			for i in range(1, 120) { s[i] := 0.9 * s[i-1] + e[i]; obs(normal(s[i], 1), y[i]) }`,
		"two chains": `data y; u[0] ~ normal(0, 1); for i in range(1, 60) { u[i] ~ normal(u[i-1], 1) }
			v[0] ~ normal(0, 1); for i in range(1, 60) { v[i] ~ normal(v[i-1] / 2, 1) }
			for i in range(0, 60) { obs(normal(u[i] + v[i], 1), y[i]) }`,
		"weighted rows": `data y; a ~ normal(0, 1); b ~ normal(0, 1)
			for i in range(0, 120) { obs(normal(a + b * sin(i), 1 + i / 50), y[i]); obs(N(a - b * i / 99, 2 + cos(i)), y[i]) }`,
		"many groups": `data y; m ~ normal(0, 5); for j in range(0, 100) { u[j] ~ normal(m, 1); obs(normal(u[j], 0.3), y[j]) }`,
	} {
		programs[name] = bindForSweep(t, src, series)
	}
	for name, p := range programs {
		t.Run(name, func(t *testing.T) {
			exact, err := gaussian.Solve(p)
			if err != nil {
				t.Fatal(err)
			}
			wantExact(t, p, exact.LogEvidence)
		})
	}
}

func TestSweepMatchesKalmanFilter(t *testing.T) {
	y := normalSeries(1000, 2, 1)
	mean, variance, logEvidence := 0.0, 1.0, 0.0
	for _, y := range y {
		total := variance + 0.25
		logEvidence += ppl.NormalVar(mean, total).LogProb(y)
		mean, variance = 0.9*(mean+variance/total*(y-mean)), 0.81*variance*0.25/total+1
	}
	wantExact(t, bindForSweep(t, `data y; x[0] ~ normal(0, 1); obs(normal(x[0], 0.5), y[0])
		for i in range(1, 1000) { x[i] ~ normal(0.9 * x[i-1], 1); obs(normal(x[i], 0.5), y[i]) }`,
		ppl.Data{"y": y}), logEvidence)
}

func TestSweepIgnoresWhatIsNotObserved(t *testing.T) {
	p := bindForSweep(t, `a ~ normal(0, 1); obs(normal(a, 1), 2); b ~ normal(tanh(a), 1); shown := sin(b)`, nil)
	wantExact(t, p, ppl.NormalVar(0, 2).LogProb(2))
}

// The data say nothing of a - 3b, however badly the line fits them.
func TestCollinearPredictorsKeepTheirPrior(t *testing.T) {
	const priorSD, rows = 1e8, 400
	x := normalSeries(rows, 1000, 1)
	for i := range x {
		x[i] = math.Round(x[i])
	}
	p := bindForSweep(t, `data x, y, sd; a ~ normal(0, sd); b ~ normal(0, sd); free := (a - 3 * b) / sqrt(10)
		for i in range(len(y)) { obs(normal(3 * x[i] * a + x[i] * b, 0.01), y[i]) }`,
		ppl.Data{"x": x, "y": normalSeries(rows, 100, 2), "sd": priorSD})
	free, err := sweepDraws(t, p, sweepProposal(t, p), 4000).Var("free")
	if err != nil || math.Abs(free.Mean()) > 0.1*priorSD || math.Abs(free.SD()/priorSD-1) > 0.1 {
		t.Errorf("mean %g and sd %g, want 0 and %g: %v", free.Mean(), free.SD(), priorSD, err)
	}
}
