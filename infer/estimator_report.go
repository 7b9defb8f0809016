package infer

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/metappl/metappl/internal/network/estimate"
)

// EstimatorReport is what meta.TrainSimulator counted and measured. A weight file keeps it.
type EstimatorReport struct {
	// Simulations counts all the runs, and Failed those of them that returned an error or were not finite.
	Simulations, Failed int
	// FirstFailure has the latents and the error of the first of those.
	FirstFailure string
	// HeldOut counts the simulations, used neither to train nor to choose the network, on which the rest
	// was measured. It is 0 if training was cancelled.
	HeldOut int
	// Gain is the mean log of the network's density over the prior's, at the true latents: the nats that it
	// learns from a data set. Of two networks for one simulator, the one that gains more is nearer the posterior.
	// A discrete latent with many likely values can make it up to 1.4 too low.
	Gain float64
	// Atypical is the share that gave an AtypicalError, which for them is a false alarm.
	Atypical float64
	// Coverage has an entry for each latent's central intervals, and a last one, named "all latents", for
	// the regions of highest density. These hold on average over the prior, and the prior itself would pass.
	Coverage []Coverage
	// Advice says what is wrong with the network, and is otherwise empty.
	Advice string
}

// Coverage is how often an Estimator's regions held the latents that made the data.
type Coverage struct {
	Name string
	// Within50 and Within90 are 0.5 and 0.9 for a calibrated network, and less for an overconfident one.
	Within50, Within90 float64
	// P is the p-value of diag.Calibrate's test that the true values' ranks are uniform.
	P float64
}

// Report returns what training counted and measured.
func (e *Estimator) Report() EstimatorReport {
	if e.network().Usable() != nil {
		return EstimatorReport{}
	}
	r := &e.network().Record
	report := EstimatorReport{
		Simulations: r.Simulations, Failed: r.Failed, FirstFailure: r.FirstFailure,
		HeldOut: r.HeldOut, Gain: r.Gain, Atypical: r.Unlike, Advice: estimatorAdvice(r, e.network().HasDiscrete()),
	}
	for _, c := range r.Coverage {
		report.Coverage = append(report.Coverage, Coverage(c))
	}
	return report
}

func overconfidence(c *estimate.Coverage) string {
	return fmt.Sprintf("the estimator is overconfident: its 90%% regions for %s held %.0f%% of the held-out simulations. "+
		"Train it on more", c.Name, 100*c.Within90)
}

func estimatorAdvice(r *estimate.Record, discrete bool) string {
	// A right network fails the test of its ranks once in a thousand. So small a gain narrows one latent by 5%.
	const falseAlarms, leastGain = 0.001, 0.05
	switch worst := r.Overconfident(); {
	case r.HeldOut == 0:
		return "training was cancelled, so the network's calibration is unknown"
	case worst != nil:
		return overconfidence(worst)
	case r.Gain < leastGain && !discrete:
		return "the network learns next to nothing from the data. " +
			"Either the outputs say little of the latents, or it needs more simulations"
	}
	for _, c := range r.Coverage {
		if c.P*float64(len(r.Coverage)) < falseAlarms {
			return fmt.Sprintf("the ranks of %s are not uniform, so the answers are somewhat off. Train on more simulations", c.Name)
		}
	}
	return ""
}

// String returns the report as a few lines and a table.
func (r EstimatorReport) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d simulations, of which %d failed; answers are not corrected by weights\n", r.Simulations, r.Failed)
	if r.Failed > 0 {
		fmt.Fprintf(&text, "the posterior is given that a run succeeds; the first failure was %s\n", r.FirstFailure)
	}
	if r.HeldOut > 0 {
		fmt.Fprintf(&text, "on %d held-out ones: %.2f nats gained over the prior, %.1f%% atypical\n", r.HeldOut, r.Gain, 100*r.Atypical)
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "coverage\t50%\t90%\tp")
		for _, c := range r.Coverage {
			fmt.Fprintf(table, "%s\t%.0f%%\t%.0f%%\t%.2g\n", c.Name, 100*c.Within50, 100*c.Within90, c.P)
		}
		table.Flush()
	}
	if r.Advice != "" {
		fmt.Fprintln(&text, "advice:", r.Advice)
	}
	return strings.TrimSuffix(text.String(), "\n")
}
