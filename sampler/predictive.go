package sampler

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// PredictiveConfig configures PriorPredictive, Predictive, LogLikelihood and Score.
// The zero value works.
type PredictiveConfig struct {
	// Data, if set, stands in for the program's data. Except for LogLikelihood and Score,
	// it may leave out the names that are only observed. Categories keep the
	// codes that they had in the fit, and an unseen label is a new group.
	Data ppl.Data
	// Fresh names the latents, or whole arrays of them, that belong to new rows.
	// They are drawn from their priors, as is any latent that depends on them,
	// although the posterior has latents of the same names.
	//
	// It may also name a summary of the data, such as a column's total, that is
	// meant to be computed again from Data.
	Fresh []string
	// Keep names the variables that the data alone determine, such as a column's
	// mean, that are to keep the values that they have under the program's own
	// data. A summary that Data changes, and that is in neither list, is warned of.
	Keep []string
	// Samples is the number of prior predictive draws. The default is 1,000.
	// Predictive and LogLikelihood make one draw for each of the posterior's. For
	// Score it is the most draws of a row's fresh latents, by default 200,000.
	Samples int
	// MaxMemory caps the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many draws are done, one call at a time.
	Progress func(done, total int)
}

// The random streams of a seed. They differ from each other and from those of the
// samplers, since noise that was shared with the posterior's draws would be
// correlated with them.
const (
	priorPredictiveStream = -101 - iota
	predictiveStream
	logLikelihoodStream
	scoreStream
)

// PriorPredictive runs the program forward, drawing the observations as well as
// the latents. It ignores factors, with a warning in Draws.Warnings.
//
// An observation of y[i] is named after that element. Any other is named obs.1,
// obs.2 and so on by its place in the text, followed by its loops' counters. Where
// the program reads an observed cell, such as y[t - 1], it reads the data, and the
// draw only if the cell is missing.
func PriorPredictive(ctx context.Context, p *ppl.Program, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 1000}); err != nil {
		return nil, err
	}
	cfg.Seed = par.Split(cfg.Seed, priorPredictiveStream)
	return cfg.forward(ctx, p, lower.Simulate, nil)
}

// Predictive draws the observations afresh for each posterior draw, and keeps the
// posterior's weights and chains. The result has the latents and derived
// variables too.
//
// A latent keeps the posterior's draws of that name, as a known group's effect
// should. It is drawn from its prior if the posterior lacks it, or if cfg.Fresh
// names it. Draws.Warnings tells of factors, which predict nothing, and of
// summaries that cfg.Data has changed.
func Predictive(ctx context.Context, p *ppl.Program, posterior *Draws, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if posterior == nil {
		return nil, errNilPosterior
	}
	// The posterior may itself be a prediction, with fewer latents given.
	cfg.Seed = par.Split(par.Split(cfg.Seed, predictiveStream), len(posterior.names))
	return cfg.forward(ctx, p, lower.Replicate, posterior)
}

var errNilPosterior = errors.New("the posterior draws are nil")

// prepare returns the program with the fit's levels and the kept summaries fixed, and the
// warnings that are due. omitted says what does not happen to a factor.
func (cfg *PredictiveConfig) prepare(p *ppl.Program, posterior *Draws, omitted string) (
	_ *program.Program, warnings []string, err error) {
	fitted, err := (*program.Program)(p).AsFitted(posterior.orEmpty().labels)
	if err != nil {
		return nil, nil, err
	}
	kept, err := fitted.Keeping(cfg.Keep)
	if err != nil {
		return nil, nil, err
	}
	if line, found := kept.FactorLine(); found {
		warnings = append(warnings, fmt.Sprintf("The factor%s is not %s. If it stands for data, write it with obs.",
			onLine(line), omitted))
	}
	for _, s := range kept.ChangedSummaries(cfg.Data) {
		switch {
		case s.Name == "":
			warnings = append(warnings, fmt.Sprintf("The summary of the data%s was computed again from the new data. "+
				"Give it a name, and list that in Keep or Fresh.", onLine(s.Pos.Line)))
		case !slices.Contains(cfg.Fresh, s.Name):
			warnings = append(warnings, fmt.Sprintf("%s has changed: it was computed again from the new data. "+
				"List it in Keep for the value that it had in the fit, or in Fresh if this is meant.", s.Name))
		}
	}
	return kept, warnings, nil
}

func onLine(line int32) string {
	if line == 0 {
		return ""
	}
	return fmt.Sprintf(" on line %d", line)
}

