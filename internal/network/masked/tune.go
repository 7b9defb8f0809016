package masked

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/base/fault"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/network/train"
	"github.com/metappl/metappl/internal/running/engine"
)

// Tuner is the paper's equation 3, to be minimised: minus the evidence lower
// bound of one program. It belongs to one goroutine.
type Tuner struct {
	ctx         context.Context
	network     *Network
	listing     *listing
	batch       []*sequence
	density     *engine.Density
	slots       []int32 // of each blank
	draws, rows int
	// blame says why the latest step had no draw of positive density.
	blame error
}

// NewTuner returns the objective for the bound program g. Each step takes so many
// draws, and scores so many rows of each plate, or all if rows is 0.
func NewTuner(ctx context.Context, n *Network, g *ir.Graph, draws, rows int) (*Tuner, error) {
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
	t := &Tuner{ctx: ctx, network: n, listing: q.listing, batch: []*sequence{input}, density: density, draws: draws, rows: rows}
	for _, b := range t.batch[0].blanks {
		t.slots = append(t.slots, q.flat.Nodes[b.id].Slot)
	}
	return t, nil
}

// Blame returns the cause of the latest step's loss not being finite, or nil.
func (t *Tuner) Blame() error { return t.blame }

// Loss is the function that package train calls, with one shard.
func (t *Tuner) Loss(s *train.Shard) (_ float64, err error) {
	vectors, _ := t.network.last.read(s.Tape, t.batch)
	head := t.network.last.unmask(s.Tape, vectors, t.batch)
	if s.Tape.Err() != nil {
		return 0, s.Tape.Err()
	}
	density := t.density
	if t.rows > 0 {
		if density, err = engine.NewDensity(t.listing.subsample(t.rows, s.Rand)); err != nil {
			return 0, err
		}
	}
	a, grad := newAnswer(t.batch[0].blanks, s.Tape.Data(head)), s.Tape.Grad(head)
	columns := engine.Columns(7, len(t.slots))
	noise := columns[0]
	u := columns[1]
	force := columns[2]
	meanForce := columns[3]
	point := columns[4]
	gradient := columns[5]
	spare := columns[6]
	loss, kept := 0.0, 0
	for draw := range t.draws {
		if err := t.ctx.Err(); err != nil {
			return 0, err
		}
		for i, slot := range t.slots {
			// Draws come in opposite pairs.
			noise[i] = -noise[i]
			if draw%2 == 0 {
				noise[i] = s.Rand.NormFloat64()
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
		a.score(force, noise)
		for i, slot := range t.slots {
			force[i] -= gradient[slot]
		}
		a.backward(grad, u, noise, force, 0, 1/float64(t.draws))
		floats.AddScaled(meanForce, 1/float64(t.draws), force)
		loss, kept = loss+a.logProb(u, spare)-logDensity, kept+1
	}
	t.blame = nil
	if kept == 0 {
		t.blame = density.Blame()
		return math.NaN(), nil
	}
	for i, f := range meanForce {
		a.backwardMean(grad, i, f)
	}
	return loss / float64(kept), nil
}
