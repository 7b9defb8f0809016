package diag

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/sampler"
)

// SummaryConfig configures Summarise. The zero value gives the 90% interval of each variable that Check lists.
type SummaryConfig struct {
	// Names lists variables, whole arrays, and rows such as "L[1]".
	Names []string
	// Quantiles and Intervals hold shares of the posterior, from 0 to 1. An interval is central.
	Quantiles, Intervals []float64
}

// Estimates is a table of variables. It prints, marshals to JSON and writes CSV.
type Estimates []Estimate

// Estimate is a variable's Summary, with the quantiles and intervals that were asked for, in that order.
type Estimate struct {
	Summary
	Quantiles []Quantile
	Intervals []Interval
}

// Quantile is the least value at or below which lies a share P of the posterior.
type Quantile struct{ P, Value float64 }

// Interval holds the central share P of the posterior.
type Interval struct{ P, Lo, Hi float64 }

// Summarise returns chosen quantiles and intervals of chosen variables. It does not judge the draws: Check does.
func Summarise(d *sampler.Draws, cfg SummaryConfig) (Estimates, error) {
	if d.Len() == 0 {
		return nil, errors.New("there are no draws")
	}
	for _, p := range slices.Concat(cfg.Quantiles, cfg.Intervals) {
		if !(p >= 0 && p <= 1) {
			return nil, errors.Errorf("a quantile or an interval is %v: want a share from 0 to 1, such as 0.95", p)
		}
	}
	if cfg.Quantiles == nil && cfg.Intervals == nil {
		cfg.Intervals = []float64{0.9}
	}
	if cfg.Names == nil {
		cfg.Names, _ = d.Outline(max(longestSummarised, len(d.Latents())))
	}
	s := newSummariser(d, d.LogWeights())
	defer s.release()
	var table Estimates
	for _, name := range cfg.Names {
		variables, err := elementsOf(d, name)
		if err != nil {
			return nil, err
		}
		for _, v := range variables {
			var e Estimate
			e.Summary, _ = s.summarise(v.Name(), v, false)
			if v.Exact() || d.Stats().Resamples > 0 {
				e.MCSE = v.MCSE()
			}
			for _, p := range cfg.Quantiles {
				e.Quantiles = append(e.Quantiles, Quantile{p, v.Quantile(p)})
			}
			for _, p := range cfg.Intervals {
				lo, hi := v.Interval(p)
				e.Intervals = append(e.Intervals, Interval{p, lo, hi})
			}
			table = append(table, e)
		}
	}
	return table, nil
}

// elementsOf returns the variable of that name, or those that an array of any shape has.
func elementsOf(d *sampler.Draws, name string) ([]sampler.Variable, error) {
	v, notFound := d.Var(name)
	if !errors.Is(notFound, sampler.ErrNoVariable) {
		return []sampler.Variable{v}, notFound
	}
	if vector, err := d.Array(name); err == nil {
		return vector, nil
	}
	var elements []sampler.Variable
	for _, listed := range d.Names() {
		if strings.HasPrefix(listed, name+"[") || strings.HasPrefix(d.Label(listed), name+"[") {
			v, err := d.Var(listed)
			if err != nil {
				return nil, err
			}
			elements = append(elements, v)
		}
	}
	if elements == nil {
		return nil, notFound
	}
	return elements, nil
}

// figures returns the headings and the values of the columns that follow the name.
func (e Estimate) figures() (headings []string, values []float64) {
	percent := func(p float64) string { return strconv.FormatFloat(100*p, 'g', 10, 64) }
	headings, values = []string{"mean", "mcse", "sd"}, []float64{e.Mean, e.MCSE, e.SD}
	for _, q := range e.Quantiles {
		headings, values = append(headings, "q"+percent(q.P)), append(values, q.Value)
	}
	for _, in := range e.Intervals {
		headings, values = append(headings, "lo"+percent(in.P), "hi"+percent(in.P)), append(values, in.Lo, in.Hi)
	}
	return headings, values
}

// String returns the table, with a caution for each variable whose tails are too heavy for its mean or sd.
func (t Estimates) String() string {
	if len(t) == 0 {
		return "no variables"
	}
	var b strings.Builder
	width := len("variable")
	for _, e := range t {
		width = max(width, len([]rune(e.shown())))
	}
	table := tabwriter.NewWriter(&b, 0, 0, 0, ' ', tabwriter.AlignRight)
	row := func(name string, cells []string) {
		fmt.Fprintf(table, "%-*s\t  %s\t\n", width, name, strings.Join(cells, "\t  "))
	}
	headings, _ := t[0].figures()
	row("variable", headings)
	r := Report{}
	for _, e := range t {
		_, values := e.figures()
		cells, cell := make([]string, len(values)), cellFormat(e.Summary)
		for k, x := range values {
			cells[k] = cell(x)
		}
		row(e.shown(), cells)
		r.Variables = append(r.Variables, e.Summary)
	}
	table.Flush()
	r.cautionAboutTails()
	for _, caution := range r.Cautions {
		fmt.Fprintf(&b, "Caution: %s\n", caution)
	}
	return strings.TrimSuffix(b.String(), "\n")
}

// WriteCSV writes a row for each variable: its name, its label and its figures. A name that a
// spreadsheet would take for a formula or a number gets an apostrophe before it.
func (t Estimates) WriteCSV(w io.Writer) error {
	if len(t) == 0 || w == nil {
		return errors.New("there are no variables, or the writer is nil")
	}
	asText := func(name string) string {
		if strings.IndexFunc(name, unicode.IsLetter) != 0 {
			return "'" + name
		}
		return name
	}
	headings, _ := t[0].figures()
	rows := [][]string{append([]string{"name", "label"}, headings...)}
	for _, e := range t {
		_, values := e.figures()
		row := []string{asText(e.Name), asText(e.shown())}
		for _, x := range values {
			row = append(row, strings.TrimPrefix(strconv.FormatFloat(x, 'g', -1, 64), "+"))
		}
		rows = append(rows, row)
	}
	return errors.Wrap(csv.NewWriter(w).WriteAll(rows), "writing the estimates")
}

// MarshalJSON writes the Summary's fields, and the quantiles and intervals, with null for the
// figures that are not finite.
func (e Estimate) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		summaryJSON
		Quantiles []Quantile `json:"quantiles,omitempty"`
		Intervals []Interval `json:"intervals,omitempty"`
	}{e.asJSON(), e.Quantiles, e.Intervals})
}

// MarshalJSON writes p and value, which is null if it is not finite.
func (q Quantile) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]text.JSONNumber{"p": text.JSONNumber(q.P), "value": text.JSONNumber(q.Value)})
}

// MarshalJSON writes p, lo and hi, with null for an end that is not finite.
func (in Interval) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		P  text.JSONNumber `json:"p"`
		Lo text.JSONNumber `json:"lo"`
		Hi text.JSONNumber `json:"hi"`
	}{text.JSONNumber(in.P), text.JSONNumber(in.Lo), text.JSONNumber(in.Hi)})
}
