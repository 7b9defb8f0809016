package dist_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// tilted is a model in which x has some prior, and a bounded score of it is observed to be 1.
type tilted struct {
	prior          dist.Dist
	centre, spread float64
}

func (m tilted) text() string {
	return fmt.Sprintf("x ~ %v; score := atan((x - (%v)) / %v); obs(normal(score, 1), 1)", m.prior, m.centre, m.spread)
}

// expr draws x under a branch, which a compiled Program must still take when the model does not.
func (m tilted) expr() string {
	return fmt.Sprintf(`(let [on (sample (flip 0.8))
		score (if on (atan (/ (- (sample (%v %s)) %v) %v)) 0)]
		(observe (bernoulli (if on 1 0)) 1) (observe (normal score 1) 1) score)`,
		m.prior.Family(), strings.Trim(fmt.Sprint(m.prior.Params()), "[]"), m.centre, m.spread)
}

// mean returns the score's posterior mean, by a sum over the prior's quantiles.
func (m tilted) mean() float64 {
	const points = 500
	var sum, total float64
	for i := range points {
		score := math.Atan((m.prior.Quantile((float64(i)+0.5)/points) - m.centre) / m.spread)
		weight := math.Exp(-(score - 1) * (score - 1) / 2)
		sum, total = sum+weight*score, total+weight
	}
	return sum / total
}

// A family's own file must be all that the languages, the samplers and the networks need.
func TestEveryMethodServesEveryFamily(t *testing.T) {
	ctx, done := t.Context(), map[dist.Family]bool{}
	for _, prior := range dist.Members() {
		if done[prior.Family()] || !prior.Family().Proper() {
			continue
		}
		done[prior.Family()] = true
		m := tilted{prior, prior.Quantile(0.5), (prior.Quantile(0.9) - prior.Quantile(0.1)) / 2}
		want := m.mean()
		check := func(method, name string) func(*sampler.Draws, error) {
			return func(draws *sampler.Draws, err error) {
				var score sampler.Variable
				if err == nil {
					score, err = draws.Var(name)
				}
				// That is five standard errors at 1,000 effective draws, and the data move the mean by twice as much.
				if err != nil || !(math.Abs(score.Mean()-want) < 0.1) {
					t.Errorf("%v by %s: the mean is %v, want %v; error %v", prior, method, score.Mean(), want, err)
				}
			}
		}
		p, err := ppl.Parse(m.text())
		if err != nil {
			t.Fatal(err)
		}
		weigh := func(proposal sampler.Proposal, err error) (*sampler.Draws, error) {
			if err != nil {
				return nil, err
			}
			return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 4000, Proposal: proposal})
		}
		check("Importance", "score")(weigh(nil, nil))
		check("BBVI", "score")(weigh(sampler.BBVI(ctx, p, sampler.BBVIConfig{Steps: 100})))
		check("Foundation", "score")(weigh(infer.Foundation().Propose(p)))
		check("Tempered", "score")(sampler.Tempered(ctx, p, sampler.TemperedConfig{Particles: 2000}))
		check("MH", "score")(sampler.MH(ctx, p, sampler.MHConfig{Samples: 5000, Chains: 1}))
		if !prior.Family().Discrete() {
			check("NUTS", "score")(sampler.NUTS(ctx, p, sampler.NUTSConfig{Samples: 3000, Chains: 1}))
			check("Fit", "score")(weigh(sampler.Fit(ctx, p, sampler.FitConfig{})))
		}
		result, err := infer.Posterior(ctx, p, infer.Config{})
		if err != nil {
			t.Fatal(prior, err)
		}
		check("Posterior", "score")(result.Draws, nil)

		e, err := ppl.ParseExpr(m.expr())
		if err != nil {
			t.Fatal(err)
		}
		check("SMC on an Expr", "result")(sampler.SMC(ctx, e, sampler.SMCConfig{Particles: 3000}))
		p, err = e.Program()
		if err != nil {
			t.Fatal(prior, err)
		}
		check("a compiled Expr", "result")(weigh(nil, nil))
	}
}
