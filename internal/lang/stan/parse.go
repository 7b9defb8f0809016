package stan

import (
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

type parser struct {
	tokens []token // end with an endToken
	// depth is the present nesting, and height the greatest in the present function.
	depth, height, maxDepth int
}

func setOf(words string) map[string]bool {
	set := map[string]bool{}
	for _, word := range strings.Fields(words) {
		set[word] = true
	}
	return set
}

// keywords cannot be names, and nor can those of types.
var keywords = setOf(`for in while repeat until if then else true false target struct typedef export auto extern var static
	lower upper offset multiplier array tuple void print reject profile fatal_error jacobian return break continue
	functions model data parameters quantities transformed generated`)

// elementType describes a keyword that begins a sized type.
type elementType struct {
	base base
	// sizes is how many it takes, and bounded whether it takes bounds.
	sizes   int
	bounded bool
}

var elementTypes = map[string]elementType{
	"int": {intBase, 0, true}, "real": {realBase, 0, true},
	"vector": {vectorBase, 1, true}, "row_vector": {rowVectorBase, 1, true}, "matrix": {matrixBase, 2, true},
	"simplex": {vectorBase, 1, false}, "unit_vector": {vectorBase, 1, false}, "sum_to_zero_vector": {vectorBase, 1, false},
	"ordered": {vectorBase, 1, false}, "positive_ordered": {vectorBase, 1, false},
	"cholesky_factor_corr": {matrixBase, 1, false}, "cholesky_factor_cov": {matrixBase, 1, false},
	"corr_matrix": {matrixBase, 1, false}, "cov_matrix": {matrixBase, 1, false}, "sum_to_zero_matrix": {matrixBase, 2, false},
	"row_stochastic_matrix": {matrixBase, 2, false}, "column_stochastic_matrix": {matrixBase, 2, false},
}

var unsupportedTypes = setOf("complex complex_vector complex_row_vector complex_matrix tuple")

func isTypeWord(word string) bool {
	return elementTypes[word].base != voidBase || unsupportedTypes[word] || word == "array"
}

func (p *parser) peek() token { return p.tokens[0] }

func (p *parser) next() token {
	t := p.tokens[0]
	if t.kind != endToken {
		p.tokens = p.tokens[1:]
	}
	return t
}

func (p *parser) at(text string) bool { return p.tokens[0].text == text }

func (p *parser) accept(text string) bool {
	found := p.at(text)
	if found {
		p.next()
	}
	return found
}

func (p *parser) expected(what string) {
	found := "the end of the text"
	if t := p.peek(); t.kind != endToken {
		found = strconv.Quote(t.text)
	}
	invalid(p.peek().pos, "expected %s, but found %.40s", what, found)
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.expected(strconv.Quote(text))
	}
}

func (p *parser) name() token {
	t := p.peek()
	if t.kind != wordToken {
		p.expected("a name")
	}
	if keywords[t.text] || isTypeWord(t.text) {
		invalid(t.pos, "expected a name, but found the reserved word %s", t.text)
	}
	return p.next()
}

func (p *parser) enter() {
	p.depth++
	if p.depth > p.maxDepth {
		fault.Throw(p.peek().pos.Errorf(fault.ErrLimit, "the text nests more than %d deep: raise Limits.Depth", p.maxDepth))
	}
}

func (p *parser) leave() { p.depth-- }

// program reads the blocks, each of which may be absent.
func (p *parser) program(into *Program) {
	for b, name := range blockNames {
		first, second, _ := strings.Cut(name, " ")
		if !p.at(first) || second != "" && p.tokens[1].text != second {
			continue
		}
		p.next()
		if second != "" {
			p.next()
		}
		p.expect("{")
		for !p.accept("}") {
			switch block(b) {
			case functionsBlock:
				into.functions = append(into.functions, p.function())
			case dataBlock, parametersBlock:
				into.blocks[b] = append(into.blocks[b], p.bareDeclarations(name)...)
			default:
				into.blocks[b] = append(into.blocks[b], p.item(block(b) != modelBlock)...)
			}
		}
	}
	if p.peek().kind != endToken {
		p.expected("a later block in the order " + strings.Join(blockNames[:], ", "))
	}
}

func (p *parser) bareDeclarations(blockName string) []*stmt {
	if p.accept(";") {
		return nil
	}
	if !isTypeWord(p.peek().text) {
		p.expected(`a declaration or "}"`)
	}
	list := p.declarations(true)
	for _, s := range list {
		if s.value != nil {
			invalid(s.value.pos, "%s cannot be given a value in the %s block", s.declared.name, blockName)
		}
	}
	return list
}

