"""Trains the marginaliser on a chain of binary nodes; examples per CPU second.

Usage: marginaliser.py DEPTH WIDTH BATCH STEPS RUNS P0,P1 P0,P1 ...

Each pair is a node's probability of 1 when its parent is 0 and 1. The network,
masks, loss, clipping and optimiser are the library's. Drawing the runs and
encoding them are left out of the time, though the library's time includes them.
"""
import json
import os
import sys
import time

import torch
import torch.nn.functional as F

depth, width, batch, steps, runs = map(int, sys.argv[1:6])
tables = torch.tensor([[float(p) for p in pair.split(",")] for pair in sys.argv[6:]])
nodes = len(tables)
torch.set_num_threads(1)
torch.set_flush_denormal(True)
torch.manual_seed(int(os.environ.get("SEED", 1)))

columns = [torch.zeros(runs, dtype=torch.long)]
for table in tables:
    columns.append((torch.rand(runs) < table[columns[-1]]).long())
values = torch.stack(columns[1:], dim=1).float()
one_hot = torch.cat([1 - values, values], dim=1)

layers, inputs = [], 2 * nodes
for _ in range(depth):
    layers += [torch.nn.Linear(inputs, width), torch.nn.GELU()]
    inputs = width
# The last output serves weighted runs, and is idle here as it is in the library.
net = torch.nn.Sequential(*layers, torch.nn.Linear(width, 2 * nodes + 1))
weights = list(net.parameters())
try:
    adam = torch.optim.Adam(weights, fused=True)
except (RuntimeError, TypeError):
    adam = torch.optim.Adam(weights, foreach=True)


def step(t):
    first = int(torch.randint(runs - batch + 1, ()))
    # Under a uniform threshold, the number of nodes shown is uniform: no sort is needed.
    shown = (torch.rand(batch, nodes) < torch.rand(batch, 1)).float()
    logits = net(one_hot[first:first + batch] * shown.repeat(1, 2))
    # The softmax of two logits is the sigmoid of their difference, which is faster.
    odds = logits[:, nodes:2 * nodes] - logits[:, :nodes]
    loss = F.binary_cross_entropy_with_logits(odds, values[first:first + batch], 1 - shown, reduction="sum") / batch
    adam.zero_grad(set_to_none=True)
    loss.backward()
    torch.nn.utils.clip_grad_norm_(weights, 10)
    adam.param_groups[0]["lr"] = 0.001 / (1 + 1e-4 * t)
    adam.step()


for t in range(5):
    step(t)
start = time.process_time()
for t in range(steps):
    step(t)
seconds = time.process_time() - start
print(json.dumps({"examples_per_s": steps * batch / seconds, "weights": sum(w.numel() for w in weights)}))
