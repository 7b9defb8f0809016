package diag_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func ExampleSummarise() {
	var steps []float64
	for i := range 100 {
		steps = append(steps, float64(i+1))
	}
	draws, _ := sampler.NewDraws(sampler.Table{Names: []string{"x[0][1]", "=x", "other"}, Columns: [][]float64{steps, steps, steps}})
	table, _ := diag.Summarise(draws, diag.SummaryConfig{Names: []string{"x", "=x"}, Quantiles: []float64{0.975}, Intervals: []float64{0.5}})
	fmt.Println(table)
	table[1].SD, table[1].MCSE = 29, 2.9
	table[1:].WriteCSV(os.Stdout)
	// Output:
	// variable  mean  mcse    sd  q97.5  lo50  hi50
	// x[0][1]   50.5   2.9  29.0   98.0  25.0  75.0
	// =x        50.5   2.9  29.0   98.0  25.0  75.0
	// name,label,mean,mcse,sd,q97.5,lo50,hi50
	// '=x,'=x,50.5,2.9,29,98,25,75
}

func TestReportsShowLabels(t *testing.T) {
	p, _ := ppl.Parse(`data city: category, y
		for j in range(levels(city)) { effect[j] ~ normal(0, 1) }
		for i in range(len(y)) { obs(normal(effect[city[i]], 1), y[i]) }`)
	p, _ = p.Bind(ppl.Data{"city": []string{"Oslo", "Århus"}, "y": []int{2, 0}})
	d, err := sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 20_000})
	if err != nil {
		t.Fatal(err)
	}
	table, err := diag.Summarise(d, diag.SummaryConfig{Names: []string{"effect"}, Quantiles: []float64{0.8}, Intervals: []float64{0.95}})
	if err != nil || len(table) != 2 {
		t.Fatal(table, err)
	}
	// Oslo's effect is normal, with mean 1 and variance 1/2.
	if e := table[0]; math.Abs(e.Quantiles[0].Value-1.595) > 0.05 || math.Abs(e.Intervals[0].Lo+0.386) > 0.08 {
		t.Errorf("got %+v", e)
	}
	var file strings.Builder
	asJSON, _ := json.Marshal(table)
	table.WriteCSV(&file)
	for got, want := range map[string]string{
		diag.Check(d).String(): "\neffect[\"Oslo\"]  ", table.String(): `effect["Århus"]`, file.String(): `effect[0],"effect[""Oslo""]",`,
		string(asJSON): `"name":"effect[0]","label":"effect[\"Oslo\"]"`, " " + string(asJSON): `"intervals":[{"p":0.95,"lo":-0.`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
	if _, err := diag.Summarise(d, diag.SummaryConfig{Intervals: []float64{95}}); err == nil {
		t.Error("an interval of 95 was accepted")
	}
	if _, err := diag.Summarise(d, diag.SummaryConfig{Names: []string{"effects"}}); !errors.Is(err, sampler.ErrNoVariable) {
		t.Errorf("an unknown name: %v", err)
	}

	// A report claims for resampled draws what Variable does, which is no more than for the weighted ones.
	equal, _ := d.Resample(50_000, 1)
	for _, draws := range []*sampler.Draws{d, equal} {
		v, _ := draws.Var("effect[0]")
		if s := diag.Check(draws).Variables[0]; math.Abs(s.MCSE/v.MCSE()-1) > 1e-9 || s.BulkESS > d.ESS()*(1+1e-9) {
			t.Errorf("the MCSE is %v for %v, and the ESS %v for %v", s.MCSE, v.MCSE(), s.BulkESS, d.ESS())
		}
	}
}
