"""Runs a twin's chains one after another, and prints their CPU time and number as JSON.

usage: sample.py JOB

JOB is the JSON of the Go type job. Chain K goes to the file K.csv in its folder. Compilation is not timed.
"""
import json
import os
import sys
from types import SimpleNamespace

from chain import chain, jax, np, random, save, timed
import hierarchies
import recipes
import regressions
import series


def main(job):
    with open(job.data) as file:
        data = SimpleNamespace(**{name: np.array(x, dtype=float) if "_or_nan" in name else np.array(x)
                                  for name, x in json.load(file).items()})
    twins = vars(hierarchies) | vars(recipes) | vars(regressions) | vars(series)
    model = twins[job.name](data)
    keys = random.split(random.key(int(os.environ["SEED"])), job.chains)
    run = jax.jit(lambda key: chain(model, key, job.warmup, job.draws, job.acceptance, job.dense, job.radius))
    compiled = run.lower(keys[0]).compile()
    seconds, chains = 0, 0
    while chains < job.chains and seconds < job.seconds:
        draws, spent = timed(compiled, keys[chains])
        save(os.path.join(job.folder, f"{chains}.csv"), draws)
        seconds, chains = seconds + spent, chains + 1
    print(json.dumps({"seconds": seconds, "chains": chains}))


main(SimpleNamespace(**json.loads(sys.argv[1])))
