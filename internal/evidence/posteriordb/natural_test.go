package posteriordb

import (
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
)

// uk_drivers has no reference.
func TestNaturalTextsAgreeWithTheReferences(t *testing.T) {
	for _, name := range Workarounds() {
		m, err := Load(name)
		if errors.Is(err, ErrUnset) {
			t.Skip(err)
		}
		if err == nil {
			m, err = m.Natural()
		}
		if err != nil {
			t.Fatal(err)
		}
		if len(m.Reference) == 0 {
			continue
		}
		result, err := infer.Posterior(t.Context(), m.Program, infer.Config{})
		if err == nil {
			err = m.Agrees(result.Draws)
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
