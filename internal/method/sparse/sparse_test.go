package sparse

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/running/vec"
)

func TestSolvesAndInverseAgreeWithGonum(t *testing.T) {
	const lane = 3
	for seed := range uint64(30) {
		r := rand.New(rand.NewPCG(seed, 0))
		n := 1 + r.IntN(30)
		dense, scopes := mat.NewSymDense(n, nil), [][]Var{}
		for i := range n {
			scope, row := []Var{}, mat.NewVecDense(n, nil)
			for _, v := range r.Perm(n)[:min(n, 1+r.IntN(3))] {
				scope = append(scope, Var(v))
				row.SetVec(v, r.NormFloat64())
			}
			scopes = append(scopes, scope)
			dense.SymRankOne(dense, 1, row)
			dense.SetSym(i, i, dense.At(i, i)+0.1)
		}
		p := Analyse(n, scopes, 1e6)
		slots := int32(p.Slots())
		c, x := Cells{Matrix: 1, Factor: 1 + slots, Work: 1 + 2*slots}, 1+3*slots
		cells, b := make([]vec.Lanes, int(x)+n), mat.NewVecDense(n, nil)
		cells[c.One][lane] = 1
		for i := range n {
			b.SetVec(i, r.NormFloat64())
			cells[x+p.Place[i]][lane] = b.AtVec(i)
			for j := range n {
				if dense.At(i, j) != 0 {
					cells[c.Matrix+p.Slot(p.Place[i], p.Place[j])][lane] = dense.At(i, j)
				}
			}
		}
		var s vec.Sums
		p.Factorise(&s, c)
		p.Forward(&s, c, x, x)
		p.Backward(&s, c, x, x, c.Factor)
		p.Invert(&s, c)
		vec.SumProducts(cells, &s)
		var inverse mat.Dense
		if err := inverse.Inverse(dense); err != nil {
			t.Fatal(err)
		}
		for i := range n {
			if got, want := cells[x+p.Place[i]][lane], mat.Dot(inverse.RowView(i), b); !(math.Abs(got-want) < 1e-9) {
				t.Fatalf("seed %d: x[%d] = %v, want %v", seed, i, got, want)
			}
			for j := range n {
				if dense.At(i, j) != 0 && !(math.Abs(cells[c.Work+p.Slot(p.Place[i], p.Place[j])][lane]-inverse.At(i, j)) < 1e-9) {
					t.Fatalf("seed %d: the inverse is wrong at %d, %d", seed, i, j)
				}
			}
		}
	}
}

func TestHubAndBandHaveNoFill(t *testing.T) {
	const n = 1000
	var scopes [][]Var
	for i := Var(2); i < n; i++ {
		scopes = append(scopes, []Var{0, i - 1, i})
	}
	if p := Analyse(n, scopes, 3*n); p == nil || p.Slots() != 3*n-3 {
		t.Errorf("a series under one shared variable has fill")
	}
	if Analyse(n, scopes, n) != nil {
		t.Error("the limit on work was ignored")
	}
}
