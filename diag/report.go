package diag

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/metappl/metappl/internal/base/text"
)

// Report is the verdict of Check. A figure that does not apply to the draws, or
// is undefined for them, is NaN.
type Report struct {
	// Draws counts the draws over all chains. Chains is 0 if they are not chains.
	Draws, Chains int
	// ESS is the least BulkESS of the variables that were judged. For
	// independent draws it is the effective sample size of the weights.
	ESS float64
	// RHat is the greatest RHat of the variables that were judged.
	RHat float64
	// ParetoK is the shape of the tail of the weights. Above 0.7, estimates
	// are unreliable. It is -Inf if the largest weights are equal.
	ParetoK float64
	// Variables summarises each variable, in the order of Draws.Names. It leaves
	// out a derived array of over 100 elements, if those outnumber the latents.
	Variables []Summary
	// Warnings are the reasons not to trust the draws.
	Warnings []Warning
	// Cautions are the reasons not to use some figure of draws that may be sound.
	// They do not count against the draws.
	Cautions []Warning
	// Notes are worth knowing, but do not count against the draws.
	Notes []string
}

// Summary describes one variable. If only some runs of the model have the
// variable, the figures are conditional on its presence.
type Summary struct {
	Name string
	// Label is the name with labels in place of the codes of categories, such as
	// effect["Boston"]. It is empty if the variable has none.
	Label string
	// Mean, SD and the quantiles are those of sampler.Variable.
	Mean, SD, Q5, Median, Q95 float64
	// MCSE is the Monte Carlo standard error of Mean.
	MCSE float64
	// RHat is the rank-normalised split R-hat of Markov chains.
	RHat float64
	// BulkESS and TailESS are the effective sample sizes for the centre of the
	// distribution and, in chains, for its 5% and 95% quantiles.
	BulkESS, TailESS float64
	// Presence is the posterior probability that a run has the variable.
	Presence float64
	// Moments is 2 if Mean and SD can be used, 1 if the tails are too heavy for
	// SD, and 0 if they are too heavy for Mean as well. The quantiles always hold.
	Moments int
	// Constant reports whether every draw has the same value.
	Constant bool
}

// shown returns the name by which tables and messages know the variable.
func (s Summary) shown() string { return cmp.Or(s.Label, s.Name) }

// Warning is a reason not to trust some draws.
type Warning struct {
	Problem Problem `json:"problem"`
	// Message says what was found and what to try next.
	Message string `json:"message"`
}

// String returns the message.
func (w Warning) String() string { return w.Message }

// Problem is a kind of warning.
type Problem string

// The problems that Check, LOO and Calibrate look for.
const (
	NoDraws       Problem = "no_draws"      // the draws are not there
	LowESS        Problem = "low_ess"       // too few effective draws; more draws would help
	HighRHat      Problem = "high_rhat"     // the chains disagree
	HeavyWeights  Problem = "heavy_weights" // Pareto k is too large
	Divergent     Problem = "divergent"     // NUTS had divergent transitions
	Unmoved       Problem = "unmoved"       // the chains are constant, and so cannot be judged
	Miscalibrated Problem = "miscalibrated" // the ranks of true values are not uniform
	Unpredicted   Problem = "unpredicted"   // a prediction or a score leaves out a factor, or rests on a changed summary
	Unfinished    Problem = "unfinished"    // the context ended before the draws had been checked
	NoMean        Problem = "no_mean"       // a caution: a variable's mean and sd are not to be trusted
	NoSD          Problem = "no_sd"         // a caution: a variable's sd is not to be trusted
)

// OK reports whether there were draws and they raised no warning.
func (r Report) OK() bool { return r.Draws > 0 && len(r.Warnings) == 0 }

// Has reports whether there is a warning or a caution of that kind.
func (r Report) Has(p Problem) bool {
	matches := func(w Warning) bool { return w.Problem == p }
	return slices.ContainsFunc(r.Warnings, matches) || slices.ContainsFunc(r.Cautions, matches)
}

// maxTableRows is where String stops listing variables.
const maxTableRows = 100

// String returns a table of the first 100 variables, then the warnings and notes.
func (r Report) String() string {
	var b strings.Builder
	if r.Chains > 0 {
		fmt.Fprintf(&b, "%s of %s\n", count(r.Chains, "chain"), count(r.Draws/r.Chains, "draw"))
	} else if math.IsNaN(r.ParetoK) || r.Draws == 0 {
		fmt.Fprintf(&b, "%s\n", count(r.Draws, "draw"))
	} else {
		fmt.Fprintf(&b, "%s, ESS %.0f, Pareto k %.2f\n", count(r.Draws, "weighted draw"), r.ESS, r.ParetoK)
	}
	r.writeTable(&b)
	writeWarnings(&b, r.Warnings)
	for _, caution := range r.Cautions {
		fmt.Fprintf(&b, "Caution: %s\n", caution)
	}
	for _, note := range r.Notes {
		fmt.Fprintf(&b, "Note: %s\n", note)
	}
	if r.OK() && len(r.Cautions) == 0 {
		b.WriteString("No problems found.\n")
	}
	return strings.TrimSuffix(b.String(), "\n")
}