// given returns the posterior's column for each latent of a flat graph that is not
// to be drawn afresh, and the name of one that the posterior lacks, if any, other than those
// of new groups. It is an error if it lacks them all. own is the naming of the graph's program.
func (cfg *PredictiveConfig) given(g *ir.Graph, own naming, posterior *Draws) (columns [][]float64, missing string, err error) {
	posterior, columns = posterior.ownVariables(), make([][]float64, g.Latents)
	fresh, found := make([]bool, len(g.Nodes)), false
	for i := range g.Nodes {
		n := &g.Nodes[i]
		fresh[i] = cfg.Fresh != nil && slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return fresh[arg] })
		if n.Op != ir.Sample || n.Name.Observed {
			continue
		}
		name := n.Label(0)
		fresh[i] = fresh[i] || slices.Contains(cfg.Fresh, n.Name.Base) || slices.Contains(cfg.Fresh, name)
		k, ok := posterior.find(posterior.renumbered(name, own.first))
		found = found || ok
		switch {
		case fresh[i]:
		case ok:
			columns[n.Slot] = posterior.columns[k]
		case own.ofNewGroup(name, posterior.naming):
		case posterior.labels == nil && own.first == 0 && posterior.startsAtOne(name):
			return nil, "", errors.Wrapf(ErrNoVariable, "the draws lack %s but have the elements from 1: "+
				"read a file that counts from 1 with ReadOptions.FromOne, or list %[1]s in Fresh", name)
		default:
			missing = name
		}
	}
	if missing != "" && !found {
		return nil, missing, errors.Wrapf(ErrNoVariable, "the draws have none of the program's latents, such as %s", missing)
	}
	return columns, missing, nil
}

// resolveFresh puts codes in place of the labels in Fresh.
func (cfg *PredictiveConfig) resolveFresh(own naming) {
	cfg.Fresh = slices.Clone(cfg.Fresh)
	for i, name := range cfg.Fresh {
		cfg.Fresh[i] = own.labels.Resolve(name)
	}
}

// checkFresh refuses a name in Fresh that would have no effect.
func (cfg *PredictiveConfig) checkFresh(p *program.Program, g *ir.Graph) error {
	for _, name := range cfg.Fresh {
		if slices.Contains(cfg.Keep, name) {
			return errors.Errorf("%s is in both Fresh and Keep", name)
		}
		latent := g.Find(func(n *ir.Node) bool {
			return n.Op == ir.Sample && n.Name.Base == ir.Base(name) && (n.Name.Base == name || n.Label(0) == name)
		})
		if latent == nil && !p.Fixes(name) {
			return errors.Wrapf(ErrNoVariable, "Fresh names %s, which is neither a latent nor a summary of the data", name)
		}
	}
	return nil
}

// run runs g once for each of like's draws, and returns the batch with draws
// that have like's weights and chains but no variables yet.
func (cfg *PredictiveConfig) run(ctx context.Context, plan *engine.Plan, like *Draws, job engine.Job) (*engine.Batch, *Draws,
	error) {
	job.Runs, job.Seed, job.Workers, job.Progress = like.n, cfg.Seed, cfg.Workers, cfg.Progress
	if err := limit.Memory(plan.Graph().Latents+len(job.Read)+1, like.n, cfg.MaxMemory); err != nil {
		return nil, nil, err
	}
	batch, err := plan.Run(ctx, job)
	if err != nil {
		return nil, nil, err
	}
	d := &Draws{n: like.n, logWeights: like.logWeights, chains: like.chains, worth: like.worth}
	if batch.Invalid == 0 {
		return batch, d, nil
	}
	// The batch's weights are 0, or -Inf where a parameter was invalid.
	for i, w := range like.logWeights {
		if !math.IsInf(w, -1) && math.IsInf(batch.LogWeights[i], -1) {
			d.stats.Invalid++
		}
		batch.LogWeights[i] += w
	}
	d.logWeights = batch.LogWeights
	if like.logWeights == nil {
		d.stats.Invalid = batch.Invalid
	}
	if math.IsInf(logMeanExp(d.logWeights), -1) {
		return nil, nil, plan.Blame(job)
	}
	return batch, d, nil
}

