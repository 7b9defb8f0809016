package contract

import (
	"bytes"
	"encoding/binary"
	"io"
	"regexp"
	"slices"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func TestDamagedWeightFilesAreErrors(t *testing.T) {
	for name, n := range networks {
		refuse := func(damage string, at int, file []byte) {
			if _, err := n.load(bytes.NewReader(file)); !errors.Is(err, nn.ErrFormat) {
				t.Errorf("%s, %s at byte %d: got %v", name, damage, at, err)
			}
		}
		file := n.file()
		for at := 0; at < len(file); at += 1 + min(at, len(file)-at)/32 {
			altered := slices.Clone(file)
			altered[at] ^= 1 << (at % 8)
			refuse("altered", at, altered)
			refuse("cut", at, file[:at])
		}
		refuse("extended", len(file), append(slices.Clone(file), 0))
		for otherName, other := range networks {
			if otherName != name {
				refuse("given a "+otherName, 0, other.file())
			}
		}
	}
}

// parts returns the JSON header and the weights of a file.
func parts(file []byte) (header, weights []byte) {
	end := 24 + binary.LittleEndian.Uint32(file[20:])
	return file[24:end], file[end : len(file)-4]
}

// tryHeader loads a network's weights under another header, with the right
// checksum. What loads must then answer or refuse.
func tryHeader(t *testing.T, n network, header []byte) {
	_, weights := parts(n.file())
	format := envelope.Format{Magic: string(n.file()[:8]), Version: binary.LittleEndian.Uint32(n.file()[8:])}
	var file bytes.Buffer
	must(0, format.Write(&file, slices.Concat(binary.LittleEndian.AppendUint32(nil, uint32(len(header))), header, weights)))
	var loaded io.WriterTo
	var err error
	if used := allocated(func() { loaded, err = n.load(&file) }); used > 64<<20 || err != nil && !errors.Is(err, nn.ErrFormat) {
		t.Fatalf("%s: allocated %d MiB, and got %v", header, used>>20, err)
	}
	if err != nil {
		return
	}
	if e, ok := loaded.(*infer.Estimator); ok {
		_, err = e.Sample(t.Context(), simulated, infer.SampleConfig{Samples: 8})
		if ownPanic(err) || e.Report().String() == "" {
			t.Errorf("%s: %v", header, err)
		}
		return
	}
	if r, ok := loaded.(*infer.Refiner); ok {
		bent := must(ppl.Parse("x ~ normal(0, 1); y ~ flat(); factor(logpdf(logistic(x * x, 0.05), y))"))
		if _, err := infer.Posterior(t.Context(), bent, infer.Config{Refiner: r, MinESS: 100}); ownPanic(err) {
			t.Errorf("%s: %v", header, err)
		}
		return
	}
	program, cfg := newProgram(), sampler.ImportanceConfig{Samples: 8}
	if m, ok := loaded.(*infer.Marginaliser); ok {
		marginals, _ := m.Marginals(map[string]float64{"b": 0})
		for _, marginal := range marginals {
			marginal.Quantile(marginal.Prob(marginal.Mean() + marginal.SD()))
		}
		_, cfg.Proposal, err = m.Guide(program, nil)
	} else {
		cfg.Proposal, err = loaded.(infer.Network).Propose(program)
	}
	if err == nil {
		_, err = sampler.Importance(t.Context(), program, cfg)
	}
	if ownPanic(err) {
		t.Errorf("%s: %v", header, err)
	}
}

func TestEditedArchitecturesWorkOrAreRefused(t *testing.T) {
	values := regexp.MustCompile(`-?[0-9][0-9.e+-]*|true|false|\[[^][]*\]`)
	for _, n := range networks {
		header, _ := parts(n.file())
		for _, span := range values.FindAllIndex(header, -1) {
			for _, value := range []string{"-1", "0", "1", "7", "1000000", "4611686018427387904",
				"1e308", "true", "null", "[-1]", "[1000000000]"} {
				tryHeader(t, n, slices.Concat(header[:span[0]], []byte(value), header[span[1]:]))
			}
		}
	}
}

// fuzzLoader varies the header. Package nn fuzzes the frame and the weights.
func fuzzLoader(f *testing.F, n network) {
	header, _ := parts(n.file())
	f.Add(header)
	f.Fuzz(func(t *testing.T, header []byte) { tryHeader(t, n, header) })
}

func FuzzLoadWhiteBox(f *testing.F)     { fuzzLoader(f, networks["WhiteBox"]) }
func FuzzLoadRefiner(f *testing.F)      { fuzzLoader(f, networks["Refiner"]) }
func FuzzLoadSweep(f *testing.F)        { fuzzLoader(f, networks["Sweep"]) }
func FuzzLoadMasked(f *testing.F)       { fuzzLoader(f, networks["Masked"]) }
func FuzzLoadMarginaliser(f *testing.F) { fuzzLoader(f, networks["Marginaliser"]) }
func FuzzLoadEstimator(f *testing.F)    { fuzzLoader(f, networks["Estimator"]) }
