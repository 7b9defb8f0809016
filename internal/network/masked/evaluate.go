package masked

import (
	"context"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/engine"
)

// Case is one item of a test set: an execution of a program, with some values
// masked.
type Case struct {
	// Graph has the masked lines as its latents, and observes all the others.
	Graph *ir.Graph
	// Truth holds the masked values, by slot.
	Truth []float64
	// execution keeps every line, as training does. In Graph a shown value is a
	// constant to the lines that use it.
	execution *query
}

// NewCase executes the bound program g, and masks each value with the given
// probability, or one if that leaves none. With rate 0 it masks the latents.
func NewCase(g *ir.Graph, rate float64, r *rand.Rand) (Case, error) {
	q, err := newQuery(g)
	if err != nil {
		return Case{}, err
	}
	if err := q.execute(r); err != nil {
		return Case{}, err
	}
	if rate > 0 {
		q.maskAtRandom(rate, r)
	}
	c, moved := Case{Graph: ir.New(), execution: q}, make([]ir.ID, len(q.values))
	for i, n := range q.flat.Nodes {
		args := make([]ir.ID, len(inputs(&n)))
		for k := range args {
			args[k] = moved[n.Args[k]]
		}
		switch n.Args = args; {
		case q.masked[i]:
			n.Op, c.Truth = ir.Sample, append(c.Truth, q.values[i])
			moved[i] = c.Graph.Add(n)
		case random(&n):
			moved[i] = c.Graph.Add(ir.Node{Op: ir.Const, Value: q.values[i]})
			n.Op, n.Args = ir.Observe, append(args, moved[i])
			c.Graph.Add(n)
		default:
			moved[i] = c.Graph.Add(n)
		}
	}
	return c, nil
}

// Score is how well a network does on a Case.
type Score struct {
	// Marginal and Joint are the log probability of the truth for each masked value:
	// under the head's marginals, and under the one-shot proposal.
	Marginal, Joint float64
	// Variance is that of the log importance weights of the draws that have weight.
	Variance float64
}

// Score measures n on c, with so many draws for the variance. A network that is
// fine-tuned reads c.Graph, as it did in tuning, and any other the execution.
func (n *Network) Score(ctx context.Context, c Case, draws int) (s Score, err error) {
	q := c.execution
	if n.shape.Tuned {
		if q, err = newQuery(c.Graph); err != nil {
			return s, err
		}
	}
	decoder, slots := Decoder{network: n}, map[ir.ID]int32{}
	given, count := make([][]float64, len(c.Truth)), float64(len(c.Truth))
	for id, masked := range q.masked {
		if !masked {
			continue
		}
		marginal, err := decoder.marginal(q, ir.ID(id))
		if err != nil {
			return s, err
		}
		slot := len(slots)
		s.Marginal += marginal.LogProb(c.Truth[slot]) / count
		given[slot], slots[ir.ID(id)] = c.Truth[slot:slot+1], int32(slot)
	}
	proposal, err := n.propose(q, c.Graph, func(id ir.ID) int32 { return slots[id] })
	if err != nil {
		return s, err
	}
	batch, err := proposal.plan().Run(ctx, engine.Job{Runs: 1, Given: given, Densities: true})
	if err != nil {
		return s, err
	}
	s.Joint = batch.LogQ[0] / count
	// The paper's weights are those of the head alone, without the prior's share.
	proposal.share = 0
	if batch, err = proposal.plan().Run(ctx, engine.Job{Runs: draws, Workers: 1}); err != nil {
		return s, err
	}
	var logWeights []float64
	for _, w := range batch.LogWeights {
		if finite(w) {
			logWeights = append(logWeights, w)
		}
	}
	s.Variance = stat.Variance(logWeights, nil)
	return s, nil
}
