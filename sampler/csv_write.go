package sampler

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

const csvVersion = "1"

// The columns that R's posterior package reserves.
const (
	drawColumn      = ".draw"
	chainColumn     = ".chain"
	iterationColumn = ".iteration"
	weightColumn    = ".log_weight"
)

// WriteCSV writes all that the draws hold to one file, which ReadCSV reads back exactly.
// For other tools use SaveChains: most would ignore the weights here without a word.
//
// There is a column for each of Names. As in Stan, elements count from 1: theta[0] is
// headed theta.1. A name that Stan, R or a spreadsheet would misread is changed. Chains
// and weights go in the columns .chain and .log_weight, where R's posterior package looks
// for them, and the evidence, Stats and the levels of categories go in comments.
func (d *Draws) WriteCSV(w io.Writer) (err error) {
	defer fault.Recover(&err)
	if d == nil || d.n == 0 || w == nil {
		return errors.New("there are no draws, or the writer is nil")
	}
	all, err := d.everyColumn()
	if err != nil {
		return err
	}
	out, columns, header := csvWriter{bufio.NewWriter(w)}, all.columns, d.headings(all.names)
	out.comment("metappl_format", csvVersion)
	out.comment("draws", d.n)
	out.comment("latents", len(d.names))
	out.fingerprints(d.fingerprints())
	if d.hasEvidence {
		out.comment("log_evidence", d.logEvidence)
	}
	if d.worth > 0 {
		out.comment("ess", d.worth)
	}
	if d.sources != nil {
		out.comment("runs", strings.Trim(fmt.Sprintf("%#x", d.sources), "[]"))
	}
	out.stats(d.stats)
	out.names(d.naming, all.names, header)
	if d.logWeights != nil {
		columns, header = append(columns, d.logWeights), append(header, weightColumn)
	}
	if d.chains > 0 {
		header = append(header, chainColumn, iterationColumn)
	}
	line := []byte(strings.Join(append(header, drawColumn), ",") + "\n")
	for i := range d.n {
		for _, column := range columns {
			line = append(appendCell(line, column[i]), ',')
		}
		if d.chains > 0 {
			length := d.n / d.chains
			line = fmt.Appendf(line, "%d,%d,", i/length+1, i%length+1)
		}
		line = append(strconv.AppendInt(line, int64(i+1), 10), '\n')
		if _, err := out.Write(line); err != nil {
			break // Flush returns it
		}
		line = line[:0]
	}
	return errors.Wrap(out.Flush(), "writing the draws")
}

// everyColumn returns the variables that Names lists.
func (d *Draws) everyColumn() (namedColumns, error) {
	all := namedColumns{names: d.Names()}
	for _, name := range all.names {
		v, err := d.Var(name)
		if err != nil {
			return all, err
		}
		all.columns = append(all.columns, v.values)
	}
	return all, nil
}

func appendCell(line []byte, x float64) []byte {
	if math.IsInf(x, 1) {
		return append(line, "Inf"...) // a spreadsheet takes +Inf for a formula
	}
	return strconv.AppendFloat(line, x, 'g', -1, 64)
}

// csvWriter writes the comments that both kinds of file have. Users' text is escaped as in a
// URL, so it has no separator, quote or line end, and never starts a cell.
type csvWriter struct{ *bufio.Writer }

func (w csvWriter) comment(key string, value any) { fmt.Fprintf(w, "# %s = %v\n", key, value) }

func (w csvWriter) fingerprints(program fingerprints) {
	if program.source != 0 {
		w.comment("text_and_data", fmt.Sprintf("%#016x", program.source))
	}
	if program.graph != 0 {
		w.comment("program", fmt.Sprintf("%#016x", program.graph))
	}
}

func (w csvWriter) stats(s Stats) {
	for _, c := range s.counters() {
		w.comment(c.name, *c.value)
	}
	w.comment("acceptance", s.Acceptance)
}

// names records what the headings do not tell of the names.
func (w csvWriter) names(n naming, names, header []string) {
	if n.first != 0 {
		w.comment("first_index", n.first)
	}
	if n.labels != nil {
		w.lists("levels ", n.labels.Levels)
		w.lists("axes ", n.labels.Axes)
	}
	for i, name := range names {
		if n.nameOf(header[i]) != name {
			w.comment("name "+header[i], url.QueryEscape(name))
		}
	}
}

func (w csvWriter) lists(prefix string, lists map[string][]string) {
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		var items strings.Builder
		for _, item := range lists[key] {
			items.WriteString("/" + url.QueryEscape(item))
		}
		w.comment(prefix+url.QueryEscape(key), items.String())
	}
}
