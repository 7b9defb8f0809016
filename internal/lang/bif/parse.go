// Package bif reads discrete Bayesian networks in the Bayesian Interchange Format,
// and writes them as programs.
package bif

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/fault"
)

// Variable is a node of a network.
type Variable struct {
	Name    string
	States  []string
	Parents []*Variable
	// Table has a row of probabilities for each setting of the parents, of which the
	// last varies fastest.
	Table [][]float64

	stateIndex map[string]int
	// declared and defined are where its variable and probability blocks begin.
	declared, defined fault.Pos
}

// block is a probability block. Its names are looked up once every variable is declared.
type block struct {
	// names holds the variable, and then its parents.
	names   []token
	entries []entry
}

// entry is a line of a probability block.
type entry struct {
	// keyword is table or default, or else states holds those of the parents.
	keyword string
	states  []token
	numbers []float64
	pos     fault.Pos
}

type parser struct {
	scanner
	variables []*Variable
	byName    map[string]*Variable
	blocks    []block
	// room is how many more probabilities the tables may hold, of limit.
	room, limit int
}

// Parse returns a network's variables, parents first. Its tables may hold so many
// probabilities in all.
func Parse(src string, probabilities int) (_ []*Variable, err error) {
	defer fault.Recover(&err)
	p := parser{byName: map[string]*Variable{}, room: probabilities, limit: probabilities}
	p.rest, p.pos = src, fault.Pos{Line: 1, Column: 1}
	p.next()
	for !p.at("") {
		switch {
		case p.atKeyword("network"):
			p.network()
		case p.atKeyword("variable"):
			p.variable()
		case p.atKeyword("probability"):
			p.probability()
		case strings.HasPrefix(p.token.text, "<"):
			fail(p.token.pos, "the file is XML, and BIF is not: save the network as .bif")
		default:
			fail(p.token.pos, "expected network, variable or probability, found %v", p.token)
		}
	}
	if len(p.variables) == 0 {
		fail(p.token.pos, "the file declares no variable")
	}
	for _, b := range p.blocks {
		p.define(b)
	}
	return parentsFirst(p.variables), nil
}

func quote(name string) string { return fmt.Sprintf("%.60q", name) }

// body reads braces, and calls item for all within them but properties.
func (p *parser) body(item func()) {
	p.expect("{")
	for !p.at("}") {
		if p.atKeyword("property") {
			p.skipProperty()
		} else {
			item()
		}
	}
	p.next()
}

func (p *parser) network() {
	for p.token.word {
		p.next()
	}
	p.body(func() { fail(p.token.pos, "expected property or \"}\", found %v", p.token) })
}

func (p *parser) variable() {
	p.next()
	name := p.word("the variable's name")
	if p.byName[name.text] != nil {
		fail(name.pos, "the variable %v is declared twice", name)
	}
	v := &Variable{Name: name.text, declared: name.pos}
	p.body(func() { p.states(v) })
	if v.States == nil {
		fail(name.pos, "the variable %v has no type", name)
	}
	p.variables, p.byName[v.Name] = append(p.variables, v), v
}

func (p *parser) states(v *Variable) {
	if !p.atKeyword("type") || v.States != nil {
		fail(p.token.pos, "expected one type, or property, found %v", p.token)
	}
	p.next()
	if !p.atKeyword("discrete") {
		fail(p.token.pos, "%s has the type %v, and only discrete variables are read", quote(v.Name), p.token)
	}
	p.next()
	p.expect("[")
	size := p.word("the number of states")
	count, err := strconv.Atoi(size.text)
	if err != nil || count < 1 {
		fail(size.pos, "the number of states is %v, and must be a whole number above 0", size)
	}
	p.expect("]")
	p.expect("{")
	states := p.list("}", count)
	if len(states) != count {
		fail(size.pos, "%s is said to have %d states, and lists %d", quote(v.Name), count, len(states))
	}
	v.stateIndex = make(map[string]int, count)
	for i, state := range states {
		if _, taken := v.stateIndex[state.text]; taken {
			fail(state.pos, "%s has the state %v twice", quote(v.Name), state)
		}
		v.States, v.stateIndex[state.text] = append(v.States, state.text), i
	}
	p.expect(";")
}

// list reads names up to a closing mark. Commas or spaces may part them. Where the
// commas give the expected count, a name may have spaces in it.
func (p *parser) list(closing string, expected int) []token {
	var words []token
	var starts []int // of the words that follow a comma
	for afterComma := true; !p.at(closing); {
		if afterComma {
			starts = append(starts, len(words))
		}
		words = append(words, p.word("a name or "+quote(closing)))
		afterComma = p.at(",")
		if afterComma {
			p.next()
		}
	}
	p.next()
	if len(starts) != expected || len(words) == expected {
		return words
	}
	names := make([]token, expected)
	starts = append(starts, len(words))
	for i := range names {
		var parts []string
		for _, word := range words[starts[i]:starts[i+1]] {
			parts = append(parts, word.text)
		}
		names[i] = words[starts[i]]
		names[i].text = strings.Join(parts, " ")
	}
	return names
}

func (p *parser) probability() {
	p.next()
	p.expect("(")
	b := block{names: []token{p.word("a variable's name")}}
	if p.at("|") || p.at(",") {
		p.next()
	}
	b.names = append(b.names, p.list(")", -1)...)
	p.body(func() {
		e := entry{pos: p.token.pos}
		switch {
		case p.atKeyword("table") || p.atKeyword("default"):
			e.keyword = strings.ToLower(p.next().text)
		case p.at("("):
			p.next()
			e.states = p.list(")", len(b.names)-1)
		default:
			fail(p.token.pos, "expected table, default or the parents' states, found %v", p.token)
		}
		e.numbers = p.numbers()
		b.entries = append(b.entries, e)
	})
	p.blocks = append(p.blocks, b)
}

// numbers reads probabilities up to a semicolon.
func (p *parser) numbers() (numbers []float64) {
	for !p.at(";") {
		word := p.word("a probability or \";\"")
		x, err := strconv.ParseFloat(word.text, 64)
		if err != nil || !(x >= 0 && x <= 1+tolerance) {
			fail(word.pos, "expected a probability from 0 to 1, found %v", word)
		}
		numbers = append(numbers, math.Abs(x))
		if p.at(",") {
			p.next()
		}
	}
	p.next()
	return numbers
}
