package meta

import (
	"fmt"
	"time"

	"github.com/metappl/metappl/internal/network/train"
)

// Progress is a report from a running trainer. Reports come one at a time.
type Progress struct {
	// Stage is "preparing" while a trainer makes its examples, then "training".
	Stage string
	// Step counts the finished units of the stage, out of Steps. Early stopping
	// can end training sooner.
	Step, Steps int
	// Loss is the mean training loss per example over the latest steps.
	Loss float64
	// ValidationLoss is the latest loss on held-out examples, if Validated.
	ValidationLoss float64
	Validated      bool
	// Elapsed is the time since this call began the stage.
	Elapsed time.Duration
}

// String returns the report as one line.
func (p Progress) String() string {
	line := fmt.Sprintf("%s %d/%d", p.Stage, p.Step, p.Steps)
	if p.Stage == stageTraining {
		line += fmt.Sprintf("  loss %.4g", p.Loss)
	}
	if p.Validated {
		line += fmt.Sprintf("  validation %.4g", p.ValidationLoss)
	}
	return fmt.Sprintf("%s  %.1fs", line, p.Elapsed.Seconds())
}

const stagePreparing, stageTraining = "preparing", "training"

// reportTraining adapts a config's callback, which may be nil, to the loop's.
func reportTraining(report func(Progress)) func(train.Status) {
	if report == nil {
		return nil
	}
	return func(s train.Status) {
		report(Progress{stageTraining, s.Step, s.Steps, s.Loss, s.ValidationLoss, s.Validated, s.Elapsed})
	}
}

// reportPreparing adapts a config's callback, which may be nil, to par.NewMeter.
func reportPreparing(report func(Progress)) func(done, total int) {
	if report == nil {
		return nil
	}
	start := time.Now()
	return func(done, total int) {
		report(Progress{Stage: stagePreparing, Step: done, Steps: total, Elapsed: time.Since(start)})
	}
}
