package stan

import (
	"math"
	"strings"
	"sync"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/proc"
)

// builtin is a function or an operator of the language. What has none of proc, element
// and run is the function of its name in library.stan.
type builtin struct {
	// A call fits its rule or one of its signatures, or else higherOrder checks it.
	signatures  string
	rule        rule
	higherOrder func(c *checker, e *expr) typ
	dataOnly    []int
	// internal means that only the library can call it.
	internal bool

	// proc or element gives its value on numbers. Without run, it goes by element on containers.
	proc    *proc.Proc
	element element
	run     func(c call, args []array) array
	// density is set in the log density of a distribution of one number.
	density *distribution

	parse  sync.Once
	parsed []signature
}

type table map[string]*builtin

var (
	builtinsOnce sync.Once
	builtinTable table
)

// builtins returns the table of the functions that are supported.
func builtins() table {
	builtinsOnce.Do(func() {
		t := table{}
		t.addOperators()
		t.addScalarFunctions()
		t.addContainerFunctions()
		t.addMatrixFunctions()
		t.addDistributions()
		t.addVectorDistributions()
		t.addHigherOrder()
		t.addInternals()
		builtinTable = t
	})
	return builtinTable
}

// fromLibrary adds functions of library.stan, given as lines of "names: signatures".
func (t table) fromLibrary(lines string) {
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		names, signatures, _ := strings.Cut(line, ":")
		for _, name := range strings.Fields(names) {
			t[name] = &builtin{signatures: signatures}
		}
	}
}

// ofLibrary returns the function of numbers that has a name in library.stan.
func ofLibrary(name string) element {
	return func(c call, args []scalar) scalar {
		arrays := make([]array, len(args))
		for k := range args {
			arrays[k].cells = args[k : k+1]
		}
		return c.library(name, arrays...).cells[0]
	}
}

