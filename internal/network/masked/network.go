package masked

import (
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/nn"
)

// Shape is the size of a network. It is the architecture in a weight file.
type Shape struct {
	Layers int `json:"layers"`
	Width  int `json:"width"`
	Heads  int `json:"heads"`
	Hidden int `json:"hidden"`
	// Tuned means that the last pass has weights of its own, after the others.
	Tuned bool `json:"tuned"`
	// Components, if positive, makes the last pass of a tuned network give a mixture of
	// so many distributions.
	Components int `json:"components,omitempty"`
	// NoFrames means that the network reads only what the program's text shows.
	NoFrames bool `json:"noFrames,omitempty"`
}

// Identity returns the shape as a checkpoint records it. Saved checkpoints fix the
// text for a network with frames.
func (s Shape) Identity() string {
	text := fmt.Sprintf("{%d %d %d %d %t}", s.Layers, s.Width, s.Heads, s.Hidden, s.Tuned)
	if s.NoFrames {
		text += " no frames"
	}
	return text
}

// Network is a transformer with a token head and an inference head. Once trained
// it is immutable and safe to share.
type Network struct {
	shape  Shape
	params *nn.Params
	// early makes every pass but the last. Fine-tuning changes only last, so that the
	// frames in which it learns stay put.
	early, last *layers
	tapes       *sync.Pool
}

type layers struct {
	heads         int
	symbols, bias nn.Embedding
	numbers       nn.MLP
	encoder       nn.Encoder
	tokenHead     nn.Linear
	inferenceHead nn.MLP
	// components, if there are any, each take the place of the inference head's last
	// layer, and logits holds the logs of their weights.
	components []nn.Linear
	logits     nn.Param
}

const (
	kind = "masked"
	// biasGain lets the attention biases move faster than the other weights.
	biasGain = 4
)

func newLayers(p *nn.Params, s Shape) *layers {
	l := &layers{heads: s.Heads}
	// Symbols start near zero, so that one never met in training says nothing.
	l.symbols = nn.Embedding{Table: p.New(len(vocabulary), s.Width, 0, 0.02)}
	l.bias = nn.Embedding{Table: p.New(int(relations)*s.Heads, 1, 0, 0.25)}
	l.numbers = nn.NewMLP(p, nn.GELU, features, s.Hidden, s.Width)
	l.encoder = nn.NewEncoder(p, s.Layers, s.Width, s.Heads, s.Hidden)
	l.tokenHead = nn.NewLinear(p, s.Width, len(vocabulary), nn.Identity)
	l.inferenceHead = nn.MLP{
		nn.NewLinear(p, s.Width, s.Hidden, nn.GELU),
		{Weight: p.New(s.Hidden, outputs, 0, 0.003), Bias: p.New(1, outputs, 0, 0)},
	}
	return l
}

// build makes a network's layers in p.
func build(p *nn.Params, s Shape) (*Network, error) {
	if s.Layers < 1 || s.Layers > 64 || s.Heads < 1 || s.Heads > 64 || s.Width < 1 || s.Width > 1024 || s.Width%s.Heads != 0 {
		return nil, errors.Errorf("a masked network needs 1 to 64 layers and heads, "+
			"and a width up to 1024 that the heads divide, not %d, %d and %d", s.Layers, s.Heads, s.Width)
	}
	if s.Components < 0 || s.Components > MaxComponents || s.Components > 0 && !s.Tuned {
		return nil, errors.Errorf("only a tuned masked network has components, at most %d, and not %d",
			MaxComponents, s.Components)
	}
	n := &Network{
		shape: s, params: p, early: newLayers(p, s), tapes: &sync.Pool{New: func() any { return nn.NewForwardTape(p) }},
	}
	n.last = n.early
	if s.Tuned {
		n.last = newLayers(p, s)
	}
	for range s.Components {
		n.last.components = append(n.last.components, nn.NewLinear(p, s.Hidden, outputs, nn.Identity))
	}
	if s.Components > 0 {
		n.last.logits = p.New(1, s.Components, 0, 0)
	}
	return n, p.Err()
}

// New returns an untrained network, whose answers are close to the frames.
func New(s Shape, seed uint64) (*Network, error) {
	n, err := build(nn.NewParams(seed), s)
	if err != nil {
		return nil, err
	}
	// Attention starts out following the program's dependencies.
	for i, bias := 0, n.params.Data(n.last.bias.Table); i < int(sibling+1)*s.Heads; i++ {
		bias[i] -= 0.5
	}
	// With queries and keys both near zero, the couplings would have no gradient.
	n.params.Data(n.last.inferenceHead[1].Bias)[keyColumns] = 0.5
	return n, nil
}

