package main

import (
	"cmp"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/bayesnet"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// marginalScore compares some estimates with the exact marginals.
type marginalScore struct {
	correlation, meanError, worstError float64
	// seconds is the CPU time of one query.
	seconds float64
}

// marginalQuery is some evidence, and the exact probabilities of the other variables'
// states.
type marginalQuery struct {
	evidence map[string]float64
	exact    []stateProbability
}

type stateProbability struct {
	name     string
	state, p float64
}

// marginalEstimator answers a query with the probability of a variable's state.
type marginalEstimator func(evidence map[string]float64) (func(name string, state float64) float64, error)

// graphQueries draws 100 sets of evidence from the prior, on 1 to all but one of the nodes.
func graphQueries(net bayesnet.Network) (queries []marginalQuery) {
	for r := rand.New(rand.NewPCG(2, 2)); len(queries) < 100; {
		evidence := net.Reveal(net.Sample(r), 1+r.IntN(len(net.Nodes)-1), r)
		query := marginalQuery{evidence: net.Named(evidence)}
		for name, p := range net.Posterior(evidence) {
			query.exact = append(query.exact, stateProbability{name, 1, p})
		}
		queries = append(queries, query)
	}
	return queries
}

func scoreMarginals(queries []marginalQuery, estimate marginalEstimator) (score marginalScore, _ error) {
	var exact, estimates []float64
	for _, query := range queries {
		start := experiment.CPUTime()
		probability, err := estimate(query.evidence)
		if err != nil {
			return score, err
		}
		score.seconds += (experiment.CPUTime() - start).Seconds() / float64(len(queries))
		for _, s := range query.exact {
			exact, estimates = append(exact, s.p), append(estimates, probability(s.name, s.state))
		}
	}
	score.correlation = stat.Correlation(exact, estimates, nil)
	score.meanError = floats.Distance(exact, estimates, 1) / float64(len(exact))
	score.worstError = floats.Distance(exact, estimates, math.Inf(1))
	return score, nil
}

func byNetwork(m *infer.Marginaliser) marginalEstimator {
	return func(evidence map[string]float64) (func(string, float64) float64, error) {
		marginals, err := m.Marginals(evidence)
		return func(name string, state float64) float64 { return marginals[name].Prob(state) }, err
	}
}

// untrainedMarginaliser is the network of cfg with its first weights, which gives about
// the prior's marginals.
func (run marginaliserRun) untrainedMarginaliser(model ppl.Model, cfg meta.MarginaliserConfig) (*infer.Marginaliser, error) {
	cfg.Steps, cfg.Rate, cfg.Runs, cfg.Seed = 1, 1e-30, 1<<15, 1
	return meta.TrainMarginaliser(run.ctx, model, cfg)
}

// byWeighting is likelihood weighting with as many draws as the given CPU time buys
// in a long run. Setting it up is not charged. Where no draw has weight, it answers
// with the draws of the prior.
func (run marginaliserRun) byWeighting(p *ppl.Program, seconds float64) (marginalEstimator, error) {
	const trial = 1 << 14
	r := rand.New(rand.NewPCG(4, 4))
	prior, took, err := run.sample(p, nil, trial, r)
	samples := max(int(trial*seconds/took), 1)
	return func(evidence map[string]float64) (func(string, float64) float64, error) {
		conditioned, err := p.Condition(evidence)
		if err != nil {
			return nil, err
		}
		draws, _, err := run.sample(conditioned, nil, samples, r)
		if errors.Is(err, sampler.ErrZeroWeight) {
			draws, err = prior, nil
		}
		if err != nil {
			return nil, err
		}
		weights := draws.LogWeights()
		if weights == nil {
			weights = make([]float64, draws.Len())
		}
		total := floats.LogSumExp(weights)
		return func(name string, state float64) float64 {
			v, _ := draws.Var(name)
			share := 0.0
			for i, x := range v.Values() {
				if x == state {
					share += math.Exp(weights[i] - total)
				}
			}
			return share
		}, nil
	}, err
}

// withBaselines scores a network, the same untrained, and likelihood weighting at equal time.
func (run marginaliserRun) withBaselines(
	p *ppl.Program, m *infer.Marginaliser, cfg meta.MarginaliserConfig, queries []marginalQuery,
) (trained, untrained, weighting marginalScore, err error) {
	if trained, err = scoreMarginals(queries, byNetwork(m)); err != nil {
		return trained, untrained, weighting, err
	}
	first, err1 := run.untrainedMarginaliser(p, cfg)
	sampled, err2 := run.byWeighting(p, trained.seconds)
	if err := cmp.Or(err1, err2); err != nil {
		return trained, untrained, weighting, err
	}
	untrained, err1 = scoreMarginals(queries, byNetwork(first))
	weighting, err2 = scoreMarginals(queries, sampled)
	return trained, untrained, weighting, cmp.Or(err1, err2)
}

func decimals(places int, x float64) experiment.Cell {
	return experiment.Text(strconv.FormatFloat(x, 'f', places, 64))
}
