package divergence

import (
	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const hmmText = `
	data n, transition, emission, y
	z[0] ~ categorical(1, 1); obs(categorical(emission[z[0]]), y[0])
	for t in range(1, n) { z[t] ~ categorical(transition[z[t - 1]]); obs(categorical(emission[z[t]]), y[t]) }`

// hiddenMarkov returns the model of section 4.3, and the proposal that draws each
// state given the one before and its own observation.
func hiddenMarkov(steps int) (*ppl.Program, sampler.Proposal, error) {
	transition, emission := [][]float64{{0.8, 0.2}, {0.3, 0.7}}, [][]float64{{0.7, 0.2, 0.1}, {0.1, 0.3, 0.6}}
	r, y := dataRand(), make([]int, steps)
	for t, state := 0, r.IntN(2); t < steps; t++ {
		y[t] = int(ppl.Categorical(emission[state]...).Sample(r))
		state = int(ppl.Categorical(transition[state]...).Sample(r))
	}
	model, err := ppl.Parse(hmmText)
	if err == nil {
		model, err = model.Bind(ppl.Data{"n": steps, "transition": transition, "emission": emission, "y": y})
	}
	if err != nil {
		return nil, nil, err
	}
	observed := map[string]int{}
	for t, name := range model.Latents() {
		observed[name] = y[t]
	}
	return model, sampler.ProposalMap(func(label string, prior ppl.Dist) ppl.Dist {
		weights, symbol := prior.Params(), observed[label]
		return ppl.Categorical(weights[0]*emission[0][symbol], weights[1]*emission[1][symbol])
	}), nil
}

func hmmStudy(s *study) error {
	model, conditional, err := hiddenMarkov(40)
	if err != nil {
		return err
	}
	exact, err := diag.Exact(model)
	if err != nil {
		return err
	}
	return s.measure("Hidden Markov model, exact reference (Figure 4d)", exact, diag.SubjectiveConfig{Runs: 200},
		family{"SIR", powers(4, 4096), func(n int) diag.Inference { return diag.SIR(model, nil, n) }},
		family{"filter, prior proposal", powers(4, 1024), func(n int) diag.Inference {
			return diag.ParticleFilter(model, nil, n)
		}},
		family{"filter, conditional proposal", powers(4, 64), func(n int) diag.Inference {
			return diag.ParticleFilter(model, conditional, n)
		}})
}
