package syntax

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

type printer struct{ strings.Builder }

// Print returns text that parses to the same program, one statement a line.
func Print(program []*Stmt) string {
	var p printer
	p.block(program, "")
	return p.String()
}

// String returns the expression as text.
func (e *Expr) String() string {
	var p printer
	p.expr(e, precIf)
	return p.String()
}

// FormatNumber returns the shortest text that reads back as x.
func FormatNumber(x float64) string {
	switch {
	case math.IsInf(x, 1):
		return "inf"
	case math.IsInf(x, -1):
		return "-inf"
	case x == math.Trunc(x) && math.Abs(x) < 1e15:
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return strconv.FormatFloat(x, 'g', -1, 64)
}

// format writes a pattern in which each "$" stands for the next expression.
func (p *printer) format(pattern string, exprs ...*Expr) {
	for _, e := range exprs {
		before, after, _ := strings.Cut(pattern, "$")
		p.WriteString(before)
		p.expr(e, precIf)
		pattern = after
	}
	p.WriteString(pattern)
}

func (p *printer) block(block []*Stmt, indent string) {
	isData := func(i int) bool { return i >= 0 && i < len(block) && block[i].Kind == Data }
	for i, s := range block {
		p.WriteString(indent)
		switch s.Kind {
		case Data:
			if !isData(i - 1) {
				p.WriteString("data ")
			}
			p.format("$", s.Target)
			if s.Gaps {
				p.WriteString("?")
			}
			p.WriteString(s.Type.suffix())
			if isData(i + 1) {
				p.WriteString(", ")
				continue
			}
		case Assign:
			p.format("$ := $", s.Target, s.Value)
		case Sample:
			p.format("$ ~ $", s.Target, s.Dist)
			if s.Value != nil {
				p.format(" -> $", s.Value)
			}
		case Observe:
			p.format("obs($, $)", s.Dist, s.Value)
		case Factor:
			p.format("factor($)", s.Value)
		case For:
			p.loopHeader(s.Target.Name, s.From, s.To)
			if s.Value != nil {
				p.format(" while $", s.Value)
			}
			p.braces(s.Body, indent)
		case Branch:
			p.branch(s, indent)
		case Define:
			p.list("fn "+s.Function.Name+"(", s.Function.Params, ") {\n")
			p.block(s.Function.Body, indent+"  ")
			p.format(indent+"  return $\n"+indent+"}", s.Function.Result)
		}
		p.WriteByte('\n')
	}
}

func (p *printer) braces(block []*Stmt, indent string) {
	p.WriteString(" {\n")
	p.block(block, indent+"  ")
	p.WriteString(indent + "}")
}

func (p *printer) branch(s *Stmt, indent string) {
	p.format("if $", s.Value)
	p.braces(s.Body, indent)
	switch {
	case len(s.Else) == 1 && s.Else[0].Kind == Branch:
		p.WriteString(" else ")
		p.branch(s.Else[0], indent)
	case len(s.Else) > 0:
		p.WriteString(" else")
		p.braces(s.Else, indent)
	}
}

func (p *printer) loopHeader(counter string, from, to *Expr) {
	p.WriteString("for " + counter)
	if from.Kind == Number && from.Value == 0 {
		p.format(" in range($)", to)
	} else {
		p.format(" in range($, $)", from, to)
	}
}

// strength returns how tightly the printed expression binds.
func strength(e *Expr) int {
	switch {
	case e.IsBinary():
		return precedence(e.Name)
	case e.Kind == Operator, e.Kind == Number && math.Signbit(e.Value):
		return precUnary
	case e.Kind == If:
		return precIf
	}
	return precAtom
}

// expr writes e, in brackets if it binds more loosely than least.
func (p *printer) expr(e *Expr, least int) {
	if strength(e) < least {
		p.format("($)", e)
		return
	}
	switch e.Kind {
	case Number:
		p.WriteString(FormatNumber(e.Value))
	case Ref:
		p.WriteString(e.Name)
		for _, index := range e.Args {
			p.format("[$]", index)
		}
	case Index:
		p.expr(e.Args[0], precAtom)
		for _, index := range e.Args[1:] {
			p.format("[$]", index)
		}
	case Call:
		p.list(e.Name+"(", e.Args, ")")
	case List:
		p.list("[", e.Args, "]")
	case If:
		p.format("if ($) $ else $", e.Args...)
	case Sum:
		p.format("sum($ ", e.Args[0])
		p.loopHeader(e.Name, e.Args[1], e.Args[2])
		p.WriteByte(')')
	case Each:
		p.format("[$ ", e.Args[0])
		p.loopHeader(e.Name, e.Args[1], e.Args[2])
		p.WriteByte(']')
	case Operator:
		p.operator(e)
	}
}

func (p *printer) list(opening string, items []*Expr, closing string) {
	p.WriteString(opening)
	for i, item := range items {
		if i > 0 {
			p.WriteString(", ")
		}
		p.expr(item, precIf)
	}
	p.WriteString(closing)
}

func (p *printer) operator(e *Expr) {
	switch level := strength(e); {
	case e.Name == "neg":
		p.WriteByte('-')
		p.expr(e.Args[0], precUnary)
	case e.Name == "not":
		p.WriteByte('!')
		p.expr(e.Args[0], precUnary)
	case level == precPower:
		p.expr(e.Args[0], precAtom)
		p.WriteByte('^')
		p.expr(e.Args[1], precUnary)
	default:
		links := []*Expr{e}
		for e = e.Args[0]; level != precCompare && strength(e) == level; e = e.Args[0] {
			links = append(links, e)
		}
		p.expr(e, level+1)
		for _, link := range slices.Backward(links) {
			p.WriteString(" " + link.Name + " ")
			p.expr(link.Args[1], level+1)
		}
	}
}
