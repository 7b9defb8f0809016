package recipes

import (
	"math"

	"github.com/metappl/metappl/ppl"
)

// Additions returns a small model for each kind of constrained latent, and for each other form
// that every method must serve. None has a Truth, and each has a latent or a derived variable v.
func Additions() []Recipe {
	gap := math.NaN()
	data := ppl.Data{
		"y": []float64{0.5, 1.2, 2, 0.8}, "k": []int{0, 2, 1, 0}, "Y": [][]float64{{0.5, 1}, {-1, -0.3}, {0.2, 0.9}},
		"x": []float64{0.3, gap, -1, 0.5}, "z": []float64{0.4, 0.9, gap, 1.1, gap, gap},
	}
	var all []Recipe
	for _, model := range [][2]string{
		{"bounded below", "data y; a ~ normal(0, 0.5); v ~ truncated(studentt(6, 0, 1), a, inf); obs(normal(v, 1), y)"},
		{"bounded above", "data y; a ~ normal(1, 0.5); v ~ truncated(normal(0, 1), -inf, a); obs(normal(v, 1), y)"},
		{"bounded twice", "data y; a ~ gamma(9, 5); v ~ truncated(gamma(2, 1), 0.3, 0.3 + a); obs(truncated(normal(v, 2), 0, 3), y)"},
		{"ordered", "data k; c ~ ordered(normal(0, 1.5), 2); v := c[1]; obs(ordered_logistic(0, c), k)"},
		{"positive ordered", "data y; c ~ ordered(gamma(4, 4), 4); v := c[2]; obs(normal(c, 1), y)"},
		{"simplex", "data k; w ~ dirichlet([2, 3, 2, 2]); v := w[3]; obs(multinomial(w), k)"},
		{"correlation", "data Y; L ~ lkj_cholesky(2, 3); v := L[1][0]; obs(mvnormal_cholesky(0, L), Y)"},
		{"multivariate", "data Y; b ~ multi_studentt(8, 0, [[1, 0.5], [0.5, 1]]); v := b[1]; obs(mvnormal(b, [[2, 1], [1, 2]]), Y)"},
		{"angle", "data y; v ~ vonmises(0, 3); obs(vonmises(v, 1), y)"},
		{"censored", "data y; v ~ gamma(6, 4); obs(censored(weibull(v, 1.5), 0.5, 2), y)"},
		{"mixture", "data k; p ~ beta(2, 4); v ~ mixture([0.5, 0.5], [gamma(4, 4), gamma(6, 3)]); obs(mixture([p, 1 - p], [0, poisson(v)]), k)"},
		{"mixture of vectors", "data Y; v ~ normal(0, 0.5); S := diag([1, 2]); obs(mixture([0.7, 0.3], [mvnormal(v, S), mvnormal(0, S)]), Y)"},
		{"process", "data y; v ~ gamma(8, 4); obs(mvnormal(0, gp_matern32([0, 1, 2, 4], 1, v) + diag([0.5, 0.5, 0.5, 0.5])), y)"},
		{"equation", "data y; fn f(t, s, v) { return v - s }; v ~ normal(1, 1); obs(normal(ode(f, 0, 0, [1, 2, 3, 4], v), 1), y)"},
		{"stiff equation", "data y; fn f(t, s, v) { return 900 * (v - s) }; v ~ normal(1, 1)\n" +
			"obs(normal(ode_stiff_tol(f, 0, 0, [1], 0.01, 0.01, 999, v)[0], 2), y)"},
		{"missing covariate", "data x?, y; b ~ normal(0, 1); obs(normal(0, 1), x); v := x[1]; obs(normal(b * x, 1.5), y)"},
		{"missing lag", "data z?; a ~ normal(0, 0.4); obs(normal(0, 1), z[0]); for t in range(1, 6) { obs(normal(a * z[t - 1], 1), z[t]) }; v := z[2]"},
	} {
		all = append(all, Recipe{Name: model[0], Source: model[1], Data: data})
	}
	return all
}
