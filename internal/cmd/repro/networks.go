package main

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/lang/bif"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	experiments["networks"] = experiment.Experiment{
		About: "the Bayesian networks in the folder BIF_DIR; parts: pgmpy (set PYTHON), marginaliser, guide",
		Run: func(ctx context.Context, options experiment.Options) (tables []experiment.Table, _ error) {
			run := networksRun{marginaliserRun{ctx, options}, os.Getenv("BIF_DIR")}
			if run.folder == "" {
				return nil, errors.New("set BIF_DIR to a folder of .bif files")
			}
			for _, part := range []struct {
				name string
				run  func() (experiment.Table, error)
			}{{"pgmpy", run.againstPgmpy}, {"marginaliser", run.marginalisers}, {"guide", run.guide}} {
				if options.Wants(part.name) {
					table, err := part.run()
					tables = append(tables, table)
					if err != nil {
						return tables, err
					}
				}
			}
			return tables, nil
		},
	}
}

type networksRun struct {
	marginaliserRun
	folder string
}

// bifNetwork is a network whose variables all have names that model text allows.
type bifNetwork struct {
	*ppl.Program
	path string
	// leaves lists the variables that have no children.
	leaves []string
}

func (run networksRun) read(name string) (n bifNetwork, _ error) {
	n.path = filepath.Join(run.folder, name+".bif")
	text, err := os.ReadFile(n.path)
	if err != nil {
		return n, errors.WithStack(err)
	}
	if n.Program, err = ppl.ReadBIF(strings.NewReader(string(text))); err != nil {
		return n, errors.WithMessage(err, name)
	}
	variables, err := bif.Parse(string(text), len(text))
	isParent := map[*bif.Variable]bool{}
	for _, v := range slices.Backward(variables) {
		if !isParent[v] {
			n.leaves = append(n.leaves, v.Name)
		}
		for _, parent := range v.Parents {
			isParent[parent] = true
		}
	}
	return n, err
}

// reveal returns the values, in a fresh prior run, of so many of the named variables.
func (run networksRun) reveal(n bifNetwork, names []string, count int, r *rand.Rand) (map[string]float64, error) {
	state, evidence := map[string]float64{}, map[string]float64{}
	err := n.Run(run.ctx, ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
		state[site.Label] = prior.Sample(r)
		return state[site.Label], nil
	}})
	for _, i := range r.Perm(len(names))[:count] {
		evidence[names[i]] = state[names[i]]
	}
	return evidence, err
}

// posterior conditions the network, and returns the result with the CPU time of both steps.
func (run networksRun) posterior(
	ctx context.Context, n bifNetwork, evidence map[string]float64,
) (*infer.Result, float64, error) {
	start := experiment.CPUTime()
	p, err := n.Condition(evidence)
	if err != nil {
		return nil, 0, err
	}
	result, err := infer.Posterior(ctx, p, infer.Config{Workers: 1})
	return result, (experiment.CPUTime() - start).Seconds(), err
}

// exactQueries draws sets of evidence on 1 to all but one of the variables, and also
// returns the CPU time of an exact answer.
func (run networksRun) exactQueries(n bifNetwork) (queries []marginalQuery, seconds float64, _ error) {
	names, r, count := n.Latents(), rand.New(rand.NewPCG(2, 2)), run.size(100)
	for range count {
		evidence, err := run.reveal(n, names, 1+r.IntN(len(names)-1), r)
		if err != nil {
			return nil, 0, err
		}
		result, took, err := run.posterior(run.ctx, n, evidence)
		if err != nil {
			return nil, 0, err
		}
		if result.Method != infer.ByExact {
			return nil, 0, errors.Errorf("%s was answered by %s", n.path, result.Method)
		}
		query := marginalQuery{evidence: evidence}
		for _, name := range result.Draws.Latents() {
			v, _ := result.Draws.Var(name)
			for state := range n.States(name) {
				query.exact = append(query.exact, stateProbability{name, float64(state), v.Prob(float64(state))})
			}
		}
		queries, seconds = append(queries, query), seconds+took/float64(count)
	}
	return queries, seconds, nil
}

