package infer

import (
	"bytes"
	"io"

	"github.com/pkg/errors"
)

// writeTo gives w a whole weight file, or nothing if encode fails.
func writeTo(w io.Writer, encode func(io.Writer) error) (int64, error) {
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
