package masked

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// linear is a line as a noisy linear function of its arguments.
type linear struct {
	expected  float64
	inherited float64    // the variance of expected that is due to the arguments
	noise     float64    // the variance of a draw, given the arguments
	slopes    [4]float64 // in the first arguments
}

// linearise sets out for a command whose arguments are independent and have the
// given moments. It leaves mean as it found it.
func linearise(out *linear, n *ir.Node, mean, variance []float64) {
	*out = linear{}
	if len(n.Args) == 0 {
		out.noise = 1
		if n.Family == dist.HalfFlat {
			out.expected = 1
		}
		return
	}
	a, b := n.Args[0], n.Args[min(1, len(n.Args)-1)]
	switch {
	case n.Op == ir.Copy || n.Op == ir.Factor:
		out.expected, out.inherited, out.slopes[0] = mean[a], variance[a], 1
	case n.Proc == proc.Add && a != b:
		out.expected, out.inherited, out.slopes[0], out.slopes[1] = mean[a]+mean[b], variance[a]+variance[b], 1, 1
	case n.Proc == proc.Mul && a != b:
		out.expected, out.slopes[0], out.slopes[1] = mean[a]*mean[b], mean[b], mean[a]
		out.inherited = variance[a]*(mean[b]*mean[b]+variance[b]) + variance[b]*mean[a]*mean[a]
	case random(n) && (n.Family == dist.Normal || n.Family == dist.NormalVar):
		out.expected, out.inherited, out.slopes[0], out.noise = mean[a], variance[a], 1, math.Abs(mean[b])
		if n.Family == dist.Normal {
			out.noise = mean[b]*mean[b] + variance[b]
		}
	case random(n) && n.Family == dist.Bernoulli:
		// A grid would leave the unit interval.
		p := min(max(mean[a], 0), 1)
		out.expected, out.inherited, out.slopes[0] = p, min(variance[a], p*(1-p)), 1
		out.noise = p*(1-p) - out.inherited
	case n.Op == ir.If:
		p, density := exceeds(mean[a], variance[a], mean[b], variance[b])
		out.blend(n, mean, variance, 2, func(k int) float64 { return [2]float64{p, 1 - p}[k] })
		if slope := density * (mean[n.Args[2]] - mean[n.Args[3]]); finite(slope) {
			out.slopes[0], out.slopes[1] = slope, -slope
		}
	case n.Op == ir.Pick:
		out.blend(n, mean, variance, 1, func(k int) float64 {
			return math.Exp(-square(float64(k)-mean[a]) / (2*variance[a] + 1e-3))
		})
		for k, id := range n.Args[1:min(len(n.Args), len(out.slopes))] {
			if variance[a] > 0 {
				out.slopes[0] += out.slopes[1+k] * (float64(k) - mean[a]) * (mean[id] - out.expected) / variance[a]
			}
		}
	default:
		out.integrate(n, mean, variance)
	}
}

// binary reports whether the moments are those of a value that is 0 or 1.
func binary(mean, variance float64) bool {
	return variance > 0 && math.Abs(mean*(1-mean)/variance-1) < 1e-6
}

// exceeds returns the probability that a > b, and its slope in a.
func exceeds(a, varianceA, b, varianceB float64) (p, slope float64) {
	switch {
	case binary(a, varianceA) && varianceB == 0 && b >= 0 && b < 1:
		return a, 1
	case varianceA+varianceB > 0:
		width := math.Sqrt(2 * (varianceA + varianceB))
		return math.Erfc((b-a)/width) / 2, math.Exp(-square((b-a)/width)) / (width * math.SqrtPi)
	}
	return flag(a > b), 0
}

// blend describes a choice among the arguments from first on.
func (out *linear) blend(n *ir.Node, mean, variance []float64, first int, weight func(option int) float64) {
	options, total := n.Args[first:], 0.0
	for k := range options {
		total += weight(k)
	}
	for k, id := range options {
		if w := weight(k) / total; w > 0 {
			out.expected += w * mean[id]
			if first+k < len(out.slopes) {
				out.slopes[first+k] = w
			}
		}
	}
	for k, id := range options {
		if w := weight(k) / total; w > 0 {
			out.inherited += w * (variance[id] + square(mean[id]-out.expected))
		}
	}
}

// rule is a three-point Gauss-Hermite rule for one argument.
type rule struct {
	arg             int
	centre          float64
	offsets, weight [3]float64
}

// integrate regresses a command on a grid over its first three uncertain
// arguments. Points at which it is invalid are left out.
func (out *linear) integrate(n *ir.Node, mean, variance []float64) {
	var buffer [3]rule
	rules, args, points := buffer[:0], inputs(n), 1
	for k, id := range args[:min(len(args), len(buffer))] {
		if !(variance[id] > 0) || slices.Contains(args[:k], id) {
			continue
		}
		m, d := mean[id], math.Sqrt(3*variance[id])
		r := rule{k, m, [3]float64{0, -d, d}, [3]float64{2. / 3, 1. / 6, 1. / 6}}
		if binary(m, variance[id]) {
			r.offsets, r.weight = [3]float64{-m, 1 - m}, [3]float64{1 - m, m}
		}
		rules, points = append(rules, r), 3*points
	}
	var total, origin, sum, squares float64
	var sumX, sumXX, sumXY, x [3]float64
	for point := range points {
		w := 1.0
		for k := range rules {
			r := &rules[k]
			x[k], w, point = r.offsets[point%3], w*r.weight[point%3], point/3
			mean[args[r.arg]] = r.centre + x[k]
		}
		if w == 0 {
			continue
		}
		y, sd := typical(n, mean)
		if !finite(y + sd) {
			continue
		}
		if total == 0 {
			origin = y
		}
		y -= origin
		total, sum, squares, out.noise = total+w, sum+w*y, squares+w*y*y, out.noise+w*sd*sd
		for k := range rules {
			sumX[k], sumXX[k], sumXY[k] = sumX[k]+w*x[k], sumXX[k]+w*x[k]*x[k], sumXY[k]+w*x[k]*y
		}
	}
	for k, r := range rules {
		mean[args[r.arg]] = r.centre
		if spread := sumXX[k] - sumX[k]*sumX[k]/total; spread > 1e-9*sumXX[k] {
			out.slopes[r.arg] = (sumXY[k] - sumX[k]*sum/total) / spread
		}
	}
	if total == 0 {
		out.expected, out.noise = 1, 1
		return
	}
	out.expected, out.inherited, out.noise = origin+sum/total, max(squares/total-square(sum/total), 0), out.noise/total
}

// typical returns a command's mean and sd given its arguments, or stand-ins if
// its tails are too heavy for those.
func typical(n *ir.Node, values []float64) (mean, sd float64) {
	if !random(n) {
		return n.Eval(values), 0
	}
	arg := func(k int) float64 { return values[n.Args[k]] }
	switch {
	case n.Family == dist.Cauchy:
		return arg(0), 2.5 * arg(1)
	case n.Family == dist.HalfCauchy:
		return arg(0), 2 * arg(0)
	case n.Family == dist.StudentT:
		return arg(1), arg(2) * (1 + 1.5/max(arg(0), 1))
	case n.Family == dist.InvGamma && arg(0) < 2.5:
		return arg(1) / arg(0), 2 * arg(1) / arg(0)
	}
	return n.Dist(values).Moments()
}

func square(x float64) float64 { return x * x }
func finite(x float64) bool    { return x-x == 0 }