func (t table) addOperators() {
	const numbers, alike = "i i -> i; r r -> r; ", "v v -> v; w w -> w; m m -> m; "
	const scaled, scaling = "L r -> =", "r v -> v; r w -> w; r m -> m; "
	for name, b := range map[string]*builtin{
		"+":   {signatures: numbers + alike + scaling + scaled, proc: proc.Add},
		"-":   {signatures: numbers + alike + scaling + scaled, proc: proc.Sub},
		"*":   {signatures: numbers + scaling + "w v -> r; v w -> m; m v -> v; w m -> w; m m -> m; " + scaled, proc: proc.Mul, run: times},
		".*":  {signatures: numbers + alike + scaling + scaled, proc: proc.Mul},
		"/":   {signatures: numbers + scaling + "w|m m -> =; " + scaled, element: quotient, run: divide},
		"./":  {signatures: numbers + alike + scaling + scaled, element: quotient},
		"%/%": {signatures: "i i -> i", element: quotient},
		"%":   {signatures: "i i -> i", element: remainder},
		`\`:   {signatures: "m v -> v; m m -> m", run: func(c call, args []array) array { return c.library("mdivide_left", args...) }},
		"^":   {rule: mapping(2), element: power},
		".^":  {rule: mapping(2), element: power},
		"-x":  {rule: keeping, proc: proc.Neg},
		"+x":  {rule: keeping, run: first},
		"!x":  {signatures: "i -> i", proc: not},
		"'":   {signatures: "v -> w; w -> v; m -> m", run: func(c call, args []array) array { return c.transpose(args[0]) }},
	} {
		t[name] = b
	}
	for _, name := range strings.Fields("< <= > >= == !=") {
		t[name] = &builtin{signatures: "r r -> i", proc: builtinProc(name)}
	}
	for name, operator := range map[string]string{
		"add": "+", "subtract": "-", "multiply": "*", "elt_multiply": ".*", "divide": "/", "elt_divide": "./", "modulus": "%",
		"minus": "-x", "plus": "+x", "transpose": "'", "pow": "^", "mdivide_left": `\`, "mdivide_right": "/", "logical_negation": "!x",
		"logical_lt": "<", "logical_lte": "<=", "logical_gt": ">", "logical_gte": ">=", "logical_eq": "==", "logical_neq": "!=",
	} {
		t[name] = t[operator]
	}
	t["logical_and"] = &builtin{signatures: "i i -> i", proc: and}
	t["logical_or"] = &builtin{signatures: "i i -> i", proc: or}
}

func first(_ call, args []array) array { return args[0] }

var trunc = builtinProc("trunc")

// quotient divides, and rounds towards 0 if both are integers.
func quotient(c call, args []scalar) scalar {
	if c.e.typ != intType {
		return c.op(proc.Div, args[0], args[1])
	}
	if args[1].Is(0) {
		c.require(number(-1), false, func() { c.fail(c.pos, "an integer is divided by 0") })
	}
	return positiveZero(c.op(trunc, c.op(proc.Div, args[0], args[1]), zero))
}

// positiveZero returns a known -0 as 0, since the integers have only one.
func positiveZero(x scalar) scalar {
	if x.Is(0) {
		return zero
	}
	return x
}

func remainder(c call, args []scalar) scalar {
	return c.op(proc.Sub, args[0], c.op(proc.Mul, args[1], quotient(c, args)))
}

func power(c call, args []scalar) scalar {
	if exponent := c.e.args[1]; exponent.kind == numberExpr && exponent.value == 2 {
		return c.op(proc.Square, args[0], zero)
	}
	return c.op(proc.Pow, args[0], args[1])
}

func (t table) addScalarFunctions() {
	// The procedures of the graph, with its name for one after a colon where that differs.
	for _, names := range strings.Fields(`acos acosh asin asinh atan atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 floor lgamma
		log log10 log1p log2 logit round sin sinh sqrt square tan tanh trunc atan2 hypot
		inv_logit:sigmoid log1p_exp:softplus Phi:normcdf tgamma:gamma`) {
		name, ours, renamed := strings.Cut(names, ":")
		if !renamed {
			ours = name
		}
		t[name] = &builtin{rule: mapping(builtinProc(ours).Arity), proc: builtinProc(ours)}
	}
	for name, p := range map[string]*proc.Proc{
		"inv_Phi": normalQuantile, "std_normal_qf": normalQuantile, "digamma": digamma, "log1m_exp": logOneMinusExp,
	} {
		t[name] = &builtin{rule: mapping(1), proc: p}
	}
	t["abs"] = &builtin{rule: keeping, proc: proc.Abs}
	for arity, names := range []string{
		1: "inv inv_sqrt inv_square inv_cloglog Phi_approx log1m log_inv_logit log1m_inv_logit",
		2: `fdim fmin fmax fmod beta lbeta lchoose lmgamma lmultiply log_diff_exp log_inv_logit_diff binary_log_loss ldexp
			log_falling_factorial log_rising_factorial`,
		3: "fma",
	} {
		for _, name := range strings.Fields(names) {
			t[name] = &builtin{rule: mapping(arity), element: ofLibrary(name)}
		}
	}
	t.fromLibrary(`
		step: r -> r
		int_step is_inf is_nan: r -> i
		choose: i i -> i
		inc_beta: r r r -> r
		gamma_p gamma_q: r r -> r
		log_mix: r r r -> r; S S|v[]|w[] -> r`)
	t["choose"].rule = func(args []typ) (typ, bool) { t, ok := mapping(2)(args); return typ{intBase, t.dims}, ok }
	for _, name := range []string{"choose", "gamma_p", "gamma_q"} {
		t[name].element = ofLibrary(name)
	}
	t["gamma_p"].rule, t["gamma_q"].rule = mapping(2), mapping(2)
	t["to_int"] = &builtin{rule: truncating, proc: trunc, dataOnly: []int{0}}
	t["target"] = &builtin{signatures: "-> r", run: func(call, []array) array { return single(notANumber) }}
	for name, x := range map[string]float64{
		"pi": math.Pi, "e": math.E, "sqrt2": math.Sqrt2, "log2": math.Ln2, "log10": math.Ln10, "not_a_number": math.NaN(),
		"positive_infinity": math.Inf(1), "negative_infinity": math.Inf(-1), "machine_precision": 0x1p-52,
	} {
		t.addConstant(name, number(x))
	}
}

// addConstant adds a function of no arguments, which may share its name with a procedure.
func (t table) addConstant(name string, x scalar) {
	b := &builtin{signatures: "-> r"}
	var p *proc.Proc
	if other := t[name]; other != nil {
		b.rule, p = other.rule, other.proc
	}
	b.element = func(c call, args []scalar) scalar {
		if len(args) == 0 {
			return x
		}
		return c.op(p, args[0], zero)
	}
	t[name] = b
}

// addInternals adds what the library needs beyond the language.
func (t table) addInternals() {
	for name, b := range map[string]*builtin{
		"zero_if":     {rule: mapping(1), element: func(c call, args []scalar) scalar { return c.zeroIf(args[0]) }},
		"is_known":    {signatures: "r -> i", element: func(_ call, args []scalar) scalar { return indicator(args[0].Known()) }},
		"is_same":     {signatures: "r r -> i", element: func(_ call, args []scalar) scalar { return indicator(args[0] == args[1]) }},
		"least":       {signatures: "r r -> r", proc: minimum},
		"greatest":    {rule: mapping(2), proc: maximum},
		"outcome":     {rule: keeping, run: func(c call, args []array) array { return c.outcome(args[0]) }},
		"is_simplex":  {signatures: "v -> i", run: isSimplex},
		"at_least_0":  {signatures: "r -> i", element: holding(false)},
		"more_than_0": {signatures: "r -> i", element: holding(true)},
	} {
		b.internal, t[name] = true, b
	}
}

func isSimplex(c call, args []array) array { return single(indicator(c.simplexOf(args[0]) != nil)) }

// holding returns a test for the library, which rejects with a message when it gives 0. It
// gives 1 for a drawn value, and sees to the rejection itself.
func holding(positive bool) element {
	return func(c call, args []scalar) scalar {
		holds := one
		c.require(args[0], positive, func() { holds = zero })
		return holds
	}
}

func indicator(holds bool) scalar {
	if holds {
		return one
	}
	return zero
}

// unsupportedFunctions lists the rest of Stan's functions. One that ends in * stands for all that begin so.
var unsupportedFunctions = strings.Fields(`algebra_solver* solve_newton* solve_powell* dae dae_tol integrate_1d* map_rect
	ode_adjoint_tol_ctl laplace_marginal* laplace_latent* student_t_qf
	to_complex get_real get_imag conj arg norm polar proj complex_* fft fft2 inv_fft inv_fft2
	eigenvalues eigenvectors eigenvectors_sym eigendecompose* svd svd_U svd_V singular_values qr qr_thin qr_Q qr_R
	matrix_exp matrix_exp_multiply scale_matrix_exp_multiply generalized_inverse csr_extract hmm_latent_rng hmm_hidden_state_prob
	bessel_* modified_bessel_* log_modified_bessel_first_kind owens_t lambert_w0 lambert_wm1 trigamma inv_erfc inv_inc_beta
	std_normal_log_qf falling_factorial rising_factorial hypergeometric_1F0 hypergeometric_2F1 hypergeometric_3F2
	hypergeometric_pFq hypergeometric_rng wiener_* gaussian_dlm_obs_* multi_gp_* lkj_cov_* beta_neg_binomial_* yule_simon_*
	von_mises_cdf von_mises_lcdf von_mises_lccdf wishart_cholesky_* inv_wishart_cholesky_* matrix_normal_prec_*`)

// transforms begin the names that end in _constrain, _unconstrain and _jacobian.
var transforms = setOf(`lower_bound upper_bound lower_upper_bound offset_multiplier ordered positive_ordered simplex sum_to_zero
	unit_vector cholesky_factor_corr cholesky_factor_cov corr_matrix cov_matrix stochastic_column stochastic_row`)

// refuseKnown fails if a name is that of a function of Stan's that is not supported.
func refuseKnown(pos fault.Pos, name string) {
	known := false
	for _, pattern := range unsupportedFunctions {
		prefix, open := strings.CutSuffix(pattern, "*")
		known = known || name == pattern || open && strings.HasPrefix(name, prefix)
	}
	if hasSuffix(name, "_constrain", "_unconstrain", "_jacobian") {
		known = known || transforms[name[:strings.LastIndexByte(name, '_')]]
	}
	if known {
		unsupported(pos, "the function %s", name)
	}
}

// removed says what took the place of some functions that Stan once had.
var removed = map[string]string{
	"fabs": ": it is now abs", "cov_exp_quad": ": it is now gp_exp_quad_cov", "if_else": ": write a ? b : c",
	"increment_log_prob": ": write target +=", "get_lp": ": it is now target", "binomial_coefficient_log": ": it is now lchoose",
	"multiply_log": ": it is now lmultiply",
}
