package ppl

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Builder makes a Program in Go, a statement at a time. The zero Builder is
// ready to use. It keeps its first mistake for Build to report.
type Builder struct {
	block  []*syntax.Stmt
	blocks int // that enclose the next statement
	depth  int
	size   float64
	err    error
}

func (b *Builder) add(s *syntax.Stmt) {
	if b != nil {
		b.block = append(b.block, s)
	}
}

// take returns a term's expression, and accounts for it.
func (b *Builder) take(t Term) *syntax.Expr {
	t = compound(syntax.List, "", t)
	if t.flaw != nil || b == nil {
		b.fail(t.flaw)
		return &syntax.Expr{}
	}
	b.depth, b.size = max(b.depth, b.blocks+t.depth-1), b.size+t.size
	return t.expr.Args[0]
}

func (b *Builder) takeVariable(t Term) *syntax.Expr {
	e := b.take(t)
	if e.Kind != syntax.Ref {
		b.fail(modelFlaw("only a variable or an element can be defined"))
	}
	return e
}

func (b *Builder) fail(flaw error) {
	if b != nil && b.err == nil {
		b.err = flaw
	}
}

// Data declares a name whose value Bind supplies, and returns it.
func (b *Builder) Data(name string) Term {
	b.add(&syntax.Stmt{Kind: syntax.Data, Target: b.take(Var(name))})
	return Var(name)
}

// AllowMissing lets the data of a name that has been declared have missing cells, as "data y?" does, and returns it.
func (b *Builder) AllowMissing(data Term) Term {
	e := b.take(data)
	if b == nil {
		return data
	}
	k := slices.IndexFunc(b.block, func(s *syntax.Stmt) bool { return s.Kind == syntax.Data && s.Target.Name == e.Name })
	if k < 0 || e.Kind != syntax.Ref || len(e.Args) > 0 {
		b.fail(modelFlaw("AllowMissing needs a name that has been declared as data"))
		return data
	}
	declaration := *b.block[k] // a program that was built earlier keeps its own
	declaration.Gaps, b.block = true, slices.Clone(b.block)
	b.block[k] = &declaration
	return data
}

// Let adds "variable := value", and returns the variable.
func (b *Builder) Let(variable, value Term) Term {
	b.add(&syntax.Stmt{Kind: syntax.Assign, Target: b.takeVariable(variable), Value: b.take(value)})
	return variable
}

// Sample adds "variable ~ distribution", and returns the variable.
func (b *Builder) Sample(variable, distribution Term) Term {
	b.add(&syntax.Stmt{Kind: syntax.Sample, Target: b.takeVariable(variable), Dist: b.take(distribution)})
	return variable
}

// ObserveAs adds "variable ~ distribution -> value", and returns the variable.
func (b *Builder) ObserveAs(variable, distribution, value Term) Term {
	target := b.takeVariable(variable)
	b.add(&syntax.Stmt{Kind: syntax.Sample, Target: target, Dist: b.take(distribution), Value: b.take(value)})
	return variable
}

// Observe adds "obs(distribution, value)".
func (b *Builder) Observe(distribution, value Term) {
	b.add(&syntax.Stmt{Kind: syntax.Observe, Dist: b.take(distribution), Value: b.take(value)})
}

// Factor adds "factor(logWeight)".
func (b *Builder) Factor(logWeight Term) {
	b.add(&syntax.Stmt{Kind: syntax.Factor, Value: b.take(logWeight)})
}

// For adds a loop from from up to but not including to. It calls body once, to
// add the loop's statements.
func (b *Builder) For(counter string, from, to Term, body func(i Term)) {
	if b == nil {
		return
	}
	loop := &syntax.Stmt{Kind: syntax.For, Target: b.take(Var(counter)), From: b.take(from), To: b.take(to)}
	if body == nil {
		b.fail(modelFlaw("For needs a body"))
		return
	}
	loop.Body = b.nested(func() { body(Var(counter)) })
	b.add(loop)
}

// While is For with "while condition(i)", which stops the loop when it first fails.
func (b *Builder) While(counter string, from, to Term, condition func(i Term) Term, body func(i Term)) {
	if b == nil {
		return
	}
	if condition == nil || body == nil {
		b.fail(modelFlaw("While needs a condition and a body"))
		return
	}
	var holds *syntax.Expr
	b.For(counter, from, to, func(i Term) {
		holds = b.take(condition(i))
		body(i)
	})
	b.block[len(b.block)-1].Value = holds
}

// If adds "if condition { ... } else { ... }". It calls then and otherwise once each,
// to add their statements. Either may be nil.
func (b *Builder) If(condition Term, then, otherwise func()) {
	if b != nil {
		b.add(&syntax.Stmt{Kind: syntax.Branch, Value: b.take(condition), Body: b.nested(then), Else: b.nested(otherwise)})
	}
}

// Fn adds a function, which Call applies by its name. It calls body once with the
// parameters, to add the function's statements and return its result.
func (b *Builder) Fn(name string, params []string, body func(params ...Term) Term) {
	if b == nil {
		return
	}
	if body == nil {
		b.fail(modelFlaw("Fn needs a body"))
		return
	}
	f, terms := &syntax.Function{Name: name}, make([]Term, len(params))
	for k, param := range params {
		terms[k] = Var(param)
		f.Params = append(f.Params, b.take(terms[k]))
	}
	f.Body = b.nested(func() { f.Result = b.take(body(terms...)) })
	b.add(&syntax.Stmt{Kind: syntax.Define, Function: f})
}

// nested returns the statements that body adds. body may be nil.
func (b *Builder) nested(body func()) (block []*syntax.Stmt) {
	if body == nil {
		return nil
	}
	outer := b.block
	b.block = nil
	b.blocks++
	b.fail(attempt(body))
	b.blocks--
	block, b.block = b.block, outer
	return block
}

// Build checks the statements added so far and returns them as a Program.
func (b *Builder) Build(opts ...Option) (*Program, error) {
	s, err := configure(opts)
	switch {
	case err != nil:
		return nil, err
	case b == nil:
		return nil, modelFlaw("the Builder is nil")
	case b.err != nil:
		return nil, b.err
	case b.depth > s.limits.Depth:
		return nil, fault.Errorf(ErrLimit, "nesting is deeper than the limit of %d: raise Limits.Depth", s.limits.Depth)
	case b.size > float64(s.limits.SourceBytes):
		return nil, fault.Errorf(ErrLimit, "the program's text would pass the limit of %d bytes: name shared terms with Let",
			s.limits.SourceBytes)
	}
	return wrapProgram(program.New(b.block[:len(b.block):len(b.block)], s.procs, s.limits))
}
