// Package refine is the network that refits the adaptive mixture of any program.
//
// It never sees the program. For each component of the mixture, package adapt sums up a round's points, weights and
// gradients in a few estimates of where the component should be, and in features that say how large and how noisy
// those are. The network reads the features, and gives the coefficients by which the estimates are combined. So it
// serves any dimension and any number of components, and its worst output is a poor proposal.
package refine

import (
	"io"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/nn"
)

const fileKind = "refiner"

type architecture struct {
	Width int `json:"width"`
}

// Network is immutable, except while Train has it. The zero value is no network.
type Network struct {
	architecture architecture
	params       *nn.Params
	// encoder reads each component, and decoder that beside the mean of them all, by mass.
	encoder, decoder nn.MLP
	tapes            *sync.Pool
}

// New returns an untrained network, whose coefficients are all zero.
func New(seed uint64) *Network {
	const width = 48
	n := new(Network)
	_ = n.build(nn.NewParams(seed), architecture{width}) // that width is in range
	clear(n.params.Data(n.decoder[len(n.decoder)-1].Weight))
	return n
}

// Constant returns the network that gives every component the same coefficients.
func Constant(coefficients [adapt.CoefficientCount]float32) *Network {
	n := New(0)
	copy(n.params.Data(n.decoder[len(n.decoder)-1].Bias), coefficients[:])
	return n
}

func (n *Network) build(p *nn.Params, a architecture) error {
	const widest = 1024
	if a.Width < 1 || a.Width > widest {
		return errors.Errorf("a refiner cannot have the width %d", a.Width)
	}
	n.architecture = a
	n.encoder = nn.MLP{nn.NewLinear(p, adapt.FeatureCount, a.Width, nn.ReLU), nn.NewLinear(p, a.Width, a.Width, nn.ReLU)}
	n.decoder = nn.NewMLP(p, nn.ReLU, 2*a.Width, a.Width, adapt.CoefficientCount)
	n.use(p)
	return p.Err()
}

func (n *Network) use(p *nn.Params) {
	n.params, n.tapes = p, &sync.Pool{New: func() any { return nn.NewForwardTape(p) }}
}

// Clone returns a copy with weights of its own.
func (n *Network) Clone() *Network {
	clone := *n
	clone.use(n.params.Clone())
	return &clone
}

// Empty reports whether n is nil or the zero value.
func (n *Network) Empty() bool { return n == nil || n.params == nil }

func (n *Network) forward(t *nn.Tape, m *adapt.Moments) nn.Value {
	features, values := t.Input(len(m.Masses), adapt.FeatureCount)
	copy(values, m.Features)
	masses, values := t.Input(len(m.Masses), 1)
	for k, mass := range m.Masses {
		values[k] = float32(mass)
	}
	encoded := n.encoder.Apply(t, features)
	return n.decoder.Apply(t, t.Concat(encoded, t.ColumnSums(t.Mul(encoded, masses))))
}

// Rule is an adapt.Rule.
func (n *Network) Rule(m *adapt.Moments) []float32 {
	t := n.tapes.Get().(*nn.Tape)
	defer n.tapes.Put(t)
	t.Reset()
	return slices.Clone(t.Data(n.forward(t, m)))
}

// Load reads a weight file.
func Load(r io.Reader) (*Network, error) {
	n := new(Network)
	p, err := nn.Load(r, fileKind, n.build)
	if err != nil {
		return nil, err
	}
	n.use(p)
	return n, nil
}

// Write writes a weight file.
func (n *Network) Write(w io.Writer) error {
	if n.Empty() {
		return errors.New("the refiner is nil, or was neither trained nor loaded")
	}
	return nn.Save(w, n.params, fileKind, n.architecture, nn.Float32)
}
