"""One chain of NumPyro's NUTS as a pure function, so that XLA compiles a whole run. Import this before JAX."""
import os
import time

# On one processor XLA's threads neither help nor spin. It compiles a loop into one kernel only below a size, which is
# raised here because otherwise most of a small model's time goes to dispatching operations.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false "
                      "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000")

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import lax, random
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_feasible
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy

numpyro.enable_x64()
numpyro.enable_validation(False)
if os.environ.get("KEEP_PEERS"):
    jax.config.update("jax_compilation_cache_dir", os.path.join(os.environ["KEEP_PEERS"], "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def chain(model, key, warmup, draws, acceptance, dense, radius):
    """Returns the draws of the model's sites, with Stan's column divergent__."""
    sites = handlers.trace(handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_feasible)).get_trace()
    # The sampler's own arithmetic is quicker on one flat vector than on a dictionary.
    origin, unflatten = ravel_pytree({name: biject_to(site["fn"].support).inv(site["value"]) for name, site in sites.items()
                                      if site["type"] == "sample" and not site["is_observed"]})
    start_key, chain_key, output_key = random.split(key, 3)
    start, step = hmc(lambda z: potential_energy(handlers.seed(model, key), (), {}, unflatten(z)), algo="NUTS")
    state = start(random.uniform(start_key, origin.shape, minval=-radius, maxval=radius), warmup, dense_mass=dense,
                  target_accept_prob=acceptance, trajectory_length=None, rng_key=chain_key)

    def transition(state, _):
        state = step(state)
        return state, (state.z, state.diverging)

    def output(z, key):
        return constrain_fn(handlers.seed(model, key), (), {}, unflatten(z), return_deterministic=True)

    points, diverged = lax.scan(transition, state, length=warmup + draws)[1]
    return jax.vmap(output)(points[warmup:], random.split(output_key, draws)) | {"divergent__": jnp.float64(diverged[warmup:])}


def timed(compiled, *args):
    """Returns a call's result and its CPU seconds."""
    before = time.process_time()
    result = jax.block_until_ready(compiled(*args))
    return result, time.process_time() - before


def save(path, draws):
    """Writes a chain as CmdStan would."""
    draws = draws | {"chain__": np.ones(len(draws["divergent__"]))}
    names = [".".join([name, *(str(i + 1) for i in index)]) for name, x in draws.items() for index in np.ndindex(x.shape[1:])]
    table = np.column_stack([np.asarray(x).reshape(len(x), -1) for x in draws.values()])
    np.savetxt(path, table, fmt="%.9g", delimiter=",", header=",".join(names), comments="")
