package sampler

import (
	"io"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
)

// ReadOptions configures ReadCSV. The zero value works.
type ReadOptions struct {
	// MaxMemory caps the file, and the draws, in bytes. The default is 4 GiB.
	MaxMemory int64
	// FromOne says that headings in brackets count from 1, as those from R, JAGS and
	// cmdstanpy do. theta[1] is then read as theta[0], and b[1,2] as b[0][1]. Without
	// it such a heading is the variable's name. Stan's theta.1 always counts from 1.
	FromOne bool
	// NamesFromOne gives the draws names that count from 1, like those of a Stan
	// program: theta.1 is then theta[1]. It implies FromOne. Neither option applies to a
	// file from WriteCSV or SaveChains, which records how its names count.
	NamesFromOne bool
}

// ReadCSV reads a file from WriteCSV or SaveChains, one chain from CmdStan's sampler,
// or any table of draws. Merge joins several files. A file that is malformed, or that
// says how long it is and has been cut short, gives an error that matches ppl.ErrData.
func ReadCSV(r io.Reader, opts ReadOptions) (*Draws, error) {
	s, err := text.Read(r, limit.MemoryOrDefault(opts.MaxMemory), "MaxMemory")
	if err != nil {
		return nil, err
	}
	f := drawsFile{ReadOptions: opts, settings: map[string]string{}}
	if err := f.scan(s); err != nil {
		return nil, err
	}
	version, whole := f.settings["metappl_format"]
	ofChain, oneChain := f.settings["metappl_chain_format"]
	f.ours = whole || oneChain
	switch method := f.settings["method"]; {
	case whole && version != csvVersion || oneChain && ofChain != chainVersion:
		return nil, badDraws("has format version %.20q, and this library reads version %s", version+ofChain, csvVersion)
	case method != "" && method != "sample":
		return nil, badDraws("is from Stan's method %.20q, not from its sampler", method)
	case f.rows == 0:
		return nil, badDraws("has no draws")
	case whole && f.settings["draws"] != strconv.Itoa(f.rows):
		return nil, badDraws("has %d draws and should have %.20s: it has been cut short or edited", f.rows, f.settings["draws"])
	case (whole || method != "") && !strings.HasSuffix(s, "\n") && !f.endsInComment:
		return nil, badDraws("stops in the middle of a line: it has been cut short")
	}
	if err := f.keepStanSamples(); err != nil {
		return nil, err
	}
	return f.draws()
}

func badDraws(format string, args ...any) error {
	return fault.Errorf(fault.ErrData, "the file "+format, args...)
}

// drawsFile is the content of a file in Stan's CSV format.
type drawsFile struct {
	ReadOptions
	settings  map[string]string // from comments of the form "# key = value"
	header    []string
	columns   [][]float64
	rows      int
	separator byte
	// adapted means that the rows of warm-up have been dropped.
	ours, adapted, endsInComment bool
}

// separatorOf goes by the header. A spreadsheet may have saved the file with semicolons or tabs.
func separatorOf(s string) byte {
	for line := range strings.Lines(s) {
		if line = strings.TrimLeft(line, "\" ,;\t\n"); line == "" || line[0] == '#' {
			continue
		}
		if at := strings.IndexAny(line, ";\t"); at >= 0 && !strings.Contains(line[:at], ",") {
			return line[at]
		}
		break
	}
	return ','
}

func (f *drawsFile) scan(s string) error {
	f.separator = separatorOf(s)
	rows := text.NewRows(s, f.separator)
	for rows.Next() {
		comment, isComment := strings.CutPrefix(rows.Cells[0], "#")
		f.endsInComment = isComment
		switch {
		case len(rows.Filled()) == 0:
		case comment == " Adaptation terminated":
			f.columns, f.rows, f.adapted = make([][]float64, len(f.header)), 0, true
		case isComment:
			key, value, _ := strings.Cut(comment, "=")
			f.settings[strings.TrimSpace(key)] = strings.TrimSpace(strings.TrimSuffix(value, "(Default)"))
		case f.header == nil:
			f.header, f.columns = slices.Clone(rows.Cells), make([][]float64, len(rows.Cells))
		case len(rows.Cells) != len(f.header):
			return rows.Errorf(fault.ErrData, 0, "the row has %d cells and the header has %d: the file has been cut short or edited",
				len(rows.Cells), len(f.header))
		default:
			if err := f.addRow(&rows); err != nil {
				return err
			}
		}
	}
	return rows.Err
}