// forward draws the observations, given the posterior unless that is nil.
func (cfg *PredictiveConfig) forward(ctx context.Context, p *ppl.Program, mode lower.Mode, posterior *Draws) (*Draws, error) {
	kept, warnings, err := cfg.prepare(p, posterior, "predicted")
	if err != nil {
		return nil, err
	}
	g, err := kept.Generative(mode, cfg.Data)
	if err != nil {
		return nil, err
	}
	if warnings != nil && g.Find(func(n *ir.Node) bool { return n.Op == ir.Sample && n.Name.Observed }) == nil {
		warnings = append(warnings, "There is nothing to predict: the program has no observations.")
	}
	plan, err := priorPlan(ctx, g)
	if err != nil {
		return nil, err
	}
	cfg.resolveFresh(namingOf(g))
	if err := cfg.checkFresh(kept, plan.Graph()); err != nil {
		return nil, err
	}
	var job engine.Job
	if posterior == nil {
		posterior = &Draws{n: cfg.Samples}
	} else if job.Given, _, err = cfg.given(plan.Graph(), namingOf(g), posterior); err != nil {
		return nil, err
	}
	batch, d, err := cfg.run(ctx, plan, posterior, job)
	if err != nil {
		return nil, err
	}
	d.names, d.columns, d.warnings, d.naming = g.LatentNames(), batch.Latents, warnings, namingOf(g)
	d.derived = &derivation{graph: g, draws: d, maxMemory: cfg.MaxMemory}
	return d, nil
}

// LogLikelihood returns the log likelihood of each observation under each
// posterior draw, with the posterior's weights and chains. Its variables are
// named as by PriorPredictive. A vector that is one draw, as of an mvnormal, is one
// observation, and is named without its last index. Factors are not observations: they are left out, with
// a warning in Draws.Warnings.
//
// The latents in cfg.Fresh, and those of an unseen level, are drawn from their priors, once
// for each posterior draw. The mean likelihood of a new row is then its predictive density.
func LogLikelihood(ctx context.Context, p *ppl.Program, posterior *Draws, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	cfg.Seed = par.Split(cfg.Seed, logLikelihoodStream)
	s, err := cfg.scoring(ctx, p, posterior)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, id := range s.rows {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		names = append(names, s.graph.Nodes[id].Label(0))
	}
	batch, d, err := cfg.run(ctx, engine.Compile(s.graph, nil, s.rows...), posterior, engine.Job{Given: s.given, Read: s.rows})
	if err != nil {
		return nil, err
	}
	// An invalid parameter gives likelihood zero.
	for _, column := range batch.Read {
		engine.ZeroInvalid(column)
	}
	d.warnings, d.naming = s.warnings, s.naming
	vectors := map[string]int{}
	for k, id := range s.rows {
		name, column := names[k], batch.Read[k]
		if s.graph.Nodes[id].Name.OfVector {
			name = name[:strings.LastIndexByte(name, '[')]
			if at, begun := vectors[name]; begun {
				vec.Add(d.columns[at], d.columns[at], column)
				continue
			}
			vectors[name] = len(d.columns)
		}
		d.names, d.columns = append(d.names, name), append(d.columns, column)
	}
	d.names, d.columns = slices.Clip(d.names), slices.Clip(d.columns)
	return d, nil
}

// scoring is a flat graph in which each observation has become a LogPDF.
type scoring struct {
	graph *ir.Graph
	rows  []ir.ID
	// given holds the posterior's draws by slot, and nil for a latent that is drawn afresh.
	given    [][]float64
	naming   naming
	warnings []string
}

func (cfg *PredictiveConfig) scoring(ctx context.Context, p *ppl.Program, posterior *Draws) (*scoring, error) {
	kept, warnings, err := cfg.prepare(p, posterior, "scored")
	if err == nil && cfg.Data != nil {
		kept, err = kept.Bind(cfg.Data)
	}
	if err != nil {
		return nil, err
	}
	flat, err := kept.FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	own, _ := kept.Graph()
	s := &scoring{naming: namingOf(own), warnings: warnings}
	cfg.resolveFresh(s.naming)
	if err := cfg.checkFresh(kept, flat); err != nil {
		return nil, err
	}
	if posterior == nil {
		return nil, errNilPosterior
	}
	s.graph, _ = flat.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Observe })
	given, missing, err := cfg.given(s.graph, s.naming, posterior)
	if missing != "" {
		err = errors.Wrapf(ErrNoVariable, "the draws lack the latent %s; if it belongs to a new row, list %s in Fresh",
			missing, ir.Base(missing))
	}
	if err != nil {
		return nil, err
	}
	s.given = given
	for i := range s.graph.Nodes {
		if n := &s.graph.Nodes[i]; n.Op == ir.Observe {
			n.Op, s.rows = ir.LogPDF, append(s.rows, ir.ID(i))
		}
	}
	if s.rows == nil {
		return nil, fault.Errorf(fault.ErrModel, "the program has no observations: write its likelihood with obs, not factor")
	}
	return s, ctx.Err()
}
