package program

import (
	"maps"
	"slices"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/lang/syntax"
	"github.com/metappl/metappl/internal/running/proc"
)

// categories is what a program's text says of its categories.
type categories struct {
	// groups holds, by its first member, each set of categories that share their levels. They do
	// if they index one dimension of an array, as home and away teams do, or are compared.
	groups map[string][]string
	// groupOf gives the first member of each category's group.
	groupOf map[string]string
	// axes holds, for an array, the category along each dimension, or "".
	axes map[string][]string
	// ordersData marks the groups whose codes index other data, which must be in the levels' order.
	ordersData map[string]bool
	// inIndex marks those whose number of levels is part of an index, so that one more level moves other elements.
	inIndex map[string]bool
}

// labels returns nil if there are no categories.
func (c *categories) labels(levels map[string][]string) *label.Set {
	if c == nil {
		return nil
	}
	return &label.Set{Levels: levels, Axes: c.axes}
}

// meaning is what an expression's value has to do with categories. Each field names one, or is empty.
type meaning struct {
	// code says that the value, or each element, is a code, and count that it is the number of levels.
	code, count string
	axes        []string
}

// axisFinder infers the meanings of a program's names, in the order of the text.
type axisFinder struct {
	names    map[string]meaning
	parent   map[string]string // a forest of the categories that share levels
	counters []string          // the category of each enclosing loop
	// own holds the names of the program's functions and procedures, and local counts the
	// statements that draw a name which is local to a loop.
	own   map[string]bool
	local map[string]int
	axes  map[string][]string
	// counted lists the categories whose number of levels is part of an index.
	counted []string
	depth   int // of indices
}

// categoriesOf reads a checked program. It returns nil if that declares no category.
func categoriesOf(statements []*syntax.Stmt, procs proc.Table) *categories {
	if !slices.ContainsFunc(statements, func(s *syntax.Stmt) bool { return s.Type == syntax.Category }) {
		return nil
	}
	f := axisFinder{
		names: map[string]meaning{}, parent: map[string]string{}, own: map[string]bool{}, local: map[string]int{},
		axes: map[string][]string{},
	}
	for name := range procs {
		f.own[name] = true
	}
	// An array's axes may show only where it is used, after other arrays were made of it.
	f.block(statements)
	clear(f.local)
	f.block(statements)

	c := &categories{groups: map[string][]string{}, groupOf: map[string]string{}, axes: f.axes, ordersData: map[string]bool{}}
	firsts := map[string]string{}
	for _, s := range statements {
		if s.Type != syntax.Category {
			continue
		}
		name, root := s.Target.Name, f.root(s.Target.Name)
		if firsts[root] == "" {
			firsts[root] = name
		}
		c.groupOf[name], c.groups[firsts[root]] = firsts[root], append(c.groups[firsts[root]], name)
	}
	c.inIndex = map[string]bool{}
	for _, name := range f.counted {
		c.inIndex[c.groupOf[name]] = true
	}
	maps.DeleteFunc(c.axes, func(name string, axes []string) bool { return f.local[name] > 1 || slices.Max(axes) == "" })
	for _, s := range statements {
		for k := 0; s.Kind == syntax.Data && k < len(c.axes[s.Target.Name]); k++ {
			c.ordersData[c.groupOf[c.axes[s.Target.Name][k]]] = true
		}
	}
	return c
}

func (f *axisFinder) root(category string) string {
	for f.parent[category] != "" {
		category = f.parent[category]
	}
	return category
}

// share joins the groups of two categories, and returns whichever is not empty.
func (f *axisFinder) share(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	if x, y := f.root(a), f.root(b); x != y {
		f.parent[y] = x
	}
	return a
}

// along records that an array has those categories along its first dimensions.
func (f *axisFinder) along(array string, axes []string) {
	for k, category := range axes {
		if k == len(f.axes[array]) {
			f.axes[array] = append(f.axes[array], "")
		}
		f.axes[array][k] = f.share(f.axes[array][k], category)
	}
}

func (f *axisFinder) block(block []*syntax.Stmt) {
	for _, s := range block {
		switch s.Kind {
		case syntax.Define:
			f.own[s.Function.Name] = true
		case syntax.Data:
			if s.Type == syntax.Category {
				f.names[s.Target.Name] = meaning{code: s.Target.Name}
			}
		case syntax.For:
			f.of(s.From)
			category := f.of(s.To).count
			f.names[s.Target.Name], f.counters = meaning{code: category}, append(f.counters, category)
			f.block(s.Body)
			f.counters = f.counters[:len(f.counters)-1]
			delete(f.names, s.Target.Name)
		default:
			f.command(s)
			f.block(s.Body)
			f.block(s.Else)
		}
	}
}

