"""Marginals by pgmpy's variable elimination.

Each line of input is a JSON request, {"file", "evidence", "variables"}. Each line of output is
{"marginals", "asWritten", "seconds", "ordered"}, or {"error"}. The marginals come from tables whose rows are
normalised, and asWritten from the tables as they stand. seconds is the mean CPU time of a query.
The first variable that takes pgmpy too much time or memory ends the list. If that is the first of
all, pgmpy is given an order of elimination, whose search is not timed, and ordered is true.
"""
import itertools
import json
import logging
import math
import os
import re
import resource
import signal
import sys
import time

import networkx as nx
import numpy as np
from pgmpy import models
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.readwrite import BIFReader

# pgmpy's reader takes minutes on the largest files.
LARGEST_FOR_PGMPY = 16 << 10
MOST_SECONDS, MOST_BYTES = 3, 4 << 30
# The most variables that are asked about with an order.
MOST_ORDERED = 4


def names(text):
    return [name.strip() for name in text.split(",") if name.strip()]


def read_plain(path):
    """Reads the one dialect that bnlearn writes."""
    text = open(path).read()
    states = {name: names(listed) for name, listed in re.findall(r"variable (\S+) \{[^{]*\{([^}]*)\}", text)}
    model = (getattr(models, "DiscreteBayesianNetwork", None) or models.BayesianNetwork)()
    model.add_nodes_from(states)
    for name, parents, body in re.findall(r"probability \( (\S+) \|?([^)]*)\) \{([^}]*)\}", text):
        parents = names(parents)
        shape = [len(states[parent]) for parent in parents]
        values = np.zeros(shape + [len(states[name])])
        for row, numbers in re.findall(r"(?:\(([^)]*)\)|table)([^;]*);", body):
            at = tuple(states[parent].index(state) for parent, state in zip(parents, names(row)))
            values[at] = [float(x) for x in numbers.split(",")]
        model.add_edges_from((parent, name) for parent in parents)
        model.add_cpds(TabularCPD(name, len(states[name]), values.reshape(-1, len(states[name])).T, parents, shape,
                                  state_names={v: states[v] for v in [name] + parents}))
    return model


def least_fill_order(model, evidence):
    """Eliminates next the variable whose new edges have the fewest joint states."""
    graph, states, order = nx.moral_graph(nx.DiGraph(model.edges)), model.get_cardinality(), []
    graph.remove_nodes_from(evidence)

    def cost(name):
        pairs = itertools.combinations(graph[name], 2)
        fill = sum(int(states[a] * states[b]) for a, b in pairs if b not in graph[a])
        return fill, math.prod(int(states[other]) for other in graph[name]), name

    costs = {name: cost(name) for name in graph}
    while costs:
        name = min(costs.values())[-1]
        around = list(graph[name])
        graph.add_edges_from(itertools.combinations(around, 2))
        graph.remove_node(name)
        del costs[name]
        order.append(name)
        for changed in set(around).union(*(graph[other] for other in around)):
            costs[changed] = cost(changed)
    return order


def marginals(model, variables, evidence, order=None):
    inference, found, seconds = VariableElimination(model), {}, []
    for name in variables:
        given = {"elimination_order": [other for other in order if other != name]} if order else {}
        start = time.thread_time()  # with a timer set, the clock of the process moves only in ticks
        try:
            signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
            factor = inference.query([name], evidence=evidence, show_progress=False, **given)
            signal.setitimer(signal.ITIMER_PROF, 0)
        except (TimeoutError, MemoryError, ValueError):
            signal.setitimer(signal.ITIMER_PROF, 0)
            break
        seconds.append(time.thread_time() - start)
        found[name] = dict(zip(factor.state_names[name], factor.values.tolist()))
    return found, sum(seconds) / max(len(seconds), 1)


def answer(request):
    path, variables, evidence = request["file"], request["variables"], request["evidence"]
    small = os.path.getsize(path) <= LARGEST_FOR_PGMPY
    model = BIFReader(path, n_jobs=1).get_model() if small else read_plain(path)
    order = None
    as_written, _ = marginals(model, variables[:1], evidence)
    if not as_written:
        order, variables = least_fill_order(model, evidence), variables[:MOST_ORDERED]
        as_written, _ = marginals(model, variables[:1], evidence, order)
    for cpd in model.cpds:
        cpd.normalize()
    found, seconds = marginals(model, variables, evidence, order)
    if not found:
        return {"error": "no marginal within its limits"}
    return {"marginals": found, "asWritten": as_written, "seconds": seconds, "ordered": order is not None}


def out_of_time(*_):
    raise TimeoutError()


logging.disable(logging.WARNING)
signal.signal(signal.SIGPROF, out_of_time)
resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
for line in sys.stdin:
    print(json.dumps(answer(json.loads(line))), flush=True)
