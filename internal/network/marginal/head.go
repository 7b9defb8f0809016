package marginal

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// A site's head is its part of the network's output: a logit for each atom, for
// each normal component on its Scale and for absence; then the components' means;
// then the logs of their standard deviations.

const (
	maxComponents = 16
	mostSD        = 8 // of a component, in scores
)

func (s *Site) classes() int { return len(s.Atoms) + s.components + count(s.Optional) }

func (s *Site) outputs() int {
	if s.Role == Observed {
		return 0
	}
	return s.classes() + 2*s.components
}

// part returns the site's head within a row of outputs.
func (s *Site) part(row []float32) []float32 { return row[s.output:][:s.outputs()] }

// leastSD keeps the loss bounded. A derived variable has more, since it is often
// known exactly, and its gradient would then drown those of the sites.
func (s *Site) leastSD() float32 {
	if s.Role == Derived {
		return 0.03
	}
	return 0.002
}

// head is a site's distribution: probabilities, means and standard deviations,
// laid out like the outputs.
type head struct {
	*Site
	values []float32
}

// activate turns a site's outputs into a distribution. It overwrites exps, their
// exponentials, which cost far less for many sites at once than for each.
func (s *Site) activate(exps, outputs []float32) head {
	n, total := s.classes(), float32(0)
	for _, e := range exps[:n] {
		total += e
	}
	if !(total > 1e-12 && total < 1e12) {
		total = vec.ExpSum32(exps[:n], outputs[:n], vec.Max32(outputs[:n]))
	}
	// No class gets zero, so that there is always something to condition on.
	for k, scale := 0, 1/total; k < n; k++ {
		exps[k] = exps[k]*scale + 1e-18
	}
	for j, m := n, s.components; j < n+m; j++ {
		exps[j], exps[j+m] = outputs[j], min(exps[j+m], mostSD)+s.leastSD()
	}
	return head{s, exps}
}

// slack is how far a whole number's interval on the Scale reaches to each side.
func (s *Site) slack() float64 { return 0.5 * float64(count(s.Whole)) }

func (h head) component(j int) (weight, mean, sd float64) {
	at := h.classes() + j
	return float64(h.values[len(h.Atoms)+j]), float64(h.values[at]), float64(h.values[at+h.components])
}

// total returns the probability of the classes from from up to to.
func (h head) total(from, to int) (sum float64) {
	for _, p := range h.values[from:to] {
		sum += float64(p)
	}
	return sum
}

// spread returns the probability of a value on the Scale.
func (h head) spread() float64 { return h.total(len(h.Atoms), len(h.Atoms)+h.components) }

// breadth returns the mean standard deviation of the classes, where one that is not
// a component counts as 1.
func (h head) breadth() float32 {
	sum := 1.0
	for j := range h.components {
		weight, _, sd := h.component(j)
		sum += weight * (sd - 1)
	}
	return float32(sum)
}

// between returns the probability of a value on the Scale from lo to hi.
func (h head) between(lo, hi float64) (p float64) {
	lo, hi = h.Scale.score(lo), h.Scale.score(hi)
	for j := range h.components {
		weight, mean, sd := h.component(j)
		a, b := (lo-mean)/sd, (hi-mean)/sd
		if a > 0 {
			a, b = -b, -a // the lower tail has no cancellation
		}
		p += weight * (normalCDF(b) - normalCDF(a))
	}
	return p
}

// density returns the density of the values on the Scale at x.
func (h head) density(x float64) (p float64) {
	score, slope := h.Scale.locate(x)
	for j := range h.components {
		weight, mean, sd := h.component(j)
		d := (score - mean) / sd
		p += weight * math.Exp(-d*d/2) / sd
	}
	return p / (slope * math.Sqrt2 * math.SqrtPi)
}

// fit sets grad, which is zero, to weight times the gradient in the outputs of
// minus the log probability of c. That is the cross-entropy for an atom. For a
// score and one component it is the squared error, in units of a learned variance.
// The probability is p·exp(-penalty), which leaves the logarithm to the caller.
func (h head) fit(grad []float32, c code, weight float32) (p, penalty float32) {
	n, m := h.classes(), h.components
	for k, p := range h.values[:n] {
		grad[k] = weight * p
	}
	if c >= firstAtom || c == absent {
		k := n - 1
		if c != absent {
			k = int(c - firstAtom)
		}
		grad[k] -= weight
		return h.values[k], 0
	}
	// The shares are the components' posterior probabilities given the score.
	var buffer [2 * maxComponents]float32
	shares, deviations := buffer[:m], buffer[maxComponents:][:m]
	means, sds := h.values[n:][:m], h.values[n+m:][:m]
	nearest := float32(math.Inf(-1))
	for j := range shares {
		d := (float32(c) - means[j]) / sds[j]
		deviations[j], shares[j] = d, -d*d/2
		nearest = max(nearest, shares[j])
	}
	vec.ExpSum32(shares, shares, nearest)
	for j := range shares {
		shares[j] *= h.values[len(h.Atoms)+j] / sds[j]
		p += shares[j]
	}
	for j, d := range deviations {
		share := shares[j] / p
		if share < 1e-12 {
			continue // subnormal gradients are slow
		}
		share *= weight
		grad[len(h.Atoms)+j] -= share
		grad[n+j] = -share * d / sds[j]
		grad[n+m+j] = share * (1 - d*d) * (1 - h.leastSD()/sds[j])
	}
	return p / (math.Sqrt2 * math.SqrtPi), -nearest
}
