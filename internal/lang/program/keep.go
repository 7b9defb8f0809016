package program

import (
	"maps"
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// keptPrefix starts the name of the data that hold a kept variable's values. No
// name in a model's text has a space.
const keptPrefix = "the fit's "

// Keeping returns a program in which the named variables, which the data alone must
// determine, have the values that they have in p whatever data it is given.
func (p *Program) Keeping(names []string) (*Program, error) {
	if len(names) == 0 {
		return p, p.usable()
	}
	g, err := p.Graph()
	if err != nil {
		return nil, err
	}
	kept := *p
	kept.kept, kept.input.Statements = map[string]*lower.Tensor{}, nil
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if !p.Fixes(name) {
			return nil, fault.Errorf(fault.ErrModel, "cannot keep %s: it is not a variable that the data alone determine", name)
		}
		if kept.kept[keptPrefix+name], err = valuesOf(g, name); err != nil {
			return nil, err
		}
		declaration := &syntax.Stmt{Kind: syntax.Data, Target: &syntax.Expr{Kind: syntax.Ref, Name: keptPrefix + name}}
		kept.input.Statements = append(kept.input.Statements, declaration)
	}
	kept.input.Statements = append(kept.input.Statements, readingKept(p.input.Statements, names)...)
	kept.input.Data = kept.withKept(p.input.Data)
	return &kept, nil
}

// withKept returns data together with the kept variables' values.
func (p *Program) withKept(data map[string]*lower.Tensor) map[string]*lower.Tensor {
	if p.kept == nil {
		return data
	}
	all := map[string]*lower.Tensor{}
	maps.Copy(all, data)
	maps.Copy(all, p.kept)
	return all
}

// readingKept returns a block in which the named variables are read from data.
func readingKept(block []*syntax.Stmt, names []string) (out []*syntax.Stmt) {
	for _, s := range block {
		changed := *s
		changed.Body, changed.Else = readingKept(s.Body, names), readingKept(s.Else, names)
		if s.Kind == syntax.Assign && slices.Contains(names, s.Target.Name) {
			changed.Value = &syntax.Expr{Kind: syntax.Ref, Pos: s.Value.Pos, Name: keptPrefix + s.Target.Name, Args: s.Target.Args}
		}
		out = append(out, &changed)
	}
	return out
}

// valuesOf returns the values of a known variable or array of g.
func valuesOf(g *ir.Graph, name string) (*lower.Tensor, error) {
	var root any
	for i := range g.Nodes {
		n := &g.Nodes[i]
		if n.Name == nil || n.Name.Base != name || !n.Known() {
			continue
		}
		values := g.Values(ir.ID(i))
		for row := range g.Rows(ir.ID(i)) {
			place := &root
			for _, index := range n.Name.Index {
				list, _ := (*place).([]any)
				at := int(index[min(row, len(index)-1)])
				list = append(list, make([]any, max(at+1-len(list), 0))...)
				*place, place = list, &list[at]
			}
			*place = values[min(row, len(values)-1)]
		}
	}
	if root == nil {
		return nil, fault.Errorf(fault.ErrModel, "cannot keep %s: it is local to a loop, or has no elements", name)
	}
	return lower.NewTensor(keptPrefix+name, root)
}

// Fixes reports whether the program assigns a variable of that name which depends on
// no latent.
func (p *Program) Fixes(name string) bool {
	random, assigned := p.randomNames(), false
	syntax.Walk(p.input.Statements, func(s *syntax.Stmt) {
		assigned = assigned || s.Kind == syntax.Assign && s.Target.Name == name
	})
	return assigned && !random[name]
}

// randomNames returns the names that depend on a latent.
func (p *Program) randomNames() map[string]bool {
	random := map[string]bool{}
	for grew := true; grew; {
		before := len(random)
		syntax.Walk(p.input.Statements, func(s *syntax.Stmt) {
			if s.Kind == syntax.Sample && s.Value == nil || s.Kind == syntax.Assign && reads(s.Value, random) {
				random[s.Target.Name] = true
			}
		})
		grew = len(random) > before
	}
	return random
}

// reads reports whether e refers to one of the names.
func reads(e *syntax.Expr, names map[string]bool) (found bool) {
	e.Walk(func(e *syntax.Expr) { found = found || e.Kind == syntax.Ref && names[e.Name] })
	return found
}
