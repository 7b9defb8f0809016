package sampler

import (
	"cmp"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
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
// data, or with the same seed. Errors count the runs from 0.
func Merge(runs ...*Draws) (_ *Draws, err error) {
	defer fault.Recover(&err)
	if err := mergeable(runs); err != nil {
		return nil, err
	}
	if len(runs) == 1 {
		return runs[0], nil
	}
	d := &Draws{hasEvidence: runs[0].hasEvidence}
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
	if err := distinctSeeds(runs, d.columns); err != nil {
		return nil, err
	}
	if v, ok := d.derived.(*derivation); ok && compiled {
		own := d
		d = translated(own, v.graph.Origin)
		d.chains, d.stats, d.logEvidence, d.hasEvidence = own.chains, own.stats, own.logEvidence, own.hasEvidence
	}
	return d, nil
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

// distinctSeeds refuses runs that begin with the same draws, which would be
// counted twice. Draws with little variety can agree by chance, and pass.
func distinctSeeds(runs []*Draws, columns [][]float64) error {
	const compared, variety = 64, 8
	length := compared
	for _, run := range runs {
		length = min(length, run.n/max(run.chains, 1))
	}
	first, at := map[[compared]uint64]int{}, 0
	for i, run := range runs {
		var hashes [compared]uint64
		for _, column := range columns {
			for k, x := range column[at : at+length] {
				hashes[k] = par.Split(hashes[k]^math.Float64bits(x), 0)
			}
		}
		if j, ok := first[hashes]; ok && len(slices.Compact(slices.Sorted(slices.Values(hashes[:length])))) >= variety {
			return errors.Errorf("runs %d and %d begin with the same draws: give each run its own Seed", j, i)
		}
		first[hashes], at = i, at+run.n
	}
	return nil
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
