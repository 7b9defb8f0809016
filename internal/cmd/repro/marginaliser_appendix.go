package main

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// mixedChain is a run of the appendix's program: t0 to t50.
type mixedChain [51]float64

var mixedNames = func() (names [len(mixedChain{})]string) {
	for i := range names {
		names[i] = fmt.Sprint("t", i)
	}
	return names
}()

// mixedModel is Figure 4. A step is Bernoulli on some runs and normal on others.
func mixedModel(r *ppl.Run) {
	t, v := r.Sample("t0", ppl.Normal(0, 3)), r.Sample("v", ppl.Gamma(3, 1))
	for _, name := range mixedNames[1:] {
		if math.Abs(t) < 1 {
			t = r.Sample(name, ppl.Bernoulli(math.Abs(t)))
		} else {
			t = r.Sample(name, ppl.Normal(t, v))
		}
	}
}

// mixedQuery is Figure 5's: the evidence is t1 to t50, except for these.
var mixedQuery = [2]int{5, 8}

// appendix compares four estimates of the query's posterior means with quadrature.
func (run marginaliserRun) appendix() ([]experiment.Table, error) {
	m, seconds, err := run.train("the appendix's program", ppl.Func(mixedModel), meta.MarginaliserConfig{})
	if err != nil {
		return nil, err
	}
	const samples = 1000
	methods := []string{"Prior marginals", "One pass of the network", "Likelihood weighting", "Guided importance sampling"}
	estimates, fractions := make([][]float64, len(methods)), make([][]float64, len(methods))
	var exact []float64
	r, refused := rand.New(rand.NewPCG(4, 4)), 0
	for len(exact) < len(mixedQuery)*run.size(100) {
		chain, evidence, err := run.mixedEvidence(r)
		if err != nil {
			return nil, err
		}
		if _, err := m.Marginals(evidence); errors.Is(err, infer.ErrUnsupported) {
			refused++
			continue
		}
		exact = append(exact, chain.posteriorMeans()...)
		for k, given := range []map[string]float64{nil, evidence} {
			marginals, err := m.Marginals(given)
			if err != nil {
				return nil, err
			}
			for _, i := range mixedQuery {
				estimates[k] = append(estimates[k], marginals[mixedNames[i]].Mean())
			}
		}
		model, guide, err := m.Guide(ppl.Func(mixedModel), evidence)
		if err != nil {
			return nil, err
		}
		for k, proposal := range []sampler.Proposal{nil, guide} {
			draws, _, err := run.sample(model, proposal, samples, r)
			if err != nil {
				return nil, err
			}
			fractions[2+k] = append(fractions[2+k], draws.ESS()/samples)
			for _, i := range mixedQuery {
				v, err := draws.Var(mixedNames[i])
				if err != nil {
					return nil, err
				}
				estimates[2+k] = append(estimates[2+k], v.Mean())
			}
		}
	}
	t := experiment.Table{
		Title:   "The appendix's program: posterior means of t5 and t8",
		Columns: []string{"Method", "Correlation", "Mean error", "Median ESS fraction"},
		Notes: []string{fmt.Sprintf("%d sets of evidence, and %d samples for each. Training took %.0f CPU s. "+
			"Further sets, refused as unlike any in training: %d.",
			len(exact)/len(mixedQuery), samples, seconds, refused)},
	}
	for k, method := range methods {
		t.Add(experiment.Text(method), experiment.Text(fmt.Sprintf("%.4f", stat.Correlation(exact, estimates[k], nil))),
			experiment.Number(floats.Distance(exact, estimates[k], 1)/float64(len(exact))), run.median(fractions[k]))
	}
	return []experiment.Table{t}, nil
}

// mixedEvidence draws a run in which t9 is not 0. A chain that reaches 0 stays
// there, which would make the query trivial.
func (run marginaliserRun) mixedEvidence(r *rand.Rand) (chain mixedChain, evidence map[string]float64, err error) {
	for evidence = map[string]float64{}; err == nil && evidence["t9"] == 0; {
		err = ppl.Func(mixedModel).Run(run.ctx, ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
			evidence[site.Label] = prior.Sample(r)
			return evidence[site.Label], nil
		}})
	}
	for i, name := range mixedNames {
		chain[i] = evidence[name]
	}
	for _, name := range []string{"t0", "v", mixedNames[mixedQuery[0]], mixedNames[mixedQuery[1]]} {
		delete(evidence, name)
	}
	return chain, evidence, err
}

// posteriorMeans integrates over v, given which t0, t5 and t8 are independent.
func (c *mixedChain) posteriorMeans() []float64 {
	means, total := make([]float64, len(mixedQuery)), 0.0
	for v := 0.02; v < 20; v *= 1.03 {
		weight, _ := mixedIntegral(0, 3, c[1], v)
		weight *= v * distuv.Gamma{Alpha: 3, Beta: 1}.Prob(v)
		var given []float64
		for i := 2; i < len(c); i++ {
			if len(given) < len(mixedQuery) && i == mixedQuery[len(given)] {
				mass, mean := mixedBridge(c[i-1], c[i+1], v)
				weight, given, i = weight*mass, append(given, mean), i+1
			} else {
				weight *= mixedStep(c[i-1], c[i], v)
			}
		}
		if weight > 0 {
			floats.AddScaled(means, weight, given)
			total += weight
		}
	}
	floats.Scale(1/total, means)
	return means
}

// mixedStep returns the probability of a step to 0 or 1, or the density of another.
func mixedStep(from, to, v float64) float64 {
	switch flips := math.Abs(from) < 1; {
	case flips != (to == 0 || to == 1):
		return 0
	case flips:
		return math.Abs(1 - to - math.Abs(from))
	}
	return distuv.Normal{Mu: from, Sigma: v}.Prob(to)
}

// mixedBridge is mixedStep for two steps. It also returns the mean value between.
func mixedBridge(from, to, v float64) (mass, mean float64) {
	if math.Abs(from) >= 1 {
		return mixedIntegral(from, v, to, v)
	}
	one := mixedStep(from, 1, v) * mixedStep(1, to, v)
	mass = one + mixedStep(from, 0, v)*mixedStep(0, to, v)
	return mass, one / mass
}

// mixedIntegral is mixedBridge where the value between is normal.
func mixedIntegral(mu, sd, to, v float64) (mass, mean float64) {
	var at, weights [48]float64
	edges := []float64{min(to-8*v, -1), -1, 0, 1, max(to+8*v, 1)}
	for k := range edges[1:] {
		lo, hi := edges[k], edges[k+1]
		if k == 0 || k == 3 {
			lo, hi = max(lo, to-8*v), min(hi, to+8*v)
		}
		if lo >= hi {
			continue
		}
		quad.Legendre{}.FixedLocations(at[:], weights[:], lo, hi)
		for j, t := range at {
			p := weights[j] * distuv.Normal{Mu: mu, Sigma: sd}.Prob(t) * mixedStep(t, to, v)
			mass, mean = mass+p, mean+p*t
		}
	}
	return mass, mean / mass
}
