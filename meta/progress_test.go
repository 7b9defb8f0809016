package meta

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/metappl/metappl/internal/network/train"
)

func TestProgressLines(t *testing.T) {
	var got []string
	report := func(p Progress) {
		p.Elapsed = p.Elapsed.Truncate(time.Minute)
		got = append(got, p.String())
	}
	reportPreparing(report)(3, 400)
	reportTraining(report)(train.Status{Step: 5, Steps: 10, Loss: 0.25, ValidationLoss: 0.5, Validated: true, Elapsed: time.Minute})
	want := []string{"preparing 3/400  0.0s", "training 5/10  loss 0.25  validation 0.5  60.0s"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if reportPreparing(nil) != nil || reportTraining(nil) != nil {
		t.Error("a nil callback must stay nil")
	}
}

func TestPrintProgressWritesFewLinesToALog(t *testing.T) {
	var log strings.Builder
	show := PrintProgress(&log)
	for _, stage := range []string{"preparing", "training"} {
		for step := 1; step <= 1000; step++ {
			show(Progress{Stage: stage, Step: step, Steps: 1000})
		}
	}
	if text := log.String(); strings.Count(text, "\n") != 5 || strings.Contains(text, "\r") || !strings.Contains(text, "training 250/1000") {
		t.Errorf("the log is %q", text)
	}
}
