package sampler

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// Scores says how surprising some observations are to a fitted model.
type Scores struct {
	// Rows holds the observations in the order the program makes them.
	Rows []RowScore `json:"rows"`
	// Warnings is as in Draws.Warnings.
	Warnings []string `json:"warnings,omitempty"`
}

// RowScore holds the predictive distribution's verdict on one observation.
type RowScore struct {
	// Name is as in Predictive, and Value is what was observed. Each element of a vector is scored
	// given the earlier ones.
	Name  string
	Value float64
	// LogDensity is the log of the predictive density, or probability, of Value.
	LogDensity float64
	// Below is the predictive probability of Value or less, and Above of Value or more. They are
	// NaN for a categorical observation, whose values have no order.
	Below, Above float64
	// Tail is twice the lesser of those, up to 1. For a categorical observation it is the probability
	// of the values that are no likelier. If the model is right, at most a share p of rows have a Tail below p.
	Tail float64
	// TailESS is the effective number of draws that make up Tail, whose relative error is at most
	// about 1/sqrt(TailESS). Under about ten, Tail rests on the most extreme draws, and is probably too small.
	TailESS float64
}

// MarshalJSON writes the score with null for the figures that are not finite.
func (s RowScore) MarshalJSON() ([]byte, error) {
	type number = text.JSONNumber
	return json.Marshal(struct {
		Name       string `json:"name"`
		Value      number `json:"value"`
		LogDensity number `json:"log_density"`
		Below      number `json:"below"`
		Above      number `json:"above"`
		Tail       number `json:"tail"`
		TailESS    number `json:"tail_ess"`
	}{s.Name, number(s.Value), number(s.LogDensity), number(s.Below), number(s.Above), number(s.Tail), number(s.TailESS)})
}

// Score returns the predictive density and tail probabilities of each observation in cfg.Data.
// It averages each one's distribution function over the posterior, and does not count simulations,
// so a thousand draws can tell 1 in 10,000 from 1 in 1,000,000.
//
// Each row is scored alone. The latents in cfg.Fresh, and those of an unseen level, are drawn from
// their priors, again and again for a row whose tail needs it. Without cfg.Data the rows are those
// that were fitted, which look less surprising than new ones would: see diag.LOO. A draw that gives
// a row an invalid parameter does not count for it.
func Score(ctx context.Context, p *ppl.Program, posterior *Draws, cfg PredictiveConfig) (_ Scores, err error) {
	defer fault.Recover(&err)
	const (
		// enoughESS gives a tail a relative error of about 15%.
		enoughESS, growth = 50, 6
		// batchValues is how many values of parameters are held at once.
		batchValues = 1 << 22
	)
	if err := applyDefaults(setting{"Samples", &cfg.Samples, 200_000}); err != nil {
		return Scores{}, err
	}
	s, err := cfg.scoring(ctx, p, posterior)
	if err != nil {
		return Scores{}, err
	}
	scores, meter := Scores{Rows: make([]RowScore, len(s.rows)), Warnings: s.warnings}, par.NewMeter(len(s.rows), cfg.Progress)
	fresh := make([]bool, len(s.graph.Nodes))
	for i := range s.graph.Nodes {
		n := &s.graph.Nodes[i]
		if n.Op == ir.Sample {
			fresh[i] = s.given[n.Slot] == nil
		} else {
			fresh[i] = slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return fresh[arg] })
		}
	}
	size, mostRepeats := max(batchValues/4/posterior.n, 1), max(cfg.Samples/posterior.n, 1)
	for from := 0; from < len(s.rows); from += size {
		var pending []int
		for row := from; row < min(from+size, len(s.rows)); row++ {
			pending = append(pending, row)
		}
		count := len(pending)
		for repeats := 1; len(pending) > 0; repeats = min(repeats*growth, mostRepeats) {
			cfg.Seed = par.Split(cfg.Seed, scoreStream)
			if err := cfg.scoreRows(ctx, s, posterior, pending, repeats, scores.Rows); err != nil {
				return Scores{}, err
			}
			pending = slices.DeleteFunc(pending, func(row int) bool {
				return !fresh[s.rows[row]] || repeats == mostRepeats || scores.Rows[row].TailESS >= enoughESS
			})
		}
		meter.Add(count)
	}
	return scores, nil
}

