package sampler

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"net/url"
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

// WriteCSV writes the draws in Stan's CSV format, with a column for each of Names.
// As in Stan, elements count from 1: theta[0] is headed theta.1. A name that Stan,
// R or a spreadsheet would misread is changed, and ReadCSV restores it.
//
// Chains and weights go in the columns .chain and .log_weight, where R's posterior
// package looks for them, and the evidence and Stats go in comments.
func (d *Draws) WriteCSV(w io.Writer) (err error) {
	defer fault.Recover(&err)
	if d == nil || d.n == 0 || w == nil {
		return errors.New("there are no draws, or the writer is nil")
	}
	names := d.Names()
	columns, header := make([][]float64, len(names)), headings(names)
	for i, name := range names {
		v, err := d.Var(name)
		if err != nil {
			return err
		}
		columns[i] = v.values
	}
	out := bufio.NewWriter(w)
	d.writeComments(out, names, header)
	if d.logWeights != nil {
		columns, header = append(columns, d.logWeights), append(header, weightColumn)
	}
	if d.chains > 0 {
		header = append(header, chainColumn, iterationColumn)
	}
	line := []byte(strings.Join(append(header, drawColumn), ",") + "\n")
	for i := range d.n {
		for _, column := range columns {
			if math.IsInf(column[i], 1) {
				line = append(line, "Inf,"...)
			} else {
				line = append(strconv.AppendFloat(line, column[i], 'g', -1, 64), ',')
			}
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

func (d *Draws) writeComments(out *bufio.Writer, names, header []string) {
	comment := func(key string, value any) { fmt.Fprintf(out, "# %s = %v\n", key, value) }
	comment("metappl_format", csvVersion)
	comment("draws", d.n)
	comment("latents", len(d.names))
	program := d.fingerprints()
	if program.source != 0 {
		comment("text_and_data", fmt.Sprintf("%#016x", program.source))
	}
	if program.graph != 0 {
		comment("program", fmt.Sprintf("%#016x", program.graph))
	}
	if d.hasEvidence {
		comment("log_evidence", d.logEvidence)
	}
	for _, c := range d.stats.counters() {
		comment(c.name, *c.value)
	}
	comment("acceptance", d.stats.Acceptance)
	for i, name := range names {
		if nameOf(header[i]) != name {
			comment("name "+header[i], url.QueryEscape(name))
		}
	}
}
