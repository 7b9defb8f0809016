package ppl

import (
	"io"

	"github.com/metappl/metappl/internal/base/text"
	"github.com/metappl/metappl/internal/lang/datafile"
)

// ReadJSON reads data in Stan's JSON format: one object whose values are numbers
// or nested lists of them. A number becomes a float64, a list of numbers a
// []float64, and a list of lists a []any. true and false are 1 and 0, and Inf
// may be written with or without quotes.
//
// A value that has text, null or NaN in it is no error until Bind needs it. The
// file may be in UTF-8, UTF-16 or Windows-1252. [WithLimits] raises the limit of
// 256 MiB.
func ReadJSON(r io.Reader, opts ...Option) (Data, error) {
	s, src, err := readData(r, opts)
	if err != nil {
		return nil, err
	}
	return datafile.JSON(src, s.limits.Depth)
}

// ReadCSV reads a table, and returns each column as a []float64 under the name
// in its header. A model finds the number of rows with len.
//
// It works out the encoding, the separator (comma, semicolon, tab or bar) and
// the decimal mark, and passes over titles above the header and empty rows.
// Where a file can be read in two ways, the error says how to settle it.
//
// A column that has text or a missing value is no error until Bind needs it.
// That error's Line and Column are the line of the file and the column's place
// in it. [WithLimits] raises the limit of 256 MiB.
func ReadCSV(r io.Reader, opts ...Option) (Data, error) {
	_, src, err := readData(r, opts)
	if err != nil {
		return nil, err
	}
	return datafile.CSV(src)
}

func readData(r io.Reader, opts []Option) (settings, string, error) {
	s, err := configure(opts)
	if err != nil {
		return s, "", err
	}
	src, err := text.Read(r, int64(s.limits.DataBytes), "Limits.DataBytes")
	return s, src, err
}
