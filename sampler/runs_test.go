package sampler

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

// generalSamplers run any model, with a cap on memory.
var generalSamplers = map[string]func(ctx context.Context, m ppl.Model, n int, maxMemory int64) (*Draws, error){
	"importance": func(ctx context.Context, m ppl.Model, n int, maxMemory int64) (*Draws, error) {
		return Importance(ctx, m, ImportanceConfig{Samples: n, MaxMemory: maxMemory, Workers: 1})
	},
	"smc": func(ctx context.Context, m ppl.Model, n int, maxMemory int64) (*Draws, error) {
		return SMC(ctx, m, SMCConfig{Particles: n, MaxMemory: maxMemory, Workers: 1})
	},
	"mh": func(ctx context.Context, m ppl.Model, n int, maxMemory int64) (*Draws, error) {
		return MH(ctx, m, MHConfig{Samples: n, Chains: 1, Warmup: min(n, 500), MaxMemory: maxMemory, Workers: 1})
	},
	"bbvi": func(ctx context.Context, m ppl.Model, n int, maxMemory int64) (*Draws, error) {
		q, err := BBVI(ctx, m, BBVIConfig{Steps: min(n, 20), Samples: min(n, 16), MaxMemory: maxMemory, Workers: 1})
		if err != nil {
			return nil, err
		}
		return Importance(ctx, m, ImportanceConfig{Samples: n, Proposal: q, MaxMemory: maxMemory, Workers: 1})
	},
}

type nilProposal struct{}

func (nilProposal) Propose(ppl.Site, ppl.Dist, History) Distribution { return nil }

func TestGeneralSamplersExplainTheirFailures(t *testing.T) {
	observing := func(d ppl.Dist, data ...float64) ppl.Func {
		return func(r *ppl.Run) {
			r.Sample("x", ppl.Normal(0, 1))
			for _, y := range data {
				r.Observe("y", d, y)
			}
		}
	}
	for _, c := range []struct {
		model ppl.Model
		kind  error
		want  string
	}{
		{parseExpr(t, "(let [x (sample (uniform 0 1))]\n (observe :y (uniform 0 x) 2))"), ErrZeroWeight, "line 2, column 2: every run has weight zero: the observation y has probability zero"},
		{parseExpr(t, "(sample :y (N 0 (- (sample (uniform 1 2)))))"), ErrZeroWeight, "the choice y has an invalid argument: the variance of N must be positive"},
		{observing(ppl.Normal(0, 1), 1, math.NaN(), 3), ErrZeroWeight, "the observation y#1 is NaN"},
		{observing(ppl.Categorical(1, 1, 1, 1, 1, 1), 1, 6), ErrZeroWeight, "6 is outside 0..5"},
		{parseExpr(t, "(factor :f inf)"), ErrZeroWeight, "the factor f is +Inf"},
		{parseExpr(t, "(log (- (sample (uniform 1 2))))"), ppl.ErrModel, "result is NaN"},
		{parseExpr(t, "(+ 1 (sample (flip 0.5)))"), ppl.ErrModel, "line 1, column 1: + needs a number"},
		{parseExpr(t, "(defn f [] (f)) (f)", ppl.WithLimits(ppl.Limits{Steps: 1000})), ppl.ErrLimit, "step limit"},
		{parseExpr(t, "(defn f [] (observe (normal (sample (normal 0 1)) 9) 0) (f)) (f)", ppl.WithLimits(ppl.Limits{Steps: 100})), ppl.ErrLimit, "step limit"},
		{ppl.Func(func(*ppl.Run) { panic("broken") }), ppl.ErrPanic, "broken"},
		{nil, ppl.ErrModel, "nil"}, {ppl.Func(nil), ppl.ErrModel, "nil"}, {(*ppl.Expr)(nil), ppl.ErrModel, "nil"}, {new(ppl.Expr), ppl.ErrModel, "ParseExpr"},
	} {
		for name, run := range generalSamplers {
			if d, err := run(t.Context(), c.model, 50, 0); d != nil || !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %q", name, err, c.want)
			}
		}
	}
}

