package main

import (
	"cmp"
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

// mixedMethod gathers one method's answers to the queries.
type mixedMethod struct {
	name                      string
	means, fractions, seconds series
}

// mixedTrial holds the rows of the appendix's table.
type mixedTrial struct {
	marginaliserRun
	trained, untrained *infer.Marginaliser
	r                  *rand.Rand

	prior, pass, firstPass, brief, guided, firstGuided, plain, long mixedMethod
}

// mixedSamples is the number of draws of a sampler whose time is not matched to another's.
const mixedSamples = 1000

// appendix compares estimates of the query's posterior means with quadrature.
func (run marginaliserRun) appendix() ([]experiment.Table, error) {
	trained, seconds, err1 := run.train("the appendix's program", ppl.Func(mixedModel), meta.MarginaliserConfig{})
	untrained, err2 := run.untrainedMarginaliser(ppl.Func(mixedModel), meta.MarginaliserConfig{})
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	trial := mixedTrial{
		marginaliserRun: run, trained: trained, untrained: untrained, r: rand.New(rand.NewPCG(5, 5)),
		prior: mixedMethod{name: "Prior marginals"}, pass: mixedMethod{name: "One pass of the network"},
		firstPass: mixedMethod{name: "One pass, untrained"}, brief: mixedMethod{name: "Weighting, in the time of a pass"},
		guided: mixedMethod{name: "Guided sampling"}, firstGuided: mixedMethod{name: "Guided sampling, untrained"},
		plain: mixedMethod{name: "Weighting, with as many draws"}, long: mixedMethod{name: "Weighting, in the guide's time"},
	}
	var exact []float64
	r, refused := rand.New(rand.NewPCG(4, 4)), 0
	for len(exact) < len(mixedQuery)*run.Size(100, 1) {
		chain, evidence, err := run.mixedEvidence(r)
		if err != nil {
			return nil, err
		}
		_, err1 := trained.Marginals(evidence)
		_, err2 := untrained.Marginals(evidence)
		if errors.Is(cmp.Or(err1, err2), infer.ErrUnsupported) {
			refused++
			continue
		}
		exact = append(exact, chain.posteriorMeans()...)
		if err := trial.answer(evidence); err != nil {
			return nil, err
		}
	}
	t := experiment.Table{
		Title:   "The appendix's program: posterior means of t5 and t8",
		Columns: []string{"Method", "Correlation", "Mean error", "Median ESS fraction", "CPU ms"},
		Notes: []string{fmt.Sprintf("%d sets of evidence. Training took %.0f CPU s. "+
			"Further sets, refused as unlike any in training: %d.", len(exact)/len(mixedQuery), seconds, refused)},
	}
	for _, m := range []mixedMethod{
		trial.prior, trial.pass, trial.firstPass, trial.brief, trial.guided, trial.firstGuided, trial.plain, trial.long,
	} {
		t.Add(experiment.Text(m.name), decimals(4, stat.Correlation(exact, m.means, nil)),
			experiment.Number(floats.Distance(exact, m.means, 1)/float64(len(exact))), run.median(m.fractions),
			experiment.Number(1000*m.seconds.mean()))
	}
	return []experiment.Table{t}, nil
}

// answer adds each method's answer to one query.
func (t *mixedTrial) answer(evidence map[string]float64) error {
	model, guide, err1 := t.trained.Guide(ppl.Func(mixedModel), evidence)
	_, firstGuide, err2 := t.untrained.Guide(ppl.Func(mixedModel), evidence)
	if err := cmp.Or(err1, err2); err != nil {
		return err
	}
	err := cmp.Or(
		t.prior.addPass(t.trained, nil), t.pass.addPass(t.trained, evidence), t.firstPass.addPass(t.untrained, evidence),
		t.addDraws(&t.guided, model, guide, mixedSamples), t.addDraws(&t.firstGuided, model, firstGuide, mixedSamples),
		t.addDraws(&t.plain, model, nil, mixedSamples))
	if err != nil {
		return err
	}
	drawsInTimeOf := func(m mixedMethod) int {
		return int(math.Ceil(mixedSamples * m.seconds.mean() / t.plain.seconds.mean()))
	}
	return cmp.Or(t.addDraws(&t.brief, model, nil, drawsInTimeOf(t.pass)), t.addDraws(&t.long, model, nil, drawsInTimeOf(t.guided)))
}

func (m *mixedMethod) addPass(network *infer.Marginaliser, evidence map[string]float64) error {
	start := experiment.CPUTime()
	marginals, err := network.Marginals(evidence)
	m.seconds = append(m.seconds, (experiment.CPUTime() - start).Seconds())
	for _, i := range mixedQuery {
		m.means = append(m.means, marginals[mixedNames[i]].Mean())
	}
	return err
}

// addDraws answers with the prior's means if no draw has weight.
func (t *mixedTrial) addDraws(m *mixedMethod, model ppl.Model, proposal sampler.Proposal, samples int) error {
	draws, seconds, err := t.sample(model, proposal, samples, t.r)
	m.seconds = append(m.seconds, seconds)
	if errors.Is(err, sampler.ErrZeroWeight) {
		m.means, m.fractions = append(m.means, t.prior.means[:len(mixedQuery)]...), append(m.fractions, 0)
		return nil
	} else if err != nil {
		return err
	}
	m.fractions = append(m.fractions, draws.ESS()/float64(samples))
	for _, i := range mixedQuery {
		v, err := draws.Var(mixedNames[i])
		if err != nil {
			return err
		}
		m.means = append(m.means, v.Mean())
	}
	return nil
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
