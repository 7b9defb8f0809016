package expr

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/metappl/metappl/internal/base/limit"
)

// Any version of a vector may be changed again, and the others must stay as they were.
func TestVectorsAgreeWithCopiedSlices(t *testing.T) {
	type version struct {
		got  *vector
		want []value
	}
	m := &Machine{code: &Code{limits: limit.Set{}.OrDefault()}, fuel: 1 << 30}
	r := rand.New(rand.NewPCG(1, 2))
	first := make([]value, 43)
	for i := range first {
		first[i] = number(float64(-i))
	}
	versions := []version{{vectorOf(first).ref.(*vector), slices.Clone(first)}}
	for k := range 3000 {
		v, x := versions[max(len(versions)-1-r.IntN(3), 0)], number(float64(k))
		switch n := len(v.want); r.IntN(7) {
		case 0, 1:
			v = version{m.set(v.got, n, x), append(slices.Clone(v.want), x)}
		case 2, 3:
			v = version{m.set(v.got, -1, x), append([]value{x}, v.want...)}
		case 4, 5:
			i := r.IntN(n)
			v = version{m.set(v.got, i, x), slices.Replace(slices.Clone(v.want), i, i+1, x)}
		default:
			from, to := r.IntN(min(3, n/2)), n-r.IntN(min(3, n/2))
			v = version{m.window(v.got, from, to).ref.(*vector), v.want[from:to]}
		}
		versions = append(versions, v)
	}
	for k, v := range versions {
		got := make([]value, v.got.n)
		for i := range got {
			got[i] = v.got.at(i)
		}
		if !slices.Equal(got, v.want) {
			t.Fatalf("version %d is %v, want %v", k, got, v.want)
		}
	}
}
