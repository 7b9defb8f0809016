package stan

import (
	"testing"

	"github.com/metappl/metappl/internal/base/limit"
)

func TestLibraryIsValid(t *testing.T) {
	if _, err := parse(librarySource, nil, limit.Set{}, true); err != nil {
		t.Fatal(err)
	}
}
