package marginal

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/metappl/metappl/internal/running/dist"
	"github.com/metappl/metappl/internal/running/vec"
)

// mixedSite returns a site with every sort of class, and random outputs for it.
func mixedSite(r *rand.Rand) (*Site, []float32) {
	values := make([]float64, 5000)
	for i := range values {
		values[i] = 3 * r.ExpFloat64()
	}
	s := &Site{Role: Latent, Atoms: []float64{0, 1, 2}, Scale: newScale(values), Optional: true, components: 3}
	outputs := make([]float32, s.outputs())
	for i := range outputs {
		outputs[i] = float32(0.5 * r.NormFloat64())
	}
	return s, outputs
}

func headOf(s *Site, outputs []float32) head {
	exps := make([]float32, len(outputs))
	vec.Exp32(exps, outputs)
	return s.activate(exps, outputs)
}

func TestFitHasTheGradientOfItsLoss(t *testing.T) {
	s, outputs := mixedSite(rand.New(rand.NewPCG(1, 1)))
	for _, shift := range []float32{0, 100, -200} { // the exponentials overflow, then vanish
		for k := range s.classes() {
			outputs[k] += shift
		}
		for _, c := range []code{firstAtom + 1, absent, 0.3, -2} {
			grad := make([]float32, len(outputs))
			headOf(s, outputs).fit(grad, c, 2)
			for k, at := range outputs {
				loss := func(step float32) float64 {
					outputs[k] = at + step
					p, penalty := headOf(s, outputs).fit(make([]float32, len(outputs)), c, 1)
					outputs[k] = at
					return 2 * (float64(penalty) - math.Log(float64(p)))
				}
				if want := (loss(1.0/128) - loss(-1.0/128)) * 64; !(math.Abs(float64(grad[k])-want) < 2e-3) {
					t.Errorf("code %v, output %d: the gradient is %v, want %v", c, k, grad[k], want)
				}
			}
		}
	}
}

func TestProposalKeepsThePriorsSupportAndDrawsFromItsDensity(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for _, c := range []struct {
		prior dist.Dist
		whole bool
	}{
		{dist.New(dist.Bernoulli, 0.3), false}, {dist.New(dist.Bernoulli, 1), false},
		{dist.New(dist.Categorical, 1, 0, 1, 2), false},
		{dist.New(dist.Poisson, 2), false}, {dist.New(dist.Poisson, 2), true}, {dist.New(dist.Binomial, 3, 0.5), true},
		{dist.New(dist.Normal, 1, 2), false}, {dist.New(dist.Uniform, 1, 2), false}, {dist.New(dist.Uniform, -9, -8), false},
	} {
		s, outputs := mixedSite(r)
		s.Whole = c.whole
		if c.whole {
			s.Atoms, outputs = nil, outputs[3:]
		}
		q := newProposal(headOf(s, outputs), c.prior, 0.1)
		mass := func(from, to float64) (sum float64) {
			density := func(x float64) float64 { return math.Exp(q.LogProb(x)) }
			for x := from; x < to; x++ {
				if c.prior.Family().Discrete() {
					sum += density(x)
				} else {
					sum += quad.Fixed(density, x, x+1, 200, nil, 0)
				}
			}
			return sum
		}
		const draws = 20_000
		low := 0.0
		for range draws {
			x := q.Sample(r)
			low += float64(count(x < 2)) / draws
			if !possible(c.prior.LogProb(x)) {
				t.Fatalf("%v: the proposal drew %v", c.prior, x)
			}
		}
		if below, above := mass(-15, 2), mass(2, 150); math.Abs(below+above-1) > 0.005 || math.Abs(low-below) > 0.015 {
			t.Errorf("%v: the mass is %v below 2 and %v from there, and %v of the draws are below", c.prior, below, above, low)
		}
	}
}

func TestMasksHideAUniformNumberOfSites(t *testing.T) {
	const sites, rows = 4, 20_000
	e := &Examples{codes: []code{firstAtom, firstAtom, firstAtom, firstAtom}}
	for _, name := range []string{"a", "b", "c", "d"} {
		e.arch.Sites = append(e.arch.Sites, Site{Name: name, Role: Latent, Atoms: []float64{0}})
	}
	n, err := New(e, Shape{Depth: 1, Width: 1, Components: 1}, 0)
	if err != nil {
		t.Fatal(err)
	}
	b, inputs := batch{Examples: e, net: n, heads: sites}, matrix(make([]float32, rows*sites), rows, sites)
	b.mask(inputs, rand.New(rand.NewPCG(3, 3)))
	var shares [1 << sites]float64
	from := 0
	for i, to := range b.ends {
		pattern, row := 0, inputs.Row(i)
		for _, j := range b.masked[from:to] {
			pattern |= 1 << j
			if row[j] != 0 {
				t.Fatal("a masked site is among the inputs")
			}
		}
		if int(vec.Sum32(row)) != sites-(to-from) {
			t.Fatal("a site is neither masked nor shown")
		}
		shares[pattern], from = shares[pattern]+1.0/rows, to
	}
	for pattern, want := range map[int]float64{
		0: 1.0 / 5, 0b1000: 1.0 / 20, 0b0101: 1.0 / 30, 0b0111: 1.0 / 20, 0b1111: 1.0 / 5,
	} {
		if math.Abs(shares[pattern]-want) > 5*math.Sqrt(want/rows) {
			t.Errorf("the mask %04b has the share %v, want %v", pattern, shares[pattern], want)
		}
	}
}
