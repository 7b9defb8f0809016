package main

import (
	"bytes"
	"context"
	_ "embed" // for the program that times the release
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/ppl"
)

// timedSets is the number of data sets behind each mean time.
const timedSets = 200

// meanTimes returns the mean CPU time of Posterior with each network, in milliseconds, and the share of
// the answers that each gave. They take turns, so that a drift in the machine's speed touches all alike.
func (s *study) meanTimes(ctx context.Context, networks ...infer.Network) (times, shares []float64, err error) {
	const turn = 20
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	count := s.sets(timedSets)
	times, shares = make([]float64, len(networks)), make([]float64, len(networks))
	for from := 0; from < count; from += turn {
		for k, network := range networks {
			for i := from; i < min(from+turn, count); i++ {
				p, err := s.model.Bind(s.Case(testSeed, i, false).Data)
				if err != nil {
					return nil, nil, err
				}
				start := experiment.CPUTime()
				result, err := infer.Posterior(ctx, p, infer.Config{Network: network, Seed: uint64(i), Workers: 1})
				times[k] += (experiment.CPUTime() - start).Seconds() * 1000 / float64(count)
				if err == nil && result.Method == infer.ByNetwork {
					shares[k] += 1 / float64(count)
				}
			}
		}
	}
	return times, shares, ctx.Err()
}

func (s *study) timeAnswers(ctx context.Context, t *experiment.Table) error {
	// An untrained network would not have earned the short search.
	untrained, err := repeated.Untrained(s.network)
	if err != nil {
		return err
	}
	repeated.Distrust(untrained)
	times, shares, err := s.meanTimes(ctx, s.network, untrained, nil)
	if err != nil {
		return err
	}
	t.AddNumbers(s.Name, times[0], 100*shares[0], times[1], times[2], times[2]/times[0])
	if s.Training == "" {
		return nil
	}
	written := *s
	written.Name, written.Training = s.Name+", with indicators", ""
	if written.model, err = ppl.Parse(s.Training); err != nil {
		return err
	}
	return written.timeAnswers(ctx, t)
}

//go:embed testdata/release_timer.go
var releaseTimer []byte

func (s *study) timeRelease(ctx context.Context, t *experiment.Table) error {
	var sets []ppl.Data
	for i := range s.sets(timedSets) {
		sets = append(sets, s.Case(testSeed, i, false).Data)
	}
	then, flagged, err := releaseTime(ctx, s.options.Log, s.Text, sets)
	if err != nil {
		return err
	}
	now, _, err := s.meanTimes(ctx, s.network, nil)
	if err == nil {
		t.AddNumbers(s.Name, then, flagged, now[0], then/now[0], now[1], then/now[1])
	}
	return err
}

// releaseTime returns the mean CPU time of the last release's Posterior on some data sets, in ms, and how many it flags.
func releaseTime(ctx context.Context, log io.Writer, text string, sets []ppl.Data) (ms, flagged float64, err error) {
	dir, err := os.MkdirTemp("", "metappl-release")
	if err != nil {
		return 0, 0, err
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, "timer.go"), releaseTimer, 0o600); err != nil {
		return 0, 0, err
	}
	timer, err := experiment.BuildInRelease(ctx, dir, "timer.go")
	if err != nil {
		return 0, 0, err
	}
	input, err := json.Marshal(struct {
		Text string
		Data []ppl.Data
	}{text, sets})
	if err != nil {
		return 0, 0, err
	}
	cmd := exec.CommandContext(ctx, timer)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), log
	out, err := cmd.Output()
	if err == nil {
		_, err = fmt.Sscan(string(out), &ms, &flagged)
	}
	return ms, flagged, errors.Wrap(err, "timing the release")
}
