package masked

import (
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/running/engine"
)

// Tuner is the paper's equation 3, to be minimised: minus the evidence lower
// bound of one program. It belongs to one goroutine.
type Tuner struct {
	Tuning
	// Network is the one being tuned, and Span holds the weights that change.
	Network *Network
	Span    train.Span

	ctx     context.Context
	listing *listing
	batch   []*sequence
	density *engine.Density
	slots   []int32 // of each blank
	// blame says why the latest step had no draw of positive density.
	blame error
}

// Tuning holds the settings of a Tuner.
type Tuning struct {
	// Each step takes so many Draws, and scores so many Rows of each plate, or all if that is 0.
	Draws, Rows int
	// Components is the most that the head may have.
	Components int
	Seed       uint64
}

// NewTuner returns the objective for the bound program g, on a copy of n.
func NewTuner(ctx context.Context, n *Network, g *ir.Graph, settings Tuning) (*Tuner, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	if g.Latents == 0 {
		return nil, fault.Errorf(fault.ErrModel, "the program has no latents to fine-tune for")
	}
	q, err := newQuery(g)
	if err != nil {
		return nil, err
	}
	input, err := n.prepare(q)
	if err != nil {
		return nil, err
	}
	t := &Tuner{Tuning: settings, ctx: ctx, listing: q.listing, batch: []*sequence{input}, density: density}
	for _, b := range input.blanks {
		t.slots = append(t.slots, q.flat.Nodes[b.id].Slot)
	}
	peaks := t.findPeaks(g)
	if t.Network, t.Span, err = n.forTuning(len(peaks)); err != nil {
		return nil, err
	}
	return t, t.startAt(peaks)
}

// Blame returns the cause of the latest step's loss not being finite, or nil.
func (t *Tuner) Blame() error { return t.blame }

// Loss is the function that package train calls, with one shard. The bound of a mixture
// is the weighted sum of a bound under each component's draws.
func (t *Tuner) Loss(s *train.Shard) (loss float64, err error) {
	last := t.Network.last
	vectors, _ := last.read(s.Tape, t.batch, nil)
	heads := last.unmask(s.Tape, vectors, t.batch)
	if s.Tape.Err() != nil {
		return 0, s.Tape.Err()
	}
	density := t.density
	if t.Rows > 0 {
		if density, err = engine.NewDensity(t.listing.subsample(t.Rows, s.Rand)); err != nil {
			return 0, err
		}
	}
	answers, losses := make([]*answer, len(heads)), make([]float64, len(heads))
	for k, logWeight := range last.logWeights(t.Network.params) {
		answers[k] = newAnswer(t.batch[0].blanks, s.Tape.Data(heads[k]))
		answers[k].logWeight = logWeight
	}
	possible := 0.0
	for k, a := range answers {
		if losses[k], err = t.bound(answers, a, s.Tape.Grad(heads[k]), density, s.Rand); err != nil {
			return 0, err
		}
		if finite(losses[k]) {
			loss, possible = loss+math.Exp(a.logWeight)*losses[k], possible+math.Exp(a.logWeight)
		}
	}
	t.blame = nil
	if possible == 0 {
		t.blame = density.Blame()
		return math.NaN(), nil
	}
	loss /= possible
	// Like the components' own gradients this is the natural one, which a small weight does not slow.
	for k := range last.components {
		if excess := bounded(losses[k]-loss, 1); excess < 0 || answers[k].logWeight > leastLogWeight {
			s.Tape.Grad(s.Tape.Param(last.logits))[k] = float32(excess)
		}
	}
	return loss, nil
}

// leastLogWeight is where a component's weight stops falling.
const leastLogWeight = -10

// bound returns the mean of log q - log p over draws from the component a, or +Inf if
// none is possible, and adds its gradient to grad.
func (t *Tuner) bound(answers []*answer, a *answer, grad []float32, density *engine.Density, r *rand.Rand) (float64, error) {
	columns := engine.Columns(6, len(t.slots))
	noise, u, force, meanForce, point, gradient := columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
	scorer := newMixtureScorer(answers)
	loss, kept := 0.0, 0
	for draw := range t.Draws {
		if err := t.ctx.Err(); err != nil {
			return 0, err
		}
		for i, slot := range t.slots {
			// Draws come in opposite pairs.
			noise[i] = -noise[i]
			if draw%2 == 0 {
				noise[i] = r.NormFloat64()
			}
			u[i] = a.given(i, noise) + a.unit[i]*noise[i]
			point[slot] = u[i]
		}
		logDensity := density.Gradient(point, gradient)
		if !finite(logDensity + floats.Sum(gradient)) {
			continue
		}
		// The entropy's gradient is taken along the path alone, so that the estimate
		// has no noise at an exact fit (Roeder, Wu and Duvenaud, "Sticking the Landing").
		logQ := scorer.at(u, force)
		for i, slot := range t.slots {
			force[i] -= gradient[slot]
		}
		a.backward(grad, u, noise, force, 0, 1/float64(t.Draws))
		floats.AddScaled(meanForce, 1/float64(t.Draws), force)
		loss, kept = loss+logQ-logDensity, kept+1
	}
	if kept == 0 {
		return math.Inf(1), nil
	}
	for i, f := range meanForce {
		a.backwardMean(grad, i, f)
	}
	return loss / float64(kept), nil
}

// mixtureScorer finds the density of a mixture of answers.
type mixtureScorer struct {
	answers     []*answer
	noises      [][]float64
	logs, score []float64
}

func newMixtureScorer(answers []*answer) mixtureScorer {
	n := len(answers[0].blanks)
	return mixtureScorer{answers, engine.Columns(len(answers), n), make([]float64, len(answers)), make([]float64, n)}
}

// at returns the log density at u, and stores its gradient.
func (m *mixtureScorer) at(u, gradient []float64) float64 {
	for k, a := range m.answers {
		m.logs[k] = a.logWeight + a.logProb(u, m.noises[k])
	}
	total := floats.LogSumExp(m.logs)
	clear(gradient)
	for k, a := range m.answers {
		if share := math.Exp(m.logs[k] - total); share > 0 {
			a.score(m.score, m.noises[k])
			floats.AddScaled(gradient, share, m.score)
		}
	}
	return total
}
