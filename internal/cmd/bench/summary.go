package main

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// speedUps holds one for each model on which a peer ran.
type speedUps struct {
	models []string
	ratios []float64
}

// add ignores a ratio that is not finite, as a missing peer's is.
func (s *speedUps) add(model string, ratio float64) {
	if ratio < math.Inf(1) {
		s.models, s.ratios = append(s.models, model), append(s.ratios, ratio)
	}
}

// newSummary returns a table for summarise to fill. middle names the average.
func newSummary(middle string) experiment.Table {
	return experiment.Table{Title: "The speed-ups in summary", Columns: []string{
		"Against", "Models", middle, "Target", "Least", "On", "Target",
	}}
}

// summarise adds a row, unless there are no speed-ups. A target of 0 is none.
func (s speedUps) summarise(t *experiment.Table, against string, middle func([]float64) float64, middleTarget, eachTarget float64) {
	if len(s.ratios) == 0 {
		return
	}
	least := floats.MinIdx(s.ratios)
	each := reached(s.ratios[least], eachTarget)
	if short := floats.Count(func(x float64) bool { return x < eachTarget }, s.ratios); short > 0 {
		each = experiment.Text(fmt.Sprintf("%v on %d", each, short))
	}
	t.Add(experiment.Text(against), experiment.Number(float64(len(s.ratios))),
		experiment.Number(middle(s.ratios)), reached(middle(s.ratios), middleTarget),
		experiment.Number(s.ratios[least]), experiment.Text(s.models[least]), each)
}

func reached(ratio, target float64) experiment.Cell {
	if target == 0 {
		return experiment.Cell{}
	}
	return verdict(fmt.Sprint(target), ratio >= target)
}

// finite leaves a cell blank for the figure of a missing peer.
func finite(x float64) experiment.Cell {
	if x < math.Inf(1) {
		return experiment.Number(x)
	}
	return experiment.Cell{}
}
