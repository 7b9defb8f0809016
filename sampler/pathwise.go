package sampler

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/mathext"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/internal/running/proc"
	"github.com/metappl/metappl/internal/running/vec"
	"github.com/metappl/metappl/ppl"
)

// errNotSmooth means that the reparameterised gradient met a point that has none.
var errNotSmooth = errors.New("the density is not smooth")

// smooth reports whether a program's density has no jumps for the reparameterised
// gradient to overlook.
func smooth(g *ir.Graph) bool {
	return g != nil && g.Latents > 0 && engine.Continuous(g) == nil && g.Jumps() == nil
}

// pathwise is the reparameterised gradient. It follows each draw as the parameters
// move, and leaves out the score term, whose mean is zero, as in Roeder, Wu and
// Duvenaud, "Sticking the Landing". Its noise then vanishes at an exact fit.
type pathwise struct {
	*learner
	density     *engine.Density
	rand        *rand.Rand
	bySlot      []*learning
	paths       []path
	u, gradient []float64
}

func newPathwise(ctx context.Context, l *learner, model ppl.Model, g *ir.Graph) (*pathwise, error) {
	density, err := engine.NewDensity(g)
	if err != nil {
		return nil, err
	}
	n := g.Latents
	p := &pathwise{l, density, par.Rand(l.cfg.Seed, -1), make([]*learning, n), make([]path, n), make([]float64, n),
		make([]float64, n)}
	slots := make(map[string]int, n)
	for slot, name := range g.LatentNames() {
		slots[name] = slot
	}
	// Each factor starts near its prior, given the centres of the earlier ones.
	return p, model.Run(ctx, ppl.Handler{Sample: func(site ppl.Site, prior ppl.Dist) (float64, error) {
		if prior.Check() != nil {
			return 0, errNotSmooth
		}
		f := l.meet(site, dist.Dist(prior))
		p.bySlot[slots[site.Label]] = f
		x, _ := engine.BijectionOf(dist.Dist(prior)).Constrain(f.theta[0])
		return x, nil
	}})
}

func (p *pathwise) estimate(ctx context.Context) (got tally, err error) {
	share := 1 / float64(p.cfg.Samples)
	for range p.cfg.Samples {
		if err := ctx.Err(); err != nil {
			return got, err
		}
		logWeight := 0.0
		for slot, f := range p.bySlot {
			p.paths[slot] = f.follow(p.rand)
			p.u[slot], logWeight = p.paths[slot].u, logWeight-p.paths[slot].logQ
		}
		logWeight += p.density.Gradient(p.u, p.gradient)
		if logWeight-logWeight != 0 || !vec.AllFinite(p.gradient) {
			return got, errNotSmooth
		}
		got.add(logWeight, len(p.u))
		for slot, f := range p.bySlot {
			own := &p.paths[slot]
			pull := share * (p.gradient[slot] - own.slope)
			f.pull(f.gradient, own.params, pull*own.du[0], pull*own.du[1])
			f.met = true
		}
	}
	return got, nil
}

// path is a draw of a continuous factor, in its unconstrained coordinate u.
type path struct {
	u float64
	// logQ is the factor's log density of u, and slope its derivative in u.
	logQ, slope float64
	// du holds the derivatives of u in the distribution's params.
	params, du [2]float64
}

func (f factor) follow(r *rand.Rand) path {
	q := f.dist(dist.Dist{})
	a, b := q.Param(0), q.Param(1)
	p := path{params: [2]float64{a, b}}
	switch f.family {
	case dist.Gamma, dist.InvGamma:
		logG, inShape := logGamma(a, r)
		sign, normaliser := 1.0, lgamma(a)
		if f.family == dist.InvGamma {
			sign = -1
		}
		p.u, p.du = sign*(logG-math.Log(b)), [2]float64{sign * inShape, -sign / b}
		p.logQ, p.slope = a*logG-math.Exp(logG)-normaliser, sign*(a-math.Exp(logG))
	case dist.Beta:
		logA, inA := logGamma(a, r)
		logB, inB := logGamma(b, r)
		p.u, p.du = logA-logB, [2]float64{inA, -inB}
		p.logQ = a*p.u - (a+b)*proc.LogAddExp.Eval(p.u, 0) - mathext.Lbeta(a, b)
		p.slope = a - (a+b)*proc.Sigmoid.Eval(p.u, 0)
	default:
		z := r.NormFloat64()
		p.u, p.du, p.logQ, p.slope = a+b*z, [2]float64{1, z}, -(z*z+math.Log(2*math.Pi))/2-f.theta[1], -z/b
	}
	return p
}

func lgamma(x float64) float64 {
	y, _ := math.Lgamma(x)
	return y
}

// logGamma returns the log of a draw from Gamma(shape, 1), and its derivative in
// the shape while its quantile stays fixed.
func logGamma(shape float64, r *rand.Rand) (logG, inShape float64) {
	g := dist.Fixed(dist.Gamma, shape, 1, 0).Sample(r)
	logG = math.Log(g)
	if !(shape > 1e-6 && shape < 200) {
		// For a large shape, log g is nearly normal with variance 1/shape.
		return logG, (1 - (logG-math.Log(shape))/2) / shape
	}
	tail, sign, h := mathext.GammaIncReg, -1.0, 1e-4*min(shape, math.Sqrt(shape))
	if g > shape {
		tail, sign = mathext.GammaIncRegComp, 1
	}
	return logG, sign * (tail(shape+h, g) - tail(shape-h, g)) / (2 * h) / math.Exp(shape*logG-g-lgamma(shape))
}