func (p *parser) function() *function {
	f := new(function)
	if !p.accept("void") {
		f.result = p.unsizedType()
	}
	name := p.name()
	f.name, f.pos, p.height = name.text, name.pos, 0
	p.expect("(")
	for !p.at(")") || len(f.params) > 0 {
		param := &declaration{dataOnly: p.accept("data"), readOnly: true}
		param.typ = p.unsizedType()
		name := p.name()
		param.name, param.pos = name.text, name.pos
		f.params = append(f.params, param)
		if !p.accept(",") {
			break
		}
	}
	p.expect(")")
	if p.at("{") {
		f.body = p.statement()
	} else if !p.accept(";") {
		p.expected(`"{" or ";"`)
	}
	f.height = p.height
	return f
}

func (p *parser) refuseUnsupportedType() {
	if t := p.peek(); unsupportedTypes[t.text] {
		unsupported(t.pos, "the type %s", t.text)
	}
}

// unsizedType reads array[,] real, or real[,] as it was once written.
func (p *parser) unsizedType() (t typ) {
	dims := func() int {
		p.expect("[")
		n := 1
		for p.accept(",") {
			n++
		}
		p.expect("]")
		return n
	}
	if p.accept("array") {
		t.dims = dims()
	}
	p.refuseUnsupportedType()
	element := elementTypes[p.peek().text]
	if !element.bounded {
		p.expected("int, real, vector, row_vector or matrix, without sizes or constraints")
	}
	p.next()
	t.base = element.base
	if t.dims == 0 && p.at("[") {
		t.dims = dims()
	}
	return t
}

func (p *parser) sizes() []*expr {
	p.expect("[")
	return p.list("]")
}

// declarations reads a type and its variables. Only those of a block may be constrained.
func (p *parser) declarations(top bool) (list []*stmt) {
	again := p.tokens
	for {
		// Each variable reads the type afresh, since the checker writes in the tree.
		after := p.tokens
		p.tokens = again
		d := p.sizedType(top)
		if list != nil {
			p.tokens = after
		}
		name := p.name()
		d.name, d.pos = name.text, name.pos
		old := d.typ.dims == 0 && list == nil && p.at("[")
		if old {
			sizes := p.sizes()
			d.typ.dims, d.sizes = len(sizes), append(sizes, d.sizes...)
		}
		s := &stmt{kind: declareStmt, pos: name.pos, declared: d}
		if p.accept("=") {
			s.value = p.expression()
		}
		list = append(list, s)
		if old || !p.accept(",") {
			p.expect(";")
			return list
		}
		if length := len(again) - len(p.tokens); length*len(list) > mostRereading {
			fault.Throw(name.pos.Errorf(fault.ErrLimit, "the declaration has too many variables: split it"))
		}
	}
}

// mostRereading bounds the tokens of a declaration times its variables.
const mostRereading = 1 << 20

func (p *parser) sizedType(top bool) *declaration {
	d := &declaration{top: top}
	if p.accept("array") {
		d.sizes = p.sizes()
	}
	p.refuseUnsupportedType()
	element, ok := elementTypes[p.peek().text]
	if !ok {
		p.expected("a type")
	}
	keyword := p.next()
	d.keyword, d.typ = keyword.text, typ{element.base, len(d.sizes)}
	if !top && (!element.bounded || p.at("<")) {
		invalid(keyword.pos, "a local variable cannot be constrained")
	}
	if element.bounded && p.accept("<") {
		p.bounds(d)
	}
	if element.sizes == 0 {
		return d
	}
	sizes := p.sizes()
	if len(sizes) != element.sizes && (d.keyword != "cholesky_factor_cov" || len(sizes) != 2) {
		invalid(keyword.pos, "%s takes %d size(s), not %d", d.keyword, element.sizes, len(sizes))
	}
	d.sizes = append(d.sizes, sizes...)
	return d
}

func (p *parser) bounds(d *declaration) {
	open := map[string]**expr{"lower": &d.lower, "upper": &d.upper}
	what := "lower or upper"
	if d.typ.base != intBase {
		what = "lower, upper, offset or multiplier"
		if p.at("offset") || p.at("multiplier") {
			open = map[string]**expr{"offset": &d.offset, "multiplier": &d.multiplier}
		}
	}
	for more := true; more; more = len(open) > 0 && p.accept(",") {
		bound := open[p.peek().text]
		if bound == nil {
			p.expected(what)
		}
		delete(open, p.next().text)
		p.expect("=")
		*bound = p.binary(precAdd)
		for other := range open {
			what = other
		}
	}
	p.expect(">")
}

// item reads a statement, or the declarations of one type.
func (p *parser) item(top bool) []*stmt {
	if isTypeWord(p.peek().text) {
		return p.declarations(top)
	}
	return []*stmt{p.statement()}
}

// nested reads the body of a loop or an arm.
func (p *parser) nested() *stmt {
	return &stmt{kind: blockStmt, pos: p.peek().pos, body: p.item(false)}
}

