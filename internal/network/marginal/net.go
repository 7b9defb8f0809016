package marginal

import (
	"io"
	"slices"
	"sync"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

// Shape holds the sizes that the sites do not settle.
type Shape struct {
	Depth      int           `json:"depth"`
	Width      int           `json:"width"`
	Activation nn.Activation `json:"activation"`
	Components int           `json:"components"`
	// Skip gives the output layer the inputs, after the last hidden layer's units.
	// A value then reaches another site's mean without passing an activation.
	Skip bool `json:"skip,omitempty"`
}

// architecture is all of a network but its weights.
type architecture struct {
	Shape
	// Sites lists the latents first.
	Sites       []Site       `json:"sites"`
	Constraints []constraint `json:"constraints,omitempty"`
	// Contrasts have the last inputs.
	Contrasts []contrast `json:"contrasts,omitempty"`
	// Weighted means that the model has observations or factors.
	Weighted bool `json:"weighted,omitempty"`
}

// Net is a marginaliser. Once trained it is immutable and safe to share.
type Net struct {
	arch      architecture
	index     map[string]int   // of the sites, by name
	addresses map[ppl.Site]int // of the latents
	latents   int
	// The last output is the log mean weight of the examples with that input.
	inputs, outputs int

	params *nn.Params
	hidden nn.MLP
	last   nn.Linear
	tapes  sync.Pool
}

const maxDepth = 1024

// build lays out the sites, and adds the layers to p.
func build(p *nn.Params, arch architecture) (*Net, error) {
	if arch.Depth < 1 || arch.Depth > maxDepth || arch.Components < 1 || arch.Components > maxComponents {
		return nil, errors.Errorf("a depth of %d and %d components: want 1 to %d and 1 to %d",
			arch.Depth, arch.Components, maxDepth, maxComponents)
	}
	arch.Sites = slices.Clone(arch.Sites)
	n := &Net{arch: arch, index: make(map[string]int, len(arch.Sites)), addresses: map[ppl.Site]int{}, params: p}
	for i := range arch.Sites {
		s := &arch.Sites[i]
		if err := s.check(); err != nil {
			return nil, err
		}
		if _, taken := n.index[s.Name]; taken || s.Role == Latent && i > n.latents {
			return nil, errors.Errorf("the site %s is repeated or out of order", s.Name)
		}
		n.index[s.Name] = i
		if s.Role == Latent {
			n.addresses[s.address()], n.latents = i, i+1
		}
		s.input, s.output, s.components = n.inputs, n.outputs, arch.Components*count(s.Scale != nil)
		n.inputs, n.outputs = n.inputs+s.inputs(), n.outputs+s.outputs()
	}
	for _, c := range arch.Constraints {
		if err := c.check(arch.Sites[:n.latents]); err != nil {
			return nil, err
		}
	}
	for _, c := range arch.Contrasts {
		if err := c.check(arch.Sites); err != nil {
			return nil, err
		}
		n.inputs += contrastInputs
	}
	n.outputs++
	width := n.inputs
	for range arch.Depth {
		n.hidden, width = append(n.hidden, nn.NewLinear(p, width, arch.Width, arch.Activation)), arch.Width
	}
	n.last = nn.NewLinear(p, n.features(), n.outputs, nn.Identity)
	return n, p.Err()
}

// features returns the number of values that the output layer reads.
func (n *Net) features() int { return n.arch.Width + n.inputs*count(n.arch.Skip) }

// join returns what the output layer reads.
func (n *Net) join(t *nn.Tape, hidden, inputs nn.Value) nn.Value {
	if n.arch.Skip {
		return t.Concat(hidden, inputs)
	}
	return hidden
}

// Params returns the weights, for the training loop to move.
func (n *Net) Params() *nn.Params { return n.params }

// Span returns the number of inputs and outputs together.
func (n *Net) Span() int { return n.inputs + n.outputs }

// Ready returns an error for a Net that was neither trained nor loaded.
func (n *Net) Ready() error {
	if n == nil || n.params == nil {
		return fault.Errorf(fault.ErrModel, "the marginaliser is nil, or was neither trained nor loaded")
	}
	return nil
}

// Names lists the sites of a role.
func (n *Net) Names(role Role) (names []string) {
	if n == nil {
		return nil
	}
	for i := range n.arch.Sites {
		if s := &n.arch.Sites[i]; s.Role == role {
			names = append(names, s.Name)
		}
	}
	return names
}

// forward sets each row of dst to the outputs that start at the column from, for
// the inputs that fill writes in the same row of a matrix of zeros.
func (n *Net) forward(dst vec.Matrix32, from int, fill func(inputs vec.Matrix32)) error {
	t, _ := n.tapes.Get().(*nn.Tape)
	if t == nil {
		t = nn.NewForwardTape(n.params)
	}
	defer n.tapes.Put(t)
	t.Reset()
	x, inputs := t.Input(dst.Rows, n.inputs)
	if t.Err() != nil {
		return t.Err()
	}
	in := matrix(inputs, dst.Rows, n.inputs)
	fill(in)
	n.showContrasts(in)
	features := t.Data(n.join(t, n.hidden.Apply(t, x), x))
	if t.Err() != nil {
		return t.Err()
	}
	weights := vec.Matrix32{Data: n.params.Data(n.last.Weight)[from:], Rows: n.features(), Cols: dst.Cols, Stride: n.outputs}
	vec.MatMul32(dst, matrix(features, dst.Rows, n.features()), weights, n.params.Data(n.last.Bias)[from:])
	if sum := vec.Sum32(dst.Data); sum-sum != 0 {
		return errors.New("the marginaliser's output is not finite: train it again with a lower Rate")
	}
	return nil
}

func matrix(data []float32, rows, cols int) vec.Matrix32 {
	return vec.Matrix32{Data: data[:rows*cols], Rows: rows, Cols: cols, Stride: cols}
}

const fileKind = "marginaliser"

// Write writes the network as a weight file.
func (n *Net) Write(w io.Writer) error {
	if err := n.Ready(); err != nil {
		return err
	}
	return nn.Save(w, n.params, fileKind, n.arch, nn.Float32)
}

// Read reads what Write wrote.
func Read(r io.Reader) (n *Net, err error) {
	_, err = nn.Load(r, fileKind, func(p *nn.Params, arch architecture) (err error) {
		n, err = build(p, arch)
		return err
	})
	if err != nil {
		return nil, err
	}
	return n, nil
}
