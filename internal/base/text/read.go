package text

import (
	"io"
	"io/fs"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

// Read returns all of r, decoded. If r has more than most bytes, it returns an
// ErrLimit that tells the caller to raise the named setting.
func Read(r io.Reader, most int64, setting string) (_ string, err error) {
	defer fault.Recover(&err)
	if r == nil {
		return "", fault.Errorf(fault.ErrData, "the reader is nil")
	}
	tooLarge := fault.Errorf(fault.ErrLimit, "the file has more than %d bytes: raise %s", most, setting)
	if remaining(r) > most {
		return "", tooLarge
	}
	b, err := io.ReadAll(io.LimitReader(r, min(most, math.MaxInt64-1)+1))
	if err != nil {
		return "", errors.Wrap(err, "reading the file")
	}
	if int64(len(b)) > most {
		return "", tooLarge
	}
	s, err := Decode(b)
	if err != nil {
		return "", fault.Errorf(fault.ErrData, "%v", err)
	}
	return s, nil
}

// remaining returns how many bytes r has left, or 0 if it cannot tell.
func remaining(r io.Reader) int64 {
	switch r := r.(type) {
	case interface{ Len() int }:
		return int64(r.Len())
	case interface {
		fs.File
		io.Seeker
	}:
		if info, err := r.Stat(); err == nil && info.Mode().IsRegular() {
			if at, err := r.Seek(0, io.SeekCurrent); err == nil {
				return info.Size() - at
			}
		}
	}
	return 0
}
