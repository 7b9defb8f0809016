"""Trains the amortiser or the estimator, in PyTorch or JAX; examples per CPU second.

Usage: amortised.py torch|jax amortiser BATCH
       amortised.py torch|jax estimator BATCH LATENTS INPUTS COMPONENTS

The networks, losses, clipping and optimiser are the library's. Each step of the amortiser simulates
fresh data sets of the race's model and scores them at the probes, as the library's does. The estimator's
examples are ready. JAX compiles twenty steps into one call, and its compilation is not timed.
"""
import json
import math
import os
import sys
import time

import numpy as np

framework, network = sys.argv[1:3]
batch, *sizes = map(int, sys.argv[3:])
random = np.random.default_rng(int(os.environ.get("SEED", 1)))
RATE, BETA2, CLIP = 1e-3, 0.99, 5

if framework == "torch":
    import torch as xp
    from torch.nn import functional

    xp.set_num_threads(1)
    xp.set_flush_denormal(True)
    logsumexp = xp.logsumexp

    def gelu(x):
        return functional.gelu(x, approximate="tanh")

    def affine(x, w, b):
        return functional.linear(x, w.T, b)

    def normal(_, *shape):
        return xp.randn(shape)

    def choose(_, table, count):
        return table[xp.randint(len(table), (count,))]
else:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    import jax.numpy as xp
    from jax.nn import gelu, logsumexp

    jax.config.update("jax_compilation_cache_dir", os.path.join(os.path.dirname(__file__), "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    def affine(x, w, b):
        return x @ w + b

    def normal(key, *shape):
        return jax.random.normal(key, shape)

    def choose(key, table, count):
        return table[jax.random.randint(key, (count,), 0, len(table))]


def array(values):
    return xp.asarray(np.asarray(values, np.float32))


weights = []


def linear(inputs, outputs, gain=1):
    """Adds a layer, and returns the function that applies it."""
    at = len(weights)
    weights.extend([array(random.normal(0, gain / math.sqrt(inputs), (inputs, outputs))), array(np.zeros(outputs))])
    return lambda p, x: affine(x, p[at], p[at + 1])


def hidden(*widths):
    layers = [linear(a, b, math.sqrt(2)) for a, b in zip(widths, widths[1:])]

    def apply(p, x):
        for layer in layers:
            x = gelu(layer(p, x))
        return x
    return apply


def mixture(inputs, dim, components, degrees):
    """Returns minus the log density of a mixture of Student t distributions, up to a constant."""
    rows, columns = np.triu_indices(dim, 1)
    head = linear(inputs, components * (1 + 2 * dim + len(rows)), 0.1)
    pick, place = array(np.eye(dim)[:, columns]), array(np.eye(dim)[rows])

    def loss(p, context, z):
        out = head(p, context).reshape(batch, components, -1)
        logits, log_scale = out[..., 0], xp.clip(out[..., 1 + dim:1 + 2 * dim], -12, 12)
        offset = z[:, None] - out[..., 1:1 + dim]
        white = (offset + (out[..., 1 + 2 * dim:] * (offset @ pick)) @ place) * xp.exp(log_scale)
        logs = logits + log_scale.sum(2) - (degrees + dim) / 2 * xp.log1p((white * white).sum(2) / degrees)
        return (logsumexp(logits, 1) - logsumexp(logs, 1)).mean()
    return loss


def amortiser():
    dim, rows, probes, described, shared = 4, 30, 64, 3, 16
    programs, whole = batch // shared, probes + 3 + 2 * dim
    covariates, points = array(random.normal(size=(4096, rows))), array(random.normal(size=(probes, dim)))
    whitener, fixed = array(random.normal(size=(whole, whole)) / whole), array(np.zeros((batch, 2 + 2 * dim)))
    row_network, trunk = hidden(1 + 2 * described, 32, 32), hidden(whole + 32, 128, 128, 128)
    score = mixture(128, dim, 8, 7)

    def model(z, x):
        a, b, c, s = (z[..., k, None] for k in range(dim))
        return a + b * xp.tanh(xp.exp(c / 2) * x), s / 2 - 1

    def simulate(keys):
        # Sixteen examples share their covariates, and so the probes' means.
        x = choose(keys[0], covariates, programs)[:, None]
        z = normal(keys[1], programs, shared, dim)
        mean, log_sd = model(z, x)
        y = mean + xp.exp(log_sd) * normal(keys[2], programs, shared, rows)
        mean, log_sd = model(points, x)
        # The sums of squares at all the probes are one matrix product.
        squares = (y * y).sum(2)[..., None] - 2 * y @ xp.swapaxes(mean, 1, 2) + (mean * mean).sum(2)[:, None]
        total = (-0.5 / rows * squares * xp.exp(-2 * log_sd[:, 0]) - log_sd[:, 0]).reshape(batch, probes)
        best = xp.amax(total, 1)[:, None]
        summary = xp.clip(xp.concatenate([xp.log1p(best - total), xp.arcsinh(best), fixed], 1) @ whitener, -6, 6)
        mean, log_sd = xp.swapaxes(mean[:, None, :described], 2, 3), log_sd[:described, 0]
        log_density = -0.5 * ((y[..., None] - mean) * xp.exp(-log_sd)) ** 2 - log_sd
        cells = xp.concatenate([y[..., None], log_density, xp.broadcast_to(mean, log_density.shape)], 3)
        cells = xp.copysign(xp.clip(xp.log1p(xp.abs(cells)), 0, 6), cells)
        return summary, cells.reshape(batch * rows, -1), z.reshape(batch, dim)

    def loss(p, summary, cells, z):
        pooled = 3 * row_network(p, cells).reshape(batch, rows, -1).mean(1)
        return score(p, trunk(p, xp.concatenate([summary, pooled], 1)), z)
    return simulate, loss


def estimator(dim, inputs, components):
    table = array(random.normal(size=(10_000, inputs + dim)))
    trunk, score, first = hidden(inputs, 64, 64, 64, 64, 64), mixture(64, dim, components, 400), linear(64, 2 * dim, 0)
    couplings = [(array([(k >> layer // 2 ^ layer) & 1 for k in range(dim)]), linear(64, 32), linear(dim, 32),
                  hidden(32, 32), linear(32, 2 * dim, 0)) for layer in range(6)]

    def loss(p, examples):
        context = trunk(p, examples[:, :inputs])
        out = first(p, context)
        total = 8 * xp.tanh(out[:, dim:] / 8)
        z = (examples[:, inputs:] - out[:, :dim]) * xp.exp(total)
        for moves, of_context, of_kept, middle, last in couplings:
            out = last(p, middle(p, gelu(of_context(p, context) + of_kept(p, z * (1 - moves)))))
            log_scale = xp.tanh(out[:, dim:] / 2) * (2 * moves)
            z, total = (z - out[:, :dim] * moves) * xp.exp(log_scale), total + log_scale
        return score(p, context, z) - total.sum() / batch
    return lambda keys: (choose(keys[0], table, batch),), loss


examples, loss = {"amortiser": amortiser, "estimator": estimator}[network](*sizes)

if framework == "torch":
    steps_per_call, adam = 1, xp.optim.AdamW([w.requires_grad_() for w in weights], RATE, (0.9, BETA2), fused=True)

    def advance():
        adam.zero_grad(set_to_none=True)
        loss(weights, *examples([None] * 3)).backward()
        xp.nn.utils.clip_grad_norm_(weights, CLIP, foreach=True)
        adam.step()
else:
    from jax.flatten_util import ravel_pytree

    steps_per_call, (flat, unravel) = 20, ravel_pytree(weights)
    state = flat, xp.zeros_like(flat), xp.zeros_like(flat), 0

    def step(state, _):
        w, mean, square, t = state
        keys = jax.random.split(jax.random.fold_in(jax.random.key(0), t), 3)
        g, _ = ravel_pytree(jax.grad(loss)(unravel(w), *examples(keys)))
        g, t = g * xp.minimum(1, CLIP / xp.linalg.norm(g)), t + 1
        mean, square = 0.9 * mean + 0.1 * g, BETA2 * square + (1 - BETA2) * g * g
        move = mean / (1 - 0.9 ** t) / (xp.sqrt(square / (1 - BETA2 ** t)) + 1e-8)
        return (w - RATE * (move + 0.01 * w), mean, square, t), None

    run = jax.jit(lambda state: jax.lax.scan(step, state, length=steps_per_call)[0]).lower(state).compile()

    def advance():
        global state
        state = jax.block_until_ready(run(state))

for _ in range(3):
    advance()
start, steps = time.process_time(), 0
while time.process_time() - start < 0.7:
    advance()
    steps += steps_per_call
rate = steps * batch / (time.process_time() - start)
print(json.dumps({"examples_per_s": rate, "weights": sum(math.prod(w.shape) for w in weights)}))
