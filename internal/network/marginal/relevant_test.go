package marginal

import (
	"slices"
	"strings"
	"testing"

	"github.com/metappl/metappl/ppl"
)

func TestGuideShowsOnlyWhatMatters(t *testing.T) {
	p, err := ppl.Parse(`a ~ normal(0, 1); b ~ normal(2 * a, 1); c ~ normal(b, 1); d ~ normal(c + 1, 1); e ~ normal(d, 1)
		other ~ normal(0, 1); both ~ normal(other + c, 1); barren ~ normal(a, 1)`)
	if err != nil {
		t.Fatal(err)
	}
	examples, err := Draw(t.Context(), p, Request{Runs: 100})
	if err != nil {
		t.Fatal(err)
	}
	n, err := New(examples, Shape{Depth: 1, Width: 1, Components: 1}, 0)
	if err != nil {
		t.Fatal(err)
	}
	for given, want := range map[string]string{
		"":             "",
		"a":            "",
		"e":            "a:e b:a,e c:b,e d:c,e",
		"b d e":        "a:b c:b,d",
		"both":         "a:both b:a,both c:b,both other:both,c",
		"both other e": "a:both,e,other b:a,both,e,other c:b,both,e,other d:c,e",
	} {
		evidence := map[string]float64{}
		for _, name := range strings.Fields(given) {
			evidence[name] = 0
		}
		_, guide, err := n.Guide(p, evidence)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for i, sites := range guide.relevant {
			var names []string
			for _, j := range sites {
				names = append(names, n.arch.Sites[j].Name)
			}
			slices.Sort(names)
			if sites != nil {
				got = append(got, n.arch.Sites[i].Name+":"+strings.Join(names, ","))
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("given %q: got %v, want %s", given, got, want)
		}
	}
}
