package amortise

import (
	"io"
	"slices"
	"sync"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/adapt"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// Architecture is what a weight file records besides the weights.
type Architecture struct {
	Latents []Latent `json:"latents"`
	// Observations names the families that the class observes, in ascending order.
	Observations []string `json:"observations"`
	// Simplified means that the latents are those that exact simplification leaves.
	Simplified bool `json:"simplified"`
	// Nested means that they are those that the rest share, of which there may be any number.
	Nested bool `json:"nested,omitempty"`
	// Probes holds points in standard coordinates. Rows are described at the first RowProbes.
	Probes     [][]float64 `json:"probes"`
	RowProbes  int         `json:"row_probes"`
	Scaling    Scaling     `json:"scaling"`
	RowWidth   int         `json:"row_width"`
	Hidden     []int       `json:"hidden"`
	Components int         `json:"components"`
	Record     Record      `json:"record"`
}

// Record is what training measured.
type Record struct {
	Simulations int `json:"simulations"`
	// DroppedShare is the share of the simulations that overflowed or were invalid.
	DroppedShare float64 `json:"dropped_share"`
	// HeldOut counts the data sets on which the rest was measured.
	HeldOut     int     `json:"held_out"`
	ESSFraction float64 `json:"ess_fraction"`
	MissedMass  float64 `json:"missed_mass"`
	Advice      string  `json:"advice,omitempty"`
	// Times belong to a machine, and would make one seed give different files.
	Training, With, Without time.Duration `json:"-"`
}

// Network is an amortiser. Only its trainer may change it.
type Network struct {
	Architecture
	params      *nn.Params
	rows, trunk nn.MLP
	tapes       sync.Pool
}

const fileKind = "amortiser"

// Params returns the weights.
func (n *Network) Params() *nn.Params { return n.params }

// Head returns the last layer. Its outputs are those of one component after another.
func (n *Network) Head() nn.Linear { return n.trunk[len(n.trunk)-1] }

// New returns an untrained network, whose components are spread over the prior.
func New(a Architecture, seed uint64) (*Network, error) {
	n := &Network{params: nn.NewParams(seed)}
	if err := n.build(n.params, a); err != nil {
		return nil, err
	}
	weights, bias := n.params.Data(n.Head().Weight), n.params.Data(n.Head().Bias)
	vec.Affine32(weights, weights, 0.1, 0)
	dim := len(a.Latents)
	for k := range a.Components {
		for i, z := range a.Probes[k%len(a.Probes)] {
			standard := (z - a.Scaling.LatentCentre[i]) / a.Scaling.LatentScale[i]
			bias[k*layers.Outputs(dim)+1+i] = float32(0.5 * min(max(standard, -2), 2))
		}
	}
	return n, nil
}

// newHead gives the components the tails of the adaptive mixture that they start.
func (a *Architecture) newHead() *layers.Head {
	return layers.NewHead(len(a.Latents), a.Components, adapt.Degrees(len(a.Latents)))
}

func (a *Architecture) descriptionWidth() int { return rowHead + perProbe*a.RowProbes }

// check rejects an architecture whose parts do not fit each other, as a forged file's may not.
func (a *Architecture) check() error {
	dim, s := len(a.Latents), &a.Scaling
	whole, columns := len(a.Probes)+3+2*dim, len(s.RowColumns)
	switch {
	case dim < 1 || dim > MaxLatents || a.Components < 1 || a.Components > 64 || len(a.Hidden) > 16:
		return errors.Errorf("an amortiser cannot have %d latents, %d components and %d layers", dim, a.Components, len(a.Hidden))
	case a.RowProbes < 1 || a.RowProbes > len(a.Probes) || len(a.Probes) > 1024,
		slices.ContainsFunc(a.Probes, func(z []float64) bool { return len(z) != dim }):
		return errors.New("the amortiser's probes do not fit its latents")
	case !s.Fits(whole) || len(s.Least) != whole-len(a.Probes) || len(s.Most) != len(s.Least),
		len(s.LatentCentre) != dim || len(s.LatentScale) != dim || columns < 1 || len(s.RowCentre) != columns || len(s.RowScale) != columns,
		slices.ContainsFunc(s.RowColumns, func(k int) bool { return k < 0 || k >= a.descriptionWidth() }):
		return errors.New("the amortiser's scaling does not fit its inputs")
	}
	return nil
}

func (n *Network) build(p *nn.Params, a Architecture) error {
	if err := a.check(); err != nil {
		return err
	}
	n.Architecture = a
	n.rows = layers.NewRowNetwork(p, len(a.Scaling.RowColumns), a.RowWidth)
	widths := slices.Concat([]int{len(a.Scaling.Mean) + a.RowWidth}, a.Hidden, []int{a.Components * layers.Outputs(len(a.Latents))})
	n.trunk = nn.NewMLP(p, nn.GELU, widths...)
	return p.Err()
}

// forward returns a row of outputs for each example.
func (n *Network) forward(t *nn.Tape, examples []example) nn.Value {
	rows := layers.StackRows(t, len(examples), len(n.Scaling.RowColumns), func(i int) []float32 { return examples[i].rows })
	whole, values := t.Input(len(examples), len(n.Scaling.Mean))
	for _, e := range examples {
		values = values[copy(values, e.whole):]
	}
	return n.trunk.Apply(t, t.Concat(whole, rows.Through(t, n.rows).Mean(t)))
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
func (n *Network) Write(w io.Writer) error {
	if err := n.Usable(); err != nil {
		return err
	}
	return nn.Save(w, n.params, fileKind, n.Architecture, nn.Float32)
}

// Usable returns an error for a network that is nil or the zero value.
func (n *Network) Usable() error {
	if n == nil || n.params == nil {
		return errors.New("the amortiser is nil, or was neither trained nor loaded")
	}
	return nil
}
