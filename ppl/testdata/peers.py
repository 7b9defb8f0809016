"""Writes peers.txt, which holds SciPy's values for pieces of program text.

usage: python peers.py > peers.txt

A "factor" row has an expression of a, b and c, its value at 1.3, 2.1 and 0.4, and mostly its gradient there.
A "draw" row has a statement that draws x, one element of x, three points, and that element's CDF at them.
"""
import numpy as np
import scipy
from scipy import integrate, special, stats
from sklearn.gaussian_process import kernels

a, b, c = 1.3, 2.1, 0.4
# Ours, SciPy's, and a value.
SCALARS = [
    ("normal(a, b)", "norm(a, b)", "c"), ("N(a, b)", "norm(a, b**0.5)", "c"), ("lognormal(a, b)", "lognorm(b, 0, np.exp(a))", "c"),
    ("studentt(b, a, c)", "t(b, a, c)", "c"), ("cauchy(a, b)", "cauchy(a, b)", "c"), ("laplace(a, b)", "laplace(a, b)", "c"),
    ("logistic(a, b)", "logistic(a, b)", "c"), ("gumbel(a, b)", "gumbel_r(a, b)", "c"), ("skewnormal(a, b, c)", "skewnorm(c, a, b)", "c"),
    ("halfnormal(a)", "halfnorm(0, a)", "c"), ("halfcauchy(a)", "halfcauchy(0, a)", "c"), ("exponential(a)", "expon(0, 1 / a)", "c"),
    ("gamma(a, b)", "gamma(a, 0, 1 / b)", "c"), ("invgamma(a, b)", "invgamma(a, 0, b)", "c"), ("weibull(a, b)", "weibull_min(a, 0, b)", "c"),
    ("chisquare(b)", "chi2(b)", "c"), ("pareto(c, a)", "pareto(a, 0, c)", "b"), ("uniform(c, b)", "uniform(c, b - c)", "a"),
    ("beta(a, b)", "beta(a, b)", "c"), ("scaled_beta(a, c, b)", "beta(a, c, 0, b)", "c"), ("vonmises(0, b)", "vonmises(b)", "c"),
    ("bernoulli(c)", "bernoulli(c)", 0), ("bernoulli_logit(a)", "bernoulli(special.expit(a))", 0), ("binomial(9, c)", "binom(9, c)", 2),
    ("binomial_logit(9, a)", "binom(9, special.expit(a))", 5), ("poisson(b)", "poisson(b)", 4), ("poisson_log(a)", "poisson(np.exp(a))", 4),
    ("negbinomial(b, a)", "nbinom(a, a / (a + b))", 4), ("geometric(c)", "geom(c, -1)", 3), ("betabinomial(9, a, b)", "betabinom(9, a, b)", 2),
    ("discrete_uniform(-2, 7)", "randint(-2, 8)", 1),
]
# Ours, and Python to differentiate.
SMOOTH = [(f"{ours}({law}, {x})", f"stats.{frozen}.{theirs}({x})") for law, frozen, x in SCALARS
          for ours, theirs in [("logpdf", "logpdf" if isinstance(x, str) else "logpmf"), ("logcdf", "logcdf"), ("logccdf", "logsf")]]
