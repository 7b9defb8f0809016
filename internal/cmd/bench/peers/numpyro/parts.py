"""What several twins share. A twin takes the data, does once what needs no parameters, and returns its model.

Each is parameterised like the Stan program of its name, whose comments give the reasons.
"""
import jax.numpy as jnp
import numpy as np
from numpyro import factor, sample
from numpyro.distributions import ImproperUniform, Normal, constraints


def flat(name, *shape, support=constraints.real):
    return sample(name, ImproperUniform(support, (), shape))


def positive(name, *shape):
    return flat(name, *shape, support=constraints.positive)


def standard(name, size):
    return sample(name, Normal().expand([int(size)]))


def score(name, distribution, x):
    factor(name, distribution.log_prob(x).sum())


def normal_squares(rows, squares, sigma):
    """Scores normal rows by the sum of their squared residuals."""
    factor("rows", -rows * jnp.log(sigma) - squares / (2 * sigma**2))


def logistic(successes, trials, odds):
    """Scores binomial rows by their log odds, without the constant. Written so, the value and the gradient share one exp."""
    factor("rows", jnp.sum(successes * odds - trials * (jnp.maximum(odds, 0) + jnp.log(1 + jnp.exp(-jnp.abs(odds))))))


def poisson(counts, log_rate, exposure=1):
    factor("rows", jnp.sum(counts * log_rate - exposure * jnp.exp(log_rate)))


class Groups:
    """The sufficient statistics of a regression of y on x within groups, which count from 0."""

    def __init__(self, size, group, x, y):
        def total(v):
            return np.bincount(group, v, int(size))

        self.rows, self.count = len(y), total(np.ones(len(y)))
        self.mean_x, self.mean_y = total(x) / np.maximum(self.count, 1), total(y) / np.maximum(self.count, 1)
        x, y = x - self.mean_x[group], y - self.mean_y[group]
        self.xx, self.xy, self.yy = total(x * x), total(x * y), y @ y

    def observe(self, intercept, slope, sigma):
        gap = self.mean_y - intercept - slope * self.mean_x
        normal_squares(self.rows, self.yy + jnp.sum(self.count * gap**2 + slope * (slope * self.xx - 2 * self.xy)), sigma)
