package simplify

import (
	"errors"
	"flag"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

var programs = flag.Int("programs", 150, "random programs in each property test")

func bound(t testing.TB, text string, data ppl.Data) *ir.Graph {
	t.Helper()
	p, err := ppl.Parse(text)
	if err == nil && data != nil {
		p, err = p.Bind(data)
	}
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	g, _ := (*program.Program)(p).Graph()
	return g
}

func formOf(t testing.TB, g *ir.Graph) *Form {
	t.Helper()
	f, err := simplify(t.Context(), g, true)
	if err != nil {
		t.Fatal(err)
	}
	for _, g := range []*ir.Graph{f.Program, f.Left()} {
		if err := g.Verify(); err != nil {
			t.Fatal(err)
		}
	}
	return f
}

// run draws the latents that are not given from their priors, with no pass over the graph.
func run(t testing.TB, g *ir.Graph, runs int, given [][]float64) *engine.Batch {
	t.Helper()
	plan, err := engine.Sequential(g)
	if err != nil {
		t.Fatal(err)
	}
	batch, err := plan.Run(t.Context(), engine.Job{Runs: runs, Given: given, Densities: true, Workers: 1})
	if err != nil {
		t.Fatal(err)
	}
	return batch
}

// logDensities is -Inf where a parameter is invalid.
func logDensities(t testing.TB, g *ir.Graph, runs int, latents [][]float64) []float64 {
	t.Helper()
	batch := run(t, g, runs, latents)
	for i := range batch.LogPrior {
		batch.LogPrior[i] += batch.LogLikelihood[i]
	}
	engine.ZeroInvalid(batch.LogPrior)
	return batch.LogPrior
}

func near(got, want, tolerance float64) bool {
	return got == want || math.Abs(got-want) <= tolerance*max(1, math.Abs(want)) && !math.IsInf(want, 0)
}

func TestEliminationAgreesWithEnumeration(t *testing.T) {
	solved := 0
	for seed := range uint64(*programs) {
		text := randomProgram(seed, true)
		g := bound(t, text, nil)
		if g.Latents > 8 {
			continue
		}
		states := int(math.Pow(3, float64(g.Latents)))
		columns := engine.Columns(g.Latents, states)
		for state := range states {
			for slot, rest := 0, state; slot < g.Latents; slot, rest = slot+1, rest/3 {
				columns[slot][state] = float64(rest % 3)
			}
		}
		joint := logDensities(t, g, states, columns)
		f, total := formOf(t, g), logSum(joint)
		if math.IsInf(total, -1) && !f.Reduced() {
			continue
		}
		if !f.Reduced() || f.Left().Latents > 0 || !near(f.plan.logConstant, total, 1e-10) {
			t.Fatalf("the plan is %+v, and the log evidence %v, of\n%s", f.plan, total, text)
		}
		const draws = 2000
		sample, err := f.Sample(t.Context(), Job{MinESS: draws, Seed: seed, Workers: 1})
		if err != nil || slices.Contains(logDensities(t, g, draws, sample.Latents), math.Inf(-1)) {
			t.Fatalf("an impossible draw, or %v, of\n%s", err, text)
		}
		for slot, name := range g.LatentNames() {
			var want [3]float64
			for state, logDensity := range joint {
				want[int(columns[slot][state])] += math.Exp(logDensity - total)
			}
			m := f.Marginals()[name]
			for k, p := range m.Probabilities {
				value := float64(k) + m.Least
				share := float64(len(slices.DeleteFunc(slices.Clone(sample.Latents[slot]), func(x float64) bool { return x != value }))) / draws
				if !near(p, want[int(value)], 1e-12) || math.Abs(share-p) > 5.5*math.Sqrt(p*(1-p)/draws)+3.0/draws {
					t.Fatalf("P(%s = %v) is %v, with %v of the draws; want %v, in\n%s", name, value, p, share, want, text)
				}
			}
			if !near(m.Mean, want[1]+2*want[2], 1e-12) {
				t.Fatalf("%s has the marginal %v; want %v, in\n%s", name, m, want, text)
			}
		}
		solved++
	}
	if solved < *programs/2 {
		t.Errorf("only %d programs were compared", solved)
	}
}

// logProposal returns the log probability with which a completion drew its variables.
func logProposal(t *testing.T, c *completion, d *draws) []float64 {
	total := make([]float64, d.Len)
	for _, n := range c.networks {
		state := make([]int, len(n.vars))
		for i := range total {
			for k, v := range n.vars {
				state[k] = int(d.columns[v][i] - n.least[k])
			}
			total[i] += math.Log(n.tree.Probability(state))
		}
	}
	if len(c.steps) == 0 {
		return total
	}
	var given [][]float64
	for _, v := range c.compiled.slots {
		given = append(given, d.columns[v])
	}
	for i, x := range logDensities(t, c.compiled.plan.Graph(), d.Len, given) {
		total[i] += x
	}
	return total
}

// checkIdentity checks, at draws of the prior, that the program's density is that of what is left
// times that of the completion. The completion's is normalised, so both are then right. It returns
// the number of points compared.
func checkIdentity(t *testing.T, g *ir.Graph, f *Form, text string, tolerance float64) int {
	const runs = 24
	prior := run(t, g, runs, nil)
	asWritten := logDensities(t, g, runs, prior.Latents)
	var left [][]float64
	for _, name := range f.Left().LatentNames() {
		left = append(left, prior.Latents[slices.Index(g.LatentNames(), name)])
	}
	marginal := logDensities(t, f.Left(), runs, left)
	checkPlates(t, f.Left(), left, text)
	d := newDraws(&Sample{}, nil)
	var rows []int
	for i, x := range marginal {
		if x > -1e6 {
			rows = append(rows, i)
		} else if asWritten[i] > -1e5 {
			t.Fatalf("what is left has the log density %v where the program has %v:\n%s", x, asWritten[i], text)
		}
	}
	d.Len = len(rows)
	if d.Len == 0 || !f.Reduced() {
		for _, i := range rows {
			if !near(marginal[i], asWritten[i], 1e-6) && asWritten[i] > -30 {
				t.Fatalf("the rewritten log density is %v, want %v:\n%s", marginal[i], asWritten[i], text)
			}
		}
		return 0
	}
	var completions []*completion
	for _, p := range f.plan.parts {
		for _, v := range p.vars {
			for _, i := range rows {
				d.columns[v] = append(d.columns[v], prior.Latents[v][i])
			}
		}
		completions = append(completions, &p.completion)
	}
	completions = append(completions, &f.plan.completion)
	want := make([]float64, d.Len)
	for k, c := range completions {
		if err := c.complete(t.Context(), d, 0, uint64(k), 1); err != nil {
			t.Fatalf("%v:\n%s", err, text)
		}
		for i, x := range logProposal(t, c, d) {
			want[i] += x
		}
	}
	for i, got := range logDensities(t, f.Program, d.Len, d.bySlot(g.Latents).Latents) {
		if !near(got, want[i]+marginal[rows[i]], tolerance) {
			t.Fatalf("the log density is %v, and its parts are %v and %v, with %v left of\n%s", got, marginal[rows[i]], want[i], f.Left().LatentNames(), text)
		}
	}
	return d.Len
}

// checkPlates compares the gradient of a graph with that of its unrolled form.
func checkPlates(t *testing.T, g *ir.Graph, latents [][]float64, text string) {
	rolled, err := engine.NewDensity(g)
	if err != nil || g.Latents == 0 {
		return
	}
	flat, _ := g.Flat()
	unrolled, _ := engine.NewDensity(flat)
	x, u, got, want := make([]float64, g.Latents), make([]float64, g.Latents), make([]float64, g.Latents), make([]float64, g.Latents)
	for slot := range x {
		x[slot] = latents[slot][0]
	}
	if !(unrolled.Unconstrain(u, x) > -1e4) {
		return
	}
	same := func(a, b float64) bool { return near(a, b, 1e-6) || a != a && b != b }
	if !same(rolled.Gradient(u, got), unrolled.Gradient(u, want)) || !slices.EqualFunc(got, want, same) {
		t.Fatalf("the gradient is %v, and unrolled %v:\n%s", got, want, text)
	}
}

func TestWhatIsLeftTimesTheCompletionIsTheProgram(t *testing.T) {
	kinds := map[string]int{}
	for seed := range uint64(2 * *programs) {
		text := randomProgram(seed, false)
		g := bound(t, text, nil)
		f := formOf(t, g)
		if checkIdentity(t, g, f, text, 1e-7) == 0 {
			continue
		}
		for _, step := range f.plan.steps {
			kinds[step.family.String()]++
		}
		for _, p := range f.plan.parts {
			kinds["summed"] += len(p.steps)
		}
		kinds["network"] += len(f.plan.networks)
	}
	for _, kind := range []string{"N", "gamma", "invgamma", "beta", "summed", "network"} {
		if kinds[kind] < *programs/20 {
			t.Errorf("%s was seldom tested: %v", kind, maps.Clone(kinds))
		}
	}
}

// weighted is likelihood weighting, whose ESS is a cautious one.
func weighted(t *testing.T, g *ir.Graph, runs int, seed uint64) (*Sample, error) {
	plan, err := engine.Sequential(g)
	if err != nil {
		return nil, err
	}
	batch, err := plan.Run(t.Context(), engine.Job{Runs: runs, Seed: seed, Workers: 1})
	if err != nil || math.IsInf(batch.LogMeanWeight(), -1) {
		return nil, fault.ErrZeroWeight
	}
	top := vec.MaxOf(batch.LogWeights)
	sum, squares := vec.SumExp(batch.LogWeights, top)
	return &Sample{Len: runs, Latents: batch.Latents, LogWeights: batch.LogWeights, ESS: sum * sum / squares, LogEvidence: batch.LogMeanWeight()}, nil
}

// boundedMean returns the mean of the arctangent of a latent, whose sd is under 1.6.
func boundedMean(s *Sample, slot int) (mean float64) {
	logWeights := s.LogWeights
	if logWeights == nil {
		logWeights = make([]float64, s.Len)
	}
	total := logSum(logWeights)
	for i, x := range s.Latents[slot] {
		if w := math.Exp(logWeights[i] - total); w > 0 {
			mean += w * math.Atan(x)
		}
	}
	return mean
}

// Parts and cases are sampled apart and then joined, which the identity above does not cover.
func TestJoinedDrawsAgreeWithTheProgram(t *testing.T) {
	const need = 4000
	compared, withCases, count := 0, 0, *programs/3
	for seed := range uint64(count) {
		text := randomProgram(seed, false)
		g := bound(t, text, nil)
		f, err := Of(t.Context(), g)
		if err != nil {
			t.Fatal(err)
		}
		if pilot, _ := weighted(t, g, 1000, 0); !f.Reduced() || pilot == nil || pilot.ESS < 40 {
			continue
		}
		want, _ := weighted(t, g, 100_000, seed)
		got, err := f.Sample(t.Context(), Job{MinESS: need, Seed: seed, Workers: 1, Solve: func(p Problem) (*Sample, error) {
			if p.Selection != nil {
				return nil, fault.ErrUnsupported
			}
			for runs := 2 * int(p.MinESS); ; runs *= 3 {
				if s, err := weighted(t, p.Graph, runs, p.Seed); err != nil || s.ESS >= p.MinESS {
					return s, err
				} else if runs > 100_000 {
					return nil, fault.ErrUnsupported
				}
			}
		}})
		if errors.Is(err, fault.ErrUnsupported) {
			continue
		} else if err != nil || got.ESS < 0.99*need {
			t.Fatalf("%v, or too few draws, of\n%s", err, text)
		}
		tolerance := 5 * math.Sqrt(1/got.ESS+1/want.ESS)
		if math.Abs(got.LogEvidence-want.LogEvidence) > 2*tolerance {
			t.Errorf("the log evidence is %v, want %v, of\n%s", got.LogEvidence, want.LogEvidence, text)
		}
		for slot, name := range g.LatentNames() {
			if x, y := boundedMean(got, slot), boundedMean(want, slot); !(math.Abs(x-y) < tolerance) {
				t.Errorf("atan(%s) has the mean %v, want %v, in\n%s", name, x, y, text)
			}
		}
		compared++
		if slices.ContainsFunc(f.plan.parts, func(p *part) bool { return p.switches != nil }) {
			withCases++
		}
	}
	if compared < count/5 || withCases < count/50 {
		t.Errorf("only %d programs were compared, %d with cases", compared, withCases)
	}
}
