"""Twins of posteriordb's models that have independent rows."""
import jax.numpy as jnp
import numpy as np
from numpyro import deterministic, factor, sample
from numpyro.distributions import Beta, Gamma, HalfCauchy, HalfNormal, Normal, Uniform, constraints

from parts import flat, logistic, normal_squares, positive, score


def least_squares(columns, y, priors=lambda beta, sigma: None, name="beta"):
    """A normal regression by its sufficient statistics, with the QR reparameterisation."""
    X = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    fit = np.linalg.lstsq(X, y)[0]
    s = np.sqrt(np.mean((y - X @ fit) ** 2))
    W = s * np.linalg.cholesky(np.linalg.inv(X.T @ X))

    def model():
        z, ratio = flat("z", len(fit)), positive("ratio")
        priors(deterministic(name, fit + W @ z), deterministic("sigma", s * ratio))
        normal_squares(len(y), len(y) + z @ z, ratio)
    return model


def earnings(d):
    return least_squares([1, d.height], d.earn)


def kidiq(d):
    return least_squares([1, d.mom_iq], d.kid_score, lambda beta, sigma: score("scale", HalfCauchy(2.5), sigma))


def mesquite(d):
    return least_squares([1, *np.log([d.diam1, d.diam2, d.canopy_height, d.total_height, d.density]), d.group], np.log(d.weight))


def nes2000(d):
    ages = [d.age_discrete == age for age in (2, 3, 4)]
    return least_squares([1, d.real_ideo, d.race_adj, *ages, d.educ1, d.gender, d.income], d.partyid7)


def sblrc(d):
    def priors(beta, sigma):
        score("slopes", Normal(0, 10), beta)
        score("scale", HalfNormal(10), sigma)
    return least_squares(d.X.T, d.y, priors)


def arK(d):
    def priors(c, sigma):
        deterministic("alpha", c[0])
        deterministic("beta", c[1:])
        score("slopes", Normal(0, 10), c)
        score("scale", HalfCauchy(2.5), sigma)
    return least_squares([1, *(d.y[d.K - k:-k] for k in range(1, d.K + 1))], d.y[d.K:], priors, "c")


def wells_data(d):
    X = np.array([d.dist / 100, d.arsenic])
    centre = X.mean(1)
    x0, x1 = X - centre[:, None]

    def model():
        middle, b = flat("middle"), flat("b", 2)
        deterministic("a", middle - centre @ b)
        logistic(d.switched, 1, middle + b[0] * x0 + b[1] * x1)
    return model


def dugongs(d):
    def model():
        alpha, beta = sample("alpha", Normal(0, 1000)), sample("beta", Normal(0, 1000))
        rate, tau = sample("lambda", Uniform(0.5, 1)), sample("tau", Gamma(0.0001, 0.0001))
        sample("Y", Normal(alpha - beta * jnp.exp(jnp.log(rate) * d.x), tau**-0.5), obs=d.Y)
    return model


def low_dim_gauss_mix(d):
    def model():
        mu = flat("mu", 2, support=constraints.ordered_vector)
        sigma, theta = sample("sigma", HalfNormal(2).expand([2])), sample("theta", Beta(5, 5))
        score("means", Normal(0, 2), mu)
        deterministic("gap", mu[1] - mu[0])
        factor("rows", jnp.logaddexp(jnp.log(theta) + Normal(mu[0], sigma[0]).log_prob(d.y),
                                     jnp.log1p(-theta) + Normal(mu[1], sigma[1]).log_prob(d.y)).sum())
    return model
