"""Prints the draws in CmdStan's files as cmdstanpy's table of all chains."""
import sys

import cmdstanpy

cmdstanpy.from_csv(sys.argv[1:]).draws_pd().to_csv(sys.stdout, index=False)