// scoreRows scores some rows from so many runs of each posterior draw.
func (cfg *PredictiveConfig) scoreRows(ctx context.Context, s *scoring, posterior *Draws, rows []int, repeats int,
	scores []RowScore) error {
	wanted := map[ir.ID]bool{}
	for _, row := range rows {
		wanted[s.rows[row]] = true
	}
	g, moved := s.graph.Prune(func(id ir.ID, _ *ir.Node) bool { return wanted[id] })
	// The batch has a column for each slot, so the latents that are left get slots of their own.
	job := engine.Job{Runs: posterior.n, Workers: cfg.Workers}
	g.Latents = 0
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Sample {
			job.Given = append(job.Given, s.given[n.Slot])
			n.Slot, g.Latents = int32(g.Latents), g.Latents+1
		}
	}
	tallies, starts := make([]rowTally, len(rows)), make([]int, len(rows)+1)
	for k, row := range rows {
		n := &g.Nodes[moved[s.rows[row]]]
		tallies[k] = rowTally{node: n, value: g.Nodes[n.Last()].Value, logDensity: math.Inf(-1)}
		tallies[k].below, tallies[k].above = make(terms, posterior.n), make(terms, posterior.n)
		job.Read = append(job.Read, n.Params()...)
		starts[k+1] = len(job.Read)
	}
	plan := engine.Compile(g, nil, job.Read...)
	for repeat := range repeats {
		job.Seed = par.Split(cfg.Seed, repeat)
		batch, err := plan.Run(ctx, job)
		if err != nil {
			return err
		}
		if _, err := par.Do(ctx, cfg.Workers, len(rows), func(_, k int) error {
			tallies[k].add(batch.Read[starts[k]:starts[k+1]], posterior.n, posterior.normalised())
			return nil
		}); err != nil {
			return err
		}
	}
	for k, row := range rows {
		if tallies[k].weight == 0 {
			n := tallies[k].node
			return n.Pos.Errorf(fault.ErrData, "%s cannot be scored: its %s is improper or has an invalid parameter in every draw",
				n.Label(0), n.Family)
		}
		scores[row] = tallies[k].score(posterior.leastESS() / posterior.weightsESS())
	}
	return nil
}

// rowTally sums what the draws predict of one observation, by their weights.
type rowTally struct {
	node               *ir.Node
	value              float64
	weight, logDensity float64
	below, above       terms
	// classes holds the probability of each value of a categorical. below is then that of the observed one.
	classes []float64
}

// terms holds what each posterior draw adds to a probability, over all its runs.
type terms []float64

func (t terms) ess() float64 {
	top := vec.MaxOf(t)
	if top == 0 {
		return 0
	}
	scaled := make([]float64, len(t)) // whose squares do not underflow
	vec.Div(scaled, t, []float64{top})
	return vec.Sum(scaled) * vec.Sum(scaled) / vec.Dot(scaled, scaled)
}

// add takes a column of n draws for each parameter. weights is nil if they are equal.
func (t *rowTally) add(columns [][]float64, n int, weights []float64) {
	family, params := t.node.Family, make([]float64, len(columns))
	logTerms := append(make([]float64, 0, n+1), t.logDensity)
	if family.Unordered() && t.classes == nil {
		t.classes = make([]float64, len(params))
	}
	for i := range n {
		w := 1 / float64(n)
		if weights != nil {
			w = weights[i]
		}
		for k, column := range columns {
			params[k] = column[i]
		}
		logCDF := family.LogCDF(t.value, params)
		if w == 0 || math.IsNaN(logCDF) {
			continue
		}
		logProb := family.LogProb(t.value, params)
		t.weight, logTerms = t.weight+w, append(logTerms, math.Log(w)+logProb)
		if family.Unordered() {
			t.below[i] += w * math.Exp(logProb)
			for k := range t.classes {
				t.classes[k] += w * math.Exp(family.LogProb(float64(k), params))
			}
			continue
		}
		// The number just below the value puts any mass at the value itself in the upper tail too.
		t.below[i] += w * math.Exp(logCDF)
		t.above[i] += w * math.Exp(family.LogSurvival(math.Nextafter(t.value, math.Inf(-1)), params))
	}
	t.logDensity = logMeanExp(logTerms) + math.Log(float64(len(logTerms)))
}

// score returns the result. Each draw is worth that share of an independent one.
func (t *rowTally) score(share float64) RowScore {
	s := RowScore{Name: t.node.Label(0), Value: t.value, LogDensity: t.logDensity - math.Log(t.weight)}
	if t.classes != nil {
		const tie = 1 + 1e-9
		own := vec.Sum(t.below)
		rarer := slices.DeleteFunc(t.classes, func(p float64) bool { return p > tie*own })
		s.Below, s.Above, s.Tail, s.TailESS = math.NaN(), math.NaN(), min(vec.Sum(rarer)/t.weight, 1), share*t.below.ess()
		return s
	}
	s.Below, s.Above = min(vec.Sum(t.below)/t.weight, 1), min(vec.Sum(t.above)/t.weight, 1)
	lesser := t.below
	if s.Above < s.Below {
		lesser = t.above
	}
	s.Tail, s.TailESS = min(2*min(s.Below, s.Above), 1), share*lesser.ess()
	return s
}
