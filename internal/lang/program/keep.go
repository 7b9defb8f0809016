package program

import (
	"maps"
	"reflect"
	"slices"

	"github.com/metappl/metappl/internal/base/fault"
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

// Summary is a value that is computed from the rows of the data together, such as a
// column's mean or its first element.
type Summary struct {
	// Name is empty for a sum that stands within a larger command.
	Name string
	Pos  fault.Pos
}

// ChangedSummaries returns the summaries that the model uses, and that read data
// which differ between p's and the given ones.
func (p *Program) ChangedSummaries(data map[string]any) []Summary {
	other, err := p.tensors(data)
	if err != nil || data == nil || p.input.Data == nil {
		return nil
	}
	f := summaryFinder{random: p.randomNames(), changed: map[string]bool{}, summaries: map[string]bool{}, used: map[string]bool{}}
	for name, t := range other {
		f.changed[name] = !reflect.DeepEqual(t, p.input.Data[name])
	}
	f.block(p.input.Statements, map[string]bool{})
	return slices.DeleteFunc(f.found, func(s Summary) bool { return s.Name != "" && !f.used[s.Name] })
}

type summaryFinder struct {
	// The names that depend on a latent, that depend on changed data, that are
	// changed summaries, and that something other than a summary reads.
	random, changed, summaries, used map[string]bool
	found                            []Summary
}

// block is given the counters of the loops around it.
func (f *summaryFinder) block(block []*syntax.Stmt, counters map[string]bool) {
	for _, s := range block {
		if s.Kind == syntax.For {
			counters[s.Target.Name] = true
			f.block(s.Body, counters)
			delete(counters, s.Target.Name)
			continue
		}
		f.block(s.Body, counters)
		f.block(s.Else, counters)
		public := s.Kind == syntax.Assign && (len(counters) == 0 || len(s.Target.Args) > 0)
		if s.Kind == syntax.Assign && reads(s.Value, f.changed) {
			f.changed[s.Target.Name] = true
		}
		if public && !f.random[s.Target.Name] && f.summarises(s.Value, counters) {
			if !f.summaries[s.Target.Name] {
				f.found = append(f.found, Summary{s.Target.Name, s.Pos})
			}
			f.summaries[s.Target.Name] = true
			continue
		}
		for _, root := range []*syntax.Expr{s.Dist, s.Value} {
			root.Walk(func(e *syntax.Expr) {
				if e.Kind == syntax.Ref {
					f.used[e.Name] = true
				} else if e.Kind == syntax.Sum && !reads(e, f.random) && f.summarises(e, counters) {
					f.found = append(f.found, Summary{Pos: e.Pos})
				}
			})
		}
	}
}

// summarises reports whether e reads a changed summary or rows of changed data, and
// does not belong to a row that the counters pick.
func (f *summaryFinder) summarises(e *syntax.Expr, counters map[string]bool) bool {
	var rows, ownRow bool
	e.Walk(func(e *syntax.Expr) {
		switch {
		case e.Kind == syntax.Sum:
			ownRow = ownRow || reads(e.Args[1], counters) || reads(e.Args[2], counters)
		case e.Kind != syntax.Ref:
		case f.summaries[e.Name]:
			rows = true
		case f.changed[e.Name] && len(e.Args) > 0:
			rows, ownRow = true, ownRow || reads(e.Args[0], counters)
		}
	})
	return rows && !ownRow
}