func (f *drawsFile) addRow(rows *text.Rows) error {
	f.rows++
	if err := limit.Memory(len(f.header), f.rows, f.MaxMemory); err != nil {
		return err
	}
	for i, cell := range rows.Cells {
		if f.separator == ';' {
			cell = strings.Replace(cell, ",", ".", 1)
		}
		x, err := strconv.ParseFloat(cell, 64)
		if cell == "NA" || cell == "-nan" || f.header[i] == "" {
			x = math.NaN()
		} else if err != nil {
			return rows.Errorf(fault.ErrData, i+1, "%.40s is %.40q, not a number", f.header[i], cell)
		}
		f.columns[i] = append(f.columns[i], x)
	}
	return nil
}

// column returns the column with that heading, in either case, or nil.
func (f *drawsFile) column(heading string) []float64 {
	if i := slices.IndexFunc(f.header, func(h string) bool { return strings.EqualFold(h, heading) }); i >= 0 {
		return f.columns[i]
	}
	return nil
}

// chainIDs returns the heading of the column that gives each row's chain, or "".
func (f *drawsFile) chainIDs() string {
	for _, heading := range []string{chainColumn, "chain__"} {
		if f.column(heading) != nil {
			return heading
		}
	}
	if !f.ours && slices.Contains(f.header, "chain") && slices.Contains(f.header, "draw") { // ArviZ's
		return "chain"
	}
	return ""
}

func (f *drawsFile) draws() (_ *Draws, err error) {
	d := &Draws{n: f.rows, logWeights: f.column(weightColumn)}
	d.naming, err = f.naming()
	if err != nil {
		return nil, err
	}
	ids := f.chainIDs()
	for i, heading := range f.header {
		if heading == "" || heading[0] == '.' || strings.HasSuffix(heading, "__") ||
			ids == "chain" && (heading == "chain" || heading == "draw") {
			continue
		}
		name, err := f.name(d.naming, heading)
		if err != nil {
			return nil, err
		}
		d.names, d.columns = append(d.names, strings.Clone(name)), append(d.columns, f.columns[i])
	}
	d.chains, err = f.chains(ids)
	if err != nil {
		return nil, err
	}
	if len(d.names) == 0 {
		return nil, badDraws("has no variables")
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

// name returns the name of the variable under a heading.
func (f *drawsFile) name(n naming, heading string) (string, error) {
	if escaped, ok := f.settings["name "+heading]; ok {
		name, err := url.QueryUnescape(escaped)
		if err != nil {
			return "", badDraws("gives %.40s an invalid name: %v", heading, err)
		}
		return name, nil
	}
	base, indices := bracketed(heading)
	switch {
	case indices == nil || f.ours || !f.FromOne && !f.NamesFromOne:
		return n.nameOf(heading), nil
	case slices.Contains(indices, 0):
		return "", badDraws("has the heading %.40s, so it does not count from 1: read it without FromOne", heading)
	}
	return label.Join(base, indices, n.first-1), nil
}

// chains counts the chains, which must lie end to end and be of one length.
func (f *drawsFile) chains(heading string) (int, error) {
	if heading == "" {
		return min(len(f.column("lp__")), 1), nil
	}
	ids := f.column(heading)
	chains := len(slices.Compact(slices.Sorted(slices.Values(ids))))
	for i, id := range ids {
		if length := f.rows / chains; f.rows%chains != 0 || id != ids[i-i%length] {
			return 0, badDraws("has chains that differ in length or are interleaved: sort it by %s", heading)
		}
	}
	return chains, nil
}
