package ppl

import (
	"slices"

	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/datafile"
	"github.com/metappl/metappl/internal/lang/syntax"
)

// Data holds the values of a model's data variables by name. A value is a Go
// number or bool, or a slice of such values, nested to any depth. For a category it
// may also be of strings, and for dates of strings or time.Time. Numbers are rounded
// to float64. Names that the model does not declare are ignored.
//
// ReadJSON and ReadCSV store an error in place of a value that is not wholly
// numeric. Bind returns that error only if the model declares the name as plain
// numbers. It carries the cells for a category, for dates and for data with gaps.
type Data map[string]any

// FromStructs returns a column for each exported field of the rows, which are structs or
// pointers to them. A field DeviceID has both that name and device_id, unless a tag such as
// `ppl:"id"` gives another or `ppl:"-"` leaves it out. A nil pointer, or a null such as
// database/sql's, is a missing value.
func FromStructs[T any](rows []T) (_ Data, err error) {
	defer fault.Recover(&err)
	return datafile.Columns(rows)
}

// Split divides a table by the labels in one column, as for infer.Posteriors. It returns the
// labels in the order of a category's levels, and the data of each one's rows. A value that has
// as many elements as that column is a column too. Any other goes whole into every part.
func (d Data) Split(column string) (keys []string, parts []Data, err error) {
	defer fault.Recover(&err)
	keys, tables, err := datafile.Split(d, column)
	for _, table := range tables {
		parts = append(parts, table)
	}
	return keys, parts, err
}

// WithLevels returns the program with the labels of a category given beforehand, in the order
// of their codes. Each is a level whether or not the data have it, and Bind refuses any other.
// Without it, the levels are the labels that the data have, sorted.
func (p *Program) WithLevels(category string, labels ...string) (*Program, error) {
	return wrapProgram(p.inner().WithLevels(category, labels))
}

// Levels returns the labels of a category by code, or nil if they are not known yet.
func (p *Program) Levels(category string) []string { return slices.Clone(p.inner().Levels(category)) }

// Values returns the numbers that a name of the bound data stands for in the model, by rows:
// codes for a category, days since 1970 for dates, and NaN for a missing cell. It returns nil
// if the program has no such data.
func (p *Program) Values(name string) []float64 { return slices.Clone(p.inner().Values(name)) }

// Category is Data for a name that is declared with ": category".
func (b *Builder) Category(name string) Term { return b.typedData(name, syntax.Category) }

// Date is Data for a name that is declared with ": date".
func (b *Builder) Date(name string) Term { return b.typedData(name, syntax.Date) }

func (b *Builder) typedData(name string, t syntax.DataType) Term {
	b.add(&syntax.Stmt{Kind: syntax.Data, Target: b.take(Var(name)), Type: t})
	return Var(name)
}
