package marginal

import (
	"encoding/binary"
	"fmt"
	"hash/crc64"
	"math"
	"math/rand/v2"

	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// New returns an untrained network for the examples' sites. Whatever the
// evidence, it answers with about their prior marginals.
func New(e *Examples, shape Shape, seed uint64) (*Net, error) {
	arch := e.arch
	arch.Shape = shape
	n, err := build(nn.NewParams(seed), arch)
	if err != nil {
		return nil, err
	}
	weights, bias := n.params.Data(n.last.Weight), n.params.Data(n.last.Bias)
	vec.Affine32(weights, weights, 0.1, 0)
	clear(weights[shape.Width*n.outputs:]) // those of Skip
	for j := range n.arch.Sites {
		if s := &n.arch.Sites[j]; s.Role != Observed {
			e.priorHead(s, j, s.part(bias))
		}
	}
	return n, nil
}

// priorHead sets outputs to about the marginal of site j over the first runs.
func (e *Examples) priorHead(s *Site, j int, outputs []float32) {
	classes, m := s.classes(), s.components
	for run := range min(e.runs(), 4096) {
		switch c, w := e.row(run)[j], e.weight(run); {
		case c >= firstAtom:
			outputs[int(c-firstAtom)] += w
		case c == absent:
			outputs[classes-1] += w
		default:
			outputs[len(s.Atoms)+run%m] += w
		}
	}
	vec.Affine32(outputs[:classes], outputs[:classes], 1.0/4096, 1.0/4096)
	vec.Log32(outputs[:classes], outputs[:classes])
	for k := range m {
		// Unlike components can part ways.
		outputs[classes+k], outputs[classes+m+k] = float32(2*k+1-m)/float32(m), -0.2*float32(count(m > 1))
	}
}

func (e *Examples) runs() int { return len(e.codes) / len(e.arch.Sites) }

func (e *Examples) row(run int) []code { return e.codes[run*len(e.arch.Sites):][:len(e.arch.Sites)] }

func (e *Examples) weight(run int) float32 {
	if e.weights == nil {
		return 1
	}
	return e.weights[run]
}

// Checksum tells one set of examples from another.
func (e *Examples) Checksum() uint64 {
	hash, row := crc64.New(crc64.MakeTable(crc64.ISO)), []byte(nil)
	for run := range min(e.runs(), 4096) {
		row = row[:0]
		for _, c := range e.row(run) {
			row = binary.LittleEndian.AppendUint32(row, math.Float32bits(float32(c)*e.weight(run)))
		}
		hash.Write(row)
	}
	return hash.Sum64() + uint64(e.runs())
}

// Objective says what a training step minimises.
type Objective struct {
	Dropout float64
	// Flex gives each output a learning rate of its own in the shared layers.
	Flex bool
	// InTurn gives step i only the loss of output i, modulo their count. That is what
	// Flex means in a checkpoint of the first release.
	InTurn bool
}

// Identity returns the objective as a checkpoint records it. Saved checkpoints fix
// the text unless Flex is set.
func (o Objective) Identity() string {
	if o.Flex {
		return fmt.Sprintf("{%v flex}", o.Dropout)
	}
	return fmt.Sprintf("{%v %v}", o.Dropout, o.InTurn)
}

// derivedWeight scales the loss of a derived variable, so that the network
// serves the sites first. Its gradient is also scaled by the head's breadth, or the
// evidence that fixes its value would count for far more than any other. Like
// balance, that is a function of the input and leaves the best answer unchanged.
const derivedWeight = 0.25

// Loss returns the training loop's loss function for a network that New made
// from e. Each example is a run with a fresh mask.
func (e *Examples) Loss(n *Net, objective Objective, shards int) func(*train.Shard) (float64, error) {
	batches := make([]batch, shards)
	for i := range batches {
		batches[i] = batch{Examples: e, net: n, heads: e.Heads(), inTurn: objective.InTurn}
	}
	return func(shard *train.Shard) (float64, error) {
		t, rows, b := shard.Tape, shard.To-shard.From, &batches[shard.Index]
		x, inputs := t.Input(rows, n.inputs)
		if t.Err() != nil {
			return 0, t.Err()
		}
		b.mask(matrix(inputs, rows, n.inputs), shard.Rand)
		hidden := x
		for _, layer := range n.hidden {
			hidden = t.Dropout(layer.Apply(t, hidden), objective.Dropout, shard.Rand)
		}
		y := n.last.Apply(t, n.join(t, hidden, x))
		if t.Err() != nil {
			return 0, t.Err()
		}
		grads := matrix(t.Grad(y), rows, n.outputs)
		loss := b.score(grads, matrix(t.Data(y), rows, n.outputs), shard.Step)
		if objective.Flex {
			b.equalise(grads)
		}
		return loss, nil
	}
}

// batch is one shard's examples: consecutive runs from a random one on.
type batch struct {
	*Examples
	net    *Net
	heads  int
	inTurn bool

	first   int
	order   []int // of the latents
	masked  []int // each row's masked latents, end to end
	ends    []int
	exps    []float32
	squares [2][]float32 // of each output's gradient, over the even and the odd rows
}

// mask draws the runs and the paper's masks, and fills in the inputs: a uniform
// number of the latents is masked, and then it is drawn which they are.
func (b *batch) mask(inputs vec.Matrix32, r *rand.Rand) {
	sites, latents := b.net.arch.Sites, b.net.latents
	b.first, b.order, b.masked, b.ends = r.IntN(b.runs()), sized(b.order, latents), b.masked[:0], b.ends[:0]
	for j := range b.order {
		b.order[j] = j
	}
	for i := range inputs.Rows {
		row, codes, shown := inputs.Row(i), b.row(b.run(i)), r.IntN(latents+1)
		for k := range shown {
			other := k + r.IntN(latents-k)
			j := b.order[other]
			b.order[k], b.order[other] = j, b.order[k]
			sites[j].show(row, codes[j])
		}
		for j := b.heads; j < len(codes); j++ {
			sites[j].show(row, codes[j])
		}
		b.masked = append(b.masked, b.order[shown:]...)
		for j := latents; j < b.heads; j++ {
			b.masked = append(b.masked, j) // a derived variable is never shown
		}
		b.ends = append(b.ends, len(b.masked))
	}
	b.net.showContrasts(inputs)
}

func (b *batch) run(i int) int { return (b.first + i) % b.runs() }

// score returns the summed loss of the masked sites, and sets grads.
func (b *batch) score(grads, outputs vec.Matrix32, step int) (loss float64) {
	b.exps = sized(b.exps, len(outputs.Data))
	vec.Exp32(b.exps, outputs.Data)
	exps, last, from, turn := matrix(b.exps, outputs.Rows, outputs.Cols), outputs.Cols-1, 0, step%b.heads
	for i, to := range b.ends {
		run, out, exp, grad := b.run(i), outputs.Row(i), exps.Row(i), grads.Row(i)
		codes, weight := b.row(run), float32(1)
		if b.weights != nil {
			weight, grad[last] = balance(b.weights[run], exp[last])
		}
		// Probabilities are multiplied for as long as is safe, to save logarithms.
		product, sum := 1.0, 0.0
		for _, j := range b.masked[from:to] {
			if b.inTurn && j != turn {
				continue
			}
			s := &b.net.arch.Sites[j]
			h := s.activate(s.part(exp), s.part(out))
			if j >= b.net.latents {
				p, penalty := h.fit(s.part(grad), codes[j], weight*derivedWeight*h.breadth())
				sum += derivedWeight * (float64(penalty) - math.Log(float64(p)))
				continue
			}
			p, penalty := h.fit(s.part(grad), codes[j], weight)
			if blanket := &b.blankets[j]; blanket.shares != nil {
				// The loss that is reported stays that of the run's value.
				grad, shares := s.part(grad), blanket.shares[blanket.at(codes):]
				for k := range grad {
					grad[k] = weight * (h.values[k] - shares[k])
				}
			}
			product, sum = product*float64(p), sum+float64(penalty)
			if product < 1e-200 || product > 1e200 {
				product, sum = 1, sum-math.Log(product)
			}
		}
		loss, from = loss+float64(weight)*(sum-math.Log(product)), to
	}
	return loss
}

// balance returns an example's weight in the loss, and the gradient for the output
// that estimates the log mean importance weight of the examples with its input.
//
// Importance weights undo exploration, but would also make rare evidence count as
// little as before. Dividing them by any function of the input leaves the best
// answer to each input unchanged, and dividing by their mean makes evidence count
// as often as it was drawn.
func balance(importance, mean float32) (weight, grad float32) {
	const floor, most = 1e-6, 100
	scale := 1 / min(max(mean, 1e-9), 1e3)
	if importance < floor*floor {
		importance = 0 // subnormal gradients are slow
	}
	return min(importance*scale, most), 1 - min((importance+floor)*scale, most)
}