func (p *parser) parenthesised() *expr {
	p.expect("(")
	e := p.expression()
	p.expect(")")
	return e
}

func (p *parser) statement() *stmt {
	p.enter()
	defer p.leave()
	s := &stmt{pos: p.peek().pos}
	switch {
	case p.accept("profile"):
		p.expect("(")
		if p.peek().kind != stringToken {
			p.expected("the name of the profile, as a string")
		}
		p.next()
		p.expect(")")
		if !p.at("{") {
			p.expected(`"{"`)
		}
		return p.statement()
	case !p.atArray() && p.accept("{"):
		for !p.accept("}") {
			s.body = append(s.body, p.item(false)...)
		}
	case p.accept("if"):
		s.kind, s.value = ifStmt, p.parenthesised()
		s.body = []*stmt{p.nested()}
		if p.accept("else") {
			s.body = append(s.body, p.nested())
		}
	case p.accept("while"):
		s.kind, s.value = whileStmt, p.parenthesised()
		s.body = []*stmt{p.nested()}
	case p.accept("for"):
		p.expect("(")
		name := p.name()
		p.expect("in")
		s.kind, s.declared, s.value = forStmt, &declaration{name: name.text, pos: name.pos, readOnly: true}, p.expression()
		if p.accept(":") {
			s.target = p.expression()
		}
		p.expect(")")
		s.body = []*stmt{p.nested()}
	default:
		p.atomic(s)
		p.expect(";")
	}
	return s
}

// atArray reports whether a brace begins an array on the left of a ~, and not a block.
func (p *parser) atArray() bool {
	depth := 0
	for k, t := range p.tokens {
		if t.text == "{" {
			depth++
		} else if t.text == "}" {
			depth--
		}
		if depth == 0 || t.text == ";" {
			return k > 0 && t.text == "}" && p.tokens[k+1].text == "~"
		}
	}
	return false
}

func (p *parser) atomic(s *stmt) {
	switch word := p.peek().text; {
	case p.at(";"):
	case p.accept("break"):
		s.kind = breakStmt
	case p.accept("continue"):
		s.kind = continueStmt
	case p.accept("return"):
		s.kind = returnStmt
		if !p.at(";") {
			s.value = p.expression()
		}
	case word == "print" || word == "reject" || word == "fatal_error":
		s.kind, s.value = rejectStmt, p.printables()
		if word == "print" {
			s.kind = printStmt
		}
	case word == "jacobian" || word == "target" && p.tokens[1].text != "(":
		p.next()
		p.expect("+=")
		s.kind, s.value = targetStmt, p.expression()
		if word == "jacobian" {
			s.kind = jacobianStmt
		}
	default:
		p.afterExpression(s)
	}
}

func (p *parser) printables() *expr {
	name := p.next()
	e := &expr{kind: callExpr, pos: name.pos, name: name.text}
	p.expect("(")
	for more := true; more; more = p.accept(",") {
		if t := p.peek(); t.kind == stringToken {
			e.args = append(e.args, &expr{kind: stringExpr, pos: t.pos, name: strings.Trim(p.next().text, `"`)})
		} else {
			e.args = append(e.args, p.expression())
		}
	}
	p.expect(")")
	return e
}

var compoundAssignments = setOf("+= -= *= /= .*= ./=")

// afterExpression reads a statement that begins with an expression.
func (p *parser) afterExpression(s *stmt) {
	again := p.tokens
	first := p.expression()
	switch t := p.peek(); {
	case p.accept("="):
		s.kind, s.target, s.value = assignStmt, first, p.expression()
	case compoundAssignments[t.text]:
		p.tokens = again
		s.kind, s.compound, s.target = assignStmt, true, p.expression()
		p.next()
		s.value = p.node(callExpr, t.pos, strings.TrimSuffix(t.text, "="), first, p.expression())
	case p.accept("~"):
		name := p.name()
		p.expect("(")
		args := []*expr{first}
		if !p.accept(")") {
			args = append(args, p.list(")")...)
		}
		s.kind, s.value = tildeStmt, p.node(callExpr, name.pos, name.text, args...)
		if p.accept("T") {
			s.truncation = p.truncation()
		}
	case first.kind == callExpr && isLetter(first.name[0]):
		s.kind, s.value = callStmt, first
	case first.name == "<" && first.args[1].name == "-x":
		invalid(first.pos, "an assignment is written with =, and no longer with <-")
	default:
		p.expected(`"=" or "~"`)
	}
}

func (p *parser) truncation() *truncation {
	t := new(truncation)
	p.expect("[")
	if !p.at(",") {
		t.lower = p.expression()
	}
	p.expect(",")
	if !p.at("]") {
		t.upper = p.expression()
	}
	p.expect("]")
	return t
}
