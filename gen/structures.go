package gen

import (
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/ppl"
)

// Structures is the class of programs of random structure with one to maxLatents
// normal latents, and normal observations that are simulated from the prior. Means
// are built from sums, products, if, nl, mm, rosenbrock, exp, square, abs, tanh
// and sigmoid. Scales range over several orders of magnitude, within a program
// and between programs. If maxLatents is not from 1 to 100,000, Sample returns an
// error.
func Structures(maxLatents int) Class {
	if maxLatents < 1 || maxLatents > 100_000 {
		return ClassFunc(func(*rand.Rand) (*ppl.Program, error) {
			return nil, errors.Errorf("maxLatents is %d, and must be from 1 to 100,000", maxLatents)
		})
	}
	return scripted(0, func(s *script) {
		g := grower{script: s}
		for range 1 + s.r.IntN(maxLatents) {
			g.addLatent()
		}
		for i, z := range g.latents {
			if g.used[i] && s.r.Float64() > 0.2 {
				continue
			}
			for more := true; more; more = s.r.Float64() < 0.15 {
				mean := g.expression(z, 0.6)
				s.observe(mean.variable, g.squared(mean.size*g.logUniform(0.01, 1.5)), 1)
			}
		}
	})
}

// sized is a variable with the rough size of its values under the prior, from
// which the constants around it take theirs.
type sized struct {
	variable
	size float64
	// wild is set if its tails may be heavier than a normal's. Its exponential
	// could overflow.
	wild bool
}

// grower writes a program of random structure.
type grower struct {
	*script
	latents []sized
	used    []bool
}

// links lists the procedures of one argument, each with the range of sizes of an
// argument over which it goes from nearly linear to far from it.
var links = []struct {
	proc   *proc.Proc
	lo, hi float64
}{
	{proc.NL, 2, 100}, {proc.MM, 0.5, 50}, {proc.MM, 2, 30}, {proc.Exp, 0.2, 2.5}, {proc.Square, 0.1, 30},
	{proc.Abs, 0.1, 30}, {proc.Tanh, 0.3, 10}, {proc.Sigmoid, 0.5, 20},
}

func (g *grower) name(prefix string) string { return prefix + strconv.Itoa(len(g.statements)) }

func (g *grower) logUniform(lo, hi float64) float64 {
	return math.Exp(g.between(math.Log(lo), math.Log(hi)))
}

func (g *grower) squared(sd float64) variable { return g.constant(g.name("v"), sd*sd) }

// pick returns one of the latest latents.
func (g *grower) pick() sized {
	i := len(g.latents) - 1 - g.r.IntN(min(len(g.latents), 4))
	g.used[i] = true
	return g.latents[i]
}

func (g *grower) addLatent() {
	var mean sized
	var sd float64
	if len(g.latents) == 0 || g.r.Float64() < 0.15 {
		sd = g.logUniform(0.1, 50)
		centre := sd * g.logUniform(0.05, 3) * g.r.NormFloat64()
		mean = sized{g.constant(g.name("c"), centre), math.Abs(centre), false}
	} else {
		mean = g.expression(g.pick(), 0.35)
		sd = mean.size * g.logUniform(0.02, 2)
	}
	z := g.sample("z"+strconv.Itoa(len(g.latents)), mean.variable, g.squared(sd))
	g.latents, g.used = append(g.latents, sized{z, math.Hypot(mean.size, sd), mean.wild}), append(g.used, false)
}

// expression returns a function of x, which is nonlinear with about that chance.
func (g *grower) expression(x sized, nonlinear float64) sized {
	if x.size < 1e-3 || x.size > 1e4 || g.r.Float64() < 0.2 {
		x = g.resized(x, g.logUniform(0.3, 30))
	}
	if g.r.Float64() < 0.15 {
		x = g.sum(x, sized{g.uniform(g.name("c"), -x.size, x.size), x.size / 2, false})
	}
	if g.r.Float64() < 0.08 {
		x = g.sum(x, g.resized(g.pick(), x.size*g.logUniform(0.3, 3)))
	}
	if g.r.Float64() > nonlinear {
		return x
	}
	if x.wild && g.r.Float64() < 0.5 {
		return g.probed(proc.NL, g.resized(x, g.logUniform(2, 20)))
	}
	var y sized
	switch u := g.r.Float64(); {
	case u < 0.05:
		other := g.pick()
		y = sized{g.call(g.name("t"), proc.Mul, x.variable, other.variable), x.size * other.size, true}
	case u < 0.09:
		y = g.probed(proc.Rosenbrock, g.resized(x, g.logUniform(1, 10)), g.resized(g.pick(), g.logUniform(1, 10)))
	case u < 0.14:
		then := g.pick()
		otherwise, threshold := g.resized(g.pick(), then.size), g.uniform(g.name("c"), -x.size, x.size)
		y = sized{g.choose(g.name("t"), x.variable, threshold, then.variable, otherwise.variable), then.size, then.wild || otherwise.wild}
	default:
		link := links[g.r.IntN(len(links))]
		if link.proc == proc.Exp && x.wild {
			link = links[0]
		}
		if x.size < link.lo || x.size > link.hi {
			x = g.resized(x, g.logUniform(link.lo, link.hi))
		}
		y = g.probed(link.proc, x)
	}
	if g.r.Float64() < 0.1 {
		y = g.sum(y, g.resized(x, y.size*g.logUniform(0.1, 3)))
	}
	return g.expression(y, 0.1)
}

// resized returns a multiple of x, of either sign, that has the given size.
func (g *grower) resized(x sized, size float64) sized {
	gain := g.constant(g.name("c"), math.Copysign(size/x.size, g.between(-1, 1)))
	return sized{g.call(g.name("t"), proc.Mul, x.variable, gain), size, x.wild}
}

func (g *grower) sum(x, y sized) sized {
	return sized{g.call(g.name("t"), proc.Add, x.variable, y.variable), math.Hypot(x.size, y.size), x.wild || y.wild}
}

// probed calls a procedure, and takes the result's size from a few of its values.
func (g *grower) probed(p *proc.Proc, args ...sized) sized {
	variables, squares := make([]variable, len(args)), 0.0
	for k, arg := range args {
		variables[k] = arg.variable
	}
	for _, t := range []float64{-1, -0.3, 0.1, 1} {
		y := p.Eval(t*args[0].size, t*args[len(args)-1].size)
		squares += y * y / 4
	}
	wild := p == proc.Exp || p == proc.Square || p == proc.Rosenbrock || p == proc.Abs && args[0].wild
	return sized{g.call(g.name("t"), p, variables...), math.Sqrt(squares), wild}
}
