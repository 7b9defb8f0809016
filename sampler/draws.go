package sampler

import (
	"math"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/vec"
)

var (
	// ErrZeroWeight means that no run of the model had positive weight. The
	// error names the command that ruled the runs out.
	ErrZeroWeight = fault.ErrZeroWeight
	// ErrNoVariable means that the draws have no variable of that name.
	ErrNoVariable = errors.New("no such variable")
)

// Draws is a sample from a posterior: weighted draws, or Markov chains of equal
// length laid end to end. It is immutable and safe to share. Nil Draws, which a
// sampler may return with an error, are empty.
type Draws struct {
	n       int
	names   []string
	columns [][]float64 // NaN where a run lacks the variable
	// derived computes further variables from the columns. It may be nil.
	derived deriver
	added   namedColumns // by Derive
	naming

	// worth, if positive, caps the effective sample size of draws that were resampled.
	worth float64
	// sources holds the runs that the draws were merged or resampled from: see lineage.
	sources []uint64

	logWeights  []float64 // nil for equal weights; never NaN or +Inf
	chains      int       // 0 unless the draws are Markov chains
	logEvidence float64
	hasEvidence bool
	stats       Stats
	warnings    []string
	// divergences hold latents by slot, as slotNames does their names.
	divergences []table.Divergence
	slotNames   []string
	logs        map[int32][]float64       // see table.Table
	exact       map[string]table.Marginal // by name

	indexOnce sync.Once
	index     map[string]int

	weightsOnce sync.Once
	weights     []float64 // sum to 1; nil for equal weights
	ess         float64
	heaviest    int

	leastOnce sync.Once
	least     float64 // see leastESS
}

// deriver computes the variables that are functions of the stored ones, when
// they are first asked for.
type deriver interface {
	// names lists the variables that vary from draw to draw.
	names() []string
	// column returns nil and no error for an unknown name.
	column(name string) ([]float64, error)
}

// Stats counts what happened while a sampler ran.
type Stats struct {
	// Invalid counts the runs that got weight zero because a parameter that
	// depends on a draw was invalid.
	Invalid int
	// Divergences counts NUTS's divergent transitions after warm-up.
	Divergences int
	// MaxDepthHits counts NUTS's transitions that stopped at the depth limit.
	MaxDepthHits int
	// Gradients counts gradient evaluations, warm-up included.
	Gradients int
	// Resamples counts SMC's resampling steps.
	Resamples int
	// Acceptance is the mean acceptance probability of Markov moves.
	Acceptance float64
}

// Table holds draws from elsewhere, for NewDraws.
type Table struct {
	// Names and Columns hold one entry per variable. NaN marks a draw that
	// lacks the variable.
	Names   []string
	Columns [][]float64
	// LogWeights is nil for equal weights.
	LogWeights []float64
	// Chains is the number of Markov chains laid end to end, or 0 for
	// independent draws.
	Chains int
}

// NewDraws returns Draws that hold a copy of t.
func NewDraws(t Table) (*Draws, error) {
	if len(t.Names) == 0 || len(t.Names) != len(t.Columns) {
		return nil, errors.Errorf("%d names for %d columns: want as many, and at least one", len(t.Names), len(t.Columns))
	}
	d := &Draws{n: len(t.Columns[0]), names: slices.Clone(t.Names), logWeights: slices.Clone(t.LogWeights), chains: t.Chains}
	if err := t.check(d.n); err != nil {
		return nil, err
	}
	for _, column := range t.Columns {
		d.columns = append(d.columns, slices.Clone(column))
	}
	return d, nil
}

// check returns an error unless t holds n draws.
func (t Table) check(n int) error {
	seen := make(map[string]bool, len(t.Names))
	for i, name := range t.Names {
		if len(t.Columns[i]) != n || n == 0 {
			return errors.Errorf("%s has %d draws and %s has %d: want as many, and at least one", name, len(t.Columns[i]),
				t.Names[0], n)
		}
		if seen[name] {
			return errors.Errorf("two variables are named %s", name)
		}
		seen[name] = true
	}
	if t.Chains < 0 || t.Chains > 0 && n%t.Chains != 0 {
		return errors.Errorf("%d draws do not make %d chains of equal length", n, t.Chains)
	}
	if t.LogWeights == nil {
		return nil
	}
	switch top := vec.MaxOf(t.LogWeights); {
	case len(t.LogWeights) != n:
		return errors.Errorf("%d log weights for %d draws", len(t.LogWeights), n)
	case math.IsInf(top, -1):
		return errors.WithStack(ErrZeroWeight)
	case math.IsNaN(top) || math.IsInf(top, 1):
		return errors.Errorf("a log weight is %v", top)
	}
	return nil
}

// orEmpty returns d, or Draws without any draw if d is nil.
func (d *Draws) orEmpty() *Draws {
	if d == nil {
		return new(Draws)
	}
	return d
}

// Len returns the number of draws, over all chains.
func (d *Draws) Len() int { return d.orEmpty().n }

// Chains returns the number of Markov chains, or 0 if the draws are not chains.
func (d *Draws) Chains() int { return d.orEmpty().chains }

