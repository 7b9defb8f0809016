package main

import (
	"github.com/metappl/metappl/internal/divergence"
	"github.com/metappl/metappl/internal/experiment"
)

func init() {
	experiments["divergence"] = experiment.Experiment{
		About: "subjective divergence profiles; parts: regression, noisyor, hmm, mixture",
		Run:   divergence.Run,
	}
}
