"""Trains the paper's white-box network on hierl; examples per CPU second.

Usage: white_box.py BATCH STEPS

The networks, objective and optimiser are those of the library's paper preset.
Making the programs and solving them are left out of the time, though the
library's time includes them, and its validations.
"""
import json
import os
import sys
import time

import torch

batch, steps = map(int, sys.argv[1:3])
PROGRAMS, VARIABLES, STATE = 400, 9, 10
torch.set_num_threads(1)
torch.set_flush_denormal(True)
torch.manual_seed(int(os.environ.get("SEED", 1)))


def uniform(lo, hi):
    return hi - (hi - lo) * torch.rand(PROGRAMS, dtype=torch.float64)


def noise(variance):
    return variance.sqrt() * torch.randn(PROGRAMS, dtype=torch.float64)


def hierl():
    """Returns the constants, the exact means and variances, and the evidence."""
    m, vg = uniform(-5, 5), uniform(0, 50) ** 2
    v1, v2, x1, x2 = (uniform(lo, 10) ** 2 for lo in (0, 0, 0.5, 0.5))
    g = m + noise(vg)
    o1, o2 = g + noise(v1 + x1), g + noise(v2 + x2)
    mean, variance, evidence = m, vg, 1
    for o, spread in ((o1, v1 + x1), (o2, v2 + x2)):
        total = variance + spread
        evidence = evidence * torch.distributions.Normal(mean, total.sqrt()).log_prob(o).exp()
        mean, variance = mean + variance / total * (o - mean), variance * spread / total
    means, variances = [mean], [variance]
    for v, x, o in ((v1, x1, o1), (v2, x2, o2)):
        k = x / (v + x)
        means.append(k * mean + (1 - k) * o)
        variances.append(k * k * variance + v * k)
    return [torch.stack(c, 1).float() for c in ([m, vg, v1, v2, x1, x2, o1, o2], means, variances, [evidence])]


def mlp(inputs, hidden, outputs):
    linear, tanh = torch.nn.Linear, torch.nn.Tanh
    return torch.nn.Sequential(linear(inputs, hidden), tanh(), linear(hidden, hidden), tanh(), linear(hidden, outputs))


def names(*variables):
    return torch.eye(VARIABLES)[list(variables)].reshape(1, -1).expand(batch, -1)


constant, sample = mlp(VARIABLES + 1 + STATE, 10, STATE), mlp(3 * VARIABLES + STATE, 10, STATE)
observe, integrate = (mlp(2 * VARIABLES + 1 + STATE, 10, outputs) for outputs in (STATE, 1))
decode = mlp(STATE, 50, 6)
weights = [w for net in (constant, sample, observe, integrate, decode) for w in net.parameters()]
adam = torch.optim.Adam(weights, 0.001, fused=True)
constants = [names(i) for i in range(6)]
samples = [names(6, 0, 1), names(7, 6, 2), names(8, 6, 3)]
observations = [names(7, 4), names(8, 5)]
data = hierl()


def step():
    rows = torch.randint(PROGRAMS, (batch,))
    numbers, mean, variance, evidence = (column[rows] for column in data)
    state, log_z = torch.zeros(batch, STATE), 0
    for i, operands in enumerate(constants):
        state = constant(torch.cat([operands, numbers[:, i:i + 1], state], 1))
    for operands in samples:
        state = sample(torch.cat([operands, state], 1))
    for i, operands in enumerate(observations, 6):
        inputs = torch.cat([operands, numbers[:, i:i + 1], state], 1)
        state, log_z = observe(inputs), log_z + integrate(inputs)
    q_mean, log_sd = decode(state).split(3, 1)
    cross_entropy = log_sd + (variance + (mean - q_mean) ** 2) * (-2 * log_sd).exp() / 2
    loss = (cross_entropy.sum() + ((log_z.exp() - evidence) ** 2).sum()) / batch
    adam.zero_grad(set_to_none=True)
    loss.backward()
    adam.step()


for _ in range(5):
    step()
start = time.process_time()
for _ in range(steps):
    step()
seconds = time.process_time() - start
print(json.dumps({"examples_per_s": steps * batch / seconds, "weights": sum(w.numel() for w in weights)}))
