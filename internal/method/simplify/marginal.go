package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/running/dist"
)

// Marginals returns, by name, the marginals that owe nothing to a sampler. The caller must
// not change them.
func (f *Form) Marginals() map[string]table.Marginal {
	if f.plan == nil {
		return nil
	}
	return f.marginals()
}

// AllExact reports whether Marginals has every latent.
func (f *Form) AllExact() bool {
	marginals := f.Marginals()
	return !slices.ContainsFunc(f.Program.LatentNames(), func(name string) bool {
		_, ok := marginals[name]
		return !ok
	})
}

// momentWork caps the commands evaluated for the moments of continuous latents in the states
// of discrete ones, at some tens of milliseconds.
const momentWork = 3_000_000

func (p *plan) marginals() map[string]table.Marginal {
	all := map[string]table.Marginal{}
	add := func(v variable, m table.Marginal) {
		if named := p.terms.Vars[v]; named.Name != nil && !math.IsNaN(m.Mean) {
			all[named.Name.At(named.Row)] = m
		}
	}
	owners := map[variable]*network{}
	for _, n := range p.networks {
		for k, probabilities := range n.tree.Marginals() {
			owners[n.vars[k]] = n
			add(n.vars[k], discreteMarginal(n.least[k], probabilities))
		}
	}
	m := newMoments(p.completion)
	// A step that depends on one network is a mixture over that network's states.
	mixed := map[*network][]variable{}
	for _, step := range slices.Backward(p.steps) {
		mean, variance := m.of(step.v)
		if n := m.networkOf(step.v, owners); math.IsNaN(mean) && n != nil {
			mixed[n] = append(mixed[n], step.v)
		}
		add(step.v, table.Marginal{Mean: mean, SD: math.Sqrt(variance)})
	}
	for _, n := range p.networks {
		for k, marginal := range m.mixture(n, mixed[n]) {
			add(mixed[n][k], marginal)
		}
	}
	return all
}

func discreteMarginal(least float64, probabilities []float64) table.Marginal {
	m := table.Marginal{Least: least, Probabilities: probabilities}
	for value, p := range m.Probabilities {
		m.Mean += p * float64(value)
	}
	for value, p := range m.Probabilities {
		m.SD += p * (float64(value) - m.Mean) * (float64(value) - m.Mean)
	}
	m.Mean, m.SD = least+m.Mean, math.Sqrt(m.SD)
	return m
}

// moments computes the means and variances of the steps' variables, given the values of some
// discrete ones. They are NaN where they depend on any other.
type moments struct {
	completion
	places map[variable]int // among the steps

	// values holds, by node, a value and the count of the states for which it was computed. lacking
	// says that a discrete variable was needed and not given.
	values  []known
	states  int
	lacking bool
	command ir.Node
	ids     []ir.ID
	args    []float64

	means       map[variable]float64
	covariances map[[2]variable]float64
	sources     map[term]variable
	work        int
}

type known struct {
	x     float64
	state int
}

func newMoments(c completion) *moments {
	m := &moments{completion: c, places: map[variable]int{},
		means: map[variable]float64{}, covariances: map[[2]variable]float64{}, sources: map[term]variable{}}
	for k, step := range c.steps {
		m.places[step.v] = k
	}
	return m
}

// unknown stands for a value that depends on a variable that is not given.
var unknown = math.NaN()

// number evaluates a term. It is unknown if the term depends on a variable that is not given.
func (m *moments) number(t term) float64 {
	n := m.terms.Node(t)
	switch {
	case t.Known():
		return t.Value()
	case n.Continuous || m.states == 0:
		return unknown
	case m.values[t.Index()].state == m.states:
		return m.values[t.Index()].x
	}
	m.work++
	x := unknown
	switch n.Op {
	case ir.Sample:
		m.lacking = true
	case ir.Call:
		x = n.Proc.Eval(m.number(n.Args[0]), m.number(n.Args[len(n.Args)-1]))
	default:
		var buffer [8]float64
		args := buffer[:0]
		for _, arg := range n.Args {
			args = append(args, m.number(arg))
		}
		for len(m.ids) < len(args) {
			m.ids = append(m.ids, ir.ID(len(m.ids)))
		}
		m.args = append(m.args[:0], args...)
		m.command = ir.Node{Op: n.Op, Family: n.Family, Proc: n.Proc, Args: m.ids[:len(args)]}
		x = m.command.Eval(m.args)
	}
	m.values[t.Index()] = known{x, m.states}
	return x
}

