package whitebox

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/proc"
)

// sketch is a program as a joint normal, conditioned on its observations. Each
// command is replaced by its regression on its operands under the prior, plus a
// normal residual. That is exact for a linear-Gaussian program, and has no weights.
type sketch struct {
	graph *ir.Graph
	lines []line // one for each node
	// noises counts the independent standard normals of which every line is a sum.
	noises int
	// widths holds the prior sd of each noise: 1, unless it has been widened.
	widths []float64
	// The posterior of the noises has the precision rootᵀ·root, and the mean root⁻¹·target.
	root        blas64.Triangular
	target      []float64
	logEvidence float64
}

// line is a node of the sketch. That of an observation leaves out its noise.
type line struct {
	// The value is mean plus the noises times terms, which may stop short of the last.
	mean  float64
	terms []float64
	sd    float64
	// slopes are those in the operands.
	slopes [4]float64
	// own is the sd of the draw or the residual, and noise its index.
	own   float64
	noise int
	// inexact is set if the sketch differs from the command.
	inexact bool
}

func newSketch(g *ir.Graph) *sketch {
	s := &sketch{graph: g, lines: make([]line, len(g.Nodes))}
	values := make([]float64, len(g.Nodes))
	for i := range g.Nodes {
		s.add(ir.ID(i), values)
	}
	s.widths, s.target = slices.Repeat([]float64{1}, s.noises), make([]float64, s.noises)
	s.root = blas64.Triangular{
		Uplo: blas.Upper, Diag: blas.NonUnit, N: s.noises, Stride: max(s.noises, 1), Data: make([]float64, s.noises*s.noises),
	}
	s.condition()
	for round := 0; round < maxWidenings && s.widen(); round++ {
		s.condition()
	}
	return s
}

func (s *sketch) random(id ir.ID) bool { return s.lines[id].terms != nil }

// leastResidual is the smallest sd of a residual, relative to the command's value.
// The residual is how the evidence on a command is found, so it must not vanish.
const leastResidual = 1e-4

// add sketches a node. values is room for Node.Eval.
func (s *sketch) add(id ir.ID, values []float64) {
	n, l := &s.graph.Nodes[id], &s.lines[id]
	for _, arg := range n.Args {
		values[arg] = s.lines[arg].mean
	}
	args := n.Args
	switch {
	case n.Op == ir.Const:
		l.mean = n.Value
		return
	case n.Scores():
		variance := &s.lines[args[1]]
		l.mean, l.slopes[0], l.inexact = values[args[0]], 1, s.random(args[1])
		l.own, args = math.Sqrt(typicalVariance(variance.mean, variance.sd)), args[:1]
	case s.setAffine(n, values, l):
		l.mean = n.Eval(values)
	default:
		var means, sds [4]float64
		for k, arg := range args {
			means[k], sds[k] = s.lines[arg].mean, s.lines[arg].sd
		}
		var rest float64
		l.mean, l.slopes, rest = regress(n, means, sds, values)
		size := math.Abs(floats.Dot(l.slopes[:], sds[:])) + math.Sqrt(rest)
		if size == 0 {
			size = 1 + math.Abs(l.mean)
		}
		l.own, l.inexact = max(math.Sqrt(rest), leastResidual*size), true
	}
	if n.Op != ir.Observe && l.own > 0 {
		l.noise, l.terms = s.noises, make([]float64, s.noises+1)
		l.terms[l.noise] = l.own
		s.noises++
	} else if slices.ContainsFunc(args, s.random) {
		l.terms = make([]float64, s.noises)
	}
	for k, arg := range args {
		from := s.lines[arg].terms
		floats.AddScaled(l.terms[:len(from)], l.slopes[k], from)
	}
	l.sd = floats.Norm(l.terms, 2)
}

// typicalVariance returns what stands for a variance that may be random: its mean,
// unless that is near or below 0.
func typicalVariance(mean, sd float64) float64 { return max(mean, sd/10, 1e-300) }

