package sampler

import (
	"context"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
)

// PredictiveConfig configures PriorPredictive, Predictive and LogLikelihood. The
// zero value works.
type PredictiveConfig struct {
	// Data, if set, stands in for the program's data. Except for LogLikelihood,
	// it may leave out the names that are only observed.
	Data ppl.Data
	// Samples is the number of prior predictive draws. The default is 1,000.
	// The other calls make one draw for each of the posterior's.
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

// PriorPredictive runs the program forward, drawing the observations as well as
// the latents, and ignoring factors.
//
// An observation of y[i] is named after that element. Any other is named obs.1,
// obs.2 and so on by its place in the text, followed by its loops' counters.
func PriorPredictive(ctx context.Context, p *ppl.Program, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 1000}); err != nil {
		return nil, err
	}
	g, err := (*program.Program)(p).Generative(lower.Simulate, cfg.Data)
	if err != nil {
		return nil, err
	}
	return cfg.forward(ctx, g, &Draws{n: cfg.Samples}, nil)
}

// Predictive draws the observations afresh for each posterior draw, and keeps the
// posterior's weights and chains. The result has the latents and derived
// variables too. A latent that the posterior lacks, such as a new group's effect
// under new data, is drawn from its prior.
func Predictive(ctx context.Context, p *ppl.Program, posterior *Draws, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	g, err := (*program.Program)(p).Generative(lower.Replicate, cfg.Data)
	if err != nil {
		return nil, err
	}
	given, _, err := posterior.bySlot(g)
	if err != nil {
		return nil, err
	}
	return cfg.forward(ctx, g, posterior, given)
}

// bySlot returns d's column for each of g's latents, and the name of one that d
// lacks, if any. It is an error if d has none of them.
func (d *Draws) bySlot(g *ir.Graph) (columns [][]float64, missing string, err error) {
	if d == nil {
		return nil, "", errors.New("the posterior draws are nil")
	}
	d, columns = d.ownVariables(), make([][]float64, g.Latents)
	found := false
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Op != ir.Sample || n.Name.Observed {
			continue
		}
		for row := range g.Rows(ir.ID(i)) {
			if k, ok := d.find(n.Label(row)); ok {
				columns[int(n.Slot)+row], found = d.columns[k], true
			} else {
				missing = n.Label(row)
			}
		}
	}
	if missing != "" && !found {
		return nil, missing, errors.Wrapf(ErrNoVariable, "the draws have none of the program's latents, such as %s", missing)
	}
	return columns, missing, nil
}

// run runs g once for each of like's draws, and returns the batch with draws
// that have like's weights and chains but no variables yet.
func (cfg *PredictiveConfig) run(ctx context.Context, plan *engine.Plan, like *Draws, job engine.Job) (*engine.Batch, *Draws, error) {
	job.Runs, job.Seed, job.Workers, job.Progress = like.n, cfg.Seed, cfg.Workers, cfg.Progress
	if err := limit.Memory(plan.Graph().Latents+len(job.Read)+1, like.n, cfg.MaxMemory); err != nil {
		return nil, nil, err
	}
	batch, err := plan.Run(ctx, job)
	if err != nil {
		return nil, nil, err
	}
	d := &Draws{n: like.n, logWeights: like.logWeights, chains: like.chains}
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
	if d.logWeights = batch.LogWeights; like.logWeights == nil {
		d.stats.Invalid = batch.Invalid
	}
	if math.IsInf(logMeanExp(d.logWeights), -1) {
		return nil, nil, plan.Blame(job)
	}
	return batch, d, nil
}

func (cfg *PredictiveConfig) forward(ctx context.Context, g *ir.Graph, like *Draws, given [][]float64) (*Draws, error) {
	plan, err := priorPlan(ctx, g)
	if err != nil {
		return nil, err
	}
	batch, d, err := cfg.run(ctx, plan, like, engine.Job{Given: given})
	if err != nil {
		return nil, err
	}
	d.names, d.columns, d.derived = g.LatentNames(), batch.Latents, &derivation{graph: g, draws: d, maxMemory: cfg.MaxMemory}
	return d, nil
}

// LogLikelihood returns the log likelihood of each observation under each
// posterior draw, with the posterior's weights and chains. Its variables are
// named as by PriorPredictive. Factors are not observations, and are left out.
func LogLikelihood(ctx context.Context, p *ppl.Program, posterior *Draws, cfg PredictiveConfig) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if cfg.Data != nil {
		if p, err = p.Bind(cfg.Data); err != nil {
			return nil, err
		}
	}
	flat, err := (*program.Program)(p).FlatWithin(ctx)
	if err != nil {
		return nil, err
	}
	g, _ := flat.Prune(func(_ ir.ID, n *ir.Node) bool { return n.Op == ir.Observe })
	given, missing, err := posterior.bySlot(g)
	if missing != "" {
		err = errors.Wrapf(ErrNoVariable, "the draws lack the latent %s", missing)
	}
	if err != nil {
		return nil, err
	}
	var names []string
	job := engine.Job{Given: given}
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Observe {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			n.Op, names, job.Read = ir.LogPDF, append(names, n.Label(0)), append(job.Read, ir.ID(i))
		}
	}
	if names == nil {
		return nil, fault.Errorf(fault.ErrModel, "the program has no observations: write its likelihood with obs, not factor")
	}
	batch, d, err := cfg.run(ctx, engine.Compile(g, nil, job.Read...), posterior, job)
	if err != nil {
		return nil, err
	}
	// An invalid parameter gives likelihood zero.
	for _, column := range batch.Read {
		engine.ZeroInvalid(column)
	}
	d.names, d.columns = slices.Clip(names), batch.Read
	return d, nil
}
