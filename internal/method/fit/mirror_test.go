package fit_test

import (
	"testing"

	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/fit"
	"github.com/metappl/metappl/ppl"
)

// Absorption and elimination can swap. In this data set the swapped mode is far out in the prior, and has under a
// thousandth of the mass but a third of a variance. Quasi-Newton climbs alone miss it one time in three.
func TestSearchFindsALightMirrorMode(t *testing.T) {
	p, err := ppl.Parse(repeated.Drug.Text)
	if err == nil {
		p, err = p.Bind(repeated.Drug.Case(2026, 114, false).Data)
	}
	if err != nil {
		t.Fatal(err)
	}
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		t.Fatal(err)
	}
	const searches, mostMissed = 100, 10
	missed := 0
	for seed := range uint64(searches) {
		if survey, err := fit.Search(t.Context(), g, 0, seed); err != nil || survey.Modes(1e-9) < 2 {
			missed++
		}
	}
	if missed > mostMissed {
		t.Errorf("%d of %d searches missed the mirror mode", missed, searches)
	}
}
