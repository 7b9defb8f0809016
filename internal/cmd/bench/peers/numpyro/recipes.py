"""Twins of the manual's recipes."""
import jax.numpy as jnp
import numpy as np
from jax import nn, random
from jax.scipy.linalg import solve_triangular
from numpyro import deterministic, factor, prng_key, sample
from numpyro.distributions import (Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, LogNormal, MultivariateNormal, NegativeBinomial2,
                                   Normal, Uniform, constraints)

from parts import Groups, flat, normal_squares, score, standard
from series import exp_quad, forward, recur, solve


def recipe_survival(d):
    log_time, died, X = np.log(d.time), (d.time < d.limit).astype(float), d.X.T.copy()

    def model():
        shape = sample("shape", Gamma(2, 1))
        log_hazard = shape * (log_time - sample("intercept", Normal(0, 5)) - standard("beta", d.P) @ X)
        factor("rows", died.sum() * jnp.log(shape) + jnp.sum(died * log_hazard - jnp.exp(log_hazard)))
    return model


def recipe_ordinal(d):
    X, rating = d.X.T.copy(), np.eye(d.K)[:, d.rating]
    # Products with indicators pick each row's two cuts, and are quicker to differentiate than indexing is.
    below, above = rating[1:], rating[:-1]

    def model():
        liking = sample("beta", Normal(0, 2).expand([int(d.P)])) @ X
        cut = flat("cut", int(d.K) - 1, support=constraints.ordered_vector)
        score("cuts", Normal(0, 5), cut)
        lower = jnp.where(d.rating == 0, 0, nn.sigmoid(cut @ below - liking))
        upper = jnp.where(d.rating == d.K - 1, 1, nn.sigmoid(cut @ above - liking))
        factor("rows", jnp.log(upper - lower).sum())
    return model


def recipe_slopes(d):
    groups = Groups(d.J, d.group.astype(int), d.x, d.y)

    def model():
        mu, tau = sample("mu", Normal(0, 5).expand([2])), sample("tau", HalfNormal(2).expand([2]))
        rho = 2 * sample("share", Beta(2, 2)) - 1  # LKJ(2)
        L = deterministic("L", jnp.array([[1, 0], [rho, jnp.sqrt(1 - rho**2)]]))
        intercept = sample("intercept", Normal(mu[0], tau[0]).expand([int(d.J)]))
        slope = sample("slope", Normal(mu[1] + rho * tau[1] / tau[0] * (intercept - mu[0]), tau[1] * L[1, 1]))
        deterministic("b", jnp.stack([intercept, slope], 1))
        groups.observe(intercept, slope, sample("sigma", HalfNormal(2)))
    return model


def recipe_mixture(d):
    K = int(d.K)
    guess = np.quantile(d.y, (np.arange(K) + 0.5) / K)

    def model():
        w, log_gap = sample("w", Dirichlet(np.full(K, 2.0))), np.log(np.diff(guess)) + 0.05 * flat("gap", K - 1)
        m = deterministic("m", jnp.cumsum(jnp.append(guess[0] + 0.2 * flat("first"), jnp.exp(log_gap))))
        s = deterministic("s", jnp.exp(0.1 * sample("spread", Normal(0, 5).expand([K]))))
        factor("means", Normal(0, 10).log_prob(m).sum() + log_gap.sum())
        factor("rows", jnp.log(sum(w[k] / s[k] * jnp.exp(-0.5 * ((d.y - m[k]) / s[k])**2) for k in range(K))).sum())
    return model


def recipe_hmm(d):
    K = int(d.K)

    def model():
        m, s = flat("m", K, support=constraints.ordered_vector), sample("s", HalfNormal(2))
        score("means", Normal(0, 10), m)
        forward(sample("P", Dirichlet(np.full((K, K), 2.0))), Normal(m, s).log_prob(d.y[:, None]))
    return model


def recipe_gp(d):
    seen = d.y_or_nan[~np.isnan(d.y_or_nan)]
    n = len(seen)

    def model():
        amplitude, length = sample("amplitude", HalfNormal(2)), sample("length", InverseGamma(5, 5))
        sigma = sample("sigma", HalfNormal())

        def root(x):
            return jnp.linalg.cholesky(exp_quad(x, amplitude, length) + sigma**2 * np.eye(len(x)))

        sample("seen", MultivariateNormal(0, scale_tril=root(d.x[:n])), obs=seen)
        F = root(d.x)
        noise = jnp.append(solve_triangular(F[:n, :n], seen, lower=True), random.normal(prng_key(), (len(d.x) - n,)))
        deterministic("y", F @ noise)
    return model


def recipe_epidemic(d):
    def sir(s, t, beta, gamma):
        infections = beta * s[0] * s[1]
        return jnp.stack([-infections, infections - gamma * s[1]])

    def model():
        ratio = sample("ratio", LogNormal(0, 0.5).expand([2]))
        beta, gamma = deterministic("beta", 0.5 * ratio[0]), deterministic("gamma", 0.2 * ratio[1])
        seed = deterministic("seed", nn.sigmoid(flat("odds") - np.log(200)))
        factor("start", jnp.log(seed) + 200 * jnp.log1p(-seed))
        s = solve(sir, jnp.stack([1 - seed, seed]), d.day, beta, gamma)
        sample("ill", NegativeBinomial2(d.population * s[:, 1], sample("phi", Gamma(2, 0.1))), obs=d.ill)
    return model


def recipe_marketing(d):
    spend, channels = d.spend.T.astype(float), [len(d.spend)]

    def model():
        stock = recur(sample("keep", Beta(2, 2).expand(channels)), spend[1:], spend[0])
        lift = stock / (stock + sample("half", Gamma(4, 2).expand(channels)))
        mean = sample("base", Normal(0, 5)) + lift @ sample("effect", HalfNormal(3).expand(channels))
        sample("sales", Normal(mean, sample("sigma", HalfNormal())), obs=d.sales)
    return model


def recipe_forecast(d):
    n = np.flatnonzero(~np.isnan(d.y_or_nan))[-1] + 1
    gaps, t = np.flatnonzero(np.isnan(d.y_or_nan[:n])), np.arange(len(d.y_or_nan))
    X = np.array([np.ones(len(t)), t / n - 0.5, np.sin(t * np.pi / 6), np.cos(t * np.pi / 6)])

    def model():
        c, phi, sigma = flat("c", 4), sample("phi", Uniform(-1, 1)), sample("sigma", HalfNormal(2))
        score("start", Normal(0, 10), deterministic("level", c[0] - c[1] / 2))
        score("slope", Normal(), deterministic("trend", c[1] / n))
        score("season", Normal(0, 5), deterministic("wave", c[2:]))
        past = jnp.asarray(d.y_or_nan[:n]).at[gaps].set(flat("filled", len(gaps)))
        e = past - c @ X[:, :n]
        score("first", Normal(0, sigma / jnp.sqrt(1 - phi**2)), e[0])
        normal_squares(n - 1, jnp.sum((e[1:] - phi * e[:-1])**2), sigma)
        ahead = recur(phi, sigma * random.normal(prng_key(), (len(t) - n,)), e[-1])[1:]
        deterministic("y", jnp.append(past, c @ X[:, n:] + ahead))
    return model
