package sweep

import (
	"io"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// Architecture is what a weight file records besides the weights.
type Architecture struct {
	// Hidden lists the widths of the hidden layers.
	Hidden []int `json:"hidden"`
	// Procedures names, in ascending order, those that it was trained on. It is a
	// record, and no limit on what the network serves.
	Procedures []string `json:"procedures"`
}

// Network reads the summary of a density and decodes a mixture that is close to
// it. It sees only shapes, so the same weights serve every procedure and scale.
type Network struct {
	shape  Architecture
	params *nn.Params
	layers nn.MLP
	// emRounds, if positive, has expectation maximisation fit the mixtures instead.
	emRounds   int
	workspaces sync.Pool
}

// Architecture returns the network's shape, which the caller must not change.
func (n *Network) Architecture() Architecture { return n.shape }

const (
	fileKind = "sweep"
	// components is the number of normals in a mixture.
	components = 6
	// The inputs are four for each slice, and two for the whole.
	inputs = 4*bins + 2
	// The outputs are, for each component, its claim on each slice, then each
	// one's change of log sd, then each one's change of log weight.
	claims  = components * bins
	outputs = claims + 2*components
	// claimScale lets a claim fall low enough to ignore a distant slice.
	claimScale = 4
)

// New returns an untrained network, whose components each claim an equal run of
// the slices.
func New(a Architecture, seed uint64) (*Network, error) {
	n := &Network{params: nn.NewParams(seed)}
	if err := n.build(n.params, a); err != nil {
		return nil, err
	}
	last := n.layers[len(n.layers)-1]
	weights, bias := n.params.Data(last.Weight), n.params.Data(last.Bias)
	vec.Affine32(weights, weights, 0.05, 0)
	for i := range claims {
		distance := float32(i%bins) + 0.5 - (float32(i/bins)+0.5)*bins/components
		bias[i] = max(0.75-distance*distance/128, -1)
	}
	return n, nil
}

func (n *Network) build(p *nn.Params, a Architecture) error {
	if len(a.Hidden) > 16 {
		return errors.Errorf("a sweep network has at most 16 hidden layers, not %d", len(a.Hidden))
	}
	n.shape, n.layers = a, nn.NewMLP(p, nn.GELU, slices.Concat([]int{inputs}, a.Hidden, []int{outputs})...)
	return p.Err()
}

// Load reads a weight file.
func Load(r io.Reader) (_ *Network, err error) {
	n := new(Network)
	if n.params, err = nn.Load(r, fileKind, n.build); err != nil {
		return nil, err
	}
	return n, nil
}

// Write writes a weight file.
func (n *Network) Write(w io.Writer, precision nn.Precision) error {
	if err := n.Usable(); err != nil {
		return err
	}
	return nn.Save(w, n.params, fileKind, n.shape, precision)
}

// Usable returns an error for a network that is nil or the zero value.
func (n *Network) Usable() error {
	if n == nil || n.params == nil {
		return errors.New("the sweep network is nil, or was neither trained nor loaded")
	}
	return nil
}

// Extended returns a copy of n, to be trained, with the procedures added to its record.
func (n *Network) Extended(procedures []string) *Network {
	all := slices.Concat(n.shape.Procedures, procedures)
	slices.Sort(all)
	return &Network{shape: Architecture{n.shape.Hidden, slices.Compact(all)}, params: n.params.Clone(), layers: n.layers}
}

// Params returns the weights, which only the network's trainer may change.
func (n *Network) Params() *nn.Params { return n.params }

// workspace is the memory of one goroutine that sweeps or draws.
type workspace struct {
	scratch
	network *Network
	tape    *nn.Tape
	random  vec.Rand
	laws    [maxModes]law
	// points holds the atoms' values on a grid, and drawing those of a pilot.
	points, drawing table
	inner, outer    grid
	// summary is that of the latest grid to be decoded.
	summary summary
	// record, if set, is shown each grid that is decoded.
	record func(*grid, *summary)
}

// borrow returns a workspace, to be released after use.
func (n *Network) borrow() *workspace {
	if w, ok := n.workspaces.Get().(*workspace); ok {
		return w
	}
	return &workspace{network: n}
}

func (w *workspace) release() {
	w.used, w.points, w.drawing, w.record = 0, nil, nil, nil
	w.network.workspaces.Put(w)
}
