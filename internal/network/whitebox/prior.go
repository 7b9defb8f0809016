package whitebox

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
)

// The numbers that the first release's tuned network gets with a command.
const (
	valueNumbers    = 3                // a constant
	variableNumbers = valueNumbers + 2 // a variable's mean, spread and own share of it
	observedNumbers = variableNumbers + 2
	// An observation then has, for each latent, their correlation, the latent's
	// direct effect, and the share of variance that the correlation leaves.
	latentNumbers = 3
	// It ends with two numbers that the fold uses as they are: the value in the
	// prior's units, and the noise's share of the variance.
	rawNumbers = 2
)

// prior sketches a program's prior as a joint normal, by replacing each command
// with its regression on its operands. It never conditions on an observation. The
// first release's tuned network gets its inputs, and gives its outputs, in the sketch's units,
// which makes it indifferent to the scale of a class.
type prior struct {
	code *Code
	// mean has an element for each node. cov and direct have a row for each, but
	// the constants, which come first, share row 0. A row of direct holds a node's
	// slopes in the latents, with the other latents held fixed.
	mean, cov, direct []float64
	constants, rows   int
	latents           []ir.ID
	values            []float64 // scratch for Node.Eval
}

func newPrior(code *Code, g *ir.Graph) *prior {
	size, nodes := code.Size, len(g.Nodes)
	code.numbers = make([]float32, 0,
		size.Variables*variableNumbers+size.Observations*(observedNumbers+latentNumbers*size.Latents+rawNumbers))
	p := &prior{code: code, latents: make([]ir.ID, 0, size.Latents)}
	for p.constants < nodes && g.Nodes[p.constants].Op == ir.Const {
		p.constants++
	}
	p.rows = 1 + nodes - p.constants
	memory := make([]float64, 2*nodes+p.rows*(p.rows+size.Latents))
	p.mean, p.values, memory = memory[:nodes], memory[nodes:2*nodes], memory[2*nodes:]
	p.cov, p.direct = memory[:p.rows*p.rows], memory[p.rows*p.rows:]
	return p
}

func (p *prior) row(id ir.ID) int { return max(int(id)-p.constants+1, 0) }

func (p *prior) covariances(id ir.ID) []float64 { return p.cov[p.row(id)*p.rows:][:p.rows] }

func (p *prior) slopes(id ir.ID) []float64 {
	return p.direct[p.row(id)*p.code.Size.Latents:][:p.code.Size.Latents]
}

func (p *prior) sd(id ir.ID) float64 { return math.Sqrt(p.covariances(id)[p.row(id)]) }

// describe adds a command to the sketch, and its numbers to the code.
func (p *prior) describe(g *ir.Graph, id ir.ID) {
	n := &g.Nodes[id]
	if n.Op == ir.Const {
		p.mean[id] = n.Value
		p.addValue(n.Value)
		return
	}
	args, slopes, own := n.Args, [4]float64{1}, 0.0
	if n.Scores() {
		args, p.mean[id] = args[:1], p.mean[args[0]]
		own = typicalVariance(p.mean[n.Args[1]], p.sd(n.Args[1]))
	} else {
		var means, sds [4]float64
		for k, arg := range args {
			means[k], sds[k] = p.mean[arg], p.sd(arg)
		}
		p.mean[id], slopes, own = regress(n, means, sds, p.values)
	}
	row, at := p.covariances(id), p.row(id)
	for k, arg := range args {
		floats.AddScaled(row[:at], slopes[k], p.covariances(arg)[:at])
		floats.AddScaled(p.slopes(id), slopes[k], p.slopes(arg))
	}
	for k, arg := range args {
		row[at] += slopes[k] * row[p.row(arg)]
	}
	row[at] = max(row[at], 0) + own
	for other, c := range row[:at] {
		p.cov[other*p.rows+at] = c
	}
	sd, share := p.sd(id), own/max(row[at], 1e-300)
	if n.Op == ir.Observe {
		p.addObservation(id, g.Nodes[n.Last()].Value, sd, share)
		return
	}
	p.addValue(p.mean[id])
	p.code.add(logarithm(sd), logarithm(share))
	if n.Op == ir.Sample {
		clear(p.slopes(id))
		p.slopes(id)[len(p.latents)] = 1
		p.latents, p.code.units = append(p.latents, id), append(p.code.units, unit{p.mean[id], sd})
	}
}

func (p *prior) addObservation(id ir.ID, value, sd, share float64) {
	standard := (value - p.mean[id]) / sd
	p.addValue(value)
	p.code.add(logarithm(sd), logarithm(share), logarithm(sd*math.Sqrt(share)), bounded(standard/2))
	for i, latent := range p.latents {
		scale := p.code.units[i].sd
		correlation := p.covariances(id)[p.row(latent)] / sd / scale
		p.code.add(correlation, p.slopes(id)[i]*scale/sd, logarithm(1-correlation*correlation))
	}
	p.code.add(standard, max(share, 1e-12))
	p.code.logUnit -= math.Log(sd)
}

// addValue adds three views of x, none of which saturates a tanh.
func (p *prior) addValue(x float64) {
	// Zero is common in use and never drawn in training, so it gets the magnitude of
	// a small number that is.
	magnitude := math.Abs(x)
	if magnitude < 1e-12 {
		magnitude = 0.2
	}
	p.code.add(bounded(math.Copysign(math.Log(1+math.Abs(x)), x)/3), math.Tanh(x/60)*2, logarithm(magnitude))
}

// logarithmScale is the change in a logarithm that changes an input by 1.
const logarithmScale = 4

func logarithm(x float64) float64 { return bounded(math.Log(max(x, 0)+1e-9) / logarithmScale) }

func bounded(x float64) float64 { return min(max(x, -5), 5) }