// setAffine reports whether a command is affine in its random operands, and if so
// sets its slopes.
func (s *sketch) setAffine(n *ir.Node, values []float64, l *line) bool {
	a, b := n.Args[0], n.Last()
	switch {
	case !slices.ContainsFunc(n.Args, s.random):
	case n.Op == ir.Copy:
		l.slopes[0] = 1
	case n.Proc == proc.Add:
		l.slopes[0], l.slopes[1] = 1, 1
	case n.Proc == proc.Sub:
		l.slopes[0], l.slopes[1] = 1, -1
	case n.Proc == proc.Neg:
		l.slopes[0] = -1
	case n.Proc == proc.Mul && !(s.random(a) && s.random(b)):
		l.slopes[0], l.slopes[1] = values[b], values[a]
	case n.Proc == proc.Div && !s.random(b):
		l.slopes[0] = 1 / values[b]
	default:
		return false
	}
	return true
}

// condition finds the posterior of the noises, by Givens rotations.
func (s *sketch) condition() {
	clear(s.root.Data)
	clear(s.target)
	for j, width := range s.widths {
		s.root.Data[j*s.noises+j] = 1 / width
	}
	s.logEvidence = 0
	row := make([]float64, s.noises)
	for i := range s.graph.Nodes {
		n, l := &s.graph.Nodes[i], &s.lines[i]
		if n.Op != ir.Observe {
			continue
		}
		clear(row)
		floats.ScaleTo(row[:len(l.terms)], 1/l.own, l.terms)
		miss := s.absorb(row, (s.lines[n.Last()].mean-l.mean)/l.own)
		s.logEvidence -= miss*miss/2 + math.Log(l.own*math.Sqrt2*math.SqrtPi)
	}
	for j, width := range s.widths {
		s.logEvidence -= math.Log(s.root.Data[j*s.noises+j] * width)
	}
}

// absorb adds the observation that row·noises is value, give or take 1, and returns
// the part of value that is left unexplained.
func (s *sketch) absorb(row []float64, value float64) float64 {
	for j := range row {
		if row[j] == 0 {
			continue
		}
		upper := s.root.Data[j*s.noises:][:s.noises]
		length := math.Hypot(upper[j], row[j])
		cos, sin := upper[j]/length, row[j]/length
		for k := j; k < len(row); k++ {
			upper[k], row[k] = cos*upper[k]+sin*row[k], cos*row[k]-sin*upper[k]
		}
		s.target[j], value = cos*s.target[j]+sin*value, cos*value-sin*s.target[j]
	}
	return value
}

// A residual that the posterior puts over surprising sds from 0 shows that the
// regression does not reach the data. Extrapolating it would be wild, so the residual
// is widened until it explains them.
const surprising, maxWidenings = 4, 6

// widen reports whether it has widened any residual.
func (s *sketch) widen() (changed bool) {
	means := slices.Clone(s.target)
	blas64.Trsv(blas.NoTrans, s.root, vector(means))
	for i := range s.lines {
		l := &s.lines[i]
		if l.inexact && s.graph.Nodes[i].Op != ir.Observe && math.Abs(means[l.noise]) > surprising*s.widths[l.noise] {
			s.widths[l.noise], changed = math.Abs(means[l.noise])/(surprising/2), true
		}
	}
	return changed
}

func vector(x []float64) blas64.Vector { return blas64.Vector{N: len(x), Inc: 1, Data: x} }

// normal is a quantity under the sketch's posterior: its mean, plus its terms times
// independent standard normals.
type normal struct {
	mean, sd float64
	terms    []float64
}

// posterior conditions the quantity that is mean plus terms times the noises.
func (s *sketch) posterior(mean float64, terms []float64) normal {
	out := make([]float64, s.noises)
	copy(out, terms)
	blas64.Trsv(blas.Trans, s.root, vector(out))
	return normal{mean + floats.Dot(out, s.target), floats.Norm(out, 2), out}
}

func (s *sketch) posteriorOf(id ir.ID) normal {
	return s.posterior(s.lines[id].mean, s.lines[id].terms)
}
