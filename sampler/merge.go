package sampler

import (
	"cmp"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
)

// Merge joins the draws of separately seeded runs on one model and its data.
//
// Markov chains, which must be of one length, become more chains. Weighted runs
// that estimate the evidence count in proportion to their lengths times those
// estimates, and the merged evidence is the estimates' mean by length; for
// Importance that is the same as one longer run. Runs without an estimate count
// by length alone. Stats are added up.
//
// It is an error to merge runs of different kinds, of different Programs or
// data, or with the same seed, or to merge draws with others that they are already
// part of. Errors count the runs from 0.
func Merge(runs ...*Draws) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := mergeable(runs); err != nil {
		return nil, err
	}
	if len(runs) == 1 {
		return runs[0], nil
	}
	d := &Draws{hasEvidence: runs[0].hasEvidence, naming: runs[0].naming}
	for _, run := range runs {
		d.n, d.chains = d.n+run.n, d.chains+run.chains
	}
	for _, run := range runs {
		d.stats.add(run.stats, float64(run.n)/float64(d.n))
	}
	d.mergeWeights(runs)
	// Runs of a compiled Expr are merged as the Program's, and translated again.
	compiled := !slices.ContainsFunc(runs, func(run *Draws) bool { return run.ownVariables() == run })
	variables := slices.Clone(runs)
	for i := 0; compiled && i < len(runs); i++ {
		variables[i] = runs[i].ownVariables()
	}
	if err := d.mergeVariables(variables); err != nil {
		return nil, err
	}
	sources, err := distinctRuns(runs)
	if err != nil {
		return nil, err
	}
	if v, ok := d.derived.(*derivation); ok && compiled {
		own := d
		d = translated(own, v.graph.Origin)
		d.chains, d.stats, d.logEvidence, d.hasEvidence = own.chains, own.stats, own.logEvidence, own.hasEvidence
	}
	d.sources, d.worth = sources, d.mergedWorth(runs)
	return d, d.mergeAdded(runs)
}

// mergedWorth returns the effective sample size of the merged draws d if some run is worth
// less than its weights say, and otherwise 0.
func (d *Draws) mergedWorth(runs []*Draws) float64 {
	if !slices.ContainsFunc(runs, func(run *Draws) bool { return run.worth > 0 }) {
		return 0
	}
	variance, at := 0.0, 0
	for _, run := range runs {
		share := float64(run.n) / float64(d.n)
		if weights := d.normalised(); weights != nil {
			share = vec.Sum(weights[at : at+run.n])
		}
		variance, at = variance+share*share/run.ESS(), at+run.n
	}
	return 1 / variance
}

