package estimate

import (
	"io"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/network/layers"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// Architecture is what a weight file records besides the weights.
type Architecture struct {
	// Source is set only in a file.
	Source simulator.Source `json:"prior"`
	// Latents names the network's scores.
	Latents    []string         `json:"latents"`
	Outputs    simulator.Layout `json:"outputs"`
	Tables     []Table          `json:"tables"`
	Inputs     []Input          `json:"inputs"`
	Regression Regression       `json:"regression"`

	RowWidth      int   `json:"row_width"`
	Hidden        []int `json:"hidden"`
	Components    int   `json:"components"`
	Couplings     int   `json:"couplings"`
	CouplingWidth int   `json:"coupling_width"`

	Typical Typical `json:"typical"`
	Record  Record  `json:"record"`
}

const (
	fileKind = "estimator"
	// degrees of freedom make the components all but normal. No weights could correct heavier tails.
	degrees = 400
	// The first network of a series reads a window of so many rows. Its results are then paired so many times,
	// each time by another network.
	seriesWindow, seriesLevels = 4, 4
	// MaxSummaries is the most fixed summaries, and MaxLayers the most hidden layers or couplings.
	MaxSummaries, MaxLayers = 10_000, 16
)

// Network is an estimator. Only its trainer may change it.
type Network struct {
	Architecture
	prior *simulator.Prior
	slots []int // in the prior, of each score

	params *nn.Params
	// rows has, for each table, the network that reads a row, and for a series those that read pairs.
	rows       [][]nn.MLP
	trunk      nn.MLP
	head       nn.Linear
	flow       flow
	neighbours nn.Param
	desks      sync.Pool
}

// Params returns the weights.
func (n *Network) Params() *nn.Params { return n.params }

// HasDiscrete reports whether a latent is discrete.
func (n *Network) HasDiscrete() bool { return n.prior.Discrete }

// New returns an untrained network, whose answer is near that of its regression.
func New(a Architecture, prior *simulator.Prior, seed uint64) (*Network, error) {
	n := &Network{params: nn.NewParams(seed)}
	if err := n.build(n.params, a, prior); err != nil {
		return nil, err
	}
	n.flow.reset(n.params)
	// The components start a little apart, or they would all learn the same.
	const headGain, apart = 0.1, 0.3
	weights, bias, r := n.params.Data(n.head.Weight), n.params.Data(n.head.Bias), par.Rand(seed, centreStream)
	vec.Affine32(weights, weights, headGain, 0)
	for component := range slices.Chunk(bias, layers.Outputs(len(a.Latents))) {
		for k := range a.Latents {
			component[1+k] = float32(apart * r.NormFloat64())
		}
	}
	return n, nil
}

func inputsFit(inputs []Input, places int) bool {
	return !slices.ContainsFunc(inputs, func(in Input) bool { return in.Place < 0 || in.Place >= places || !(in.SD > 0 && in.Knee >= 0) })
}

// check rejects an architecture whose parts do not fit each other, as a forged file's may not.
func (a *Architecture) check() error {
	if err := a.Outputs.Check(); err != nil {
		return err
	}
	const mostComponents = 64
	if len(a.Hidden) < 1 || len(a.Hidden) > MaxLayers || a.Couplings < 0 || a.Couplings > MaxLayers ||
		a.Components < 1 || a.Components > mostComponents {
		return errors.Errorf("an estimator cannot have %d layers, %d couplings and %d components",
			len(a.Hidden), a.Couplings, a.Components)
	}
	for _, t := range a.Tables {
		if len(t.Outputs) == 0 || slices.ContainsFunc(t.Outputs, func(k int) bool {
			return k < 0 || k >= len(a.Outputs) || a.Outputs[k].Kind == simulator.Fixed || a.Outputs[k].Width() == 0
		}) {
			return errors.New("the estimator's tables do not fit its outputs")
		}
	}
	summaries := a.summaryCount()
	if summaries > MaxSummaries || !inputsFit(a.Inputs, int(summaries)) || !a.Regression.fits(len(a.Latents), len(a.Inputs)) ||
		slices.ContainsFunc(a.Tables, func(t Table) bool { return !inputsFit(t.Inputs, t.descriptionWidth(a.Outputs)) }) {
		return errors.New("the estimator's inputs do not fit its outputs")
	}
	if len(a.Typical.Ranges) != int(summaries) {
		return errors.New("the estimator's ranges do not fit its outputs")
	}
	return nil
}

func (n *Network) build(p *nn.Params, a Architecture, prior *simulator.Prior) error {
	if err := a.check(); err != nil {
		return err
	}
	slots, ok := prior.Places(a.Latents)
	if !ok {
		return errors.New("the estimator's latents are not those of its prior")
	}
	n.Architecture, n.prior, n.slots = a, prior, slots
	summaries := len(a.Inputs)
	for _, t := range a.Tables {
		levels := []nn.MLP{layers.NewRowNetwork(p, t.window(a.Outputs)*len(t.Inputs), a.RowWidth)}
		for len(levels) <= seriesLevels && t.isSeries(a.Outputs) {
			levels = append(levels, nn.MLP{nn.NewLinear(p, 2*a.RowWidth, a.RowWidth, nn.GELU)})
		}
		n.rows, summaries = append(n.rows, levels), summaries+len(levels)*a.RowWidth
	}
	width := summaries
	for _, next := range a.Hidden {
		n.trunk, width = append(n.trunk, nn.NewLinear(p, width, next, nn.GELU)), next
	}
	n.head = nn.NewLinear(p, width, a.Components*layers.Outputs(len(a.Latents)), nn.Identity)
	n.flow = newFlow(p, len(a.Latents), width, a.Couplings, a.CouplingWidth)
	if a.Typical.Neighbours != 0 {
		if !a.Typical.Fits(min(summaries, foldedSize)) {
			return errors.New("the estimator's whitening does not fit its summaries")
		}
		n.neighbours = p.New(a.Typical.Neighbours, len(a.Typical.Mean), 0, 0)
	}
	return p.Err()
}

// summarise returns a row for each example: its inputs, and then its learned summaries.
func (n *Network) summarise(t *nn.Tape, examples []example) nn.Value {
	inputs, cells := t.Input(len(examples), len(n.Inputs))
	for i := range examples {
		cells = cells[copy(cells, examples[i].inputs):]
	}
	if len(n.rows) == 0 {
		return inputs
	}
	parts := []nn.Value{inputs}
	for k, levels := range n.rows {
		rows := layers.StackRows(t, len(examples), len(n.Tables[k].Inputs), func(i int) []float32 { return examples[i].rows[k] })
		if window := n.Tables[k].window(n.Outputs); window > 1 {
			rows = rows.Windows(t, window)
		}
		for level, network := range levels {
			if level > 0 {
				rows = rows.Paired(t)
			}
			rows = rows.Through(t, network)
			parts = append(parts, rows.Mean(t))
		}
	}
	return t.Concat(parts...)
}

// Desk is the working memory of one goroutine.
type Desk struct {
	tape     *nn.Tape // only where the desk is the network's own
	head     *layers.Head
	point    []float64
	points   []float64
	losses   []float64
	examples []example
}

// NewDesk returns a desk for a goroutine that trains.
func (n *Network) NewDesk() *Desk {
	return &Desk{head: layers.NewHead(len(n.Latents), n.Components, degrees), point: make([]float64, len(n.Latents))}
}

// borrowDesk returns a desk with a fresh forward tape. It goes back to n.desks.
func (n *Network) borrowDesk() *Desk {
	d, ok := n.desks.Get().(*Desk)
	if !ok {
		d = n.NewDesk()
		d.tape = nn.NewForwardTape(n.params)
	}
	d.tape.Reset()
	return d
}

// score returns minus the log density of each row of residuals, in the desk's memory. context has a row for
// each of them, or one for all. With differentiate set it has one for each, and the tape gets the gradient.
func (n *Network) score(t *nn.Tape, d *Desk, residuals, context nn.Value, differentiate bool) []float64 {
	points, logDeterminants := n.flow.forward(t, residuals, context)
	out := n.head.Apply(t, context)
	count, dim := t.Shape(points)
	_, width := t.Shape(out)
	cells, outputs, logs := t.Data(points), t.Data(out), t.Data(logDeterminants)
	var gradients, pointGradients []float32
	if differentiate {
		t.AddLoss(logDeterminants, -1)
		gradients, pointGradients = t.Grad(out), t.Grad(points)
	}
	if t.Err() != nil {
		return nil
	}
	d.points, d.losses = d.points[:0], slices.Grow(d.losses[:0], count)[:count]
	for _, x := range cells {
		d.points = append(d.points, float64(x))
	}
	d.head.Losses(d.losses, d.points, outputs, gradients)
	for i := range count {
		d.losses[i] -= float64(logs[min(i, len(logs)-1)])
		if differentiate {
			d.head.AddPointGradient(pointGradients[i*dim:], gradients[i*width:])
		}
	}
	return d.losses
}

// Load reads a weight file. The options are for parsing its prior.
func Load(r io.Reader, options []ppl.Option) (_ *Network, err error) {
	n := new(Network)
	n.params, err = nn.Load(r, fileKind, func(p *nn.Params, a Architecture) error {
		prior, err := a.Source.Prior(options)
		if err != nil {
			return errors.WithMessage(err, "its prior")
		}
		return n.build(p, a, prior)
	})
	if err != nil {
		return nil, err
	}
	return n, nil
}

// Write writes a weight file.
func (n *Network) Write(w io.Writer) (err error) {
	if err := n.Usable(); err != nil {
		return err
	}
	a := n.Architecture
	if a.Source, err = n.prior.Source(); err != nil {
		return err
	}
	return nn.Save(w, n.params, fileKind, a, nn.Float32)
}

// Usable returns an error for a network that is nil or the zero value.
func (n *Network) Usable() error {
	if n == nil || n.params == nil {
		return errors.New("the estimator is nil, or was neither trained nor loaded")
	}
	return nil
}
