package sampler

import (
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/ppl"
)

func densityOf(t *testing.T, p *ppl.Program) *Density {
	t.Helper()
	d, err := NewDensity(p)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// The handler, which knows nothing of coordinates, gives the density of the latents, and
// finite differences give the Jacobian and the gradient.
func TestDensityIsTheHandlersWithAJacobian(t *testing.T) {
	p := bindText(t, `data y
		m ~ normal(0, 3); s ~ halfcauchy(1); share ~ beta(2, 3); cut ~ uniform(m - s, m + 1)
		for i in range(len(y)) { obs(normal(share * m + cut, s), y[i]) }`, ppl.Data{"y": []float64{1, 2, 0.5, -1, 3, 2, 2, 0, 1}})
	d := densityOf(t, p)
	var group sync.WaitGroup
	for seed := range uint64(8) {
		group.Go(func() {
			u, err := d.Start(t.Context(), seed)
			if err != nil {
				t.Error(err)
				return
			}
			gradient, jacobian := make([]float64, d.Dim()), mat.NewDense(d.Dim(), d.Dim(), nil)
			got, err := d.LogProb(u, gradient)
			latents, _ := d.Constrain(u)
			named := map[string]float64{}
			for slot, name := range p.Latents() {
				named[name] = latents[slot]
			}
			fd.Jacobian(jacobian, func(x, u []float64) {
				latents, _ := d.Constrain(u)
				copy(x, latents)
			}, u, &fd.JacobianSettings{Formula: fd.Central})
			want, _ := p.LogDensity(named)
			want += math.Log(math.Abs(mat.Det(jacobian)))
			if err != nil || !(math.Abs(got-want) < 1e-6) {
				t.Errorf("at %v: got %v and %v, want %v", u, got, err, want)
			}
			differences := fd.Gradient(nil, func(u []float64) float64 {
				logProb, _ := d.LogProb(u, nil)
				return logProb
			}, u, &fd.Settings{Formula: fd.Central})
			if !floats.EqualApprox(gradient, differences, 1e-6) {
				t.Errorf("at %v: the gradient is %v, want %v", u, gradient, differences)
			}
			if back, err := d.Unconstrain(latents); err != nil || !floats.EqualApprox(back, u, 1e-12) {
				t.Errorf("%v comes back as %v, %v", u, back, err)
			}
		})
	}
	group.Wait()
}

func TestDensityOnBadInput(t *testing.T) {
	d := densityOf(t, bindText(t, "s ~ flat(); r ~ gamma(2, 1); obs(normal(r, s), 1)", nil))
	for _, u := range [][]float64{{-1, 0}, {math.NaN(), 0}, {1, math.Inf(1)}} {
		gradient := []float64{7, 7}
		if logProb, err := d.LogProb(u, gradient); !math.IsInf(logProb, -1) || err != nil || !slices.Equal(gradient, []float64{0, 0}) {
			t.Errorf("at %v: %v, %v, %v", u, logProb, gradient, err)
		}
	}
	failing, err := ppl.Parse("x ~ normal(0, 1); factor(f(x))", ppl.WithUnary("f", func(float64) float64 { panic("no") }, nil))
	if err != nil {
		t.Fatal(err)
	}
	errorOf := func(_ any, err error) error { return err }
	for _, c := range []struct {
		got, kind error
		text      string
	}{
		{errorOf(d.LogProb([]float64{1}, nil)), ppl.ErrData, "point has 1 elements, and needs 2"},
		{errorOf(d.LogProb([]float64{1, 1}, []float64{})), ppl.ErrData, "gradient has 0"},
		{errorOf(d.Constrain(nil)), ppl.ErrData, "point has 0"},
		{errorOf(d.Constrain([]float64{1, math.NaN()})), ppl.ErrData, "r has no value"},
		{errorOf(d.Unconstrain([]float64{1, -2})), ppl.ErrData, "r is -2"},
		{errorOf(d.Unconstrain([]float64{1, 2, 3})), ppl.ErrData, "latents has 3"},
		{errorOf(new(Density).LogProb(nil, nil)), ppl.ErrModel, "NewDensity"},
		{errorOf(NewDensity(nil)), ppl.ErrModel, "nil"},
		{errorOf(NewDensity(bindText(t, "k ~ poisson(1)", nil))), ErrDiscrete, "k"},
		{errorOf(densityOf(t, failing).LogProb([]float64{0}, nil)), ppl.ErrPanic, "no"},
		{errorOf(densityOf(t, bindText(t, "x ~ beta(1, 1); obs(uniform(0, x), 2)", nil)).Start(t.Context(), 0)), ErrZeroWeight, "uniform"},
	} {
		if !errors.Is(c.got, c.kind) || !strings.Contains(c.got.Error(), c.text) {
			t.Errorf("got %v, want %v with %q", c.got, c.kind, c.text)
		}
	}
}
