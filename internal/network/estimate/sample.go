package estimate

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/lower"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/method/simulator"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/nn"
)

// Posterior is the network's answer for one data set. It is immutable.
type Posterior struct {
	// Unlike is nil if the data are like the simulations.
	Unlike *Unlike

	network          *Network
	outputs          [][]float64
	context, mixture []float32
	fitted           []float64 // by the regression
}

// Read runs the network on observed data.
func (n *Network) Read(data map[string]any) (*Posterior, error) {
	if err := n.Usable(); err != nil {
		return nil, err
	}
	outputs, err := n.Outputs.Read(data)
	if err != nil {
		return nil, err
	}
	rows := func(k int) int { return n.Outputs[k].Rows(len(outputs[k])) }
	for _, t := range n.Tables {
		for _, k := range t.Outputs {
			if first := t.Outputs[0]; rows(k) != rows(first) {
				return nil, fault.Errorf(fault.ErrData, "%s has %d rows and %s has %d, but they had equal lengths in every simulation",
					n.Outputs[first].Name, rows(first), n.Outputs[k].Name, rows(k))
			}
		}
	}
	return n.posterior(outputs)
}

func (n *Network) posterior(outputs [][]float64) (*Posterior, error) {
	var r reading
	n.read(&r, outputs)
	e, d := n.scale(&r), n.borrowDesk()
	defer n.desks.Put(d)
	t := d.tape
	summaries := n.summarise(t, []example{e})
	context := n.trunk.Apply(t, summaries)
	mixture := t.Data(n.head.Apply(t, context))
	if err := t.Err(); err != nil {
		return nil, err
	}
	p := &Posterior{n.compare(r.summaries, t.Data(summaries)), n, outputs, slices.Clone(t.Data(context)), slices.Clone(mixture), nil}
	p.fitted = make([]float64, len(n.Latents))
	n.Regression.predict(p.fitted, e.inputs)
	return p, nil
}

// Program returns the prior, with a fingerprint that tells these data from others.
func (p *Posterior) Program() (*program.Program, error) {
	// No name in a model's text has a space.
	const prefix = "the simulator's "
	prior, data := p.network.prior.Program, map[string]*lower.Tensor{}
	maps.Copy(data, prior.Input().Data)
	for k, cells := range p.outputs {
		data[prefix+p.network.Outputs[k].Name] = lower.TensorOf([]int{len(cells)}, cells)
	}
	return prior.Rebound(data, nil)
}

func (p *Posterior) recordContext(t *nn.Tape) nn.Value {
	context, cells := t.Input(1, len(p.context))
	copy(cells, p.context)
	return context
}

// draw shows visit so many draws: their latents by slot, and their residuals. It passes over those at which
// the prior is invalid.
func (p *Posterior) draw(ctx context.Context, d *Desk, count int, r *rand.Rand,
	visit func(i int, latents []float64, residuals []float32)) error {
	n, t := p.network, d.tape
	dim, work := len(n.Latents), n.prior.NewWork()
	scores, latents := make([]float64, dim), make([]float64, dim)
	for made, inRow := 0, 0; made < count; {
		t.Reset()
		points, cells := t.Input(count-made, dim)
		d.head.Draw(cells, p.mixture, r)
		residuals := t.Data(n.flow.inverse(t, points, p.recordContext(t)))
		if err := cmp.Or(t.Err(), ctx.Err()); err != nil {
			return err
		}
		for own := range slices.Chunk(residuals, dim) {
			n.Regression.colour(d.point, own, p.fitted)
			for k, slot := range n.slots {
				scores[slot] = d.point[k]
			}
			if vec.AllFinite(scores) && n.prior.Latents(latents, scores, work) {
				visit(made, latents, own)
				made, inRow = made+1, 0
			} else {
				inRow++
			}
		}
		if inRow >= simulator.MostTries {
			return errors.Wrapf(fault.ErrZeroWeight,
				"%d of the estimator's draws in a row were not finite, or gave the prior an invalid parameter", inRow)
		}
	}
	return nil
}

// Sample returns a column of draws for each slot of the prior. With an error, they are those that were finished.
func (p *Posterior) Sample(ctx context.Context, draws int, seed uint64, workers int,
	progress func(done, total int)) ([][]float64, error) {
	const block = 128
	columns, meter := make([][]float64, len(p.fitted)), par.NewMeter(draws, progress)
	for slot := range columns {
		columns[slot] = make([]float64, draws)
	}
	done, err := par.Do(ctx, workers, (draws+block-1)/block, func(_, b int) error {
		d, count := p.network.borrowDesk(), min(block, draws-b*block)
		defer p.network.desks.Put(d)
		err := p.draw(ctx, d, count, par.Rand(seed, b), func(i int, latents []float64, _ []float32) {
			for slot, x := range latents {
				columns[slot][b*block+i] = x
			}
		})
		if err == nil {
			meter.Add(count)
		}
		return err
	})
	for slot := range columns {
		columns[slot] = columns[slot][:min(done*block, draws)]
	}
	return columns, err
}
