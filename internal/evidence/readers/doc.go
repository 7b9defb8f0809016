// Package readers has only tests, in which stansummary, cmdstanpy, ArviZ, pandas and R's
// posterior read our files of draws, and we read CmdStan's. They run when OUTSIDE_READERS is
// set, with CMDSTAN naming CmdStan's folder and python and Rscript on the path. The script
// .ci/readers installs all of those and runs the tests.
package readers
