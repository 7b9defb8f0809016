package bif

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/metappl/metappl/internal/lang/syntax"
)

// Program returns statements of the form "x ~ categorical(P_x[3 * a + b])", the tables
// that they need as data, and the name that each variable has in them.
func Program(variables []*Variable) (statements []*syntax.Stmt, tables map[string]any, names map[*Variable]string) {
	taken := namespace{}
	names, tables = map[*Variable]string{}, map[string]any{}
	// Names that need no change go first, so that they keep their spelling.
	for _, asWritten := range []bool{true, false} {
		for _, v := range variables {
			if syntax.IsName(v.Name) == asWritten {
				names[v] = taken.claim(v.Name)
			}
		}
	}
	var samples []*syntax.Stmt
	for _, v := range variables {
		ref := func(name string, index ...*syntax.Expr) *syntax.Expr {
			return &syntax.Expr{Kind: syntax.Ref, Pos: v.defined, Name: name, Args: index}
		}
		table := taken.claim("P_" + names[v])
		tables[table] = v.Table
		statements = append(statements, &syntax.Stmt{Kind: syntax.Data, Pos: v.defined, Target: ref(table)})
		weights := []*syntax.Expr{ref(table, v.rowExpression(names))}
		samples = append(samples, &syntax.Stmt{
			Kind: syntax.Sample, Pos: v.defined, Target: ref(names[v]),
			Dist: &syntax.Expr{Kind: syntax.Call, Pos: v.defined, Name: "categorical", Args: weights},
		})
	}
	return append(statements, samples...), tables, names
}

// rowExpression returns the row of v's table that its parents pick.
func (v *Variable) rowExpression(names map[*Variable]string) *syntax.Expr {
	operator := func(name string, a, b *syntax.Expr) *syntax.Expr {
		return &syntax.Expr{Kind: syntax.Operator, Pos: v.defined, Name: name, Args: []*syntax.Expr{a, b}}
	}
	var row *syntax.Expr
	stride := len(v.Table)
	for _, parent := range v.Parents {
		if len(parent.States) == 1 {
			continue
		}
		stride /= len(parent.States)
		term := &syntax.Expr{Kind: syntax.Ref, Pos: v.defined, Name: names[parent]}
		if stride > 1 {
			term = operator("*", &syntax.Expr{Kind: syntax.Number, Pos: v.defined, Value: float64(stride)}, term)
		}
		if row != nil {
			term = operator("+", row, term)
		}
		row = term
	}
	if row == nil {
		return &syntax.Expr{Kind: syntax.Number, Pos: v.defined}
	}
	return row
}

// namespace holds the names in use, each with the number of clashes that it has had.
type namespace map[string]int

// claim returns a valid name that is not yet in use, as close to the given one as it can.
func (n namespace) claim(name string) string {
	if !syntax.IsName(name) {
		name = strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return r
			}
			return '_'
		}, name)
	}
	if !syntax.IsName(name) {
		name = "_" + name
	}
	free := name
	for n[free] > 0 {
		n[name]++
		free = name + "_" + strconv.Itoa(n[name])
	}
	n[free] = 1
	return free
}