func TestProposalsThatCannotWorkAreErrors(t *testing.T) {
	always := func(d ppl.Dist) Proposal { return ProposalMap(func(string, ppl.Dist) ppl.Dist { return d }) }
	for _, c := range []struct {
		q    Proposal
		want string
	}{
		{nilProposal{}, "the proposal for x is nil"},
		{always(ppl.Poisson(1)), "only one of them is discrete"},
		{always(ppl.Normal(0, -1)), "x has an invalid proposal"},
		{always(ppl.Uniform(-2, -1)), "x has probability zero"},
		{always(ppl.Flat()), "improper"},
		{ProposalMap(nil), "the proposal for x is nil"},
		{(*Fitted)(nil), "the proposal for x is nil"},
		{ProposalMap(func(string, ppl.Dist) ppl.Dist { panic("on purpose") }), "panic"},
	} {
		for kind, model := range bothForms(t, "(sample :x (gamma 2 1))") {
			_, importanceErr := Importance(t.Context(), model, ImportanceConfig{Samples: 10, Proposal: c.q})
			_, smcErr := SMC(t.Context(), model, SMCConfig{Particles: 10, Proposal: c.q})
			for _, err := range []error{importanceErr, smcErr} {
				if err == nil || !strings.Contains(err.Error(), c.want) {
					t.Errorf("%s: got %v, want %q", kind, err, c.want)
				}
			}
		}
	}
}

func TestGeneralSamplersCountInvalidRunsAndKnowAbsentVariables(t *testing.T) {
	e := parseExpr(t, "(let [v (sample (normal 0 1)) z (sample (N 0 v))] (when (> z 0) (sample :extra (normal 5 1))) nil)")
	for name, run := range generalSamplers {
		d, err := run(t.Context(), e, 8000, 0)
		if err != nil {
			t.Fatal(err)
		}
		wantMoments(t, d, 400, "v", math.Sqrt(2/math.Pi), math.Sqrt(1-2/math.Pi))
		wantMoments(t, d, 300, "extra", 5, 1)
		if share := variableOf(t, d, "extra").Presence(); math.Abs(share-0.5) > 0.1 || !slices.Equal(d.Names(), []string{"v", "z", "extra"}) {
			t.Errorf("%s: extra is in %v of the runs; names %v", name, share, d.Names())
		}
		if invalid := d.Stats().Invalid; invalid < 100 || (name == "importance" || name == "smc") && math.Abs(float64(invalid)-4000) > 250 {
			t.Errorf("%s: %d runs are invalid", name, invalid)
		}
	}
}

func TestGeneralSamplersKeepToTheirMemory(t *testing.T) {
	for _, src := range []string{"(repeatedly 300 #(sample (normal 0 1)))", "(repeat 300 (sample (normal 0 1)))"} {
		for name, run := range generalSamplers {
			for _, n := range []int{1000, math.MaxInt} {
				if _, err := run(t.Context(), parseExpr(t, src), n, 1<<20); !errors.Is(err, ppl.ErrLimit) {
					t.Errorf("%s with %d draws of %s: %v", name, n, src, err)
				}
			}
		}
	}
}

func TestGeneralSamplersLeaveAnEndlessRunWhenTheirContextEnds(t *testing.T) {
	unlimited := ppl.WithLimits(ppl.Limits{Steps: math.MaxInt})
	for _, model := range []ppl.Model{
		parseExpr(t, "(defn f [] (f)) (f)", unlimited),
		parseExpr(t, "(defn f [] (factor 0) (f)) (f)", unlimited),
		ppl.Func(func(r *ppl.Run) {
			for {
				r.Factor("f", 0)
			}
		}),
	} {
		for name, run := range generalSamplers {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
			if d, err := run(ctx, model, 10, 0); d != nil || !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("%s: %v", name, err)
			}
			cancel()
		}
	}
}

func TestCancelledSamplersReturnTheirFinishedDraws(t *testing.T) {
	e := parseExpr(t, "(let [x (sample (normal 0 1))] (observe (normal x 1) 2))")
	for name, run := range map[string]func(context.Context, func(done, total int)) (*Draws, error){
		"importance": func(ctx context.Context, progress func(int, int)) (*Draws, error) {
			return Importance(ctx, e, ImportanceConfig{Samples: 100_000, Workers: 1, Progress: progress})
		},
		"mh": func(ctx context.Context, progress func(int, int)) (*Draws, error) {
			return MH(ctx, e, MHConfig{Samples: 50_000, Warmup: 500, Workers: 1, Progress: progress})
		},
		"independent": func(ctx context.Context, progress func(int, int)) (*Draws, error) {
			return MH(ctx, e, MHConfig{Samples: 50_000, Warmup: 100, Kernel: Independent, Workers: 1, Progress: progress})
		},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		d, err := run(ctx, func(done, _ int) {
			if done > 5000 {
				cancel()
			}
		})
		if !errors.Is(err, context.Canceled) || d == nil || d.Len() < 4000 || d.Len() > 5500 {
			t.Fatalf("%s: got %v and %v", name, d, err)
		}
		wantMoments(t, d, 500, "x", 1, math.Sqrt(0.5))
	}
}

