package nn

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/pkg/errors"
)

type sizes struct{ Layers, Inputs, Outputs int }

func buildSizes(p *Params, s sizes) error {
	for range s.Layers {
		NewLinear(p, s.Inputs, s.Outputs, Tanh)
	}
	return nil
}

func load(file []byte) (*Params, error) { return Load(bytes.NewReader(file), "test", buildSizes) }

// sample returns a network whose weights need no rounding at 16 bits.
func sample() *Params {
	p := NewParams(0)
	l := NewLinear(p, 2, 3, Tanh)
	copy(p.Data(l.Weight), []float32{1, -2, 0.5, 65504, 0x1p-24, 0})
	copy(p.Data(l.Bias), []float32{0.25, -0.125, 3})
	return p
}

func saved(tb testing.TB, s sizes, precision Precision) []byte {
	var file bytes.Buffer
	if err := Save(&file, sample(), "test", s, precision); err != nil {
		tb.Fatal(err)
	}
	return file.Bytes()
}

func TestGoldenFiles(t *testing.T) {
	for precision, name := range []string{"float32.weights", "float16.weights"} {
		golden, err := os.ReadFile(filepath.Join("testdata", name))
		if err != nil {
			t.Fatal(err)
		}
		if p, err := load(golden); err != nil || !slices.Equal(p.Values(), sample().Values()) || p.Count() != 9 {
			t.Errorf("%s: wrong weights, or error %v", name, err)
		}
		path := filepath.Join(t.TempDir(), name)
		if err := SaveFile(path, sample().Clone(), "test", sizes{1, 2, 3}, Precision(precision)); err != nil {
			t.Fatal(err)
		}
		if file, _ := os.ReadFile(path); !bytes.Equal(file, golden) {
			t.Errorf("%s: saved\n%q, want\n%q", name, file, golden)
		}
	}
}

func TestDamagedFiles(t *testing.T) {
	good := saved(t, sizes{1, 2, 3}, Float32)
	long := slices.Clone(good)
	binary.LittleEndian.PutUint64(long[12:], 1<<30)
	files := [][]byte{append(slices.Clone(good), 0), long}
	for i := range good {
		altered := slices.Clone(good)
		altered[i] ^= 1 << (i % 8)
		files = append(files, good[:i], altered)
	}
	for _, s := range []sizes{{0, 2, 3}, {1, 8, 1}, {1, -2, 3}, {math.MaxInt, 1, 1}, {1, 1 << 14, 1 << 14}, {1, math.MaxInt, math.MaxInt}} {
		files = append(files, saved(t, s, Float16))
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i, file := range files {
		if _, err := load(file); !errors.Is(err, ErrFormat) {
			t.Errorf("file %d: error %v", i, err)
		}
	}
	runtime.ReadMemStats(&after)
	if after.TotalAlloc-before.TotalAlloc > 8<<20 {
		t.Errorf("allocated %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
	if _, err := Load(bytes.NewReader(good), "other", buildSizes); !errors.Is(err, ErrFormat) {
		t.Errorf("another kind: error %v", err)
	}
}

func TestSaveRefusesWhatItCannotStore(t *testing.T) {
	for precision, x := range map[Precision]float64{Float32: math.NaN(), Float16: 65520, 7: 1} {
		p := sample()
		p.Values()[0] = float32(x)
		if Save(new(bytes.Buffer), p, "test", 0, precision) == nil {
			t.Errorf("saved %g at precision %d", x, precision)
		}
	}
}

func TestHalfRoundsToNearestEven(t *testing.T) {
	for h := range uint16(0x7bff) {
		lo, hi := fromHalf(h), fromHalf(h+1)
		middle := (lo + hi) / 2
		got := []uint16{toHalf(lo), toHalf(-lo), toHalf(math.Nextafter32(middle, lo)), toHalf(middle), toHalf(math.Nextafter32(middle, hi))}
		if want := []uint16{h, h | 0x8000, h, h + h&1, h + 1}; !slices.Equal(got, want) {
			t.Fatalf("near %g: %x, want %x", lo, got, want)
		}
	}
}

// FuzzLoad tries each input as a file, and as the body of one whose checksum is right.
func FuzzLoad(f *testing.F) {
	for _, precision := range []Precision{Float32, Float16} {
		file := saved(f, sizes{1, 2, 3}, precision)
		f.Add(file)
		f.Add(file[20 : len(file)-4])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var framed bytes.Buffer
		if err := weightFile.Write(&framed, data); err != nil {
			t.Fatal(err)
		}
		for _, file := range [][]byte{data, framed.Bytes()} {
			p, err := load(file)
			if err == nil {
				err = Save(new(bytes.Buffer), p, "test", 0, Float32)
			}
			if err != nil && !errors.Is(err, ErrFormat) {
				t.Error(err)
			}
		}
	})
}