// Load reads a network that Save wrote.
func Load(r io.Reader) (n *Network, err error) {
	_, err = nn.Load(r, kind, func(p *nn.Params, s Shape) (err error) {
		n, err = build(p, s)
		return err
	})
	if err != nil {
		return nil, err
	}
	return n, nil
}

// Save writes a weight file.
func (n *Network) Save(w io.Writer, precision nn.Precision) error {
	return nn.Save(w, n.params, kind, n.shape, precision)
}

// Check returns an error for a nil or zero Network.
func (n *Network) Check() error {
	if n == nil || n.params == nil {
		return errors.New("the masked network is nil, or was not made by Foundation, LoadMasked or a trainer")
	}
	return nil
}

// forTuning returns a copy whose last pass has weights of its own and so many
// components, and where in its Params those weights lie.
func (n *Network) forTuning(components int) (*Network, train.Span, error) {
	shape := n.shape
	shape.Tuned, shape.Components = true, components
	tuned, err := build(nn.NewParams(0), shape)
	if err != nil {
		return nil, train.Span{}, err
	}
	one := nn.NewParams(0)
	newLayers(one, shape)
	from, to, size := n.params.Values(), tuned.params.Values(), len(one.Values())
	copy(to, from[:size])
	// A mixture's own last layer is out of date, so tuning one again starts afresh.
	if n.shape.Tuned && n.shape.Components == 0 {
		from = from[size:]
	}
	copy(to[size:], from[:size])
	return tuned, train.Span{From: size, To: len(to)}, nil
}

// Params returns the weights, for a trainer to change.
func (n *Network) Params() *nn.Params { return n.params }

// Shape returns the network's size.
func (n *Network) Shape() Shape { return n.shape }

// indexLists holds the lists that choose each pair's attention bias, which grow with the square of the tokens.
var indexLists = sync.Pool{New: func() any { return new([]int) }}

// read returns a contextual vector for each blank of the batch and then for some other tokens, and the last
// layer's attention weights.
func (l *layers) read(t *nn.Tape, batch []*sequence, others []int) (vectors, attention nn.Value) {
	lengths, rows, tokens := make([]int, len(batch)), []int{}, 0
	for k, s := range batch {
		for _, b := range s.blanks {
			rows = append(rows, tokens+b.token)
		}
		lengths[k], tokens = len(s.symbols), tokens+len(s.symbols)
	}
	numbers, data := t.Input(tokens, features)
	symbols := make([]int, 0, tokens)
	for _, s := range batch {
		symbols, data = append(symbols, s.symbols...), data[copy(data, s.features):]
	}
	x := t.Add(l.symbols.Apply(t, symbols), l.numbers.Apply(t, numbers))
	vectors = l.encoder.Apply(t, x, lengths, nn.EncoderOptions{
		Bias: l.attentionBias(t, batch), Rows: append(rows, others...),
		Attention: func(_ int, weights nn.Value) { attention = weights },
	})
	return vectors, attention
}

// attentionBias returns each head's bias for each pair of tokens, by their relation.
func (l *layers) attentionBias(t *nn.Tape, batch []*sequence) nn.Value {
	list := indexLists.Get().(*[]int)
	defer indexLists.Put(list)
	index, heads := (*list)[:0], l.heads
	for _, s := range batch {
		for head := range heads {
			index = slices.Grow(index, len(s.relations))[:len(index)+len(s.relations)]
			own := index[len(index)-len(s.relations):]
			for i, r := range s.relations {
				own[i] = int(r)*heads + head
			}
		}
	}
	*list = index
	return t.Gather(t.Affine(t.Param(l.bias.Table), biasGain, 0), index)
}

func blankCount(batch []*sequence) (count int) {
	for _, s := range batch {
		count += len(s.blanks)
	}
	return count
}

// hidden returns the inference head's hidden layer, with a row for each blank.
func (l *layers) hidden(t *nn.Tape, vectors nn.Value, batch []*sequence) nn.Value {
	return l.inferenceHead[0].Apply(t, t.Rows(vectors, 0, blankCount(batch)))
}

// unmask returns the inference head's outputs for each component, with a row for each blank.
func (l *layers) unmask(t *nn.Tape, vectors nn.Value, batch []*sequence) (heads []nn.Value) {
	hidden, last := l.hidden(t, vectors, batch), l.components
	if last == nil {
		last = l.inferenceHead[1:]
	}
	for _, layer := range last {
		heads = append(heads, layer.Apply(t, hidden))
	}
	return heads
}

// logWeights returns those of the components.
func (l *layers) logWeights(p *nn.Params) []float64 {
	logs := make([]float64, max(len(l.components), 1))
	for k := range l.components {
		logs[k] = float64(p.Data(l.logits)[k])
	}
	floats.AddConst(-floats.LogSumExp(logs), logs)
	return logs
}
