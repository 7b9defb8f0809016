package sampler

import (
	"context"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/trace"
	"github.com/metappl/metappl/ppl"
)

// together proposes y given x in batches, and leaves every other site alone. It
// answers only the runs that have made the fewest choices.
type together struct {
	nilProposal // which fails if it is asked
	before      func(questions int)
}

func (together) Guides(site ppl.Site, _ ppl.Dist) bool { return site.Label == "y" }

func (p together) NewAnswerer() func([]*trace.Question) {
	return func(questions []*trace.Question) {
		p.before(len(questions))
		least := slices.MinFunc(questions, func(a, b *trace.Question) int { return len(a.Earlier) - len(b.Earlier) })
		for _, q := range questions {
			if len(q.Earlier) == len(least.Earlier) {
				q.Answer = ppl.Normal((q.Earlier[0].Value+3)/2, math.Sqrt(0.5))
			}
		}
	}
}

// In ragged, the runs reach y after different numbers of choices.
func ragged(r *ppl.Run) {
	x := r.Sample("x", ppl.Normal(0, 1))
	for r.Sample("again", ppl.Bernoulli(0.3)) == 1 {
		r.Record("looped", 1)
	}
	r.Observe("z", ppl.Normal(r.Sample("y", ppl.Normal(x, 1)), 1), 3)
}

func TestLockstepIsExactAndIgnoresWorkers(t *testing.T) {
	for name, model := range map[string]ppl.Model{
		"Func": ppl.Func(ragged),
		"Expr": parseExpr(t, "(let [x (sample (normal 0 1)) y (sample (normal x 1))] (observe (normal y 1) 3) y)"),
	} {
		t.Run(name, func(t *testing.T) {
			var first string
			for _, workers := range []int{1, 2, 7} {
				var widest atomic.Int64
				proposal := together{before: func(n int) {
					if n == mostAbreast {
						widest.Add(1)
					}
				}}
				d := succeed(t)(Importance(t.Context(), model, ImportanceConfig{Samples: 3001, Proposal: proposal, Workers: workers}))
				if widest.Load() < 3001/runsPerBlock {
					t.Errorf("only %d batches were full", widest.Load())
				}
				wantMoments(t, d, d.ESS(), "y", 2, math.Sqrt(2.0/3))
				wantEvidence(t, d, ppl.Normal(0, math.Sqrt(3)).LogProb(3), 5/math.Sqrt(d.ESS()))
				if workers == 1 {
					first = csvOf(t, d)
				} else if csvOf(t, d) != first {
					t.Errorf("%d workers give other draws", workers)
				}
			}
		})
	}
}

func TestLockstepEndsItsRunsOnAnyFailure(t *testing.T) {
	for name, c := range map[string]struct {
		inModel bool
		fail    func(cancel func())
		want    error
	}{
		"the model panics":    {true, func(func()) { panic("oops") }, ppl.ErrPanic},
		"the proposal panics": {false, func(func()) { panic("oops") }, ppl.ErrPanic},
		"cancelled in a run":  {true, func(cancel func()) { cancel() }, context.Canceled},
		"cancelled in a pass": {false, func(cancel func()) { cancel() }, context.Canceled},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		begun, ended := 0, 0
		due := func(inModel bool) {
			if begun > runsPerBlock+10 && inModel == c.inModel {
				c.fail(cancel)
			}
		}
		model := ppl.Func(func(r *ppl.Run) {
			begun++
			defer func() { ended++ }()
			due(true)
			ragged(r)
		})
		d, err := Importance(ctx, model, ImportanceConfig{Proposal: together{before: func(int) { due(false) }}, Workers: 1})
		if cancel(); !errors.Is(err, c.want) || begun != ended {
			t.Errorf("%s: %v, with %d of %d runs ended", name, err, ended, begun)
		}
		if c.want == context.Canceled && (d == nil || d.Len() != runsPerBlock) {
			t.Errorf("%s: the finished block was not returned", name)
		}
		stacks := make([]byte, 1<<20)
		if strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "iter.Pull") {
			t.Errorf("%s: a coroutine is left", name)
		}
	}
}

func TestLongRunsGoFewerAbreast(t *testing.T) {
	model := ppl.Func(func(r *ppl.Run) {
		for range valuesAbreast / 4 {
			r.Record("busy", 1)
		}
		ragged(r)
	})
	widest := 0
	succeed(t)(Importance(t.Context(), model, ImportanceConfig{Samples: 8, Proposal: together{before: func(n int) { widest = max(widest, n) }}}))
	if widest != 3 {
		t.Errorf("%d runs were held at once, want 3", widest)
	}
}
