package simulator

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/running/vec"
)

var file = envelope.Format{Name: "simulation file", Magic: "MPPLSIMS", Version: 1}

func appendFloats(dst []byte, values []float64) []byte {
	for _, x := range values {
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(x))
	}
	return dst
}

func floatsOf(encoded []byte) []float64 {
	values := make([]float64, len(encoded)/8)
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(encoded[8*i:]))
	}
	return values
}

// Write writes a simulation file.
func (b *Batch) Write(w io.Writer) error {
	if len(b.Runs) == 0 {
		return errors.New("there are no simulations to write")
	}
	header, err := json.Marshal(b.Header)
	if err != nil {
		return errors.WithStack(err)
	}
	body := append(binary.LittleEndian.AppendUint32(nil, uint32(len(header))), header...)
	for _, run := range b.Runs {
		body = appendFloats(appendFloats(body, run.Scores), run.Latents)
		for _, cells := range run.Outputs {
			body = appendFloats(binary.LittleEndian.AppendUint32(body, uint32(len(cells))), cells)
		}
	}
	return file.Write(w, body)
}

// decoder takes fields from the body of a file. Once it is damaged they are empty.
type decoder struct {
	rest    []byte
	damaged bool
}

func (d *decoder) take(size int64) (field []byte) {
	d.damaged = d.damaged || size > int64(len(d.rest))
	if !d.damaged {
		field, d.rest = d.rest[:size], d.rest[size:]
	}
	return field
}

func (d *decoder) count() int64 {
	if field := d.take(4); field != nil {
		return int64(binary.LittleEndian.Uint32(field))
	}
	return 0
}

func (d *decoder) floats(count int64) []float64 {
	values := floatsOf(d.take(8 * count))
	d.damaged = d.damaged || !vec.AllFinite(values)
	return values
}

// Read reads a simulation file. Any fault in it is an envelope.ErrFormat.
func Read(r io.Reader, maxMemory int64) (*Batch, error) {
	body, err := file.Read(r, limit.MemoryOrDefault(maxMemory))
	if err != nil {
		return nil, err
	}
	b, d := new(Batch), decoder{rest: body}
	header := json.NewDecoder(bytes.NewReader(d.take(d.count())))
	header.DisallowUnknownFields()
	if err := header.Decode(&b.Header); err != nil {
		return nil, file.Errorf("has a bad header: %v", err)
	}
	if err := b.Outputs.Check(); err != nil {
		return nil, file.Errorf("has a bad header: %v", err)
	}
	dim := int64(len(b.Latents))
	if dim == 0 || len(b.Outputs) == 0 || b.Failed < 0 || b.Failed > math.MaxInt32 || len(d.rest) == 0 {
		return nil, file.Errorf("has no latents, no outputs, no runs or an impossible number of failures")
	}
	for len(d.rest) > 0 {
		run := Run{Scores: d.floats(dim), Latents: d.floats(dim)}
		for _, o := range b.Outputs {
			cells := d.floats(d.count())
			if d.damaged || len(cells) != o.Rows(len(cells))*o.Width() || o.Kind == Fixed && len(cells) != o.Width() {
				return nil, file.Errorf("has a run, number %d, that is not finite or does not fit the header", len(b.Runs))
			}
			run.Outputs = append(run.Outputs, cells)
		}
		run.Outputs = slices.Clip(run.Outputs)
		b.Runs = append(b.Runs, run)
	}
	return b, nil
}
