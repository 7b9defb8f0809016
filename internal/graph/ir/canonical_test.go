package ir_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/ppl"
)

// canonicalText lists a program's canonical commands without their names.
func canonicalText(p *ppl.Program, values bool) string {
	g, _ := (*program.Program)(p).Flat()
	var text strings.Builder
	for i, n := range g.Canonical().Nodes {
		fmt.Fprint(&text, "\n", n.Op, n.Family, n.Args)
		if slices.ContainsFunc(n.Args, func(arg ir.ID) bool { return int(arg) >= i }) {
			panic("an operand follows its use")
		}
		if n.Proc != nil {
			text.WriteString(n.Proc.Name)
		}
		if values {
			fmt.Fprint(&text, " ", n.Value)
		}
	}
	return text.String()
}

type statement struct {
	format   string
	operands []int
}

// shuffled writes the statements in a random valid order, with random names.
func shuffled(statements []statement, r *rand.Rand) string {
	names, written := r.Perm(len(statements)), make([]bool, len(statements))
	var text strings.Builder
	for slices.Contains(written, false) {
		i := r.IntN(len(statements))
		if written[i] || slices.ContainsFunc(statements[i].operands, func(j int) bool { return !written[j] }) {
			continue
		}
		line := strings.Replace(statements[i].format, "@", fmt.Sprint("v", names[i]), 1)
		for _, j := range statements[i].operands {
			line = strings.Replace(line, "$", fmt.Sprint("v", names[j]), 1)
		}
		text.WriteString(line + "\n")
		written[i] = true
	}
	return text.String()
}

func TestCanonicalIgnoresNamesAndOrder(t *testing.T) {
	// Few distinct constants make for many symmetries.
	formats := []string{"@ := 1", "@ := 2", "@ ~ N(0, 1)", "@ ~ N($, 1)", "@ ~ N($, 2)", "@ := $", "@ := $ + $", "@ := $ - $",
		"@ := nl($)", "@ := if ($ > $) $ else $", "obs(N($, 1), 1)", "obs(N($, 1), [1, 2])"}
	rapid.Check(t, func(t *rapid.T) {
		statements, variables := []statement{{format: "@ ~ N(0, 1)"}}, []int{0}
		for range rapid.IntRange(1, 14).Draw(t, "size") {
			s := statement{format: rapid.SampledFrom(formats).Draw(t, "format")}
			for range strings.Count(s.format, "$") {
				s.operands = append(s.operands, rapid.SampledFrom(variables).Draw(t, "operand"))
			}
			if s.format[0] == '@' {
				variables = append(variables, len(statements))
			}
			statements = append(statements, s)
		}
		// A second copy, which shares the first variable, adds another symmetry.
		size := len(statements)
		for _, s := range statements[1 : 1+(size-1)*rapid.IntRange(0, 1).Draw(t, "copies")] {
			s.operands = slices.Clone(s.operands)
			for k, j := range s.operands {
				if j > 0 {
					s.operands[k] += size - 1
				}
			}
			statements = append(statements, s)
		}
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		var texts [2]string
		for k := range texts {
			p, err := ppl.Parse(shuffled(statements, r))
			if err != nil {
				t.Fatal(err)
			}
			texts[k] = canonicalText(p, true)
		}
		if texts[0] != texts[1] {
			t.Fatalf("one program has the forms%s\nand%s", texts[0], texts[1])
		}
	})
}

func TestCanonicalLinesUpAClass(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for want, class := range map[int]gen.Class{
		1: gen.Cluster(), 2: gen.Mixture(gen.Hierl(), gen.Hierd()), 3: gen.Mixture(gen.Milkyo(), gen.Ext1(4), gen.RB()), 5: gen.Ext2(),
	} {
		forms := map[string]bool{}
		for range 100 {
			p, err := class.Sample(r)
			if err != nil {
				t.Fatal(err)
			}
			forms[canonicalText(p, false)] = true
		}
		if len(forms) != want {
			t.Errorf("%d structures have %d forms", want, len(forms))
		}
	}
}
