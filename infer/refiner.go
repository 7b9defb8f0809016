package infer

import (
	"bytes"
	_ "embed" // for the weights
	"io"
	"sync"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/network/refine"
)

// Refiner is a network that refits Posterior's adaptive mixture from a round's points, weights and gradients. It
// serves any smooth posterior of 2 to 20 latents, and acts only where the first round is poor. It shapes the
// proposal, and has no part in the search or the checks.
//
// The zero Refiner is no network: the mixture is then refitted by expectation maximisation. A Refiner is immutable and
// safe to share.
type Refiner refine.Network

func (r *Refiner) network() *refine.Network { return (*refine.Network)(r) }

//go:embed refiner.weights
var refinerWeights []byte

var defaultRefiner = sync.OnceValue(func() *Refiner {
	// A test loads these bytes. Were they damaged, nil would be no network.
	r, _ := LoadRefiner(bytes.NewReader(refinerWeights))
	return r
})

// DefaultRefiner returns the Refiner whose weights ship with the module, which Posterior uses unless it is given
// another. It was trained on gen.Realistic, and meta.TrainRefiner can go on from it.
func DefaultRefiner() *Refiner { return defaultRefiner() }

// LoadRefiner reads a Refiner that Save or WriteTo wrote. For a file that is damaged or
// holds another kind of network, the error is an nn.ErrFormat.
func LoadRefiner(r io.Reader) (*Refiner, error) {
	n, err := refine.Load(r)
	return (*Refiner)(n), err
}

// WriteTo writes the network as a weight file.
func (r *Refiner) WriteTo(w io.Writer) (int64, error) { return envelope.WriteTo(w, r.network().Write) }

// Save writes the network to a file, which is replaced atomically.
func (r *Refiner) Save(path string) error { return atomicfile.Write(path, r.network().Write) }

func (c *Config) refiner() *refine.Network {
	if c.Refiner == nil {
		return DefaultRefiner().network()
	}
	return c.Refiner.network()
}