func (m *moments) of(v variable) (mean, variance float64) {
	step := m.steps[m.places[v]]
	if step.gaussian != nil {
		mean = m.mean(v)
		if math.IsNaN(mean) {
			return unknown, unknown
		}
		variance = m.covariance(v, v)
		if math.IsNaN(variance) {
			return unknown, unknown
		}
		return mean, variance
	}
	if step.assigned {
		return unknown, unknown
	}
	params := make([]float64, len(step.params))
	for k, t := range step.params {
		params[k] = m.number(t)
	}
	mean, sd := dist.New(step.family, params...).Moments()
	return mean, sd * sd
}

func (m *moments) mean(v variable) float64 {
	mean, ok := m.means[v]
	if !ok {
		g := m.steps[m.places[v]].gaussian
		mean = m.number(g.offset)
		for k := 0; k < len(g.parents) && !math.IsNaN(mean); k++ {
			mean += m.number(g.slopes[k]) * m.mean(g.parents[k])
		}
		m.means[v] = mean
	}
	return mean
}

// covariance follows the latent that is drawn later back to its parents.
func (m *moments) covariance(u, v variable) float64 {
	if m.places[u] > m.places[v] {
		u, v = v, u
	}
	sum, ok := m.covariances[[2]variable{u, v}]
	if ok {
		return sum
	}
	g := m.steps[m.places[u]].gaussian
	m.work += len(g.parents)
	if m.work > 10*momentWork {
		return unknown
	}
	if u == v {
		sum = m.number(g.variance)
	}
	for k := 0; k < len(g.parents) && !math.IsNaN(sum); k++ {
		sum += m.number(g.slopes[k]) * m.covariance(g.parents[k], v)
	}
	m.covariances[[2]variable{u, v}] = sum
	return sum
}

// networkOf returns a network that a step depends on, or nil.
func (m *moments) networkOf(v variable, owners map[variable]*network) *network {
	if len(owners) == 0 {
		return nil
	}
	var source func(t term) variable
	source = func(t term) variable {
		n := m.terms.Node(t)
		if found, ok := m.sources[t]; ok || t.Known() {
			return found - 1
		}
		args, found := n.Args, variable(-1)
		if place, ok := m.places[n.Var]; n.Op == ir.Sample && ok {
			args = m.steps[place].params
		} else if n.Op == ir.Sample && owners[n.Var] != nil {
			found = n.Var
		}
		for k := 0; k < len(args) && found < 0; k++ {
			found = source(args[k])
		}
		m.sources[t] = found + 1
		return found
	}
	return owners[source(m.terms.Vars[v].Term)]
}

// mixture returns the marginals of some variables over all the states of a network, or nil
// if those are too many.
func (m *moments) mixture(n *network, vars []variable) []table.Marginal {
	if len(vars) == 0 {
		return nil
	}
	// West's weighted update keeps its digits where a mean is far from 0.
	marginals, total := make([]table.Marginal, len(vars)), 0.0
	before := m.work
	m.lacking = false
	if m.values == nil {
		m.values = make([]known, m.terms.Len())
	}
	m.means, m.covariances = map[variable]float64{}, map[[2]variable]float64{}
	finished := n.eachState(momentWork/10, func(state []int) bool {
		p := n.tree.Probability(state)
		if p == 0 {
			return true
		}
		m.states++
		for k, v := range n.vars {
			m.values[m.terms.Vars[v].Term.Index()] = known{n.least[k] + float64(state[k]), m.states}
		}
		clear(m.means)
		clear(m.covariances)
		total += p
		for k, v := range vars {
			mean, variance := m.of(v)
			step := mean - marginals[k].Mean
			marginals[k].Mean += p / total * step
			marginals[k].SD += p * (variance + step*(mean-marginals[k].Mean))
		}
		m.work += len(vars) + len(state)
		return !m.lacking && m.work-before < momentWork
	})
	if !finished {
		return nil
	}
	for k := range marginals {
		marginals[k].SD = math.Sqrt(marginals[k].SD / total)
	}
	return marginals
}
