package meta

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/metappl/metappl/internal/network/train"
)

// Progress is a report from a running trainer. Reports come one at a time.
type Progress struct {
	// Stage is "preparing" while a trainer makes its examples, then "training". Train
	// ends with "measuring", and is "simulating" first if it has to store its examples.
	// TrainSimulator has all four.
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
	// CheckpointErr is set while the latest checkpoint could not be saved. Training goes on,
	// and tries again when the next is due.
	CheckpointErr error
}

// ErrCheckpoint means that a checkpoint could not be saved once training had begun. A trainer
// returns it if its last save failed, together with the network, which is whole.
var ErrCheckpoint = train.ErrCheckpoint

// String returns the report as one line.
func (p Progress) String() string {
	line := fmt.Sprintf("%s %d/%d", p.Stage, p.Step, p.Steps)
	if p.Stage == stageTraining {
		line += fmt.Sprintf("  loss %.4g", p.Loss)
	}
	if p.Validated {
		line += fmt.Sprintf("  validation %.4g", p.ValidationLoss)
	}
	line += fmt.Sprintf("  %.1fs", p.Elapsed.Seconds())
	if p.CheckpointErr != nil {
		line += "  " + p.CheckpointErr.Error()
	}
	return line
}

// PrintProgress returns a Progress callback that writes to w. On a terminal it rewrites one
// line for each stage. Anywhere else, as in a log, it prints a line at the end of each stage
// and after each quarter of training.
func PrintProgress(w io.Writer) func(Progress) {
	if w == nil {
		return func(Progress) {}
	}
	var last Progress
	// failed reports whether saving has just begun to fail, which is worth a line of its own.
	failed := func(p Progress) bool { return p.CheckpointErr != nil && last.CheckpointErr == nil }
	if isTerminal(w) {
		return func(p Progress) {
			// The cursor is left at the start of an unfinished line, so that whatever comes next replaces it.
			end := "\r"
			if p.Step >= p.Steps || failed(p) {
				end = "\n"
			}
			last = p
			if end == "\r" {
				p.CheckpointErr = nil
			}
			fmt.Fprintf(w, "%-72s%s", p, end)
		}
	}
	return func(p Progress) {
		parts := 1
		if p.Stage == stageTraining {
			parts = 4
		}
		if p.Stage != last.Stage || p.Step < last.Step {
			last = Progress{}
		}
		if p.Steps > 0 && parts*p.Step/p.Steps > parts*last.Step/p.Steps || failed(p) {
			fmt.Fprintln(w, p)
		}
		last = p
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

const (
	stagePreparing, stageSimulating = "preparing", "simulating"
	stageTraining, stageMeasuring   = "training", "measuring"
)

// reportTraining adapts a config's callback, which may be nil, to the loop's.
func reportTraining(report func(Progress)) func(train.Status) {
	if report == nil {
		return nil
	}
	return func(s train.Status) {
		report(Progress{stageTraining, s.Step, s.Steps, s.Loss, s.ValidationLoss, s.Validated, s.Elapsed, s.CheckpointErr})
	}
}

// reportPreparing adapts a config's callback, which may be nil, to par.NewMeter.
func reportPreparing(report func(Progress)) func(done, total int) {
	return reportStage(stagePreparing, report)
}

func reportStage(stage string, report func(Progress)) func(done, total int) {
	if report == nil {
		return nil
	}
	start := time.Now()
	return func(done, total int) {
		report(Progress{Stage: stage, Step: done, Steps: total, Elapsed: time.Since(start)})
	}
}