func (f *axisFinder) command(s *syntax.Stmt) {
	value, law := f.of(s.Value), f.of(s.Dist)
	if s.Target == nil {
		return
	}
	name := s.Target.Name
	if s.Kind == syntax.Sample {
		value = meaning{axes: law.axes}
	}
	switch indices := f.codes(s.Target.Args); {
	case len(indices) > 0:
		f.names[name] = meaning{code: value.code}
		f.along(name, append(indices, value.axes...))
	case len(f.counters) == 0:
		f.names[name] = meaning{code: value.code, count: value.count}
		f.along(name, value.axes)
	case s.Kind == syntax.Sample:
		// The draws name it by the counters, and the text does not.
		f.names[name], f.axes[name] = meaning{axes: append([]string{}, value.axes...)}, slices.Concat(f.counters, value.axes)
		f.local[name]++
	default:
		value.axes = append([]string{}, value.axes...)
		f.names[name] = value
	}
}

func (f *axisFinder) codes(indices []*syntax.Expr) (codes []string) {
	f.depth++
	defer func() { f.depth-- }()
	for _, index := range indices {
		codes = append(codes, f.of(index).code)
	}
	return codes
}

// of returns the meaning of e, which may be nil, and notes the arrays that it indexes.
func (f *axisFinder) of(e *syntax.Expr) (m meaning) {
	if e == nil {
		return m
	}
	defer func() {
		if m.count != "" && f.depth > 0 {
			f.counted = append(f.counted, m.count)
		}
	}()
	switch e.Kind {
	case syntax.Ref:
		m = f.names[e.Name]
		indices := f.codes(e.Args)
		if m.axes == nil { // it is not local to a loop
			f.along(e.Name, indices)
			m.axes = f.axes[e.Name]
		}
		m.axes = m.axes[min(len(indices), len(m.axes)):]
		return m
	case syntax.Sum, syntax.Each:
		f.of(e.Args[1])
		category := f.of(e.Args[2]).count
		f.names[e.Name] = meaning{code: category}
		term := f.of(e.Args[0])
		delete(f.names, e.Name)
		if e.Kind == syntax.Sum {
			return m
		}
		if from := e.Args[1]; from.Kind != syntax.Number || from.Value != 0 {
			category = ""
		}
		return meaning{code: term.code, axes: append([]string{category}, term.axes...)}
	case syntax.Call:
		return f.call(e)
	}
	if !e.IsBinary() {
		for _, arg := range e.Args {
			if operand := f.of(arg); e.Kind == syntax.Operator {
				m.axes = operand.axes
			}
		}
		return m
	}
	first, links := e.Spine(nil)
	m = f.of(first)
	for _, link := range slices.Backward(links) {
		right := f.of(link.Args[1])
		if link.Name == "==" || link.Name == "!=" {
			f.share(m.code, right.code)
		}
		m = meaning{axes: byElement(m.axes, right.axes)}
		if link.Name == "@" {
			m.axes = nil
		}
	}
	return m
}

// reshaping lists the functions and distributions whose results do not have the axes of their arguments.
var reshaping = []string{
	"len", "logpdf", "categorical", "dot", "argmax", "logdet", "solve", "diag", "ordered_logistic", "mixture", "ode", "ode_stiff",
}

func (f *axisFinder) call(e *syntax.Expr) (m meaning) {
	args := make([]meaning, len(e.Args))
	for k, arg := range e.Args {
		args[k] = f.of(arg)
	}
	switch {
	case f.own[e.Name] || len(args) == 0 || isReduction(e):
	case e.Name == "levels":
		m.count = args[0].code
	case e.Name == "len" && len(args[0].axes) > 0:
		m.count = args[0].axes[0]
	case e.Name == "transpose" && len(args[0].axes) <= 2:
		axes := append(slices.Clone(args[0].axes), "", "")
		m.axes = []string{axes[1], axes[0]}
	case slices.Contains(reshaping, e.Name):
	case slices.Contains([]string{"mvnormal", "mvnormal_cholesky"}, e.Name):
		m.axes = args[0].axes
	default:
		for _, arg := range args {
			m.axes = byElement(m.axes, arg.axes)
		}
	}
	return m
}

// byElement returns the axes of the result of an operation that pairs the elements of two arrays.
func byElement(a, b []string) []string {
	if len(a) < len(b) {
		a, b = b, a
	}
	axes := slices.Clone(a)
	for k, category := range b {
		if axes[k] == "" {
			axes[k] = category
		}
	}
	return axes
}