W, S, POINTS = "[a, b, c] / (a + b + c)", "[[b, c], [c, a]]", "[[0], [1], [2.5]]"
NP_W, NORMAL = "np.array([a, b, c]) / (a + b + c)", "stats.multivariate_normal"
SMOOTH += [
    ("logpdf(truncated(gamma(a, b), c, 2 * b), a)",
     "np.log(stats.gamma.pdf(a, a, 0, 1 / b) / np.diff(stats.gamma.cdf([c, 2 * b], a, 0, 1 / b))[0])"),
    ("logcdf(truncated(normal(a, b), -c, b), c)", "stats.truncnorm.logcdf(c, (-c - a) / b, (b - a) / b, a, b)"),
    ("logpdf(truncated(poisson(b), 2, inf), 5)", "stats.poisson.logpmf(5, b) - stats.poisson.logsf(1, b)"),
    ("sum(logpdf(censored(weibull(a, b), 0.5, 3), [0.5, 1, 3]))", "(d := stats.weibull_min(a, 0, b)).logcdf(0.5) + d.logpdf(1) + d.logsf(3)"),
    ("logpdf(mixture([c, 1 - c], [normal(a, 1), gamma(b, a)]), c)", "np.log(c * stats.norm.pdf(c, a) + (1 - c) * stats.gamma.pdf(c, b, 0, 1 / a))"),
    ("logpdf(ordered(logistic(a, b), 3), [c, a, b])", "np.log(6) + stats.logistic.logpdf([c, a, b], a, b).sum()"),
    (f"logpdf(multinomial({W}), [3, 0, 5])", f"stats.multinomial.logpmf([3, 0, 5], 8, {NP_W})"),
    (f"logpdf(dirichlet([b, c, a]), {W})", f"stats.dirichlet.logpdf({NP_W}, [b, c, a])"),
    ("logpdf(categorical_logit([a, b, c]), 2)", "special.log_softmax([a, b, c])[2]"),
    ("logpdf(ordered_logistic(a, [c, b]), 1)", "np.log(np.diff(stats.logistic.cdf([c, b], a))[0])"),
    (f"logpdf(mvnormal([a, 0], {S}), [c, b])", f"{NORMAL}.logpdf([c, b], [a, 0], {S})"),
    ("logpdf(mvnormal_cholesky([a, 0], [[b, 0], [c, a]]), [c, b])", f"{NORMAL}.logpdf([c, b], [a, 0], [[b * b, b * c], [b * c, c * c + a * a]])"),
    (f"logpdf(multi_studentt(b, [a, 0], {S}), [c, b])", f"stats.multivariate_t.logpdf([c, b], [a, 0], {S}, b)"),
    (f"logpdf(mixture([c, 1 - c], [mvnormal([a, 0], {S}), mvnormal(0, diag([a, b]))]), [c, b])",
     f"np.log(c * {NORMAL}.pdf([c, b], [a, 0], {S}) + (1 - c) * {NORMAL}.pdf([c, b], [0, 0], [a, b]))"),
    (f"logdet({S}) + sum(solve({S}, [a, c])) + sum(cholesky({S}))",
     f"np.linalg.slogdet({S})[1] + np.linalg.solve({S}, [a, c]).sum() + np.linalg.cholesky({S}).sum()"),
    ("logpdf(mvnormal(c, gp_matern52([i / 4 for i in range(30)], a, b)), [sin(i) / 9 for i in range(30)])",
     f"{NORMAL}.logpdf(np.sin(i := np.arange(30)) / 9, 0 * i + c, a * a * kernels.Matern(b, nu=2.5)(i[:, None] / 4))"),
    (f"sum(gp_exp_quad({POINTS}, a, b))", f"a * a * kernels.RBF(b)({POINTS}).sum()"),
    (f"sum(gp_matern32({POINTS}, a, b))", f"a * a * kernels.Matern(b, nu=1.5)({POINTS}).sum()"),
    (f"sum(gp_periodic({POINTS}, a, c, b))", f"a * a * kernels.ExpSineSquared(c, b)({POINTS}).sum()"),
    ("sd([a, b, c]) + softmax([a, b, c])[1] + normcdf(c)", "np.std([a, b, c], ddof=1) + special.softmax([a, b, c])[1] + special.ndtr(c)"),
    ("sum(ode_tol(prey, [a, 1], c, [1, 3], 1e-10, 1e-10, 1e5, b)[1])", "prey(a, b, c)"),
    ("sum(ode_stiff_tol(prey, [a, 1], c, [1, 3], 1e-9, 1e-9, 1e5, b)[1])", "prey(a, b, c)"),
]


def prey(a, b, c):
    solution = integrate.solve_ivp(lambda t, z: [z[0] * (b - z[1]), z[1] * (z[0] - t)], [c, 3], [a, 1], "DOP853", rtol=1e-13, atol=1e-13)
    return solution.y[:, -1].sum()


def with_gradient(text, step=1e-4):
    def at(point):
        return eval(text, globals() | dict(zip("abc", point)))
    centre = np.array([a, b, c])
    return [at(centre)] + [(at(centre + h) - at(centre - h)) / (2 * step) for h in step * np.eye(3)]


