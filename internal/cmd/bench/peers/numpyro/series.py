"""Twins of posteriordb's series, processes and differential equations."""
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.ode import odeint
from numpyro import deterministic, factor, sample
from numpyro.distributions import (Dirichlet, Gamma, HalfCauchy, HalfNormal, LogNormal, Normal, StudentT, TruncatedNormal, Uniform,
                                   constraints)

from parts import flat, normal_squares, poisson, positive, score, standard


def recur(carry, pushes, first):
    """Returns first, followed by x[t] = carry * x[t - 1] + pushes[t]."""
    return jnp.concatenate([jnp.asarray(first)[None], lax.scan(lambda x, push: (carry * x + push,) * 2, first, pushes)[1]])


def forward(transition, log_emissions):
    """Scores a hidden Markov model that starts uniformly, by the scaled forward algorithm."""
    def step(p, emission):
        fit = p * emission
        return jnp.sum((fit / fit.sum())[:, None] * transition, 0), fit.sum()

    peak = lax.stop_gradient(log_emissions.max(1, keepdims=True))
    totals = lax.scan(step, jnp.full(len(transition), 1 / len(transition)), jnp.exp(log_emissions - peak))[1]
    factor("rows", jnp.log(totals).sum() + peak.sum())


def solve(derivative, start, times, *args):
    """Dormand and Prince's method from time 0, with our tolerances. The step limit is ours, shared among the times."""
    return odeint(derivative, start, np.append(0.0, times), *args, rtol=1e-6, atol=1e-9, mxstep=10000 // len(times))[1:]


def exp_quad(x, amplitude, length):
    return amplitude**2 * jnp.exp(-0.5 * (x[:, None] - x)**2 / length**2)


def arma(d):
    def model():
        mu, phi, theta = sample("mu", Normal(0, 10)), sample("phi", Normal(0, 2)), sample("theta", Normal(0, 2))
        errors = recur(-theta, d.y[1:] - mu - phi * d.y[:-1], d.y[0] - mu - phi * mu)
        normal_squares(d.T, errors @ errors, sample("sigma", HalfCauchy(2.5)))
    return model


def garch(d):
    def model():
        shock = (d.y - deterministic("mu", d.y.mean() + flat("offset")))**2
        alpha1 = sample("alpha1", Uniform())
        beta1 = flat("beta1", support=constraints.interval(0, 1 - alpha1))
        variance = recur(beta1, positive("alpha0") + alpha1 * shock[:-1], d.sigma1**2)
        factor("rows", -0.5 * jnp.sum(jnp.log(variance) + shock / variance))
    return model


def hmm(d):
    def model():
        mu = flat("mu", 2, support=constraints.positive_ordered_vector)
        score("low", Normal(3, 1), mu[0])
        score("high", TruncatedNormal(10, 1, low=mu[0]), mu[1])
        forward(jnp.stack([sample(name, Dirichlet(np.ones(2))) for name in ["theta1", "theta2"]]), -0.5 * (d.y[:, None] - mu)**2)
    return model


def gp_poisson(d):
    def model():
        covariance = exp_quad(d.x, sample("alpha", HalfNormal(2)), sample("rho", Gamma(25, 4))) + 1e-10 * np.eye(d.N)
        poisson(d.k, jnp.linalg.cholesky(covariance) @ standard("f_tilde", d.N))
    return model


def lynx_hare(d):
    centre = np.array([1, 0.05, 1, 0.05])

    def predation(z, t, theta):
        return jnp.stack([(theta[0] - theta[1] * z[1]) * z[0], (theta[3] * z[0] - theta[2]) * z[1]])

    def model():
        theta, start = deterministic("theta", centre * positive("ratio", 4)), deterministic("z_init", d.y_init * positive("share", 2))
        sigma = sample("sigma", LogNormal(-1, 1).expand([2]))
        score("rates", Normal(centre, np.array([0.5, 0.05, 0.5, 0.05])), theta)
        score("start", LogNormal(np.log(10), 1), start)
        z = jnp.vstack([start, solve(predation, start, d.ts, theta)])
        sample("y", Normal(jnp.log(z), sigma), obs=np.log(np.vstack([d.y_init, d.y])))
    return model


def one_compartment(d):
    def uptake(c, t, k_a, K_m, V_m):
        return d.D / d.V * k_a * jnp.exp(-k_a * t) - V_m / d.V * c / (K_m + c)

    def model():
        *rates, sigma = (sample(name, HalfCauchy(1)) for name in ["k_a", "K_m", "V_m", "sigma"])
        sample("C_hat", Normal(jnp.log(solve(uptake, 0.0, d.times, *rates)), sigma), obs=np.log(d.C_hat))
    return model


def uk_drivers(d):
    n, low, high = int(d.n), d.y.mean() - 3 * d.y.std(ddof=1), d.y.mean() + 3 * d.y.std(ddof=1)

    def model():
        sigma = deterministic("sigma", jnp.cumsum(positive("gap", 3)))
        walk = 0.1 * flat("walk", n, support=constraints.zero_sum(1))
        level = flat("level", support=constraints.interval(low - walk.min(), high - walk.max()))
        mu, beta = deterministic("mu", level + walk), deterministic("beta", (d.y.mean() + 0.1 * flat("overall") - level) / d.x.mean())
        first, steps = flat("first", 11), sigma[0] * standard("steps", n - 11)
        changes = jnp.concatenate([first, steps[:1] - first.sum(), jnp.diff(steps)])
        seasonal = deterministic("seasonal", jnp.cumsum(changes.reshape(-1, 12), 0).ravel())
        score("scales", StudentT(4, 0, 1), sigma)
        score("levels", Normal(0, sigma[1]), jnp.diff(walk))
        sample("y", Normal(mu + seasonal + beta * d.x + flat("lambda") * d.w, sigma[2]), obs=d.y)
    return model
