"""Runs one chain on each of many data sets of a model, and prints their CPU time as JSON.

usage: amortised.py JOB

JOB is the JSON of the Go type job, whose data are a list. The data sets are padded to one length, so the model is compiled
once, and that is not timed. They are run one after another, and the first few also as a vectorised batch. The
quicker way counts.
"""
import json
import os
import sys
from types import SimpleNamespace

from chain import chain, jax, jnp, lax, np, random, save, timed
from numpyro import deterministic, factor, prng_key, sample
from numpyro.distributions import LogNormal, Normal, constraints

from parts import flat, normal_squares

BATCH = 20


def drug(d):
    """Swapping the two rates, with the volume, leaves the curve as it is, and a chain seldom crosses between those modes.

    So the chain samples the slower and the faster, and which is absorption is drawn afterwards. In place of the volume it samples
    the curve at the mean time, which the data pin down.
    """
    def curve(t):
        return jnp.log(-jnp.expm1(-gap * t) / gap) - jnp.exp(slow) * t

    slow = flat("slow") - 1
    fast = slow + flat("ratio", support=constraints.softplus_positive)
    gap = jnp.exp(fast) - jnp.exp(slow) + 1e-6
    mean_t, mean_y = jnp.average(d.t, weights=d.seen), jnp.average(d.y, weights=d.seen)
    height = mean_y + 0.1 * flat("level") - curve(mean_t)
    log_ka, log_ke = jnp.stack([fast, slow]), jnp.stack([slow, fast])
    priors = -0.5 * (log_ka**2 + (log_ke + 1)**2 + (log_ka - height)**2)
    factor("priors", jnp.logaddexp(priors[0], priors[1]))
    residuals = d.y - height - curve(d.t)
    normal_squares(d.seen.sum(), jnp.sum(d.seen * residuals**2), sample("noise", LogNormal(-2, 0.5)))
    which = random.categorical(prng_key(), priors)
    for name, logarithm in {"ka": log_ka, "ke": log_ke, "volume": log_ka - height}.items():
        deterministic(name, jnp.exp(logarithm[which]))


def dose(d):
    rise = jax.nn.sigmoid(sample("slope", LogNormal(0, 0.5)) * (d.x - sample("middle", Normal(0, 1.5))))
    residuals = d.y - sample("base", Normal()) - sample("top", Normal(0, 2)) * rise
    normal_squares(d.seen.sum(), jnp.sum(d.seen * residuals**2), sample("noise", LogNormal(-1, 0.7)))


def padded(sets):
    lengths = np.array([len(d["y"]) for d in sets])
    arrays = {name: np.array([np.pad(d[name], (0, lengths.max() - len(d[name])), mode="edge") for d in sets]) for name in sets[0]}
    return arrays | {"seen": np.float64(np.arange(lengths.max()) < lengths[:, None])}


def main(job):
    model = {"drug": drug, "dose": dose}[job.name]
    with open(job.data) as file:
        work = padded(json.load(file)), random.split(random.key(int(os.environ["SEED"])), job.chains)

    def one(item):
        return chain(lambda: model(SimpleNamespace(**item[0])), item[1], job.warmup, job.draws, job.acceptance, job.dense, job.radius)

    batch = jax.tree.map(lambda x: x[:BATCH], work)
    draws, singly = timed(jax.jit(lambda work: lax.map(one, work)).lower(work).compile(), work)
    batched = timed(jax.jit(jax.vmap(one)).lower(batch).compile(), batch)[1] * job.chains / BATCH
    draws = jax.device_get(draws)
    for k in range(job.chains):
        save(os.path.join(job.folder, f"{k}.csv"), {name: x[k] for name, x in draws.items()})
    print(json.dumps({"seconds": min(singly, batched), "singly": singly, "batched": batched, "chains": job.chains}))


main(SimpleNamespace(**json.loads(sys.argv[1])))
