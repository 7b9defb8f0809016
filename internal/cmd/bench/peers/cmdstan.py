"""Runs CmdStan's NUTS, four chains one after another, and prints one line of JSON.

usage: cmdstan.py MODEL.stan DATA.json ARRAYS [DRAWS [ADAPT_DELTA]]

ARRAYS lists, with commas, the variables to summarise. Their elements are named as ours are, from 0. The time is the
chains' CPU time, with warm-up and without compilation. If KEEP_PEERS names a folder, programs and results are kept
there, and are made again only when the program, the data or the settings change.
"""
import hashlib
import json
import logging
import os
import resource
import sys
import tempfile
from pathlib import Path

import cmdstanpy


def digest(*texts):
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def cpu_of_children():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def our_name(stan_name):
    base, _, indices = stan_name.partition("[")
    return base + "".join(f"[{int(i) - 1}]" for i in indices.rstrip("]").split(",") if i)


def run(folder, text, data, arrays, seed, draws, delta):
    source = folder / f"m{digest(text)}.stan"
    if not source.exists():
        source.write_text(text)
    model = cmdstanpy.CmdStanModel(stan_file=source, stanc_options={"O1": True},
                                   cpp_options={"PRECOMPILED_HEADERS": "true", "STAN_NO_RANGE_CHECKS": "true"})
    before = cpu_of_children()
    fit = model.sample(data, chains=4, parallel_chains=1, seed=seed, iter_sampling=draws, adapt_delta=delta, show_progress=False)
    seconds = cpu_of_children() - before
    rows = fit.summary(sig_figs=8)
    rows = rows[[name.partition("[")[0] in arrays for name in rows.index]]
    ess = float(rows["ESS_bulk"].min())
    return {
        "ms_to_1000": 1e6 * seconds / ess, "ess": ess, "rhat": float(rows["R_hat"].max()), "divergences": int(fit.divergences.sum()),
        "mean": {our_name(name): x for name, x in rows["Mean"].items()},
        "sd": {our_name(name): x for name, x in rows["StdDev"].items()},
    }


def main(program, data, arrays, draws="1000", delta="0.8"):
    cmdstanpy.utils.get_logger().setLevel(logging.CRITICAL)
    text, seed = Path(program).read_text(), os.environ.get("SEED", "1")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("KEEP_PEERS") or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        kept = folder / f"{Path(program).stem}-{digest(text, Path(data).read_text(), seed, draws, delta)}.json"
        if not kept.exists():
            kept.write_text(json.dumps(run(folder, text, data, arrays.split(","), int(seed) % 2**31, int(draws), float(delta))))
        print(kept.read_text())


main(*sys.argv[1:])
