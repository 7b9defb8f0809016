package stan

import (
	"slices"

	"github.com/metappl/metappl/internal/lang/syntax"
)

// expressions returns those that a statement holds itself. Some may be nil.
func (s *stmt) expressions() []*expr {
	list := []*expr{s.value, s.target}
	if d := s.declared; d != nil {
		list = append(append(list, d.lower, d.upper, d.offset, d.multiplier), d.sizes...)
	}
	if t := s.truncation; t != nil {
		list = append(list, t.lower, t.upper)
	}
	return list
}

// walkModel visits the statements on which the density depends.
func (p *Program) walkModel(visit func(*stmt)) {
	for _, list := range p.blocks[:generatedBlock] {
		walk(list, visit)
	}
}

// outcomeOf returns what a call of a log density scores, or nil.
func outcomeOf(e *expr) *expr {
	if e != nil && e.kind == callExpr && hasSuffix(e.name, "_lpdf", "_lpmf") && len(e.args) > 0 {
		return e.args[0]
	}
	return nil
}

// markRead finds the data that a prediction cannot do without: all but those that only stand
// on the left of a statement that adds a built-in density to the target.
func (p *Program) markRead() {
	outcomes := map[*expr]bool{}
	var added func(e *expr)
	added = func(e *expr) {
		if x := outcomeOf(e); x != nil && e.builtin != nil {
			outcomes[x.root()] = true
		} else if e.name == "+" {
			added(e.args[0])
			added(e.args[1])
		}
	}
	p.walkModel(func(s *stmt) {
		if s.kind == tildeStmt || s.kind == targetStmt {
			added(s.value)
		}
		for _, root := range s.expressions() {
			root.walk(func(e *expr) {
				if e.variable != nil && !outcomes[e] {
					e.variable.read = true
				}
			})
		}
	})
}

// Outline returns statements of the program language that declare the same data, and give each
// the same roles: observed, an index or a bound. They are for reading, and cannot run.
func (p *Program) Outline() (outline []*syntax.Stmt) {
	// sources holds the data that each variable is made of.
	sources := map[*declaration][]*declaration{}
	var dataOf func(e *expr, found []*declaration) []*declaration
	dataOf = func(e *expr, found []*declaration) []*declaration {
		if e == nil || e.kind == callExpr && slices.Contains([]string{"size", "rows", "cols", "num_elements", "dims"}, e.name) {
			return found
		}
		for _, d := range sources[e.variable] {
			if !slices.Contains(found, d) {
				found = append(found, d)
			}
		}
		for _, arg := range e.args {
			found = dataOf(arg, found)
		}
		return found
	}
	ref := func(d *declaration) *syntax.Expr { return &syntax.Expr{Kind: syntax.Ref, Pos: d.pos, Name: d.name} }
	observed, indices, bounds := map[*declaration]bool{}, map[*declaration]bool{}, map[*declaration]bool{}
	mark := func(role map[*declaration]bool, list ...*expr) {
		for _, e := range list {
			for _, d := range dataOf(e, nil) {
				role[d] = true
			}
		}
	}
	p.walkModel(func(s *stmt) {
		switch d := s.declared; {
		case s.kind == forStmt && s.target != nil:
			mark(bounds, s.value, s.target)
		case s.kind == assignStmt:
			d = s.target.root().variable
			sources[d] = dataOf(s.value, sources[d])
		case d != nil && d.block == dataBlock:
			sources[d] = []*declaration{d}
			mark(bounds, d.sizes...)
		case d != nil:
			sources[d] = dataOf(s.value, nil)
			mark(bounds, d.sizes...)
		}
		for _, root := range s.expressions() {
			root.walk(func(e *expr) {
				for _, i := range e.indices {
					mark(indices, i.from, i.to)
				}
				if x := outcomeOf(e); x != nil && !x.varies {
					if data := dataOf(x, nil); len(data) > 0 {
						observed[data[0]] = true
					}
				}
			})
		}
	})
	for _, s := range p.blocks[dataBlock] {
		d := s.declared
		outline = append(outline, &syntax.Stmt{Kind: syntax.Data, Pos: d.pos, Target: ref(d), Gaps: d.typ.base != intBase})
		counter := &syntax.Expr{Kind: syntax.Ref, Pos: d.pos, Name: ".i"}
		if observed[d] {
			flat := &syntax.Expr{Kind: syntax.Call, Pos: d.pos, Name: "flat"}
			outline = append(outline, &syntax.Stmt{Kind: syntax.Observe, Pos: d.pos, Dist: flat, Value: ref(d)})
		} else if indices[d] {
			counter.Args = append(counter.Args, ref(d))
		}
		loop := &syntax.Stmt{Kind: syntax.For, Pos: d.pos, Target: counter}
		if bounds[d] {
			loop.To = ref(d)
		}
		outline = append(outline, loop)
	}
	return outline
}
