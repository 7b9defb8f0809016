package stan

import (
	"math"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/metappl/metappl/internal/running/proc"
)

func (t table) addMatrixFunctions() {
	for name, b := range map[string]*builtin{
		"dot_product":        {signatures: "x x -> r; r[] r[] -> r", run: dotProduct},
		"cholesky_decompose": {signatures: "m -> m", run: cholesky},
		"eigenvalues_sym":    {signatures: "m -> v", run: eigenvalues},

		"columns_dot_product": {signatures: "v v -> w; w w -> w; m m -> w", run: ofMatrices},
		"rows_dot_product":    {signatures: "v v -> v; w w -> v; m m -> v", run: ofMatrices},
		"columns_dot_self":    {signatures: "L -> w", run: ofMatrices},
		"rows_dot_self":       {signatures: "L -> v", run: ofMatrices},
	} {
		t[name] = b
	}
	t.fromLibrary(`
		row: m i -> w
		col: m i -> v
		block: m i i i i -> m
		sub_col: m i i i -> v
		sub_row: m i i i -> w
		diagonal csr_extract_w: m -> v
		csr_extract_v csr_extract_u: m -> i[]
		diag_matrix: v -> m
		identity_matrix: i -> m
		add_diag: m r|v|w -> m
		crossprod tcrossprod multiply_lower_tri_self_transpose symmetrize_from_lower_tri: m -> m
		inverse inverse_spd chol2inv qr_thin_Q qr_thin_R: m -> m
		trace determinant log_determinant log_determinant_spd: m -> r
		diag_pre_multiply: x m -> m
		diag_post_multiply quad_form_diag: m x -> m
		quad_form quad_form_sym: m m -> m; m v -> r
		trace_quad_form: m m|v -> r
		trace_dot: m m -> r
		trace_gen_quad_form: m m m -> r
		mdivide_left_tri_low mdivide_left_spd: m v -> v; m m -> m
		mdivide_right_tri_low mdivide_right_spd: w|m m -> =
		matrix_power: m i -> m
		csr_matrix_times_vector: i i v i[] i[] v -> v
		csr_to_dense_matrix: i i v i[] i[] -> m
		hmm_marginal: m m v -> r`)
	const points = "r[]|v[]|w[]"
	for _, kernel := range strings.Fields("exp_quad exponential matern32 matern52 periodic dot_prod") {
		params := "r r|r[]"
		if kernel == "periodic" {
			params = "r r r"
		} else if kernel == "dot_prod" {
			params = "r"
		}
		signatures := points + " " + params + " -> m; " + points + " " + points + " " + params + " -> m"
		t["gp_"+kernel+"_cov"] = &builtin{signatures: signatures, run: covariance(kernel)}
	}
}

func ofMatrices(c call, args []array) array {
	for k := range args {
		args[k] = c.asMatrix(args, k)
	}
	return c.library(c.e.name, args...)
}

// transpose returns a vector as it is, since only its type tells its direction.
func (c call) transpose(a array) array {
	if len(a.dims) < 2 {
		return a
	}
	rows, columns := a.dims[0], a.dims[1]
	out := c.make(c.pos, columns, rows)
	for i := range rows {
		for j, x := range a.cells[i*columns:][:columns] {
			out.cells[j*rows+i] = x
		}
	}
	return out
}

func times(c call, args []array) array {
	if len(args[0].dims) == 0 || len(args[1].dims) == 0 {
		return c.each(proc.Mul, args...)
	}
	out := c.product(c.asMatrix(args, 0), c.asMatrix(args, 1))
	if rank := c.e.typ.rank(); rank < 2 {
		out.dims = []int{len(out.cells)}[:rank]
	}
	return out
}

// mostColumns is the widest product whose columns have sites of their own. Each is then a
// linear predictor if the left matrix is known.
const mostColumns = 32

func (c call) product(a, b array) array {
	if a.dims[1] != b.dims[0] {
		c.mismatch(a.dims, b.dims)
	}
	out, columns := c.make(c.pos, a.dims[0], b.dims[1]), c.transpose(b)
	apart, terms := b.dims[1] <= mostColumns && a.dims[0] > mostColumns && allKnown(a.cells), make([]scalar, a.dims[1])
	for j := range b.dims[1] {
		here, column := c, columns.at(j).cells
		if apart {
			here = c.part(j)
		}
		if j == 0 || apart {
			here.reserve(proc.Mul, len(a.cells), a.cells, column)
		}
		for i := range a.dims[0] {
			out.cells[i*b.dims[1]+j] = here.dot(a.cells[i*len(terms):][:len(terms)], column, terms)
		}
	}
	return out
}

