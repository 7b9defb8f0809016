package ir

import (
	"fmt"
	"strings"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// String returns a flat graph as program text, one atomic command a line.
// Intermediate results are named _1, _2 and so on.
func (g *Graph) String() string {
	prefix := "_"
	for g.Find(func(n *Node) bool { return n.Name != nil && strings.HasPrefix(n.Name.Base, prefix) }) != nil {
		prefix += "_"
	}
	// An observed value is printed in place, and needs no line of its own.
	used := make([]bool, len(g.Nodes))
	for i := range g.Nodes {
		args := g.Nodes[i].Args
		if g.Nodes[i].Op == Observe {
			args = g.Nodes[i].Params()
		}
		for _, arg := range args {
			used[arg] = true
		}
	}
	var text strings.Builder
	names, count := make([]string, len(g.Nodes)), 0
	for i := range g.Nodes {
		n := &g.Nodes[i]
		switch {
		case n.Name != nil:
			names[i] = strings.ReplaceAll(n.Label(0), ".", "_")
		case used[i]:
			count++
			names[i] = fmt.Sprint(prefix, count)
		case n.Op != Factor:
			continue
		}
		text.WriteString(g.command(n, names[i], names))
		text.WriteByte('\n')
	}
	return text.String()
}

func (g *Graph) command(n *Node, target string, names []string) string {
	args := make([]string, len(n.Args))
	for k, arg := range n.Args {
		args[k] = names[arg]
	}
	call := func(name string, args []string) string { return name + "(" + strings.Join(args, ", ") + ")" }
	law := func() string { return n.Family.Format(args[:len(n.Params())]) }
	var value string
	switch n.Op {
	case Sample:
		return target + " ~ " + law()
	case Observe:
		observed := syntax.FormatNumber(g.Nodes[n.Last()].Value)
		if n.Name.Variable {
			return target + " ~ " + law() + " -> " + observed
		}
		return call("obs", []string{law(), observed})
	case Factor:
		return call("factor", args)
	case Const:
		value = syntax.FormatNumber(n.Value)
	case Copy:
		value = args[0]
	case If:
		value = fmt.Sprintf("if (%s > %s) %s else %s", args[0], args[1], args[2], args[3])
	case Pick:
		value = "sqrt(-1)"
		for k := len(args) - 2; k >= 0; k-- {
			value = fmt.Sprintf("if (%s == %d) %s else %s", args[0], k, args[1+k], value)
		}
	case LogPDF:
		value = n.Family.FormatLogProb(args[:len(args)-1], args[len(args)-1])
	case Apply: // which no parser reads, since its function is gone
		value = call(n.Proc.Name, args)
	case Call:
		value = call(n.Proc.Name, args)
		if !syntax.IsName(n.Proc.Name) {
			value = args[0] + " " + n.Proc.Name + " " + args[1]
		}
	default:
		fault.Throw(n.Unknown("printing"))
	}
	return target + " := " + value
}
