// Package envelope reads and writes the container that weight files and checkpoints
// share: a magic number, a version, a length, the body and a checksum.
package envelope

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/fault"
)

// ErrFormat is the kind of error for a file that is damaged, of another kind,
// or of another version.
var ErrFormat = errors.New("unusable file")

// Format identifies a kind of file.
type Format struct {
	Name    string // for messages
	Magic   string // 8 bytes
	Version uint32
}

const headSize, sumSize = 20, 4

// Write writes body in its envelope.
func (f Format) Write(w io.Writer, body []byte) (err error) {
	defer fault.Recover(&err)
	file := append(make([]byte, 0, headSize+len(body)+sumSize), f.Magic...)
	file = binary.LittleEndian.AppendUint32(file, f.Version)
	file = binary.LittleEndian.AppendUint64(file, uint64(len(body)))
	file = append(file, body...)
	_, err = w.Write(binary.LittleEndian.AppendUint32(file, crc32.ChecksumIEEE(file)))
	return errors.Wrapf(err, "writing a %s", f.Name)
}

// Read checks the frame of all that r holds and returns the body, which may be
// up to limit bytes long. Memory grows with the bytes that arrive, not with the
// length that the file claims.
func (f Format) Read(r io.Reader, limit int64) (_ []byte, err error) {
	defer fault.Recover(&err)
	var buf bytes.Buffer
	if _, err := buf.ReadFrom(io.LimitReader(r, headSize)); err != nil {
		return nil, errors.Wrapf(err, "reading a %s", f.Name)
	}
	head := buf.Bytes()
	if !bytes.HasPrefix(head, []byte(f.Magic)) {
		return nil, errors.Wrapf(ErrFormat, "not a %s", f.Name)
	}
	if len(head) < headSize {
		return nil, f.Errorf("is cut short")
	}
	if version := binary.LittleEndian.Uint32(head[8:]); version != f.Version {
		return nil, f.Errorf("has version %d, and this library reads version %d", version, f.Version)
	}
	size := binary.LittleEndian.Uint64(head[12:])
	if size > uint64(limit) {
		return nil, f.Errorf("claims %d bytes, and at most %d are possible", size, limit)
	}
	n, err := buf.ReadFrom(io.LimitReader(r, int64(size)+sumSize+1))
	switch {
	case err != nil:
		return nil, errors.Wrapf(err, "reading a %s", f.Name)
	case n < int64(size)+sumSize:
		return nil, f.Errorf("is cut short")
	case n > int64(size)+sumSize:
		return nil, f.Errorf("has bytes after its end")
	}
	file := buf.Next(buf.Len() - sumSize)
	if crc32.ChecksumIEEE(file) != binary.LittleEndian.Uint32(buf.Bytes()) {
		return nil, f.Errorf("fails its checksum")
	}
	return file[headSize:], nil
}

// Errorf returns an ErrFormat whose message goes on from "the <name> ".
func (f Format) Errorf(format string, args ...any) error {
	return errors.Wrapf(ErrFormat, "the "+f.Name+" "+format, args...)
}

// WriteTo gives w a whole file, or nothing if encode fails.
func WriteTo(w io.Writer, encode func(io.Writer) error) (_ int64, err error) {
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