// dot has room for its terms.
func (c call) dot(a, b, terms []scalar) scalar {
	for k := range terms {
		if a[k].Known() && b[k].Known() {
			terms[k] = number(a[k].X * b[k].X)
		} else {
			terms[k] = c.op(proc.Mul, a[k], b[k])
		}
	}
	return c.sum(terms)
}

func dotProduct(c call, args []array) array {
	return single(c.dot(args[0].cells, args[1].cells, c.like(args).cells))
}

func divide(c call, args []array) array {
	if len(args[0].dims) == 0 || len(args[1].dims) == 0 {
		return c.mapped(quotient, args)
	}
	return c.part(0).transpose(c.library("mdivide_left", c.transpose(args[1]), c.transpose(args[0])))
}

// symmetric returns a known matrix for gonum, or nil if it is drawn, empty, or not symmetric
// to within Stan's tolerance.
func (c call) symmetric(a array) *mat.SymDense {
	const tolerance = 1e-8
	n := a.dims[0]
	if n == 0 || n != a.dims[1] || !allKnown(a.cells) {
		return nil
	}
	// A factorisation's inner loops are far quicker than a step.
	const flopsPerStep = 128
	c.spend(c.pos, n*n*n/flopsPerStep)
	m := mat.NewSymDense(n, nil)
	for i := range n {
		for j := range i + 1 {
			if !(math.Abs(a.cells[i*n+j].X-a.cells[j*n+i].X) <= tolerance) {
				return nil
			}
			m.SetSym(i, j, a.cells[i*n+j].X)
		}
	}
	return m
}

func cholesky(c call, args []array) array {
	var factor mat.Cholesky
	if m := c.symmetric(args[0]); m == nil || !factor.Factorize(m) {
		return c.library("cholesky", args...) // which words the errors too
	}
	out, upper := c.like(args), factor.RawU()
	for i := range out.dims[0] {
		for j := range i + 1 {
			out.cells[i*out.dims[0]+j] = number(upper.At(j, i))
		}
	}
	return out
}

func eigenvalues(c call, args []array) array {
	if !allKnown(args[0].cells) {
		c.unsupported(c.pos, "an argument of eigenvalues_sym")
	}
	var eigen mat.EigenSym
	if m := c.symmetric(args[0]); m == nil || !eigen.Factorize(m, false) {
		c.fail(c.pos, "eigenvalues_sym needs a symmetric matrix")
	}
	out := c.make(c.pos, args[0].dims[0])
	for k, x := range eigen.Values(nil) {
		out.cells[k] = number(x)
	}
	return out
}

// covariance returns the function that makes the matrix of a Gaussian process. The kernel's
// function in the library takes a row of squared distances, or of dot products.
func covariance(kernel string) func(call, []array) array {
	return func(c call, args []array) array {
		within := len(args[1].dims) == 0
		if within {
			args = append([]array{args[0]}, args...)
		}
		for k, points := range args[:2] {
			args[k] = array{[]int{points.dims[0], len(points.cells) / max(points.dims[0], 1)}, points.cells}
		}
		if len(args) == 4 && len(args[3].dims) > 0 { // a length for each dimension
			for k := range 2 {
				args[k] = c.part(k).library("gp_scaled", args[k], args[3])
			}
			args[3] = single(one)
		}
		measure := "gp_squared_distances"
		if kernel == "dot_prod" {
			measure = "gp_dot_products"
		}
		n := args[1].dims[0]
		out := c.make(c.pos, args[0].dims[0], n)
		for i := range out.dims[0] {
			others := args[1]
			if within {
				others = others.slice(0, i+1)
			}
			measured := c.part(2).library(measure, args[0].at(i), others)
			for j, x := range c.part(3).library("gp_"+kernel, append([]array{measured}, args[2:]...)...).cells {
				out.cells[i*n+j] = x
				if within {
					out.cells[j*n+i] = x
				}
			}
		}
		return out
	}
}
