package stan

import (
	"math"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

// Binding strength, from loosest to tightest.
const (
	precOr = iota + 1
	precAnd
	precEqual
	precCompare
	precAdd
	precMul
	precDivide
)

var precedence = map[string]int{
	"||": precOr, "&&": precAnd, "==": precEqual, "!=": precEqual,
	"<": precCompare, "<=": precCompare, ">": precCompare, ">=": precCompare, "+": precAdd, "-": precAdd,
	"*": precMul, "/": precMul, "%": precMul, ".*": precMul, "./": precMul, `\`: precDivide, "%/%": precDivide,
}

// linksPerDepth is how many operators of a chain such as a + b + c count as one level of nesting.
const linksPerDepth = 20

func (p *parser) node(kind exprKind, pos fault.Pos, name string, args ...*expr) *expr {
	e := &expr{kind: kind, pos: pos, name: name, args: args}
	p.measure(e, args...)
	return e
}

func (p *parser) measure(e *expr, below ...*expr) {
	for _, arg := range below {
		if arg != nil {
			e.height = max(e.height, arg.height+1)
		}
	}
	p.height = max(p.height, p.depth+e.height)
	if e.height/linksPerDepth > p.maxDepth {
		fault.Throw(e.pos.Errorf(fault.ErrLimit, "the expression chains more than %d operators: raise Limits.Depth", e.height-1))
	}
}

// list reads one expression or more, and what closes them.
func (p *parser) list(closing string) (list []*expr) {
	for more := true; more; more = p.accept(",") {
		list = append(list, p.expression())
	}
	if !p.accept(closing) {
		p.expected(`"," or "` + closing + `"`)
	}
	return list
}

func (p *parser) expression() *expr {
	p.enter()
	defer p.leave()
	e := p.binary(precOr)
	pos := p.peek().pos
	if !p.accept("?") {
		return e
	}
	then := p.expression()
	p.expect(":")
	return p.node(choiceExpr, pos, "?:", e, then, p.expression())
}

func (p *parser) binary(least int) *expr {
	e := p.unary()
	for precedence[p.peek().text] >= least {
		op, kind := p.next(), callExpr
		if precedence[op.text] <= precAnd {
			kind = logicExpr
		}
		e = p.node(kind, op.pos, op.text, e, p.binary(precedence[op.text]+1))
	}
	return e
}

func (p *parser) unary() *expr {
	p.enter()
	defer p.leave()
	if p.at("-") || p.at("+") || p.at("!") {
		op := p.next()
		return p.node(callExpr, op.pos, op.text+"x", p.unary())
	}
	e := p.postfix()
	if p.at("^") || p.at(".^") {
		op := p.next()
		return p.node(callExpr, op.pos, op.text, e, p.unary())
	}
	return e
}

func (p *parser) postfix() *expr {
	e := p.primary()
	for {
		switch t := p.peek(); {
		case p.accept("'"):
			e = p.node(callExpr, t.pos, "'", e)
		case p.accept("["):
			e = p.node(indexExpr, e.pos, "", e)
			for more := true; more; more = p.accept(",") {
				i := p.index()
				e.indices = append(e.indices, i)
				p.measure(e, i.from, i.to)
			}
			p.expect("]")
		case t.kind == realToken && t.text[0] == '.' && e.kind == callExpr:
			unsupported(t.pos, "the tuple that %s would return", e.name)
		default:
			return e
		}
	}
}

func (p *parser) index() (i index) {
	ends := func() bool { return p.at(",") || p.at("]") }
	if !ends() && !p.at(":") {
		i.from = p.expression()
	}
	i.isRange = p.accept(":") || i.from == nil
	if i.isRange && !ends() {
		i.to = p.expression()
	}
	return i
}

func (p *parser) primary() *expr {
	t := p.peek()
	switch {
	case t.kind == intToken || t.kind == realToken:
		return p.number()
	case p.accept("("):
		e := p.expression()
		if p.at(",") {
			unsupported(t.pos, "a tuple")
		}
		p.expect(")")
		return e
	case p.accept("{"):
		return p.node(arrayExpr, t.pos, "", p.list("}")...)
	case p.accept("["):
		if p.accept("]") {
			return p.node(rowExpr, t.pos, "")
		}
		return p.node(rowExpr, t.pos, "", p.list("]")...)
	case p.accept("target"):
		p.expect("(")
		p.expect(")")
		return p.node(callExpr, t.pos, t.text)
	case t.kind != wordToken || keywords[t.text] || isTypeWord(t.text):
		p.expected("an expression")
	}
	p.next()
	if !p.accept("(") {
		return p.node(nameExpr, t.pos, t.text)
	}
	if p.accept(")") {
		return p.node(callExpr, t.pos, t.text)
	}
	args := []*expr{p.expression()}
	bar := p.accept("|")
	if bar && !p.at(")") || !bar && p.accept(",") {
		args = append(args, p.list(")")...)
	} else {
		p.expect(")")
	}
	e := p.node(callExpr, t.pos, t.text, args...)
	e.bar = bar
	return e
}

func (p *parser) number() *expr {
	t := p.next()
	e := &expr{kind: numberExpr, pos: t.pos, typ: realType}
	// The only error is one of range, which gives an infinity.
	e.value, _ = strconv.ParseFloat(strings.ReplaceAll(t.text, "_", ""), 64)
	if t.kind == intToken {
		e.typ = intType
		if e.value > math.MaxInt32 {
			invalid(t.pos, "the integer %.40s is over %d: add a point to make it a real", t.text, math.MaxInt32)
		}
	}
	return e
}