func TestSMCOnRuns(t *testing.T) {
	// The final weights count although nothing is resampled, and tiny ones do not underflow.
	for _, shift := range []string{"0", "-1000"} {
		d, err := SMC(t.Context(), parseExpr(t, "(let [x (sample (uniform 0 1))] (observe (normal x 1) 1) (factor "+shift+"))"), SMCConfig{})
		if err != nil || d.Stats().Resamples != 0 {
			t.Fatal(d, err)
		}
		wantEvidence(t, d, -1.074862-1000*float64(len(shift)/5), 0.01)
		wantMoments(t, d, d.ESS(), "x", 0.540138, 0.2822)
	}
	// Without choices, one particle is exact.
	d, err := SMC(t.Context(), parseExpr(t, "(observe (normal 0 1) 0.5) (observe (poisson 3) 2) (observe (flip 0.25) true) 7"), SMCConfig{Particles: 1})
	if err != nil {
		t.Fatal(err)
	}
	wantEvidence(t, d, -3.926155, 1e-6)
}

// The series is longer than a Func's particles run ahead, and the Expr's stack is
// deep enough to be shared.
func TestSMCOnRunsMatchesTheKalmanFilter(t *testing.T) {
	const steps = 60
	var mean, variance, logEvidence float64
	for i := range steps {
		predicted := variance + 1
		spread, surprise := predicted+1, 3*math.Sin(float64(i)/5)-mean
		logEvidence -= (math.Log(2*math.Pi*spread) + surprise*surprise/spread) / 2
		mean, variance = mean+predicted/spread*surprise, predicted/spread
	}
	for _, model := range []ppl.Model{
		parseExpr(t, `(defn walk [t] (if (< t 0) 0 (let [x (sample (normal (walk (dec t)) 1))] (observe (normal x 1) (* 3 (sin (/ t 5)))) x))) (walk 59)`),
		ppl.Func(func(r *ppl.Run) {
			x := 0.0
			for i := range steps {
				x = r.Sample("x", ppl.Normal(x, 1))
				r.Observe("y", ppl.Normal(x, 1), 3*math.Sin(float64(i)/5))
			}
			r.Record("result", x)
		}),
	} {
		d, err := SMC(t.Context(), model, SMCConfig{Particles: 2000})
		if err != nil {
			t.Fatal(err)
		}
		wantMoments(t, d, 600, "x#59", mean, math.Sqrt(variance))
		if wantEvidence(t, d, logEvidence, 0.7); !slices.Equal(variableOf(t, d, "x#59").Values(), variableOf(t, d, "result").Values()) {
			t.Error("a particle's history is not that of its result")
		}
	}
}

func TestACompiledExprHasTheExprsVariables(t *testing.T) {
	forms := bothForms(t, `(defn draw [mean] (sample :z (normal mean 0.1)))
		(let [my-coin (sample (flip 0.3)) z_1 (sample (normal 9 1)) a (draw 1) b (if my-coin (draw 2) 0) c (draw 3) twice (* a c)]
		  (observe (normal (+ twice twice) 100) 0)
		  {:sum (+ a b c) :parts [7 [my-coin nil]]})`)
	want, err := Importance(t.Context(), forms["expr"], ImportanceConfig{Samples: 4000})
	if err != nil {
		t.Fatal(err)
	}
	for name, run := range generalSamplers {
		d, err := run(t.Context(), forms["program"], 6000, 0)
		if err == nil && name == "importance" {
			more, _ := Importance(t.Context(), forms["program"], ImportanceConfig{Samples: 500, Seed: 1})
			d, err = Merge(d, more)
		}
		if err != nil || !slices.Equal(d.Names(), want.Names()) {
			t.Fatalf("%s: got %v and %v, want %v", name, d.Names(), err, want.Names())
		}
		for _, variable := range want.Names() {
			v := variableOf(t, want, variable)
			if wantMoments(t, d, 100, variable, v.Mean(), v.SD()); math.Abs(variableOf(t, d, variable).Presence()-v.Presence()) > 0.12 {
				t.Errorf("%s: %s is in the wrong share of the runs", name, variable)
			}
		}
	}
}
