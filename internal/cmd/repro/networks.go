package main

import (
	"cmp"
	"context"
	"fmt"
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
	names, r, count := n.Latents(), rand.New(rand.NewPCG(2, 2)), run.Size(100, 1)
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

// denseGuide is narrow, since each draw takes a pass of the network for each variable.
var denseGuide = meta.MarginaliserConfig{Width: 64, Depth: 2, Batch: 256, Steps: 8000}

// guideTrial is what each sampler makes of one set of evidence.
type guideTrial struct{ guided, untrained, plain weighing }

// guide sets the marginaliser's guide against likelihood weighting at equal CPU time. It sorts sets of evidence by
// their probability, and gives a row to each fifth.
func (run networksRun) guide() (experiment.Table, error) {
	const groups = 5
	table := experiment.Table{
		Title: "The guide on " + denseNetwork + ", with every leaf observed",
		Columns: []string{
			"log P(evidence)", "Guide: ESS", "Untrained: ESS", "Weighting: ESS", "Its draws", "Sets that the guide wins",
			"Gap in log Z", "CPU s of each",
		},
	}
	n, err := run.read(denseNetwork)
	if err != nil {
		return table, err
	}
	cfg := denseGuide
	cfg.Steps *= max(run.Longer, 1)
	trained, seconds, err1 := run.train(denseNetwork, n.Program, cfg)
	untrained, err2 := run.untrainedMarginaliser(n.Program, cfg)
	if err := cmp.Or(err1, err2); err != nil {
		return table, err
	}
	r, trials := rand.New(rand.NewPCG(3, 3)), make([]guideTrial, groups*run.Size(7, 1))
	for k := range trials {
		if trials[k], err = run.tryGuides(n, trained, untrained, r); err != nil {
			return table, err
		}
	}
	slices.SortFunc(trials, func(a, b guideTrial) int { return cmp.Compare(b.guided.logEvidence, a.guided.logEvidence) })
	for group := range slices.Chunk(trials, len(trials)/groups) {
		var guided, first, plain, draws, gaps, times series
		wins := 0
		for _, t := range group {
			guided, first, plain = append(guided, t.guided.ess), append(first, t.untrained.ess), append(plain, t.plain.ess)
			draws, times = append(draws, t.plain.samples), append(times, t.guided.seconds)
			gaps = append(gaps, math.Abs(t.guided.logEvidence-t.plain.logEvidence))
			if t.guided.ess > t.plain.ess {
				wins++
			}
		}
		label := fmt.Sprintf("%.1f to %.1f", group[0].guided.logEvidence, group[len(group)-1].guided.logEvidence)
		table.AddNumbers(label,
			guided.median(), first.median(), plain.median(), draws.median(), float64(wins), gaps.median(), times.median())
	}
	table.Notes = []string{fmt.Sprintf("Medians of %d sets. Training took %.0f CPU s.", len(trials)/groups, seconds)}
	return table, nil
}

// tryGuides observes every leaf at its value in a fresh prior run.
func (run networksRun) tryGuides(n bifNetwork, trained, untrained *infer.Marginaliser, r *rand.Rand) (t guideTrial, _ error) {
	const pilotSamples = 4096
	evidence, err := run.reveal(n, n.leaves, len(n.leaves), r)
	if err != nil {
		return t, err
	}
	guided, err1 := run.weigh(n.Program, trained, evidence, run.Size(1000, 1), r)
	first, err2 := run.weigh(n.Program, untrained, evidence, run.Size(1000, 1), r)
	pilot, err3 := run.weigh(n.Program, nil, evidence, pilotSamples, r)
	if err := cmp.Or(err1, err2, err3); err != nil {
		return t, err
	}
	plain, err := run.weigh(n.Program, nil, evidence, 1+int(pilotSamples*guided.seconds/pilot.seconds), r)
	return guideTrial{guided, first, plain}, err
}
