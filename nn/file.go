package nn

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"io"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/base/number"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/fault"
)

// ErrFormat is the kind of error for a weight file or checkpoint that is
// damaged, of another version, or made for another network.
var ErrFormat = envelope.ErrFormat

// Precision is how a weight file stores each weight.
type Precision int

const (
	// Float32 stores weights exactly.
	Float32 Precision = iota
	// Float16 halves the file, and keeps about three decimal digits.
	Float16
)

var weightFile = envelope.Format{Name: "weight file", Magic: "MPPLWGTS", Version: 1}

const maxHeader = 16 << 20

type fileHeader struct {
	Kind         string          `json:"kind"`
	Architecture json.RawMessage `json:"architecture"`
	Bits         int             `json:"bits"`
	Shapes       uint32          `json:"shapes"`
}

// Save writes the weights p. kind names the sort of network, and architecture
// holds what is needed to build it again; it is stored as JSON.
func Save[A any](w io.Writer, p *Params, kind string, architecture A, precision Precision) error {
	switch {
	case w == nil || p == nil:
		return errors.New("Save needs a writer and weights")
	case p.err != nil:
		return p.err
	case precision != Float32 && precision != Float16:
		return errors.Errorf("unknown precision %d", precision)
	}
	raw, err := json.Marshal(architecture)
	if err != nil {
		return errors.Wrap(err, "encoding the architecture")
	}
	header, err := json.Marshal(fileHeader{kind, raw, 32 >> precision, p.shapes()})
	if err != nil {
		return errors.Wrap(err, "encoding the header")
	}
	if len(header) > maxHeader {
		return fault.Errorf(fault.ErrLimit, "the architecture takes more than %d bytes", maxHeader)
	}
	body := append(binary.LittleEndian.AppendUint32(nil, uint32(len(header))), header...)
	for _, param := range p.list {
		for _, x := range p.Data(param) {
			switch {
			case !number.Finite(x):
				return errors.Errorf("cannot save a weight of %g", x)
			case precision == Float32:
				body = binary.LittleEndian.AppendUint32(body, math.Float32bits(x))
			case !number.Finite(fromHalf(toHalf(x))):
				return errors.Errorf("a weight of %g is too large for 16 bits", x)
			default:
				body = binary.LittleEndian.AppendUint16(body, toHalf(x))
			}
		}
	}
	return weightFile.Write(w, body)
}

// SaveFile is Save to a path. The file is replaced atomically, so a crash
// leaves the old one whole.
func SaveFile[A any](path string, p *Params, kind string, architecture A, precision Precision) error {
	return atomicfile.Write(path, func(w io.Writer) error { return Save(w, p, kind, architecture, precision) })
}

// Load reads a weight file of the given kind. It calls build with the stored
// architecture to make the same layers, in the same order, as the saved network
// had; they receive the stored weights. build is stopped as soon as it asks for
// more weights than the file holds, but must itself check any size from which
// it allocates other memory.
func Load[A any](r io.Reader, kind string, build func(p *Params, architecture A) error) (*Params, error) {
	if r == nil || build == nil {
		return nil, errors.New("Load needs a reader and a build function")
	}
	body, err := weightFile.Read(r, 4+maxHeader+4*maxElements)
	if err != nil {
		return nil, err
	}
	header, values, err := decodeBody(body)
	if err != nil {
		return nil, err
	}
	if header.Kind != kind {
		return nil, weightFile.Errorf("holds a network of kind %.40q, not %q", header.Kind, kind)
	}
	p := &Params{rng: par.Rand(0, 0), loading: true, stored: values}
	err = func() (err error) {
		defer fault.Recover(&err)
		var architecture A
		decoder := json.NewDecoder(bytes.NewReader(header.Architecture))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&architecture); err != nil {
			return err
		}
		return build(p, architecture)
	}()
	if err != nil {
		return nil, architectureError{err}
	}
	if p.err != nil || len(p.stored) > 0 || p.shapes() != header.Shapes {
		return nil, weightFile.Errorf("has weights of other shapes than its architecture")
	}
	p.loading, p.stored = false, nil
	return p, nil
}

// architectureError is an ErrFormat that keeps its cause.
type architectureError struct{ cause error }

func (e architectureError) Error() string {
	return "the weight file's architecture cannot be built: " + e.cause.Error()
}

func (e architectureError) Unwrap() []error { return []error{ErrFormat, e.cause} }

func decodeBody(body []byte) (header fileHeader, values []float32, err error) {
	if len(body) < 4 || int64(binary.LittleEndian.Uint32(body)) > int64(min(len(body)-4, maxHeader)) {
		return header, nil, weightFile.Errorf("has a header of impossible length")
	}
	end := 4 + binary.LittleEndian.Uint32(body)
	if err := json.Unmarshal(body[4:end], &header); err != nil {
		return header, nil, weightFile.Errorf("has a bad header: %v", err)
	}
	data, size := body[end:], header.Bits/8
	if header.Bits != 16 && header.Bits != 32 || len(data)%size != 0 {
		return header, nil, weightFile.Errorf("has %d bytes of %d-bit weights", len(data), header.Bits)
	}
	values = make([]float32, len(data)/size)
	for i := range values {
		if size == 2 {
			values[i] = fromHalf(binary.LittleEndian.Uint16(data[2*i:]))
		} else {
			values[i] = math.Float32frombits(binary.LittleEndian.Uint32(data[4*i:]))
		}
		if !number.Finite(values[i]) {
			return header, nil, weightFile.Errorf("has a weight of %g", values[i])
		}
	}
	return header, values, nil
}

// shapes returns a checksum of the sizes of the matrices, in order.
func (p *Params) shapes() uint32 {
	var sizes []byte
	for _, w := range p.list {
		sizes = binary.LittleEndian.AppendUint32(sizes, uint32(w.rows))
		sizes = binary.LittleEndian.AppendUint32(sizes, uint32(w.cols))
	}
	return crc32.ChecksumIEEE(sizes)
}
