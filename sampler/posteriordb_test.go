package sampler_test

import (
	"testing"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/sampler"
)

func TestNUTSAgreesWithPosteriorDB(t *testing.T) {
	posteriordb.Each(t, func(t *testing.T, model posteriordb.Model) {
		draws, err := sampler.NUTS(t.Context(), model.Program, sampler.NUTSConfig{})
		if err != nil {
			t.Fatal(err)
		}
		// The greatest R-hat of radon's 174 variables can exceed 1.01 by chance.
		report := diag.Check(draws)
		t.Logf("R-hat %.4f, bulk ESS %.0f, %+v", report.RHat, report.ESS, draws.Stats())
		if !(report.RHat < 1.02 && report.ESS > 400) {
			t.Errorf("the chains have not mixed:\n%v", report)
		}
		if err := model.Agrees(draws); err != nil {
			t.Error(err)
		}
	})
}
