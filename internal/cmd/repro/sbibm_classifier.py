"""Scores two samples by scikit-learn's classifier. Reads {"a": columns, "b": columns}, and prints the accuracy."""
import json
import sys

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

request = json.load(sys.stdin)
a, b = (np.array(request[side]).T for side in "ab")
rows = ((np.vstack([a, b]) - a.mean(0)) / a.std(0, ddof=1)).astype(np.float32)
labels = np.repeat([0, 1], [len(a), len(b)])
network = MLPClassifier(hidden_layer_sizes=[10 * a.shape[1]] * 2, max_iter=10000, random_state=0)
print(cross_val_score(network, rows, labels, cv=KFold(5, shuffle=True, random_state=0)).mean())
