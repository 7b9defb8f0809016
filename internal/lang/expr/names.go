package expr

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// reference returns a new variable of the Program, named as nearly as possible as
// asked. It has the name of a label only if it is that label's own.
func (u *unroller) reference(m *Machine, wanted string, own bool) *syntax.Expr {
	stem := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsNumber(r) {
			return r
		}
		return '_'
	}, wanted)
	if _, reserved := syntax.Constant(stem); reserved || !syntax.IsName(stem) {
		stem = "_" + stem
	}
	for name := stem; ; u.taken[stem]++ {
		if n := u.taken[stem]; n > 0 {
			name = stem + "_" + strconv.Itoa(n)
		}
		if _, isLabel := m.code.places[name]; u.taken[name] == 0 && (!isLabel || own && name == wanted) {
			u.taken[name]++
			return &syntax.Expr{Kind: syntax.Ref, Pos: m.place(), Name: name}
		}
	}
}

// choice returns the variable for a visit to a label. A choice that some of the
// model's runs lack is drawn in all of the Program's, so it gets a guard, and a
// name that cannot pass for the original.
func (u *unroller) choice(m *Machine, label string) *syntax.Expr {
	wanted, guard := label, u.guard.unknown()
	if guard != nil {
		u.optional[label] = true
		if u.guards[guard] == "" {
			u.guards[guard] = u.assign(m, "_guard", len(u.guards), u.guard)
		}
	}
	// After a visit that some runs skip, no variable is the label's first in every run.
	if u.optional[label] {
		wanted = "_" + label
	}
	ref := u.reference(m, wanted, !u.optional[label])
	u.origin.Choices = append(u.origin.Choices, ir.Alias{Label: label, Value: ref.Name, Guard: u.guards[guard]})
	return ref
}

// result assigns one number of the run's value. That of a scalar or of a plain
// vector keeps its name.
func (u *unroller) result(m *Machine, name string, v value) {
	array, index := "_result", u.oddResults
	switch plain := len(u.origin.Results) - u.oddResults; name {
	case "result":
		array, index = name, -1
	case element("result", plain):
		array, index = "result", plain
	default:
		u.oddResults++
	}
	u.origin.Results = append(u.origin.Results, ir.Alias{Label: name, Value: u.assign(m, array, index, v)})
}

func element(array string, i int) string { return array + "[" + strconv.Itoa(i) + "]" }

// assign stores v in an element of an array, or in a plain variable if the index
// is -1, and returns its name.
func (u *unroller) assign(m *Machine, name string, index int, v value) string {
	e, _ := u.term(m, v)
	target := &syntax.Expr{Kind: syntax.Ref, Name: name}
	if index >= 0 {
		target.Args, name = []*syntax.Expr{{Value: float64(index)}}, element(name, index)
	}
	u.add(m, &syntax.Stmt{Kind: syntax.Assign, Target: target, Value: e})
	return name
}
