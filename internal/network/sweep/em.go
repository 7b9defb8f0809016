package sweep

import (
	"math"

	"github.com/metappl/metappl/internal/running/vec"
)

// NewEM returns a Network that uses no weights. It fits each mixture to the same
// slices by so many rounds of weighted expectation maximisation, and is the
// baseline that shows what learning adds.
func NewEM(rounds int) (*Network, error) {
	n, err := New(Architecture{}, 0)
	if err != nil {
		return nil, err
	}
	n.emRounds = max(rounds, 1)
	return n, nil
}

// fitByEM starts each component on an equal run of the slices. A slice counts as
// a spread of points with its mass, mean and variance, which move together.
func (s *summary) fitByEM(rounds int, memory *scratch) (m mixture) {
	defer func(mark int) { memory.used = mark }(memory.used)
	var shares [components][]float64
	for k := range shares {
		shares[k] = memory.take(bins)
		for j := range bins {
			shares[k][j] = 0
			if j*components/bins == k {
				shares[k][j] = s.mass[j]
			}
		}
	}
	squares, mark := memory.take(bins), memory.used
	for round := 0; ; round++ {
		for k, share := range shares {
			mass := vec.Sum(share)
			mean := vec.Dot(share, s.mean[:]) / mass
			vec.Sub(squares, s.mean[:], memory.scalar(mean))
			vec.MulAdd(squares, squares, squares, s.variance[:])
			variance := vec.Dot(share, squares) / mass
			m[k] = component{mass, mean, min(math.Sqrt(variance), 1)}
			// The share becomes the component's mean log density over each slice.
			vec.MulAdd(share, squares, memory.scalar(-0.5/variance), memory.scalar(math.Log(mass/math.Sqrt(variance))))
		}
		if round == rounds {
			return m
		}
		_, sum := memory.exponentiate(shares[:])
		vec.Div(sum, s.mass[:], sum)
		for _, share := range shares {
			vec.Mul(share, share, sum)
		}
		memory.used = mark
	}
}
