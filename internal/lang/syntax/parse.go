package syntax

import "github.com/metappl/metappl/internal/fault"

type parser struct {
	scanner
	token
	depth, maxDepth int
	inFunction      bool
}

// Parse reads program text whose lines end in "\n".
func Parse(src string, maxDepth int) (program []*Stmt, err error) {
	defer fault.Recover(&err)
	p := &parser{scanner: scanner{rest: src, pos: fault.Pos{Line: 1, Column: 1}}, maxDepth: maxDepth}
	p.advance()
	program = p.block()
	if p.kind != tokenEnd {
		p.fail("a statement")
	}
	return program, nil
}

func (p *parser) advance()         { p.token = p.next() }
func (p *parser) here() fault.Pos  { return p.token.pos }
func (p *parser) at(s string) bool { return p.kind == tokenSymbol && p.text == s }

// atWord reports whether the token is a name that is a keyword only in some places.
func (p *parser) atWord(word string) bool { return p.kind == tokenName && p.text == word }

func (p *parser) peek() token {
	ahead := p.scanner
	return ahead.next()
}

func (p *parser) fail(want string) {
	fault.Throw(p.here().Errorf(fault.ErrModel, "expected %s, found %v", want, p.token))
}

func (p *parser) accept(s string) bool {
	if !p.at(s) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(s string) {
	if !p.accept(s) {
		p.fail(`"` + s + `"`)
	}
}

func (p *parser) skipNewlines() {
	for p.kind == tokenNewline {
		p.advance()
	}
}

func (p *parser) enter() {
	p.depth++
	if p.depth > p.maxDepth {
		fault.Throw(p.here().Errorf(fault.ErrLimit, "nesting is deeper than the limit of %d: raise Limits.Depth", p.maxDepth))
	}
}

func (p *parser) name() *Expr {
	if p.kind != tokenName {
		p.fail("a name")
	}
	e := &Expr{Kind: Ref, Pos: p.here(), Name: p.text}
	p.advance()
	return e
}

func (p *parser) block() (block []*Stmt) {
	for {
		switch pos := p.here(); {
		case p.kind == tokenNewline || p.at(";"):
			p.advance()
			continue
		case p.kind == tokenEnd || p.at("}") || p.inFunction && p.atWord("return"):
			return block
		case p.accept("for"):
			block = append(block, p.loop(pos))
			continue
		case p.accept("if"):
			block = append(block, p.branch(pos))
			continue
		case p.atWord("fn") && p.peek().kind == tokenName:
			block = append(block, p.function(pos))
			continue
		case p.accept("data"):
			for more := true; more; more = p.accept(",") {
				p.skipNewlines()
				s := &Stmt{Kind: Data, Pos: pos, Target: p.name()}
				s.Gaps = p.accept("?")
				s.Type, block = p.dataType(), append(block, s)
			}
		default:
			block = append(block, p.command())
		}
		if p.kind != tokenNewline && p.kind != tokenEnd && !p.at(";") && !p.at("}") {
			p.fail("the end of the statement")
		}
	}
}

func (p *parser) loop(pos fault.Pos) *Stmt {
	s := &Stmt{Kind: For, Pos: pos}
	s.Target, s.From, s.To = p.loopHeader()
	if p.atWord("while") {
		p.advance()
		s.Value = p.expr()
	}
	s.Body = p.braces()
	return s
}

func (p *parser) braces() []*Stmt {
	p.skipNewlines()
	p.enter()
	p.expect("{")
	block := p.block()
	if p.atWord("return") {
		fault.Throw(p.here().Errorf(fault.ErrModel, "return must be the last statement of its function, outside any loop or if"))
	}
	p.expect("}")
	p.depth--
	return block
}

func (p *parser) branch(pos fault.Pos) *Stmt {
	s := &Stmt{Kind: Branch, Pos: pos, Value: p.expr()}
	s.Body = p.braces()
	p.skipNewlines()
	if !p.accept("else") {
		return s
	}
	if pos := p.here(); p.accept("if") {
		p.enter()
		s.Else = []*Stmt{p.branch(pos)}
		p.depth--
	} else {
		s.Else = p.braces()
	}
	return s
}

func (p *parser) function(pos fault.Pos) *Stmt {
	p.advance()
	f := &Function{Name: p.name().Name}
	p.expect("(")
	for more := !p.at(")"); more; more = p.accept(",") {
		f.Params = append(f.Params, p.name())
	}
	p.expect(")")
	p.skipNewlines()
	p.enter()
	p.expect("{")
	outer := p.inFunction
	p.inFunction = true
	f.Body = p.block()
	p.inFunction = outer
	if !p.atWord("return") {
		p.fail(`"return"`)
	}
	p.advance()
	f.Result = p.expr()
	for p.kind == tokenNewline || p.at(";") {
		p.advance()
	}
	p.expect("}")
	p.depth--
	return &Stmt{Kind: Define, Pos: pos, Function: f}
}

// loopHeader reads "i in range(to)" or "i in range(from, to)".
func (p *parser) loopHeader() (counter, from, to *Expr) {
	counter = p.name()
	p.expect("in")
	if !p.atWord("range") {
		p.fail(`"range"`)
	}
	p.advance()
	p.expect("(")
	from, to = &Expr{Kind: Number, Pos: p.here()}, p.expr()
	if p.accept(",") {
		from, to = to, p.expr()
	}
	p.expect(")")
	return counter, from, to
}

func (p *parser) command() *Stmt {
	s := &Stmt{Pos: p.here()}
	if p.accept("obs") {
		p.expect("(")
		s.Kind, s.Dist = Observe, p.distribution()
		p.expect(",")
		s.Value = p.expr()
		p.expect(")")
		return s
	}
	if p.kind != tokenName {
		p.fail("a statement")
	}
	target := p.name()
	if target.Name == "factor" && p.accept("(") {
		s.Kind, s.Value = Factor, p.expr()
		p.expect(")")
		return s
	}
	s.Target = p.indices(target)
	switch {
	case p.accept(":="):
		s.Kind, s.Value = Assign, p.expr()
	case p.accept("~"):
		s.Kind, s.Dist = Sample, p.distribution()
		if p.accept("->") {
			s.Value = p.expr()
		}
	default:
		p.fail(`":=" or "~"`)
	}
	return s
}

func (p *parser) distribution() *Expr {
	if p.kind != tokenName {
		p.fail("a distribution")
	}
	e := p.name()
	p.expect("(")
	e.Kind, e.Args = Call, p.list(")")
	return e
}

func (p *parser) indices(e *Expr) *Expr {
	for p.accept("[") {
		if p.at("]") {
			p.fail("an index")
		}
		e.Args = append(e.Args, p.list("]")...)
	}
	return e
}

// list reads expressions separated by commas, and the closing bracket.
func (p *parser) list(closing string) []*Expr { return p.rest(nil, closing) }

// rest is list once some items and their commas have been read.
func (p *parser) rest(items []*Expr, closing string) []*Expr {
	for !p.at(closing) {
		items = append(items, p.expr())
		if !p.accept(",") {
			break
		}
	}
	p.expect(closing)
	return items
}

func (p *parser) expr() *Expr { return p.binary(precOr) }

// binary reads operands joined by operators that bind at least so tightly.
func (p *parser) binary(least int) *Expr {
	left := p.unary()
	for compared := false; p.kind == tokenSymbol && precedence(p.text) >= least; {
		e := &Expr{Kind: Operator, Pos: p.here(), Name: p.text}
		strength := precedence(e.Name)
		if compared && strength == precCompare {
			fault.Throw(e.Pos.Errorf(fault.ErrModel, "comparisons do not chain: join them with &&"))
		}
		compared = strength == precCompare
		p.advance()
		e.Args = []*Expr{left, p.binary(strength + 1)}
		left = e
	}
	return left
}

func (p *parser) unary() (e *Expr) {
	p.skipNewlines()
	p.enter()
	switch pos := p.here(); {
	case p.accept("-"):
		e = p.unary()
		if e.Kind == Number {
			e = &Expr{Kind: Number, Pos: pos, Value: -e.Value}
		} else {
			e = &Expr{Kind: Operator, Pos: pos, Name: "neg", Args: []*Expr{e}}
		}
	case p.accept("!"):
		e = &Expr{Kind: Operator, Pos: pos, Name: "not", Args: []*Expr{p.unary()}}
	case p.accept("+"):
		e = p.unary()
	default:
		e = p.atom()
		if p.at("[") {
			e = p.indices(&Expr{Kind: Index, Pos: pos, Args: []*Expr{e}})
		}
		if p.at("^") {
			pos = p.here()
			p.advance()
			e = &Expr{Kind: Operator, Pos: pos, Name: "^", Args: []*Expr{e, p.unary()}}
		}
	}
	p.depth--
	return e
}

func (p *parser) atom() *Expr {
	pos := p.here()
	switch {
	case p.kind == tokenNumber:
		e := &Expr{Kind: Number, Pos: pos, Value: p.value}
		p.advance()
		return e
	case p.accept("("):
		e := p.expr()
		p.expect(")")
		return e
	case p.accept("["):
		items, each := p.listOrEach(pos, "]")
		if each != nil {
			return each
		}
		return &Expr{Kind: List, Pos: pos, Args: items}
	case p.accept("if"):
		p.expect("(")
		condition := p.expr()
		p.expect(")")
		then := p.expr()
		p.skipNewlines()
		p.expect("else")
		return &Expr{Kind: If, Pos: pos, Args: []*Expr{condition, then, p.expr()}}
	case p.kind != tokenName:
		p.fail("an expression")
	}
	e := p.name()
	if !p.accept("(") {
		return p.indices(e)
	}
	args, each := p.listOrEach(pos, ")")
	switch {
	case each != nil && e.Name == "sum":
		each.Kind = Sum
		return each
	case each != nil:
		args = []*Expr{each}
	}
	e.Kind, e.Args = Call, args
	return e
}

// listOrEach is list, but also reads "term for i in range(n)" in place of the items.
func (p *parser) listOrEach(pos fault.Pos, closing string) (items []*Expr, each *Expr) {
	if p.accept(closing) {
		return nil, nil
	}
	first := p.expr()
	if p.accept(",") {
		return p.rest(append(make([]*Expr, 0, 2), first), closing), nil
	}
	if !p.accept("for") {
		p.expect(closing)
		return []*Expr{first}, nil
	}
	counter, from, to := p.loopHeader()
	p.expect(closing)
	return nil, &Expr{Kind: Each, Pos: pos, Name: counter.Name, Args: []*Expr{first, from, to}}
}
