"""Times one float32 matrix product in NumPy. Arguments: NN, NT or TN, then m, k and n."""
import json
import os
import sys
import time

# OpenBLAS must be free to pick its best kernels. It reads these when it loads.
for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(name, None)

import numpy as np


def patterned(rows, cols, period, transposed):
    values = (np.arange(rows * cols) % period - period // 2).astype(np.float32)
    return values.reshape(cols, rows).T if transposed else values.reshape(rows, cols)


form = sys.argv[1]
m, k, n = map(int, sys.argv[2:])
x, y = patterned(m, k, 7, form == "TN"), patterned(k, n, 5, form == "NT")
z = np.empty((m, n), np.float32)


def seconds_per_product(budget):
    start, calls = time.process_time(), 0
    while time.process_time() - start < budget:
        for _ in range(200):
            np.matmul(x, y, z)
        calls += 200
    return (time.process_time() - start) / calls


seconds_per_product(0.05)
gflops = 2e-9 * m * k * n / seconds_per_product(0.2)
print(json.dumps({"gflops": gflops, "squares": float((z.astype(np.float64) ** 2).sum())}))
