package stable

import "github.com/metappl/metappl/internal/running/proc"

func builtin(name string) *proc.Proc { return proc.Table(nil).Lookup(name) }

var log1p, softplus, minimum, maximum = builtin("log1p"), builtin("softplus"), builtin("min"), builtin("max")

// logNormalCDF is the log of the standard normal distribution function.
var logNormalCDF = builtin("normcdf").Log