// Stats returns the sampler's counts.
func (d *Draws) Stats() Stats { return d.orEmpty().stats }

// Warnings says in what ways the draws of Predictive, PriorPredictive or
// LogLikelihood may not be what was meant. diag.Check repeats them.
func (d *Draws) Warnings() []string { return slices.Clone(d.orEmpty().warnings) }

// LogEvidence returns the estimate of the log marginal likelihood, and whether
// the sampler makes one.
func (d *Draws) LogEvidence() (float64, bool) {
	d = d.orEmpty()
	return d.logEvidence, d.hasEvidence
}

// LogWeights returns a copy of the unnormalised log weights, or nil if the
// draws have equal weight.
func (d *Draws) LogWeights() []float64 { return slices.Clone(d.orEmpty().logWeights) }

// ESS returns the effective sample size of the weights. It knows nothing of
// autocorrelation: for Markov chains it is Len, and diag.Check has the figure
// that matters. Draws that were resampled, whole or in part, count for no more
// than those that they came from.
func (d *Draws) ESS() float64 {
	d = d.orEmpty()
	if d.worth > 0 {
		return min(d.worth, d.weightsESS())
	}
	return d.weightsESS()
}

func (d *Draws) weightsESS() float64 {
	if d.normalised() == nil {
		return float64(d.n)
	}
	return d.ess
}

// normalised returns the weights scaled to sum to 1, or nil if they are equal.
func (d *Draws) normalised() []float64 {
	d.weightsOnce.Do(func() {
		if d.logWeights == nil {
			return
		}
		d.weights = make([]float64, d.n)
		top := vec.MaxOf(d.logWeights)
		sum, squares := vec.ExpShift(d.weights, d.logWeights, top)
		vec.Div(d.weights, d.weights, []float64{sum})
		d.ess, d.heaviest = sum*sum/squares, max(slices.Index(d.logWeights, top), 0)
	})
	return d.weights
}

// Latents lists the random choices, which are the first of Names.
func (d *Draws) Latents() []string {
	d = d.orEmpty()
	if v, ok := d.derived.(*derivation); ok && slices.Equal(d.names, v.graph.LatentNames()) {
		return ir.Listed(v.graph, d.names)
	}
	return slices.Clone(d.names)
}

// Names lists the latent variables, then the derived ones. A Program's
// constants are left out, though Var knows them.
func (d *Draws) Names() []string {
	d = d.orEmpty()
	if d.derived == nil {
		return slices.Concat(d.names, d.added.names)
	}
	return slices.Concat(d.Latents(), d.derived.names(), d.added.names)
}

// Outline is Names without a Program's derived arrays of more than so many
// elements, whose own names it returns apart. Such an array is often as long as
// the data, and costs nothing until one of its elements is asked for.
func (d *Draws) Outline(longest int) (names, arrays []string) {
	v, ok := d.orEmpty().derived.(*derivation)
	if !ok {
		return d.Names(), nil
	}
	names, arrays = v.outline(longest)
	return slices.Concat(d.Latents(), names, d.added.names), arrays
}

// Var returns the latent or derived variable of that name, such as "theta[3]" or,
// along a category, `effect["Boston"]`.
func (d *Draws) Var(name string) (Variable, error) {
	d = d.orEmpty()
	v, found, err := d.lookup(d.labels.Resolve(name))
	if err == nil && !found {
		err = errors.Wrapf(ErrNoVariable, "%q is not among %v", name, d.sampleOfNames())
	}
	return v, err
}

func (d *Draws) lookup(name string) (_ Variable, found bool, _ error) {
	if i, ok := d.find(name); ok {
		return d.variable(name, d.columns[i]), true, nil
	}
	if i := slices.Index(d.added.names, name); i >= 0 {
		return d.variable(name, d.added.columns[i]), true, nil
	}
	if d.derived == nil {
		return Variable{}, false, nil
	}
	column, err := d.derived.column(name)
	if column == nil || err != nil {
		return Variable{}, false, err
	}
	return d.variable(name, column), true, nil
}

// sampleOfNames returns the first few names, for a message.
func (d *Draws) sampleOfNames() []string {
	const shown = 12
	names, arrays := d.Outline(shown)
	for _, array := range arrays {
		names = append(names, array+"[...]")
	}
	if len(names) > shown {
		names = append(names[:shown], "...")
	}
	for i, name := range names {
		names[i] = d.Label(name)
	}
	return names
}

// find returns the position of a stored variable.
func (d *Draws) find(name string) (int, bool) {
	if len(d.names) <= 8 {
		i := slices.Index(d.names, name)
		return i, i >= 0
	}
	d.indexOnce.Do(func() {
		d.index = make(map[string]int, len(d.names))
		for i, name := range d.names {
			d.index[name] = i
		}
	})
	i, ok := d.index[name]
	return i, ok
}

// logMeanExp returns the log of the mean of the exponentials, without
// underflow.
func logMeanExp(logWeights []float64) float64 {
	top := vec.MaxOf(logWeights)
	if math.IsInf(top, 0) {
		return top
	}
	sum, _ := vec.SumExp(logWeights, top)
	return top + math.Log(sum/float64(len(logWeights)))
}