func writeWarnings(b *strings.Builder, warnings []Warning) {
	for _, w := range warnings {
		fmt.Fprintf(b, "Warning: %s\n", w)
	}
}

func (r Report) writeTable(b *strings.Builder) {
	shown := r.Variables[:min(len(r.Variables), maxTableRows)]
	if len(shown) == 0 {
		return
	}
	width, partial := len("variable"), false
	for _, v := range shown {
		width, partial = max(width, utf8.RuneCountInString(v.shown())), partial || v.Presence < 1
	}
	var numbers strings.Builder
	table := tabwriter.NewWriter(&numbers, 0, 0, 2, ' ', tabwriter.AlignRight)
	row := func(always, chains, others []string, presence string) {
		if r.Chains > 0 {
			others = chains
		}
		if partial {
			others = append(others, presence)
		}
		fmt.Fprintln(table, strings.Join(append(always, others...), "\t")+"\t")
	}
	row([]string{"mean", "mcse", "sd", "5%", "50%", "95%"}, []string{"bulk ESS", "tail ESS", "R-hat"}, []string{"ESS"}, "present")
	names := []string{"variable"}
	for _, v := range shown {
		names = append(names, v.shown())
		cell := cellFormat(v)
		row([]string{cell(v.Mean), cell(v.MCSE), cell(v.SD), cell(v.Q5), cell(v.Median), cell(v.Q95)},
			[]string{fixed(v.BulkESS, 0), fixed(v.TailESS, 0), fixed(v.RHat, 3)}, []string{fixed(v.BulkESS, 0)},
			fixed(v.Presence, 3))
	}
	table.Flush()
	for i, line := range slices.Collect(strings.Lines(numbers.String())) {
		fmt.Fprintf(b, "%-*s%s", width, names[i], line)
	}
	if rest := len(r.Variables) - len(shown); rest > 0 {
		fmt.Fprintf(b, "and %d more in Report.Variables\n", rest)
	}
}

// cellFormat rounds a variable's figures to three digits of its sd.
func cellFormat(v Summary) func(float64) string {
	decimals := 2 - math.Floor(math.Log10(v.SD))
	return func(x float64) string {
		if math.IsNaN(x) || decimals >= -3 && decimals <= 8 && math.Abs(x) < 1e12 {
			return fixed(x, int(max(decimals, 0)))
		}
		return strconv.FormatFloat(x, 'g', 4, 64)
	}
}

func fixed(x float64, decimals int) string {
	switch {
	case math.IsNaN(x):
		return "-"
	case math.Abs(x) >= 1e12:
		return strconv.FormatFloat(x, 'g', 2, 64)
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}

// count returns a number and its noun, such as "1 chain" or "4 chains".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// MarshalJSON writes the report with null for the figures that are not finite.
func (r Report) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		OK        bool            `json:"ok"`
		Draws     int             `json:"draws"`
		Chains    int             `json:"chains"`
		ESS       text.JSONNumber `json:"ess"`
		RHat      text.JSONNumber `json:"rhat"`
		ParetoK   text.JSONNumber `json:"pareto_k"`
		Variables []Summary       `json:"variables,omitempty"`
		Warnings  []Warning       `json:"warnings,omitempty"`
		Cautions  []Warning       `json:"cautions,omitempty"`
		Notes     []string        `json:"notes,omitempty"`
	}{r.OK(), r.Draws, r.Chains, text.JSONNumber(r.ESS), text.JSONNumber(r.RHat), text.JSONNumber(r.ParetoK),
		r.Variables, r.Warnings, r.Cautions, r.Notes})
}

// MarshalJSON writes the summary with null for the figures that are not finite.
func (s Summary) MarshalJSON() ([]byte, error) { return json.Marshal(s.asJSON()) }

type summaryJSON struct {
	Name     string          `json:"name"`
	Label    string          `json:"label,omitempty"`
	Mean     text.JSONNumber `json:"mean"`
	SD       text.JSONNumber `json:"sd"`
	Q5       text.JSONNumber `json:"q5"`
	Median   text.JSONNumber `json:"median"`
	Q95      text.JSONNumber `json:"q95"`
	MCSE     text.JSONNumber `json:"mcse"`
	RHat     text.JSONNumber `json:"rhat"`
	BulkESS  text.JSONNumber `json:"ess_bulk"`
	TailESS  text.JSONNumber `json:"ess_tail"`
	Presence text.JSONNumber `json:"presence"`
	Moments  int             `json:"moments"`
	Constant bool            `json:"constant"`
}

func (s Summary) asJSON() summaryJSON {
	type number = text.JSONNumber
	return summaryJSON{s.Name, s.Label, number(s.Mean), number(s.SD), number(s.Q5), number(s.Median), number(s.Q95),
		number(s.MCSE), number(s.RHat), number(s.BulkESS), number(s.TailESS), number(s.Presence), s.Moments, s.Constant}
}
