package infer

import (
	"bytes"
	_ "embed" // for the weights
	"sync"
)

//go:embed foundation.weights
var foundationWeights []byte

var foundation = sync.OnceValue(func() *Masked {
	// A test loads these bytes. Were they damaged, the nil network's methods would
	// return errors.
	network, _ := LoadMasked(bytes.NewReader(foundationWeights))
	return network
})

// Foundation returns the masked network whose weights ship with the module. It was
// trained on generated programs: small graphs, their augmentations, regressions and
// hierarchical models. Use it as it is, or as the start for meta.FineTune. The first
// call decodes the weights.
func Foundation() *Masked { return foundation() }
