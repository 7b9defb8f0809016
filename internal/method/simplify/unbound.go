package simplify

import (
	"math"
	"slices"

	"github.com/metappl/metappl/internal/graph/algebra"
	"github.com/metappl/metappl/internal/graph/interval"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/proc"
)

// leastShape is the shape below which a gamma or beta prior has over a millionth of its
// mass under the least float64.
const leastShape = 0.02

var softplus, maximum, minimum = builtin("softplus"), builtin("max"), builtin("min")

func builtin(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

// unbound replaces each latent whose prior has mass below the least float64 by one on the
// real line, from which its density is computed in log space. The new latent w gives the
// log of a gamma as w - exp(-w), and the log odds of a beta as exp(w) - exp(-w), so that
// tails of thousands of nats are a few units long. Its prior is only a place to start, and
// a factor puts it right.
func (s *simplifier) unbound(factors []factor, c *completion) []factor {
	values, names := map[variable]term{}, map[*ir.Name]*ir.Name{}
	var away map[term]bool
	var out []factor
	for _, f := range factors {
		n := s.Node(f.Term)
		small := f.Of != algebra.NoVar && (n.Family == dist.Gamma || n.Family == dist.Beta) &&
			(n.Args[0].Value() < leastShape || n.Family == dist.Beta && n.Args[1].Value() < leastShape)
		if small && away == nil {
			away = s.keptFromZero(factors)
		}
		if !small || n.Family == dist.Gamma && away[s.Vars[f.Of].Term] {
			out = append(out, f)
			continue
		}
		old := s.Vars[f.Of]
		if names[old.Name] == nil {
			name := *old.Name
			name.Base, names[old.Name] = stretchedPrefixes[n.Family]+name.Base, &name
		}
		v := s.NewVar(algebra.Variable{Range: interval.Range{Lo: math.Inf(-1), Hi: math.Inf(1)}, Name: names[old.Name], Row: old.Row})
		value, logDensity := s.stretch(n, s.Vars[v].Term)
		start := f
		start.Of, start.Term = v, s.LogPDF(dist.Logistic, algebra.Number(-2), algebra.Number(2), s.Vars[v].Term)
		out = append(out, start, f.With(s.Sub(logDensity, start.Term), 1))
		values[f.Of] = value
		if n.Family == dist.Gamma {
			c.assign(s.newLog(f.Of), s.Call(proc.Log, value))
		}
		// The draws stay inside the support, as the distributions' own do.
		value = s.Call(maximum, value, algebra.Number(leastNormal))
		if n.Family == dist.Beta {
			value = s.Call(minimum, value, algebra.Number(1-0x1p-53))
		}
		c.assign(f.Of, value)
	}
	if len(values) == 0 {
		return factors
	}
	replace := s.Substitution(values)
	for k := range out {
		out[k].Term = replace(out[k].Term)
	}
	return out
}

// stretch returns the latent that w stands for, and the log density of w.
func (s *simplifier) stretch(prior *algebra.Node, w term) (value, logDensity term) {
	a, b := prior.Args[0], prior.Args[1]
	minusW := s.Call(proc.Neg, w)
	// Each density's constant is its value at a point, less its kernel there.
	if prior.Family == dist.Gamma {
		u := s.Sub(w, s.Call(proc.Exp, minusW))
		value = s.Call(proc.Exp, u)
		constant := s.Add(s.LogPDF(dist.Gamma, a, b, algebra.One), b)
		return value, s.Sum([]term{constant, s.Sub(s.Mul(a, u), s.Mul(b, value)), s.Call(softplus, minusW)})
	}
	u := s.Sub(s.Call(proc.Exp, w), s.Call(proc.Exp, minusW))
	constant := s.Add(s.LogPDF(dist.Beta, a, b, half), s.Mul(s.Sub(s.Add(a, b), algebra.Number(2)), algebra.Number(math.Ln2)))
	kernel := s.Add(s.Mul(a, s.Call(softplus, s.Call(proc.Neg, u))), s.Mul(b, s.Call(softplus, u)))
	return s.Call(proc.Sigmoid, u), s.Add(s.Sub(constant, kernel), s.Call(proc.LogAddExp, w, minusW))
}

// keptFromZero returns the terms that some observation keeps away from 0: those of which a
// power is the scale of a normal, or the mean of a count that is not 0.
func (s *simplifier) keptFromZero(factors []factor) map[term]bool {
	away := map[term]bool{}
	for _, f := range factors {
		n := s.Node(f.Term)
		if n.Op != ir.LogPDF || !n.Args[len(n.Args)-1].Known() {
			continue
		}
		k := -1
		if slices.Contains([]dist.Family{dist.Normal, dist.NormalVar, dist.LogNormal}, n.Family) {
			k = 1
		} else if (n.Family == dist.Poisson || n.Family == dist.NegBinomial) && n.Args[len(n.Args)-1] != 0 {
			k = 0
		}
		if k >= 0 {
			_, base, _ := s.Monomial(n.Args[k])
			away[base] = true
		}
	}
	return away
}

// newLog returns a variable for the log of a latent, which derived variables read in its place.
func (s *simplifier) newLog(v variable) variable {
	if s.logs == nil {
		s.logs = map[variable]variable{}
	}
	s.logs[v] = s.NewVar(algebra.Variable{Range: interval.Range{Lo: math.Inf(-1), Hi: math.Inf(1)}})
	return s.logs[v]
}

// drawLogs adds the log of each gamma draw that may be below the least float64. Down there its
// density goes as x^(shape - 1), so its log falls short by an exponential draw.
func (s *simplifier) drawLogs(c *completion) {
	last, floor := s.newCompletion(), algebra.Number(leastNormal)
	for _, step := range c.steps {
		if step.assigned || step.family != dist.Gamma || s.Range(step.params[0]).Lo >= leastShape {
			continue
		}
		x, shortfall := s.Vars[step.v].Term, s.NewVar(algebra.Variable{Range: interval.Range{Hi: math.Inf(1)}})
		below := s.Sub(s.Call(proc.Log, floor), s.Vars[shortfall].Term)
		last.assign(s.newLog(step.v), s.Apply(&algebra.Node{Op: ir.If}, []term{x, floor, s.Call(proc.Log, x), below}))
		last.draw(shortfall, dist.Exponential, step.params[0])
	}
	c.steps = append(last.steps, c.steps...)
}
