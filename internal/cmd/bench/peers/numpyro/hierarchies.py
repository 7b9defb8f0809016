"""Twins of posteriordb's models that have groups."""
import jax.numpy as jnp
import numpy as np
from numpyro import deterministic, sample
from numpyro.distributions import Gamma, HalfCauchy, HalfNormal, InverseGamma, Normal, Uniform

from parts import Groups, flat, logistic, normal_squares, poisson, positive, score, standard


def eight_schools(d):
    def model():
        mu, tau = sample("mu", Normal(0, 5)), sample("tau", HalfCauchy(5))
        sample("y", Normal(mu + tau * standard("eta", d.J), d.sigma), obs=d.y)
    return model


def counties(d):
    return Groups(d.J, d.county_idx - 1, d.floor_measure, d.log_radon)


def radon_mn(d):
    groups = counties(d)

    def model():
        mu, b = sample("mu", Normal(0, 10)), sample("b", Normal(0, 10))
        groups.observe(mu + sample("tau", HalfNormal()) * standard("z", d.J), b, sample("sigma", HalfNormal()))
    return model


def radon_all(d):
    g = counties(d)
    xx, xy = g.xx.sum(), g.xy.sum()

    def model():
        z, beta = flat("z", int(d.J)), deterministic("beta", flat("slope") / np.sqrt(xx))
        score("intercepts", Normal(0, 10), deterministic("alpha", g.mean_y + z * g.count**-0.5 - beta * g.mean_x))
        score("floor", Normal(0, 10), beta)
        normal_squares(g.rows, z @ z + g.yy + beta * (beta * xx - 2 * xy), sample("sigma_y", HalfNormal()))
    return model


def radon_slopes(d):
    groups = counties(d)

    def effects(name):
        return sample("mu_" + name, Normal(0, 10)) + sample("sigma_" + name, HalfNormal()) * standard(name + "_raw", d.J)

    return lambda: groups.observe(effects("alpha"), effects("beta"), sample("sigma_y", HalfNormal()))


def rats(d):
    groups = Groups(d.N, d.rat - 1, d.x - d.xbar, d.y)

    def model():
        mu_alpha = deterministic("mu_alpha", d.y.mean() + flat("overall"))
        alpha = deterministic("alpha", groups.mean_y + flat("offsets", int(d.N)))
        score("mean", Normal(0, 100), mu_alpha)
        score("intercepts", Normal(mu_alpha, positive("sigma_alpha")), alpha)
        beta = sample("beta", Normal(sample("mu_beta", Normal(0, 100)), positive("sigma_beta")).expand([int(d.N)]))
        groups.observe(alpha, beta, positive("sigma_y"))
    return model


def pilots(d):
    def model():
        sigma_a, sigma_b, sigma_y = (sample("sigma_" + name, Uniform(0, 100)) for name in "aby")
        mu_a, overall = sample("mu_a", Normal()), flat("overall")
        a = deterministic("a", 10 * mu_a + sigma_a * standard("z", d.n_groups))
        level = sample("level", Normal(overall, sigma_b).expand([int(d.n_scenarios)]))
        score("mean", Normal(), deterministic("mu_b", (overall - a.mean()) / 10))
        b = deterministic("b", level - a.mean())
        sample("y", Normal(a[d.group_id - 1] + b[d.scenario_id - 1], sigma_y), obs=d.y)
    return model


def election88(d):
    _, row, cell = np.unique([d.state, d.age_edu, d.black, d.female], axis=1, return_index=True, return_inverse=True)
    voters, votes = np.bincount(cell).astype(float), np.bincount(cell, d.y)
    X = np.array([d.black, d.female, d.v_prev_full, d.female * d.black])
    centre = X.mean(1)
    X = X[:, row] - centre[:, None]
    age_of, edu_of, region_of = np.zeros(d.n_age_edu, int), np.zeros(d.n_age_edu, int), np.zeros(d.n_state, int)
    age_of[d.age_edu - 1], edu_of[d.age_edu - 1], region_of[d.state - 1] = d.age - 1, d.edu - 1, d.region_full - 1

    def model():
        effects = [deterministic(name, sample("sigma_" + name, Uniform(0, 100)) * standard("z_" + name, size))
                   for name, size in zip("abcde", [d.n_age, d.n_edu, d.n_age_edu, d.n_state, d.n_region_full])]
        age, edu, age_edu, state, region = effects
        shift, slopes = flat("overall") - sum(x.mean() for x in effects), flat("slopes", 4)
        score("fixed", Normal(0, 100), deterministic("beta", jnp.append(shift - centre @ slopes, slopes)))
        by_person, by_place = shift + age[age_of] + edu[edu_of] + age_edu, state + region[region_of]
        logistic(votes, voters, slopes @ X + by_person[d.age_edu[row] - 1] + by_place[d.state[row] - 1])
    return model


def plates(d, sd):
    alpha = [sample("alpha" + name, Normal(0, sd)) for name in ["0", "1", "2", "12"]]
    return alpha[0] + alpha[1] * d.x1 + alpha[2] * d.x2 + alpha[3] * (d.x1 * d.x2)


def seeds(d):
    def model():
        b = deterministic("b", sample("tau", Gamma(0.001, 0.001))**-0.5 * standard("z", d.I))
        logistic(d.n, d.N, plates(d, 1000) + b)
    return model


def seeds_centred(d):
    def model():
        b = deterministic("b", sample("sigma", HalfCauchy(1)) * standard("z", d.I))
        logistic(d.n, d.N, plates(d, 1) + b - b.mean())
    return model


def surgical(d):
    def model():
        mu, variance = sample("mu", Normal(0, 1000)), sample("sigmasq", InverseGamma(0.001, 0.001))
        logistic(d.r, d.n, deterministic("b", mu + jnp.sqrt(variance) * standard("z", d.N)))
    return model


def glmm(d):
    total, visits = np.bincount(d.obssite - 1, d.obs_, int(d.nsite)), np.bincount(d.obssite - 1, minlength=int(d.nsite))

    def model():
        sites = Normal(sample("mu_alpha", Normal(0, 10)), sample("sd_alpha", Uniform(0, 5)))
        poisson(total, sample("alpha", sites.expand([int(d.nsite)])), visits)
    return model


def glmm_poisson(d):
    X = np.array([d.year, d.year**2, d.year**3])

    def model():
        alpha, beta = sample("alpha", Uniform(-20, 20)), sample("beta", Uniform(-10, 10).expand([3]))
        poisson(d.C, alpha + beta @ X + deterministic("eps", sample("sigma", Uniform(0, 5)) * standard("z", d.n)))
    return model


def irt(d):
    def model():
        theta = deterministic("theta", sample("sigma_theta", HalfCauchy(2)) * standard("z_theta", d.J))
        a = deterministic("a", jnp.exp(sample("sigma_a", HalfCauchy(2)) * standard("z_a", d.I)))
        b = deterministic("b", sample("mu_b", Normal(0, 5)) + sample("sigma_b", HalfCauchy(2)) * standard("z_b", d.I))
        logistic(d.y, 1, a[:, None] * (theta - b[:, None]))
    return model


def lsat(d):
    answers = np.ascontiguousarray(np.repeat(d.response, np.diff(d.culm, prepend=0), axis=0).T, dtype=float)

    def model():
        alpha = sample("alpha", Normal(0, 100).expand([int(d.T)]))
        logistic(answers, 1, sample("beta", HalfNormal(100)) * standard("theta", d.N) - alpha[:, None])
    return model
