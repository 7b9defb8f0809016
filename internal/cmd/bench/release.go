package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
)

// slowerFrom is the ratio of costs that runs of the same code seldom reach.
const slowerFrom = 1.1

// againstRelease builds the last release's bench, and runs the library's side of each
// race in that and in this one. The order is release, now, now, release, and each figure
// is the better of its two, so that a drift in the machine's speed touches both alike.
func againstRelease(ctx context.Context, options experiment.Options) ([]experiment.Table, error) {
	dir, err := os.MkdirTemp("", "metappl-release")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	released, err := experiment.BuildInRelease(ctx, dir, "./internal/cmd/bench")
	if err != nil {
		return nil, err
	}
	current, err := os.Executable()
	if err != nil {
		return nil, err
	}
	t := experiment.Table{
		Title:   "The library's side of the races against the last release, by CPU time",
		Columns: []string{"Race", "Work", "Figure", "Release", "Now", "Cost now over then", ""},
	}
	for _, race := range slices.Sorted(maps.Keys(races)) {
		// The race of cores goes by the wall clock.
		if !options.Wants(race) || race == "cores" {
			continue
		}
		fmt.Fprintln(options.Log, race)
		then, now := costs{}, costs{}
		err := then.run(ctx, released, race, options.Quick)
		if errors.Is(err, errUnknownRace) {
			continue
		}
		for _, turn := range []struct {
			into   *costs
			binary string
		}{{&now, current}, {&now, current}, {&then, released}} {
			if err == nil {
				err = turn.into.run(ctx, turn.binary, race, options.Quick)
			}
		}
		if err != nil {
			t.Notes = append(t.Notes, fmt.Sprintf("%s failed: %v", race, err))
			continue
		}
		now.compare(&t, race, then)
	}
	if t.Notes != nil {
		return []experiment.Table{t}, errors.New("some races failed")
	}
	return []experiment.Table{t}, nil
}

// cost is one of the library's figures in a race's tables.
type cost struct {
	table, work, unit string
	value             float64
}

func (c cost) sameAs(d cost) bool { return c.table == d.table && c.work == d.work && c.unit == d.unit }

var rateUnit = regexp.MustCompile(`/µ?s$`)

// over returns how many times as much c costs as d.
func (c cost) over(d cost) float64 {
	if rateUnit.MatchString(c.unit) {
		return d.value / c.value
	}
	return c.value / d.value
}

// costs holds the best of each figure so far.
type costs []cost

var errUnknownRace = errors.New("the race is newer than the release")

// run takes in the figures of one run of a race, from which the peers are hidden.
func (cs *costs) run(ctx context.Context, binary, race string, quick bool) error {
	cmd := exec.CommandContext(ctx, binary, race, "-json", fmt.Sprint("-quick=", quick))
	cmd.Env = append(os.Environ(), "PATH=", "PYTHON=", "CC=", "CMDSTAN=")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	switch {
	case strings.Contains(stderr.String(), "unknown experiment"):
		return errUnknownRace
	case err != nil:
		return errors.Wrap(err, strings.TrimSpace(stderr.String()))
	}
	return cs.read(out)
}

var (
	// notCost matches the headings of the numbers that are not the library's time or memory.
	notCost = regexp.MustCompile(`^(Latents|Observations|Divergences|Stan's|Peer's|Speed-up)`)
	// remark matches the part of a row's label that can differ between runs.
	remark = regexp.MustCompile(`: an ESS of .*`)
)

// read takes in tables as the flag -json prints them.
func (cs *costs) read(text []byte) error {
	var tables []struct {
		Title   string
		Columns []string
		Rows    [][]json.RawMessage
	}
	if err := json.Unmarshal(text, &tables); err != nil {
		return errors.WithStack(err)
	}
	for _, t := range tables {
		for _, row := range t.Rows {
			label := func(k int) string { return strings.Trim(string(row[k]), `"`) }
			c := cost{table: t.Title, work: remark.ReplaceAllString(label(0), "")}
			quantity := "" // what a heading such as "at 10" measures: the start of the one before
			for k, heading := range t.Columns {
				c.unit = heading
				switch {
				case heading == "Preset":
					c.work += ", " + label(k)
				case heading == "metappl":
					c.unit = label(k - 1)
				case strings.HasPrefix(heading, "at "):
					c.unit = quantity + " " + heading
				default:
					quantity, _, _ = strings.Cut(heading, " ")
				}
				if !notCost.MatchString(heading) && json.Unmarshal(row[k], &c.value) == nil {
					cs.keep(c)
				}
			}
		}
	}
	return nil
}

func (cs *costs) keep(c cost) {
	switch at := slices.IndexFunc(*cs, c.sameAs); {
	case at < 0:
		*cs = append(*cs, c)
	case c.over((*cs)[at]) < 1:
		(*cs)[at] = c
	}
}

// compare adds a row for each of the release's figures.
func (cs costs) compare(t *experiment.Table, race string, release costs) {
	for _, then := range release {
		now, verdict := cost{value: math.NaN()}, ""
		if at := slices.IndexFunc(cs, then.sameAs); at >= 0 {
			now = cs[at]
		}
		switch ratio := now.over(then); {
		case math.IsNaN(now.value):
			verdict = "gone"
		case ratio >= slowerFrom:
			verdict = "worse"
		}
		t.Add(experiment.Text(race), experiment.Text(then.work), experiment.Text(then.unit),
			experiment.Number(then.value), experiment.Number(now.value), experiment.Number(now.over(then)), experiment.Text(verdict))
	}
}
