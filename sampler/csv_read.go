package sampler

import (
	"io"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/running/vec"
)

// ReadOptions configures ReadCSV. The zero value works.
type ReadOptions struct {
	// MaxMemory caps the file, and the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
}

// ReadCSV reads draws that WriteCSV wrote, or one chain from CmdStan's sampler.
// Merge joins several files. A file that is malformed, or that WriteCSV wrote
// and has been cut short, gives an error that matches ppl.ErrData.
func ReadCSV(r io.Reader, opts ReadOptions) (*Draws, error) {
	s, err := text.Read(r, limit.MemoryOrDefault(opts.MaxMemory), "MaxMemory")
	if err != nil {
		return nil, err
	}
	f := drawsFile{settings: map[string]string{}}
	if err := f.scan(s, opts.MaxMemory); err != nil {
		return nil, err
	}
	version, ours := f.settings["metappl_format"]
	switch method := f.settings["method"]; {
	case ours && version != csvVersion:
		return nil, badDraws("has format version %.20q, and this library reads version %s", version, csvVersion)
	case method != "" && method != "sample":
		return nil, badDraws("is from Stan's method %.20q, not from its sampler", method)
	case f.rows == 0:
		return nil, badDraws("has no draws")
	case ours && f.settings["draws"] != strconv.Itoa(f.rows):
		return nil, badDraws("has %d draws and should have %.20s: it has been cut short or edited", f.rows, f.settings["draws"])
	case ours && !strings.HasSuffix(s, "\n"):
		return nil, badDraws("stops in the middle of a line: it has been cut short")
	}
	return f.draws()
}

func badDraws(format string, args ...any) error {
	return fault.Errorf(fault.ErrData, "the file "+format, args...)
}

// drawsFile is the content of a file in Stan's CSV format.
type drawsFile struct {
	settings map[string]string // from comments of the form "# key = value"
	header   []string
	columns  [][]float64
	rows     int
}

func (f *drawsFile) scan(s string, maxMemory int64) error {
	rows := text.NewRows(s, ',')
	for rows.Next() {
		switch comment, isComment := strings.CutPrefix(rows.Cells[0], "#"); {
		case len(rows.Filled()) == 0:
		case comment == " Adaptation terminated":
			f.columns, f.rows = make([][]float64, len(f.header)), 0 // those were warm-up
		case isComment:
			key, value, _ := strings.Cut(comment, "=")
			f.settings[strings.TrimSpace(key)] = strings.TrimSpace(strings.TrimSuffix(value, "(Default)"))
		case f.header == nil:
			f.header, f.columns = slices.Clone(rows.Cells), make([][]float64, len(rows.Cells))
		case len(rows.Cells) != len(f.header):
			return rows.Errorf(fault.ErrData, 0, "the row has %d cells and the header has %d: the file has been cut short or edited",
				len(rows.Cells), len(f.header))
		default:
			f.rows++
			if err := limit.Memory(len(f.header), f.rows, maxMemory); err != nil {
				return err
			}
			for i, cell := range rows.Cells {
				x, err := strconv.ParseFloat(cell, 64)
				if cell == "NA" || cell == "-nan" {
					x = math.NaN()
				} else if err != nil {
					return rows.Errorf(fault.ErrData, i+1, "%.40s is %.40q, not a number", f.header[i], cell)
				}
				f.columns[i] = append(f.columns[i], x)
			}
		}
	}
	return rows.Err
}

// column returns the column with that heading, or nil.
func (f *drawsFile) column(heading string) []float64 {
	if i := slices.Index(f.header, heading); i >= 0 {
		return f.columns[i]
	}
	return nil
}

func (f *drawsFile) draws() (_ *Draws, err error) {
	d := &Draws{n: f.rows, logWeights: f.column(weightColumn)}
	for i, heading := range f.header {
		if heading == "" || heading[0] == '.' || strings.HasSuffix(heading, "__") {
			continue
		}
		name := nameOf(heading)
		if escaped, ok := f.settings["name "+heading]; ok {
			name, err = url.QueryUnescape(escaped)
			if err != nil {
				return nil, badDraws("gives %.40s an invalid name: %v", heading, err)
			}
		}
		d.names, d.columns = append(d.names, strings.Clone(name)), append(d.columns, f.columns[i])
	}
	d.chains, err = f.chains()
	if err != nil {
		return nil, err
	}
	if err := (Table{d.names, d.columns, d.logWeights, d.chains}).check(d.n); err != nil {
		return nil, badDraws("is not a table of draws: %v", err)
	}
	d.stats = f.stanStats()
	if err := f.restore(d); err != nil {
		return nil, err
	}
	return d, nil
}

// chains counts the chains, which must lie end to end and be of one length.
func (f *drawsFile) chains() (int, error) {
	ids := f.column(chainColumn)
	if ids == nil {
		return min(len(f.column("lp__")), 1), nil
	}
	chains := len(slices.Compact(slices.Sorted(slices.Values(ids))))
	for i, id := range ids {
		if length := f.rows / chains; f.rows%chains != 0 || id != ids[i-i%length] {
			return 0, badDraws("has chains that differ in length or are interleaved: sort it by %s", chainColumn)
		}
	}
	return chains, nil
}

// stanStats counts what the columns of Stan's sampler record.
func (f *drawsFile) stanStats() (s Stats) {
	sum := func(heading string) float64 {
		if total := vec.Sum(f.column(heading)); total >= 0 && total < 1<<53 {
			return total
		}
		return 0
	}
	s.Divergences, s.Gradients, s.Acceptance = int(sum("divergent__")), int(sum("n_leapfrog__")), sum("accept_stat__")/float64(f.rows)
	if most, err := strconv.ParseFloat(f.settings["max_depth"], 64); err == nil {
		for _, depth := range f.column("treedepth__") {
			if depth >= most {
				s.MaxDepthHits++
			}
		}
	}
	return s
}

// restore takes from the comments what WriteCSV put there.
func (f *drawsFile) restore(d *Draws) (err error) {
	read := func(key string, parse func(string) bool) bool {
		value, ok := f.settings[key]
		if ok && !parse(value) {
			err = badDraws("has the invalid comment %s = %.40s", key, value)
		}
		return ok
	}
	count := func(key string, to *int, most int) {
		read(key, func(s string) bool {
			n, err := strconv.Atoi(s)
			*to = n
			return err == nil && n >= 0 && n <= most
		})
	}
	finite := func(key string, to *float64) bool {
		return read(key, func(s string) bool {
			x, err := strconv.ParseFloat(s, 64)
			*to = x
			return err == nil && math.Abs(x) <= math.MaxFloat64
		})
	}
	hash := func(key string, to *uint64) {
		read(key, func(s string) bool {
			x, err := strconv.ParseUint(s, 0, 64)
			*to = x
			return err == nil
		})
	}
	latents, program := len(d.names), fingerprints{}
	count("latents", &latents, len(d.names))
	for _, c := range d.stats.counters() {
		count(c.name, c.value, math.MaxInt)
	}
	finite("acceptance", &d.stats.Acceptance)
	d.hasEvidence = finite("log_evidence", &d.logEvidence)
	hash("text_and_data", &program.source)
	hash("program", &program.graph)
	if err == nil {
		d.derived = newStoredDerived(d.names[latents:], d.columns[latents:], program)
		d.names, d.columns = d.names[:latents:latents], d.columns[:latents:latents]
	}
	return err
}
