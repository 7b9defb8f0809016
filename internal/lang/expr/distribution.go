package expr

import "github.com/metappl/metappl/internal/running/dist"

// maker is a constructor of distributions.
type maker struct {
	name   string
	family dist.Family
	flip   bool // draws are booleans
}

type distribution struct {
	*maker
	dist dist.Dist
	// params stands in for dist while a model is unrolled.
	params []value
}

func (*distribution) noun() string { return "a distribution" }

func distributions() (all []*primitive) {
	makers := []*maker{
		{"flip", dist.Bernoulli, true}, {"discrete", dist.Categorical, false},
		{"uniform-continuous", dist.Uniform, false}, {"student-t", dist.StudentT, false},
	}
	for _, f := range dist.Families() {
		makers = append(makers, &maker{name: f.String(), family: f})
	}
	for _, mk := range makers {
		p := &primitive{name: mk.name, least: mk.family.Arity(), most: mk.family.Arity(), maker: mk}
		if mk.family == dist.Categorical {
			p.least, p.most = 1, many
		}
		p.call = func(m *Machine, args []value) value {
			m.spend(0, objectBytes)
			if m.unroller != nil {
				return value{ref: &distribution{maker: mk, params: m.parameters(mk, args)}}
			}
			return value{ref: &distribution{maker: mk, dist: m.makeDist(mk, args)}}
		}
		all = append(all, p)
	}
	return all
}

// weightVector returns a categorical's weights if they were given as a vector.
func weightVector(mk *maker, args []value) *vector {
	if mk.family != dist.Categorical || len(args) != 1 {
		return nil
	}
	v, _ := args[0].ref.(*vector)
	return v
}

// parameters returns a new slice with a value for each parameter.
func (m *Machine) parameters(mk *maker, args []value) []value {
	v := weightVector(mk, args)
	if v == nil {
		v = &vector{flat: args, n: len(args)}
	}
	params := m.values(v.n)
	for i := range params {
		params[i] = v.at(i)
	}
	return params
}

func (m *Machine) makeDist(mk *maker, args []value) dist.Dist {
	v := weightVector(mk, args)
	switch {
	case v == nil:
		v = &vector{flat: args, n: len(args)}
	case v.weights != nil:
		m.spend(v.n/8, 0)
		return dist.New(mk.family, v.weights...)
	}
	m.spend(v.n/4, 8*v.n)
	params := make([]float64, v.n)
	for i := range params {
		params[i] = m.number(mk.name, v.at(i))
	}
	return dist.New(mk.family, params...)
}

func (m *Machine) distribution(v value) *distribution {
	d, ok := v.ref.(*distribution)
	if !ok {
		m.mistyped("sample or observe", "a distribution", v)
	}
	return d
}

// observed returns the number that stands for an observed value.
func (m *Machine) observed(mk *maker, v value) float64 {
	if v.ref != nil && v.isBool() && mk.binary() {
		return v.num
	}
	return m.number("observe", v)
}

func (mk *maker) binary() bool {
	return mk.family == dist.Bernoulli || mk.family == dist.BernoulliLogit
}
