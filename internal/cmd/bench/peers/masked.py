"""Trains the masked network's architecture in PyTorch, on ready-made tensors.

Arguments: layers, width, heads, batch, tokens and masked values in a program.
As in meta.TrainMasked, one example in four has a second copy for the token head.
"""
import json
import os
import sys
import time

for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(name, None)

import torch
from torch import nn
from torch.nn import functional

SYMBOLS, RELATIONS, FEATURES, OUTPUTS = 62, 16, 51, 35
layers, width, heads, batch, tokens, blanks = map(int, sys.argv[1:])
torch.set_num_threads(1)
torch.manual_seed(int(os.environ.get("SEED", 1)))


def perceptron(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 2 * width), nn.GELU(), nn.Linear(2 * width, outputs))


class Block(nn.Module):
    def __init__(self):
        super().__init__()
        self.qkv = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.mix = nn.Linear(width, width)
        self.feed = nn.Sequential(nn.LayerNorm(width), perceptron(width, width))

    def forward(self, x, bias, rows):
        q, k, v = self.qkv(x).view(len(x), tokens, 3, heads, -1).permute(2, 0, 3, 1, 4)
        weights = (q * (width // heads) ** -0.5 @ k.transpose(2, 3) + bias).softmax(3)
        x = x[:, rows] + self.mix((weights @ v).transpose(1, 2).reshape(x.shape)[:, rows])
        return x + self.feed(x)


class Masked(nn.Module):
    def __init__(self):
        super().__init__()
        self.symbols, self.bias = nn.Embedding(SYMBOLS, width), nn.Embedding(RELATIONS, heads)
        self.numbers = perceptron(FEATURES, width)
        self.blocks = nn.ModuleList(Block() for _ in range(layers))
        self.final = nn.LayerNorm(width)
        self.token_head, self.inference_head = nn.Linear(width, SYMBOLS), perceptron(width, OUTPUTS)

    def forward(self, symbols, features, relations):
        x = self.symbols(symbols) + self.numbers(features)
        bias = self.bias(relations).permute(0, 3, 1, 2).contiguous()
        for block in self.blocks:
            # The heads read only a few rows of the last layer.
            x = block(x, bias, slice(max(hidden, blanks) if block is self.blocks[-1] else None))
        return self.final(x)


network, sequences, hidden = Masked(), batch + batch // 4, round(0.15 * tokens)
optimiser = torch.optim.AdamW(network.parameters(), 1e-3, fused=True)
symbols, features = torch.randint(SYMBOLS, (sequences, tokens)), torch.randn(sequences, tokens, FEATURES)
relations, truth = torch.randint(RELATIONS, (sequences, tokens, tokens)), torch.randn(batch, blanks)


def step():
    vectors = network(symbols, features, relations)
    logits = network.token_head(vectors[batch:, :hidden])
    out = network.inference_head(vectors[:batch, :blanks])
    loss = functional.cross_entropy(logits.flatten(0, 1), symbols[batch:, :hidden].flatten())
    loss = loss + (((truth - out[..., 0]) * (-out[..., 1]).exp()) ** 2 / 2 + out[..., 1]).mean()
    optimiser.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(network.parameters(), 1)
    optimiser.step()


for _ in range(3):
    step()
start, steps = time.process_time(), 0
while time.process_time() - start < 1:
    step()
    steps += 1
rate = steps * batch / (time.process_time() - start)
print(json.dumps({"examples_per_s": rate, "weights": sum(p.numel() for p in network.parameters())}))
