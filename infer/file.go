package infer

import (
	"bytes"
	"io"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

// writeTo gives w a whole weight file, or nothing if encode fails.
func writeTo(w io.Writer, encode func(io.Writer) error) (_ int64, err error) {
	defer fault.Recover(&err)
	if w == nil {
		return 0, errors.New("the writer is nil")
	}
	var file bytes.Buffer
	if err := encode(&file); err != nil {
		return 0, err
	}
	n, err := file.WriteTo(w)
	return n, errors.WithStack(err)
}
