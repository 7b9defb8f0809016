package sampler_test

import (
	"testing"

	"github.com/metappl/metappl/internal/posteriordb"
	"github.com/metappl/metappl/sampler"
)

func TestNUTSAgreesWithPosteriorDB(t *testing.T) {
	posteriordb.Each(t, func(t *testing.T, model posteriordb.Model) {
		draws, err := sampler.NUTS(t.Context(), model.Program, sampler.NUTSConfig{})
		if err != nil {
			t.Fatal(err)
		}
		t.Logf("%+v", draws.Stats())
		if err := model.Agrees(draws); err != nil {
			t.Error(err)
		}
	})
}