relaxation = integrate.solve_ivp(lambda t, y: [y[1], 100 * b * (1 - y[0] ** 2) * y[1] - y[0]], [0, 50], [a, 0], "LSODA", rtol=1e-12, atol=1e-12)
SCIPY = [
    ("logpdf(truncated(normal(a, c), 50, 50.01), 50.002)", stats.truncnorm.logpdf(50.002, (50 - a) / c, (50.01 - a) / c, a, c)),
    ("logcdf(truncated(normal(a, c), -inf, -300), -300.01)", stats.truncnorm.logcdf(-300.01, -np.inf, (-300 - a) / c, a, c)),
    ("logpdf(truncated(exponential(b), 900, 901), 900.5)", stats.truncexpon.logpdf(900.5, b, 900, 1 / b)),
    ("logpdf(truncated(weibull(b, a), 1, 3), 2)", stats.truncweibull_min.logpdf(2, b, 1 / a, 3 / a, scale=a)),
    ("logpdf(censored(lognormal(a, c), 0, 1e30), 1e30)", stats.lognorm.logsf(1e30, c, scale=np.exp(a))),
    ("logccdf(geometric(c), 2000)", 2001 * np.log1p(-c)),
    ("logcdf(least(normal(a, b), 5), -3)", stats.order_statistic(stats.Normal(mu=a, sigma=b), r=1, n=5).logcdf(-3)),
    (f"logpdf(multinomial({W}, 800), [300, 400, 100])", stats.multinomial.logpmf([300, 400, 100], 800, np.array([a, b, c]) / (a + b + c))),
    ("ode_stiff_tol(relax, [a, 0], 0, [50], 1e-9, 1e-9, 1e5, 100 * b)[0][0]", relaxation.y[0, -1]),
]
DRAWS = [
    ("truncated(normal(1, 2), 61, 62)", "x", stats.truncnorm(30, 30.5, 1, 2).cdf, [61.02, 61.05, 61.2]),
    ("truncated(weibull(2, 1), 1, 3)", "x", stats.truncweibull_min(2, 1, 3).cdf, [1.1, 1.3, 2]),
    ("truncated(poisson(2), 9, inf)", "x", lambda x: 1 - stats.poisson.sf(x, 2) / stats.poisson.sf(8, 2), [9, 10, 11]),
    ("censored(gamma(2, 1), 1, 3)", "x", lambda x: np.where(x < 3, stats.gamma.cdf(x, 2), 1), [1, 2.99, 3]),
    ("mixture([0.3, 0.7], [normal(0, 1), normal(3, 2)])", "x",
     stats.Mixture([stats.Normal(), stats.Normal(mu=3, sigma=2)], weights=[0.3, 0.7]).cdf, [-1, 1, 4]),
    ("ordered(normal(0, 1), 5)", "x[1]", stats.order_statistic(stats.Normal(), r=2, n=5).cdf, [-1, -0.5, 0.2]),
    ("ordered(normal(0, 1), 20)", "x[19]", stats.order_statistic(stats.Normal(), r=20, n=20).cdf, [1.3, 1.8, 2.5]),
    ("multinomial([0.2, 0.3, 0.5], 12)", "x[2]", stats.binom(12, 0.5).cdf, [4, 6, 8]),
    ("dirichlet([1, 2, 3])", "x[1]", stats.beta(2, 4).cdf, [0.1, 0.3, 0.6]),
    ("mvnormal([1, 2], [[4, 2], [2, 9]])", "x[1]", stats.norm(2, 3).cdf, [-1, 2, 6]),
    ("multi_studentt(3, [1, 2], [[4, 2], [2, 9]])", "x[1]", stats.t(3, 2, 3).cdf, [-5, 2, 6]),
    ("lkj_cholesky(3, 2)", "x[2][0]", stats.beta(2.5, 2.5, -1, 2).cdf, [-0.5, 0, 0.6]),
]


def row(*fields):
    print(*(f if isinstance(f, str) else " ".join(f"{x:.15g}" for x in f) for f in fields), sep="\t")


print(f"# Made by peers.py, with SciPy {scipy.__version__}.")
for ours, theirs in SMOOTH:
    row("factor", ours, with_gradient(theirs))
for ours, value in SCIPY:
    row("factor", ours, [value])
for law, element, cdf, points in DRAWS:
    row("draw", f"x ~ {law}", element, points, cdf(np.array(points, dtype=float)))
