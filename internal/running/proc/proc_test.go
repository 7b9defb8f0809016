package proc

import (
	"maps"
	"math"
	"testing"
)

func near(got, want, tolerance float64) bool {
	return got == want || got != got && want != want || math.Abs(got-want) <= tolerance*math.Max(1, math.Abs(want))
}

// everyProc returns the built-in procedures and their logarithms.
func everyProc() map[string]*Proc {
	all := maps.Clone(builtin)
	for _, p := range builtin {
		if p.Log != nil {
			all[p.Log.Name] = p.Log
		}
	}
	return all
}

func TestPropertiesHold(t *testing.T) {
	points := []float64{-7.5, -2, -0.9, -0.3, 0.2, 0.8, 1, 1.7, 6}
	for name, p := range everyProc() {
		for k := range p.Arity {
			for _, other := range points {
				at := func(x float64) float64 { return p.Eval([2]float64{x, other}[k], [2]float64{other, x}[k]) }
				for i, x := range points[1:] {
					rise, run := at(x)-at(points[i]), x-points[i]
					switch {
					case float64(p.Monotone[k])*rise < 0:
						t.Errorf("%s is not monotone in argument %d", name, k)
					case p.Linear[k] && !near(at(x), x*at(1), 1e-14):
						t.Errorf("%s is not linear in argument %d", name, k)
					case p.Additive && !(near(rise, float64(p.Monotone[k])*run, 1e-14) && p.Eval(0, 0) == 0):
						t.Errorf("%s is not additive", name)
					case p.Log != nil && !near(p.Log.Eval(x, other), math.Log(p.Eval(x, other)), 1e-14):
						t.Errorf("%s is not the logarithm of %s", p.Log.Name, name)
					case !p.Restricted && math.IsNaN(at(x)) && x != math.Trunc(x):
						t.Errorf("%s is NaN at %v, and is not marked as restricted", name, x)
					}
				}
			}
		}
		if p.Log != nil && !(math.Abs(p.Log.Eval(-1000, 0)) < math.Inf(1)) {
			t.Errorf("the logarithm of %s underflows", name)
		}
	}
}

func TestReservedNamesAreBuiltIn(t *testing.T) {
	for _, name := range reserved {
		if builtin[name] == nil {
			t.Errorf("%s is gone", name)
		}
	}
}

func TestColumnsAndDerivativesMatchValues(t *testing.T) {
	as, bs := []float64{0.3, -0.7, 1.6, 2.2, -3.4}, []float64{0.9, 2, -0.45, 1.3, 3}
	for name, p := range everyProc() {
		b := bs
		if p.Arity == 1 {
			b = nil
		}
		column := make([]float64, len(as))
		p.Column(column, as, b)
		differences := New(name, p.Arity, p.Eval, nil)
		for i, a := range as {
			y := p.Eval(a, At(b, i))
			if !near(column[i], y, 1e-13) {
				t.Errorf("%s(%v, %v): column %v, scalar %v", name, a, bs[i], column[i], y)
			}
			if y != y || p.Jumps && p.partials == nil {
				continue
			}
			da, db := p.Partials(a, At(b, i), y)
			wantA, wantB := differences.Partials(a, At(b, i), y)
			if !near(da, wantA, 1e-6) || !near(db, wantB, 1e-6) {
				t.Errorf("%s(%v, %v): partials %v %v, differences %v %v", name, a, bs[i], da, db, wantA, wantB)
			}
		}
	}
}

func TestColumnsMatchScalarsAtTheEdges(t *testing.T) {
	edges := []float64{0, 1, -1, 2, -2, 3, 0.5, -0.37, 1.9, 41.3, 1e-200, 1e200, math.Inf(1), math.Inf(-1), math.NaN()}
	for name, p := range everyProc() {
		for _, fixed := range edges {
			for _, operands := range [][2][]float64{{edges, {fixed}}, {{fixed}, edges}} {
				a, b := operands[0], operands[1]
				if p.Arity == 1 {
					a, b = edges, nil
				}
				y := make([]float64, len(edges))
				p.Column(y, a, b)
				partials := [2][]float64{p.ColumnPartial(make([]float64, len(y)), 0, a, b, y), zero}
				if p.Arity == 2 {
					partials[1] = p.ColumnPartial(make([]float64, len(y)), 1, a, b, y)
				}
				for i := range y {
					want := p.Eval(At(a, i), At(b, i))
					da, db := p.Partials(At(a, i), At(b, i), want)
					slopesAgree := near(At(partials[0], i), da, 1e-12) && near(At(partials[1], i), db, 1e-12)
					if !near(y[i], want, 1e-12) || math.Abs(want) < math.Inf(1) && !slopesAgree {
						t.Errorf("%s(%v, %v) = %v with slopes %v and %v, want %v, %v and %v",
							name, At(a, i), At(b, i), y[i], At(partials[0], i), At(partials[1], i), want, da, db)
					}
				}
			}
		}
	}
}

func TestPowersThatAreWholeNumbersAreExact(t *testing.T) {
	got := make([]float64, 5)
	Pow.Column(got, []float64{2, 10, 3, 49, -7}, []float64{40, 15, 20, 0.5, 3})
	for i, want := range []float64{1 << 40, 1e15, 3486784401, 7, -343} {
		if got[i] != want {
			t.Errorf("got %v, want %v", got[i], want)
		}
	}
}

func TestKnownValues(t *testing.T) {
	for _, c := range []struct {
		name       string
		a, b, want float64
	}{
		{"nl", 10, 0, 12.5}, {"mm", 2, 0, 800.0 / 26}, {"mm", 1e200, 0, 1e-198},
		{"rosenbrock", 3, 1, 0.52}, {"logaddexp", -1000, -1000, -1000 + math.Ln2},
		{"logaddexp", math.Inf(-1), math.Inf(-1), math.Inf(-1)}, {"%", -1, 5, 4}, {"sigmoid", -800, 0, 0},
		{"normcdf", 1, 0, 0.8413447460685429}, {"normcdf", -3, 0, 0.0013498980316300933},
	} {
		if got := Table(nil).Lookup(c.name).Eval(c.a, c.b); !near(got, c.want, 1e-14) {
			t.Errorf("%s(%v, %v) = %v, want %v", c.name, c.a, c.b, got, c.want)
		}
	}
}
