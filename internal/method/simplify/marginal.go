package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/method/junction"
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

	given       map[variable]float64
	values      map[term]float64
	means       map[variable]float64
	covariances map[[2]variable]float64
	sources     map[term]variable
	work        int
}

func newMoments(c completion) *moments {
	m := &moments{completion: c, places: map[variable]int{}, given: map[variable]float64{}, values: map[term]float64{},
		means: map[variable]float64{}, covariances: map[[2]variable]float64{}, sources: map[term]variable{}}
	for k, step := range c.steps {
		m.places[step.v] = k
	}
	return m
}

// unknown stands for a value that depends on a variable that is not given.
var unknown = math.NaN()

// value evaluates a term, and reports false if it depends on a variable that is not given.
func (m *moments) value(t term) (float64, bool) {
	n := m.terms.Node(t)
	switch {
	case t.Known():
		return t.Value(), true
	case n.Continuous || len(m.given) == 0:
		return unknown, false
	case n.Op == ir.Sample:
		x, ok := m.given[n.Var]
		return x, ok
	}
	if x, ok := m.values[t]; ok {
		return x, true
	}
	m.work++
	command, args := ir.Node{Op: n.Op, Family: n.Family, Proc: n.Proc}, make([]float64, len(n.Args))
	for k, arg := range n.Args {
		x, ok := m.value(arg)
		if !ok {
			return unknown, false
		}
		args[k], command.Args = x, append(command.Args, ir.ID(k))
	}
	m.values[t] = command.Eval(args)
	return m.values[t], true
}

func (m *moments) number(t term) float64 {
	x, ok := m.value(t)
	if !ok {
		return unknown
	}
	return x
}

func (m *moments) of(v variable) (mean, variance float64) {
	step := m.steps[m.places[v]]
	if step.gaussian != nil {
		if mean = m.mean(v); math.IsNaN(mean) {
			return unknown, unknown
		}
		if variance = m.covariance(v, v); math.IsNaN(variance) {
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
	if m.work += len(g.parents); m.work > 10*momentWork {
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
	scope := make([]junction.Var, len(n.vars))
	for k := range scope {
		scope[k] = junction.Var(k)
	}
	states := junction.Size(n.counts, scope)
	if len(vars) == 0 || states > momentWork/10 {
		return nil
	}
	// West's weighted update keeps its digits where a mean is far from 0.
	marginals, total := make([]table.Marginal, len(vars)), 0.0
	state, before := make([]int, len(n.vars)), m.work
	m.given, m.values, m.means, m.covariances = map[variable]float64{}, map[term]float64{}, map[variable]float64{}, map[[2]variable]float64{}
	for index := range states {
		for k, rest := 0, index; k < len(state); k, rest = k+1, rest/n.counts[k] {
			state[k] = rest % n.counts[k]
			m.given[n.vars[k]] = n.least[k] + float64(state[k])
		}
		p := n.tree.Probability(state)
		if p == 0 {
			continue
		}
		clear(m.values)
		clear(m.means)
		clear(m.covariances)
		total += p
		for k, v := range vars {
			mean, variance := m.of(v)
			step := mean - marginals[k].Mean
			marginals[k].Mean += p / total * step
			marginals[k].SD += p * (variance + step*(mean-marginals[k].Mean))
		}
		if m.work-before > momentWork/10 {
			return nil
		}
	}
	for k := range marginals {
		marginals[k].SD = math.Sqrt(marginals[k].SD / total)
	}
	return marginals
}