// networkSteps is a third of the default, to keep the experiment short.
const networkSteps = 2000

func (run networksRun) marginalisers() (experiment.Table, error) {
	table := experiment.Table{
		Title:   "The marginaliser against elimination",
		Columns: slices.Concat([]string{"Network", "Variables"}, marginalColumns, []string{"Elimination, µs"}),
	}
	cfg := meta.MarginaliserConfig{Steps: networkSteps * max(run.Longer, 1)}
	for _, name := range []string{"asia", "sachs", "child", "alarm"} {
		n, err := run.read(name)
		if err != nil {
			return table, err
		}
		queries, exactSeconds, err := run.exactQueries(n)
		if err != nil {
			return table, err
		}
		m, seconds, err := run.train(name, n.Program, cfg)
		if err != nil {
			return table, err
		}
		cells, err := run.marginalCells(n.Program, m, cfg, queries, seconds)
		if err != nil {
			return table, err
		}
		labels := []experiment.Cell{experiment.Text(name), experiment.Number(float64(len(n.Latents())))}
		table.Add(slices.Concat(labels, cells, []experiment.Cell{experiment.Number(1e6 * exactSeconds)})...)
	}
	return table, nil
}

// denseNetwork is too dense for Posterior's elimination.
const denseNetwork = "munin1"

// guide sets the marginaliser's guide against likelihood weighting at equal CPU time.
func (run networksRun) guide() (experiment.Table, error) {
	table := experiment.Table{
		Title: "The guide on " + denseNetwork + ", with every leaf observed",
		Columns: []string{
			"Evidence", "Guide: ESS", "log Z", "Untrained: ESS", "Weighting: draws", "ESS", "log Z", "CPU s of each",
		},
	}
	n, err := run.read(denseNetwork)
	if err != nil {
		return table, err
	}
	trained, _, err := run.train(denseNetwork, n.Program, meta.MarginaliserConfig{Steps: 800 * max(run.Longer, 1)})
	if err != nil {
		return table, err
	}
	blank, err := run.untrainedMarginaliser(n.Program, meta.MarginaliserConfig{})
	if err != nil {
		return table, err
	}
	r, samples := rand.New(rand.NewPCG(3, 3)), run.size(500)
	for set := range run.size(5) {
		evidence, err := run.reveal(n, n.leaves, len(n.leaves), r)
		if err != nil {
			return table, err
		}
		guided, err := run.weigh(n, trained, evidence, samples, r)
		if err != nil {
			return table, err
		}
		first, err := run.weigh(n, blank, evidence, samples, r)
		if err != nil {
			return table, err
		}
		const trial = 4096
		pilot, err := run.weigh(n, nil, evidence, trial, r)
		if err != nil {
			return table, err
		}
		equal := int(trial * guided.seconds / pilot.seconds)
		plain, err := run.weigh(n, nil, evidence, equal, r)
		if err != nil {
			return table, err
		}
		table.AddNumbers(experiment.Number(float64(set+1)).String(),
			guided.ess, guided.logEvidence, first.ess, float64(equal), plain.ess, plain.logEvidence, guided.seconds)
	}
	return table, nil
}

type weighing struct{ ess, logEvidence, seconds float64 }

// weigh is importance sampling from a marginaliser's guide, or from the prior if that is nil.
func (run networksRun) weigh(
	n bifNetwork, m *infer.Marginaliser, evidence map[string]float64, samples int, r *rand.Rand,
) (weighing, error) {
	var (
		model ppl.Model
		guide sampler.Proposal
		err   error
	)
	if m != nil {
		model, guide, err = m.Guide(n.Program, evidence)
	} else {
		model, err = n.Condition(evidence)
	}
	if err != nil {
		return weighing{}, err
	}
	draws, seconds, err := run.sample(model, guide, samples, r)
	if errors.Is(err, sampler.ErrZeroWeight) {
		return weighing{0, math.Inf(-1), seconds}, nil
	}
	logEvidence, _ := draws.LogEvidence()
	return weighing{draws.ESS(), logEvidence, seconds}, err
}
