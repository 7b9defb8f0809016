package trace

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// Table gathers runs as rows, and gains a column whenever one of them has a new
// variable. Several Writers may fill different rows at once.
type Table struct {
	rows      int
	maxMemory int64

	mu      sync.Mutex
	columns map[ppl.Site]*column
}

type column struct {
	site   ppl.Site
	values []float64 // flipped until they are read out
	// first is where the variable first appears: 1 for a record or else 0, then the
	// row, then the position in the run. It orders the columns.
	first [3]int
}

// flip exchanges 0 with NaN, which marks an absence, and is its own inverse. With
// it a new column needs no filling, so rows that are never reached cost nothing.
func flip(x float64) float64 { return math.Float64frombits(math.Float64bits(x) ^ 0x7ff8000000000001) }

// NewTable returns a Table with that many rows, if maxMemory has room for any.
func NewTable(rows int, maxMemory int64) (*Table, error) {
	return &Table{rows: rows, maxMemory: maxMemory, columns: map[ppl.Site]*column{}}, limit.Memory(2, rows, maxMemory)
}

func (t *Table) column(site ppl.Site, seen [3]int) (*column, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.columns[site]
	if c == nil {
		if err := limit.Memory(len(t.columns)+2, t.rows, t.maxMemory); err != nil {
			return nil, err
		}
		c = &column{site, make([]float64, t.rows), seen}
		t.columns[site] = c
	}
	if slices.Compare(seen[:], c.first[:]) < 0 {
		c.first = seen
	}
	return c, nil
}

// Columns returns the choices and then the records, each in order of appearance,
// with NaN where a run lacks one. The rows are in sections of equal length, and only
// so many of each have a meaning. The Table cannot be used afterwards.
func (t *Table) Columns(filled ...int) (names []string, columns [][]float64) {
	byAppearance := func(a, b *column) int {
		return cmp.Or(slices.Compare(a.first[:], b.first[:]), cmp.Compare(a.site.Label, b.site.Label))
	}
	for _, c := range slices.SortedFunc(maps.Values(t.columns), byAppearance) {
		for section, n := range filled {
			values := c.values[section*(t.rows/len(filled)):][:n]
			for i, x := range values {
				values[i] = flip(x)
			}
		}
		names, columns = append(names, c.site.String()), append(columns, c.values)
	}
	return names, columns
}

// Writer fills rows of a Table from one goroutine. For the order of the columns not
// to depend on how rows are shared among Writers, each must take its own in order.
type Writer struct {
	table *Table
	// By kind, choice or record: the columns met so far, and the one last met at
	// each position of a run, which is nearly always the one met there next.
	known  [2]map[ppl.Site]*column
	latest [2][]*column
}

// NewWriter returns a Writer on t.
func (t *Table) NewWriter() *Writer {
	return &Writer{table: t, known: [2]map[ppl.Site]*column{{}, {}}}
}

// Put stores a run that has positive weight.
func (w *Writer) Put(row int, t *Trace) error {
	if err := w.Reserve(len(t.Choices)); err != nil {
		return err
	}
	for i, column := range w.latest[0][:len(t.Choices)] {
		if c := &t.Choices[i]; column != nil && column.site == c.Site {
			column.values[row] = flip(c.Value)
		} else if err := w.PutChoice(row, i, c.Site, c.Value); err != nil {
			return err
		}
	}
	return w.PutRecords(row, t.Records)
}

// Reserve prepares for a run with that many choices. It fails at once if they
// cannot fit, before memory is filled to its cap.
func (w *Writer) Reserve(choices int) error { return w.reserve(0, choices) }

func (w *Writer) reserve(kind, n int) error {
	if n <= len(w.latest[kind]) {
		return nil
	}
	w.latest[kind] = append(w.latest[kind], make([]*column, n-len(w.latest[kind]))...)
	if kind == 1 {
		return nil // records may repeat a name
	}
	return limit.Memory(n+1, w.table.rows, w.table.maxMemory)
}

// PutChoice stores the choice at a position of a run, after Reserve.
func (w *Writer) PutChoice(row, position int, site ppl.Site, x float64) error {
	return w.put(0, row, position, site, x)
}

// PutRecords stores a run's records.
func (w *Writer) PutRecords(row int, records []Record) error {
	if err := w.reserve(1, len(records)); err != nil {
		return err
	}
	for i, r := range records {
		if err := w.put(1, row, i, ppl.Site{Label: r.Name}, r.Value); err != nil {
			return err
		}
	}
	// Left in the table, a NaN would pass for an absence.
	for i, r := range records {
		if r.Value != r.Value && math.IsNaN(flip(w.latest[1][i].values[row])) {
			return fault.Errorf(fault.ErrModel, "%s is NaN in a run that has positive weight", r.Name)
		}
	}
	return nil
}

func (w *Writer) put(kind, row, position int, site ppl.Site, x float64) (err error) {
	c := w.latest[kind][position]
	if c == nil || c.site != site {
		c = w.known[kind][site]
		if c == nil {
			if c, err = w.table.column(site, [3]int{kind, row, position}); err != nil {
				return err
			}
			w.known[kind][site] = c
		}
		w.latest[kind][position] = c
	}
	c.values[row] = flip(x)
	return nil
}
