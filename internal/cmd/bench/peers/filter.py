"""A vectorised bootstrap filter; CPU ns per particle and step, median of 7 runs.

Usage: filter.py linear|volatility paths|evidence PARTICLES OBSERVATIONS_AS_JSON

It resamples systematically when the ESS falls to half the particles. With
"paths" it also keeps every state and traces the survivors' histories.
"""
import json
import os
import sys
import time

import numpy as np

model, keep, n, ys = sys.argv[1], sys.argv[2] == "paths", int(sys.argv[3]), json.loads(sys.argv[4])
rng = np.random.default_rng(int(os.environ.get("SEED", 1)))
HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


def log_likelihood(x, y):
    if model == "linear":
        r = y - x
        return -0.5 * r * r - HALF_LOG_2PI
    return -0.5 * (x + y * y * np.exp(-x)) - HALF_LOG_2PI


def systematic(w):
    # Counting offspring is several times faster than np.searchsorted.
    upto = np.cumsum(w)
    ends = np.minimum(upto * (n / upto[-1]) + rng.random(), n).astype(np.intp)
    ends[-1] = n
    return np.cumsum(np.bincount(ends, minlength=n + 1)[:n])


def run():
    x, logw, states, parents = np.zeros(n), np.zeros(n), [], {}
    for t, y in enumerate(ys):
        x = 0.9 * x + 0.5 * rng.standard_normal(n)
        logw += log_likelihood(x, y)
        top = logw.max()
        w = np.exp(logw - top)
        total = w.sum()
        log_evidence = top + np.log(total / n)
        if keep:
            states.append(x)
        if t + 1 < len(ys) and total * total <= 0.5 * n * (w @ w):
            ancestors = systematic(w)
            x = x[ancestors]
            logw.fill(log_evidence)
            if keep:
                parents[t] = ancestors
    origin = None
    for t in reversed(range(len(states))):
        if t in parents:
            origin = parents[t] if origin is None else parents[t][origin]
        if origin is not None:
            states[t] = states[t][origin]
    return log_evidence, w @ x / total


times = []
for _ in range(7):
    t0 = time.process_time_ns()
    log_evidence, mean = run()
    times.append((time.process_time_ns() - t0) / (n * len(ys)))
print(json.dumps({"ns_per_step": np.median(times), "log_evidence": log_evidence, "mean_last": mean}))
