package ppl

import "github.com/metappl/metappl/internal/fault"

// Error is a failure at a place in model text or in a data file. Its fields are
// Line and Column, which count from 1 and are 0 where unknown; Message; and
// Kind, the sentinel error that errors.Is finds.
type Error = fault.Error

var (
	// ErrModel means that a model's text or structure is invalid.
	ErrModel = fault.ErrModel
	// ErrData means that data are missing, malformed or do not fit the model.
	ErrData = fault.ErrData
	// ErrLimit means that a limit on size, work or memory was reached.
	ErrLimit = fault.ErrLimit
	// ErrPanic means that a callback panicked.
	ErrPanic = fault.ErrPanic
	// ErrUnsupported means that a valid model is beyond what was asked to serve it.
	ErrUnsupported = fault.ErrUnsupported
)
