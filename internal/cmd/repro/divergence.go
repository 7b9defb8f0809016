package main

import (
	"github.com/metappl/metappl/internal/evidence/divergence"
	"github.com/metappl/metappl/internal/evidence/experiment"
)

func init() {
	experiments["divergence"] = experiment.Experiment{
		About: "subjective divergence profiles; parts: regression, noisyor, hmm, mixture, amortiser",
		Run:   divergence.Run,
	}
}
