// Package fault holds the errors that several packages create. The public
// packages export them under their own names.
package fault

import (
	"fmt"

	"github.com/pkg/errors"
)

// The kinds of failure that callers test for with errors.Is.
var (
	ErrModel      = errors.New("invalid model")
	ErrData       = errors.New("invalid data")
	ErrLimit      = errors.New("limit exceeded")
	ErrPanic      = errors.New("panic in a callback")
	ErrZeroWeight = errors.New("every run has weight zero")

	ErrUnsupported = errors.New("not supported")
)

// ErrImproper is the ErrModel of a method that has to draw from an improper prior.
var ErrImproper = errors.WithMessage(ErrModel, "improper prior")

// Error is a failure at a place in model text or in a data file.
type Error struct {
	// Line and Column count from 1, and are 0 where they are not known.
	Line, Column int
	// Message says what is wrong, naming the variable or data cell.
	Message string
	// Kind is the sentinel error that errors.Is finds.
	Kind error
}

// Error returns the position followed by the message.
func (e *Error) Error() string {
	switch {
	case e.Line == 0:
		return e.Message
	case e.Column == 0:
		return fmt.Sprintf("line %d: %s", e.Line, e.Message)
	}
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Message)
}

// Unwrap returns the error's Kind.
func (e *Error) Unwrap() error { return e.Kind }

// Pos is a place in model text. The zero Pos is unknown.
type Pos struct{ Line, Column int32 }

// Errorf returns an *Error of the given kind at p.
func (p Pos) Errorf(kind error, format string, args ...any) error {
	return &Error{Line: int(p.Line), Column: int(p.Column), Message: fmt.Sprintf(format, args...), Kind: kind}
}

// Errorf returns an *Error of the given kind that has no position.
func Errorf(kind error, format string, args ...any) error {
	return Pos{}.Errorf(kind, format, args...)
}

type thrown struct{ err error }

// Throw unwinds to the nearest deferred Recover, which returns err unchanged.
// It lets a recursive pass, or a user's model function, be left at any depth.
func Throw(err error) { panic(thrown{err}) }

// Recover, when deferred, stores in *err the argument of Throw, or an ErrPanic
// for any other panic.
func Recover(err *error) {
	switch r := recover().(type) {
	case nil:
	case thrown:
		*err = r.err
	default:
		*err = Errorf(ErrPanic, "panic: %v", r)
	}
}
