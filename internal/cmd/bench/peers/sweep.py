"""Trains the sweep network on densities that are ready; examples per CPU second.

Usage: sweep.py BATCH STEPS WIDTH WIDTH ...

The network, decoding, loss, clipping and optimiser are the library's. The densities
are random mixtures, on as many points as the library's have on average, so nothing
is padded. Their features are left out of the time, though the library's includes them.
"""
import json
import math
import os
import sys
import time

import torch

BINS, COMPONENTS, POINTS, POOL = 24, 6, 72, 4096
CLAIMS = BINS * COMPONENTS
batch, steps, *hidden = map(int, sys.argv[1:])
torch.set_num_threads(1)
torch.set_flush_denormal(True)
torch.manual_seed(int(os.environ.get("SEED", 1)))

t = torch.linspace(-4, 4, POINTS)
centres, widths = torch.randn(POOL, 3, 1), 0.2 + 0.5 * torch.rand(POOL, 3, 1)
mass = torch.exp(-0.5 * ((t - centres) / widths) ** 2).sum(1) + 1e-6
mass /= mass.sum(1, keepdim=True)
density = mass / (t[1] - t[0])
parts, places = mass.view(POOL, BINS, -1), t.view(BINS, -1)
bin_mass = parts.sum(2)
bin_mean = (parts * places).sum(2) / bin_mass
bin_variance = (parts * (places - bin_mean[..., None]) ** 2).sum(2) / bin_mass + 1e-4
features = torch.cat([bin_mass.log(), bin_variance.log(), bin_mean, bin_mass, torch.rand(POOL, 2)], 1) / 4

layers, inputs = [], features.shape[1]
for width in hidden:
    layers += [torch.nn.Linear(inputs, width), torch.nn.GELU(approximate="tanh")]
    inputs = width
net = torch.nn.Sequential(*layers, torch.nn.Linear(inputs, CLAIMS + 2 * COMPONENTS))
weights = list(net.parameters())
try:
    adam = torch.optim.Adam(weights, fused=True)
except (RuntimeError, TypeError):
    adam = torch.optim.Adam(weights, foreach=True)


def step():
    first = int(torch.randint(POOL - batch + 1, ()))
    rows = slice(first, first + batch)
    claims, spread, boost = net(features[rows]).split([CLAIMS, COMPONENTS, COMPONENTS], 1)
    claims = (4 * claims).clamp(-60, 60).exp().view(batch, COMPONENTS, BINS)
    shares = claims * (bin_mass[rows, None] / (1 + claims.sum(1, keepdim=True)))
    total = shares.sum(2)
    mean = (shares * bin_mean[rows, None]).sum(2) / total
    variance = (shares * (bin_variance[rows, None] + (bin_mean[rows, None] - mean[..., None]) ** 2)).sum(2) / total
    sd = (variance.sqrt() * spread.clamp(-4, 4).exp()).clamp(max=1)
    weight = total * boost.clamp(-4, 4).exp()
    weight = weight / weight.sum(1, keepdim=True)
    z = (t - mean[..., None]) / sd[..., None]
    heights = weight / sd * (0.999 / math.sqrt(2 * math.pi))
    q = torch.bmm(heights[:, None], torch.exp(-0.5 * z * z))[:, 0] + density[rows] / 1000
    ratio = density[rows] / q
    divergence = (mass[rows] * ratio.log()).sum() + (mass[rows] * ratio).sum(1).log().sum()
    loss = (0.5 * divergence + 0.003 * weight.sqrt().sum()) / batch
    adam.zero_grad(set_to_none=True)
    loss.backward()
    torch.nn.utils.clip_grad_norm_(weights, 1)
    adam.step()


for _ in range(5):
    step()
start = time.process_time()
for _ in range(steps):
    step()
seconds = time.process_time() - start
print(json.dumps({"examples_per_s": steps * batch / seconds, "weights": sum(w.numel() for w in weights)}))
