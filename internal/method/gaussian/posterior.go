package gaussian

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/metappl/metappl/internal/fault"
)

const logSqrt2Pi = 0.91893853320467274178

// Posterior is a multivariate normal distribution. Latents are numbered by their
// place in Names, which for a program's posterior is their slot.
type Posterior struct {
	Names []string
	Mean  []float64
	// LogEvidence is the log density of all that was conditioned on.
	LogEvidence float64

	// The precision is root' * root, and inverse is root's inverse. Both are
	// upper triangular. Square roots keep the digits that a nearly
	// deterministic latent would cost.
	root, inverse blas64.Triangular
}

// leastSquares normalises exp(logScale - |A z - b|²/2), given the rows of [A b].
func leastSquares(names []string, rows []float64, logScale float64) (*Posterior, error) {
	n := len(names)
	if missing := (n+1)*(n+1) - len(rows); missing > 0 {
		rows = append(rows, make([]float64, missing)...)
	}
	if sum := floats.Sum(rows) + logScale; math.IsNaN(sum) || math.IsInf(sum, 0) {
		return nil, fault.Errorf(fault.ErrModel, "a parameter of the program is invalid or overflows")
	}
	system := blas64.General{Rows: len(rows) / (n + 1), Cols: n + 1, Stride: n + 1, Data: rows}
	scales := make([]float64, n)
	for i := range scales {
		scales[i] = blas64.Nrm2(blas64.Vector{N: system.Rows, Inc: n + 1, Data: rows[i:]})
	}
	work := make([]float64, 33*(n+1))
	lapack64.Geqrf(system, work[:n+1], work[n+1:], 32*(n+1))

	p := &Posterior{Names: names, Mean: make([]float64, n)}
	p.root = blas64.Triangular{Uplo: blas.Upper, Diag: blas.NonUnit, N: n, Stride: max(n, 1), Data: make([]float64, n*n)}
	for i := range n {
		row := rows[i*(n+1):][:n+1]
		const rounding = 1e-14 // a pivot that is so small a share of its column stands for 0
		if math.Abs(row[i]) <= rounding*scales[i] {
			return nil, fault.Errorf(fault.ErrModel, "the posterior is improper: nothing determines %s", names[i])
		}
		copy(p.root.Data[i*n+i:], row[i:n])
		p.Mean[i] = row[n]
	}
	p.inverse = p.root
	p.inverse.Data = slices.Clone(p.root.Data)
	lapack64.Trtri(p.inverse)
	blas64.Trsv(blas.NoTrans, p.root, vector(p.Mean))
	misfit := rows[n*(n+1)+n]
	p.LogEvidence = logScale - misfit*misfit/2 - p.logPeak()
	return p, nil
}

func vector(x []float64) blas64.Vector { return blas64.Vector{N: len(x), Inc: 1, Data: x} }

// logPeak returns the log density at the mean.
func (p *Posterior) logPeak() float64 {
	total := 0.0
	for i := range p.Mean {
		total += math.Log(math.Abs(p.root.Data[i*p.root.Stride+i])) - logSqrt2Pi
	}
	return total
}

// Index returns the number of the named latent, or -1.
func (p *Posterior) Index(name string) int { return slices.Index(p.Names, name) }

// Cov returns the covariance of latents i and j.
func (p *Posterior) Cov(i, j int) float64 {
	n := len(p.Mean)
	return floats.Dot(p.inverse.Data[i*n:][:n], p.inverse.Data[j*n:][:n])
}

// SD returns the standard deviation of latent i.
func (p *Posterior) SD(i int) float64 { return math.Sqrt(p.Cov(i, i)) }

// Sample returns a draw of all the latents.
func (p *Posterior) Sample(r *rand.Rand) []float64 {
	z := make([]float64, len(p.Mean))
	for i := range z {
		z[i] = r.NormFloat64()
	}
	blas64.Trmv(blas.NoTrans, p.inverse, vector(z))
	floats.Add(z, p.Mean)
	return z
}

// LogProb returns the log density at z, which has a value for every latent.
func (p *Posterior) LogProb(z []float64) float64 {
	residual := floats.SubTo(make([]float64, len(z)), z, p.Mean)
	blas64.Trmv(blas.NoTrans, p.root, vector(residual))
	return p.logPeak() - floats.Dot(residual, residual)/2
}

// Given returns the posterior of the other latents given the named ones. Its
// LogEvidence exceeds p's by the log marginal density of the given values.
func (p *Posterior) Given(values map[string]float64) (*Posterior, error) {
	free := slices.DeleteFunc(slices.Clone(p.Names), func(name string) bool { _, ok := values[name]; return ok })
	if len(free)+len(values) != len(p.Names) {
		return nil, errors.Errorf("the latents are %v, and %v names another", p.Names, values)
	}
	n := len(p.Names)
	rows := make([]float64, 0, n*(len(free)+1))
	for i := range n {
		row := p.root.Data[i*n:][:n]
		target := floats.Dot(row, p.Mean)
		for j, name := range p.Names {
			if x, ok := values[name]; ok {
				target -= row[j] * x
			} else {
				rows = append(rows, row[j])
			}
		}
		rows = append(rows, target)
	}
	return leastSquares(free, rows, p.LogEvidence+p.logPeak())
}
