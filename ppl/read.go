package ppl

import (
	"io"
	"slices"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/datafile"
)

// ReadJSON reads data in Stan's JSON format: one object whose values are numbers
// or nested lists of them. A number becomes a float64, a list of numbers a
// []float64, and a list of lists a []any. true and false are 1 and 0, and Inf
// may be written with or without quotes.
//
// A value that has text, null or NaN in it is no error until Bind needs it, and
// none then if the model declares a category, dates or gaps. The file may be in UTF-8, UTF-16 or Windows-1252. [WithLimits] raises the limit of
// 256 MiB.
func ReadJSON(r io.Reader, opts ...Option) (Data, error) {
	s, src, err := readData(r, opts)
	if err != nil {
		return nil, err
	}
	return datafile.JSON(src, s.limits.Depth, s.file)
}

// ReadCSV reads a table, and returns each column as a []float64 under the name
// in its header. A model finds the number of rows with len.
//
// It works out the encoding, the separator (comma, semicolon, tab, bar or spaces)
// and the decimal mark, and passes over titles above the header and empty rows. Yes
// and no are 1 and 0. A summary row or a second table is an error. Where a file can
// be read in two ways, the error says how to settle it.
//
// A column that has text or a missing value is no error until Bind needs it, and
// none then if the model declares it as a category, as dates or with gaps.
// That error's Line and Column are the line of the file and the column's place
// in it. [WithLimits] raises the limit of 256 MiB.
func ReadCSV(r io.Reader, opts ...Option) (Data, error) {
	s, src, err := readData(r, opts)
	if err != nil {
		return nil, err
	}
	return datafile.CSV(src, s.file)
}

func readData(r io.Reader, opts []Option) (settings, string, error) {
	s, err := configure(opts)
	if err != nil {
		return s, "", err
	}
	src, err := text.Read(r, int64(s.limits.DataBytes), "Limits.DataBytes")
	return s, src, err
}

// WithAllRows makes ReadCSV take rows that look like summaries, such as a last one
// labelled Total, for data.
func WithAllRows() Option { return func(s *settings) { s.file.AllRows = true } }

// WithText makes ReadCSV and ReadJSON keep the spelling of the named columns, for a
// category whose labels would lose something as numbers: 007, 1.10, yes, or 19 digits.
func WithText(names ...string) Option {
	names = slices.Clone(names)
	return func(s *settings) { s.file.Text = append(s.file.Text, names...) }
}

// DateOrder is the order of the numbers in a date such as 01/02/24.
type DateOrder uint8

// The orders of a date.
const (
	DayFirst   = DateOrder(datafile.DayFirst)   // 1 February 2024
	MonthFirst = DateOrder(datafile.MonthFirst) // 2 January 2024
	YearFirst  = DateOrder(datafile.YearFirst)  // 24 February 2001
)

// WithDateOrder tells ReadCSV and ReadJSON how to read dates that leave it open.
func WithDateOrder(order DateOrder) Option {
	return func(s *settings) {
		if order != DayFirst && order != MonthFirst && order != YearFirst {
			s.err = fault.Errorf(ErrData, "the date order is %d: want DayFirst, MonthFirst or YearFirst", order)
		}
		s.file.Order = datafile.Order(order)
	}
}
