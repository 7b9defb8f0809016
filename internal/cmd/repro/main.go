// Command repro repeats the papers' experiments and trains the shipped weights.
// Run it without arguments for the list.
package main

import "github.com/metappl/metappl/internal/evidence/experiment"

// experiments is filled in by the file of each experiment.
var experiments = map[string]experiment.Experiment{}

func main() { experiment.Main("repro", experiments) }
