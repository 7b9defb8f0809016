package diag

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

// Profile is the divergence of one family of inference programs against their
// effort and time. It prints as a table.
type Profile []ProfilePoint

// ProfilePoint is the divergence of an inference program at one effort.
type ProfilePoint struct {
	// Effort is the number of particles, steps or whatever else was varied.
	Effort int
	// Time is the median wall time of one run of the inference program.
	Time time.Duration
	// Divergence has the estimate, and the time of every run.
	Divergence Divergence
}

// SubjectiveProfile is Subjective for inference(effort) at each effort in turn.
// The reference's draws are made once and shared. If ctx ends, it returns the
// points that it has with the context's error.
func SubjectiveProfile(ctx context.Context, efforts []int, inference func(effort int) Inference, reference Reference,
	cfg SubjectiveConfig) (profile Profile, err error) {
	defer fault.Recover(&err)
	if len(efforts) == 0 || inference == nil {
		return nil, errors.New("a profile needs at least one effort, and a function that makes the inference programs")
	}
	e, err := newEstimator(reference, cfg, len(efforts))
	if err != nil {
		return nil, err
	}
	for _, effort := range efforts {
		d, err := e.estimate(ctx, inference(effort))
		if times := slices.Sorted(slices.Values(d.InferenceTimes)); len(times) > 0 {
			profile = append(profile, ProfilePoint{Effort: effort, Time: times[len(times)/2], Divergence: d})
		}
		if err != nil {
			return profile, errors.WithMessagef(err, "effort %d", effort)
		}
	}
	return profile, nil
}

// String returns a row for each point, and then their explanations.
func (p Profile) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "effort\tms a run\tdivergence\tlo\thi\t")
	for _, point := range p {
		d := point.Divergence
		fmt.Fprintf(table, "%d\t%.3f\t%.4g\t%.4g\t%.4g\t\n", point.Effort, 1000*point.Time.Seconds(), d.Estimate, d.Lo, d.Hi)
	}
	table.Flush()
	for _, point := range p {
		if why := point.Divergence.Explanation; why != "" {
			fmt.Fprintf(&text, "effort %d: %s\n", point.Effort, why)
		}
	}
	return text.String()
}
