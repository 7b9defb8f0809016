"""Prints "reader heading mean ess" for each variable in the files of some chains."""
import sys

import arviz
import cmdstanpy
import numpy
import pandas

paths = sys.argv[1:]
fit = cmdstanpy.from_csv(paths)
posterior = arviz.from_cmdstanpy(fit).posterior
ess = arviz.ess(posterior)
for name, draws in fit.stan_variables().items():
    for index in numpy.ndindex(draws.shape[1:]):
        heading = ".".join([name] + [str(i + 1) for i in index])
        print("cmdstanpy", heading, draws.mean(axis=0)[index], "nan")
        print("ArviZ", heading, posterior[name].values.mean(axis=(0, 1))[index], ess[name].values[index])
table = pandas.concat(pandas.read_csv(path, comment="#") for path in paths)
for heading, mean in table.mean().items():
    print("pandas", heading, mean, "nan")