// mergeAdded joins the variables from Derive that d does not have yet. Every run needs them.
func (d *Draws) mergeAdded(runs []*Draws) (err error) {
	var names []string
	for _, run := range runs {
		for _, name := range run.added.names {
			if _, found, _ := d.lookup(name); !found && !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	d.added.names, d.added.columns, err = joinColumns(runs, d.n, func(*Draws) []string { return names })
	return errors.WithMessage(err, "derive the variable for every run, or after merging")
}

func mergeable(runs []*Draws) error {
	if len(runs) == 0 {
		return errors.New("there are no runs to merge")
	}
	for i, run := range runs {
		switch first := runs[0]; {
		case run == nil || run.n == 0:
			return errors.Errorf("run %d has no draws", i)
		case (run.chains == 0) != (first.chains == 0):
			return errors.Errorf("of runs 0 and %d, only one is of Markov chains: merge runs of one method", i)
		case run.first != first.first:
			return errors.Errorf("of runs 0 and %d, only one has names that count from 1: see ReadOptions.NamesFromOne", i)
		case run.labels != nil && first.labels != nil && !run.labels.Equal(first.labels):
			return errors.Errorf("runs 0 and %d are of other data: their categories have different levels", i)
		case run.hasEvidence != first.hasEvidence:
			return errors.Errorf("of runs 0 and %d, only one estimates the evidence: merge runs of one method", i)
		case run.chains > 0 && run.n/run.chains != first.n/first.chains:
			return errors.Errorf("the chains of run 0 have %d draws and those of run %d have %d: want one length",
				first.n/first.chains, i, run.n/run.chains)
		}
	}
	return nil
}

// counter is one of the counts in Stats, with its name in a file.
type counter struct {
	name  string
	value *int
}

func (s *Stats) counters() []counter {
	return []counter{{"invalid", &s.Invalid}, {"divergences", &s.Divergences}, {"max_depth_hits", &s.MaxDepthHits},
		{"gradients", &s.Gradients}, {"resamples", &s.Resamples}}
}

// add takes in the stats of a run that has the given share of the draws.
func (s *Stats) add(run Stats, share float64) {
	sums := s.counters()
	for i, c := range run.counters() {
		*sums[i].value += *c.value
	}
	s.Acceptance += share * run.Acceptance
}

// fingerprints tell which Program some draws are of. Each is 0 if it is not known,
// and is compared only with one of its own kind.
type fingerprints struct {
	source uint64 // of the text and data
	graph  uint64 // of the graph, which only files from the first release have
}

func (d *Draws) fingerprints() fingerprints {
	switch v := d.ownVariables().derived.(type) {
	case *derivation:
		known := fingerprints{graph: v.graphFingerprint}
		if v.graph.Fingerprint != nil {
			known.source = v.graph.Fingerprint()
		}
		return known
	case *storedDerived:
		return v.program
	}
	return fingerprints{}
}

// sharedFingerprints returns all that the runs know of their Program, on which they must agree.
func sharedFingerprints(runs []*Draws) (shared fingerprints, err error) {
	for i, run := range runs {
		own := run.fingerprints()
		shared = fingerprints{cmp.Or(shared.source, own.source), cmp.Or(shared.graph, own.graph)}
		if own.source != 0 && own.source != shared.source || own.graph != 0 && own.graph != shared.graph {
			return shared, errors.Errorf("run %d is of another program, or of other data, than the runs before it", i)
		}
	}
	return shared, nil
}

func (d *Draws) mergeVariables(runs []*Draws) (err error) {
	// Derived variables stay lazy if some run has the program to compute them from.
	var source *derivation
	for _, run := range runs {
		if v, ok := run.derived.(*derivation); ok {
			source = v
		}
	}
	program, err := sharedFingerprints(runs)
	if err != nil {
		return err
	}
	d.names, d.columns, err = joinColumns(runs, d.n, func(run *Draws) []string { return run.names })
	if err != nil {
		return err
	}
	if source != nil && slices.Equal(d.names, source.draws.names) {
		d.derived = &derivation{graph: source.graph, draws: d, maxMemory: source.maxMemory, graphFingerprint: program.graph}
		return nil
	}
	names, columns, err := joinColumns(runs, d.n, func(run *Draws) []string { return run.Names()[len(run.names):] })
	d.derived = newStoredDerived(names, columns, program)
	return err
}

// joinColumns lays the runs' columns of each listed name end to end. A run may
// lack a variable only if it is one that the model's runs can lack.
func joinColumns(runs []*Draws, n int, list func(*Draws) []string) (names []string, columns [][]float64, _ error) {
	type usage struct {
		column, runs int
		optional     bool
	}
	usages, at := map[string]usage{}, 0
	for _, run := range runs {
		for _, name := range list(run) {
			v, err := run.Var(name)
			if err != nil {
				return nil, nil, err
			}
			u, ok := usages[name]
			if !ok {
				u.column, names, columns = len(names), append(names, name), append(columns, make([]float64, n))
				vec.Fill(columns[u.column], math.NaN())
			}
			copy(columns[u.column][at:], v.values)
			u.runs, u.optional = u.runs+1, u.optional || !vec.AllFinite(v.values) && slices.ContainsFunc(v.values, math.IsNaN)
			usages[name] = u
		}
		at += run.n
	}
	for _, name := range names {
		if u := usages[name]; u.runs < len(runs) && !u.optional {
			lacking := slices.IndexFunc(runs, func(run *Draws) bool { return !slices.Contains(list(run), name) })
			return nil, nil, errors.Wrapf(ErrNoVariable, "run %d lacks %s, which every draw of another run has", lacking, name)
		}
	}
	return names, columns, nil
}

// mergeWeights scales each run's weights so that their mean is its evidence, or
// 1 if it has none.
func (d *Draws) mergeWeights(runs []*Draws) {
	if !d.hasEvidence && !slices.ContainsFunc(runs, func(run *Draws) bool { return run.logWeights != nil }) {
		return
	}
	d.logWeights = make([]float64, d.n)
	at := 0
	for _, run := range runs {
		part, shift := d.logWeights[at:at+run.n], run.logEvidence
		if copy(part, run.logWeights) > 0 {
			shift -= logMeanExp(part)
		}
		// An importance sampler's evidence is its mean weight, summed in another order.
		if math.Abs(shift) > 1e-12*(1+math.Abs(run.logEvidence)) {
			vec.Add(part, part, []float64{shift})
		}
		at += run.n
	}
	if d.hasEvidence {
		d.logEvidence = logMeanExp(d.logWeights)
	}
}

// storedDerived holds derived variables that came without their program.
type storedDerived struct {
	order   []string
	columns map[string][]float64
	program fingerprints
}

func newStoredDerived(names []string, columns [][]float64, program fingerprints) *storedDerived {
	s := &storedDerived{order: names, columns: make(map[string][]float64, len(names)), program: program}
	for i, name := range names {
		s.columns[name] = columns[i]
	}
	return s
}

func (s *storedDerived) names() []string { return s.order }

func (s *storedDerived) column(name string) ([]float64, error) { return s.columns[name], nil }
