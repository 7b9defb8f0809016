package infer_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const whiteBoxPgm19 = `a := 3.93; b := 348.16; c := 57.5; d := 14.04; e := 40.34
z1 ~ N(a, b); z2 ~ N(z1, c); z3 := mm(z1); obs(N(z2, d), 53.97); obs(N(z3, e), 0.12)`

// goldenWhiteBox loads a small network, of any of the four designs, that was trained on mulmod.
func goldenWhiteBox(preset string) (*infer.WhiteBox, []byte) {
	file, err := os.ReadFile("testdata/whitebox-" + preset + "-v1.weights")
	if err != nil {
		panic(err)
	}
	network, err := infer.LoadWhiteBox(bytes.NewReader(file))
	if err != nil {
		panic(err)
	}
	return network, file
}

func whiteBoxAnswer(network *infer.WhiteBox, text string, opts ...ppl.Option) (infer.MeanField, error) {
	p, err := ppl.Parse(text, opts...)
	if err != nil {
		panic(err)
	}
	return network.Infer(p)
}

func ExampleWhiteBox_Propose() {
	file, _ := os.Open("testdata/whitebox-tuned-v1.weights") // trained on gen.Mulmod()
	defer file.Close()
	network, err := infer.LoadWhiteBox(file)
	if err != nil {
		panic(err)
	}
	program, _ := ppl.Parse("x ~ N(0, 100); y ~ N(x, 25); obs(N(y, 4), 20); obs(N(mm(x), 49), 6)")
	proposal, err := network.Propose(program)
	if err != nil {
		panic(err)
	}
	draws, _ := sampler.Importance(context.Background(), program, sampler.ImportanceConfig{Proposal: proposal})
	y, _ := draws.Var("y")
	fmt.Printf("y is about %.0f; most draws count: %v\n", y.Mean(), draws.ESS() > 0.5*float64(draws.Len()))
	// Output: y is about 19; most draws count: true
}

func TestWhiteBoxFilesKeepTheirMeaning(t *testing.T) {
	for preset, want := range map[string][]float64{
		"tuned":    {39.46015, 52.96353, 7.32708, 3.79216, -10.02873},
		"paper":    {6.71133, 24.35656, 16.79874, 31.51824, -8.74159},
		"corrects": {46.82437, 52.56764, 9.41144, 3.83355, -10.76605},
		"residual": {3.72271, 11.60146, 18.36933, 16.24175, -4.31951},
	} {
		network, file := goldenWhiteBox(preset)
		q, err := whiteBoxAnswer(network, whiteBoxPgm19)
		if got := slices.Concat(q.Mean, q.SD, []float64{q.LogEvidence}); err != nil || !floats.EqualApprox(got, want, 1e-3) {
			t.Errorf("%s: got %v (%v), and the network that was saved gave %v", preset, got, err, want)
		}
		path := filepath.Join(t.TempDir(), "weights")
		var written bytes.Buffer
		n, err := network.WriteTo(&written)
		if err == nil {
			err = network.Save(path)
		}
		if saved, _ := os.ReadFile(path); err != nil || n != int64(len(file)) || !bytes.Equal(saved, file) ||
			!bytes.Equal(written.Bytes(), file) {
			t.Errorf("%s: saving does not give the file that was loaded (%v)", preset, err)
		}
	}
}

func TestLoadWhiteBoxRefusesOtherFiles(t *testing.T) {
	_, file := goldenWhiteBox("tuned")
	files := [][]byte{nil, file[:len(file)/2], bytes.Replace(file, []byte("call mm"), []byte("call nl"), 1)}
	size := map[string]int{"variables": 1, "latents": 1}
	for _, architecture := range []map[string]any{
		{},
		{"state": 1, "hidden": 1, "decoder": 1, "size": size},
		{"state": 1, "hidden": 1, "decoder": 1, "size": map[string]int{"variables": 1 << 30, "latents": 1}},
		{"state": 1, "hidden": 1, "decoder": 1, "size": size, "kinds": []map[string]any{{"name": "if", "operands": 9}}},
	} {
		var forged bytes.Buffer
		if err := nn.Save(&forged, nn.NewParams(0), "whitebox", architecture, nn.Float32); err != nil {
			t.Fatal(err)
		}
		files = append(files, forged.Bytes())
	}
	for k, file := range files {
		if network, err := infer.LoadWhiteBox(bytes.NewReader(file)); network != nil || !errors.Is(err, nn.ErrFormat) {
			t.Errorf("file %d: %v", k, err)
		}
	}
}

func TestWhiteBoxIgnoresHowAProgramIsWritten(t *testing.T) {
	for _, preset := range []string{"tuned", "paper", "corrects", "residual"} {
		network, _ := goldenWhiteBox(preset)
		want, _ := whiteBoxAnswer(network, "m := 3; a := 225; b := 64; c := 16; d := 36; x ~ N(m, a); y ~ N(x, b); "+
			"w := mm(x); obs(N(y, c), 20); obs(N(w, d), 4)")
		var wg sync.WaitGroup
		for _, text := range []string{
			"q := 36; b := 225; c := 3; y ~ N(c, b); f := mm(y); obs(N(f, q), 4); " +
				"a := 64; x ~ N(y, a); r := 16; obs(N(x, r), 20)",
			"u ~ N(3, 15 * 15); obs(N(mm(u), 36), 4); v ~ N(u, 64); w ~ N(v, 16) -> 20; unused := exp(v)",
			"u ~ normal(3, 15); v ~ normal(u, 8); obs(normal(v, 4), 20); obs(normal(mm(u), 6), 4)",
		} {
			wg.Go(func() {
				got, err := whiteBoxAnswer(network, text)
				if err != nil || !slices.Equal(got.Mean, want.Mean) || !slices.Equal(got.SD, want.SD) ||
					got.LogEvidence != want.LogEvidence {
					t.Errorf("%s, %s: got %v (%v), want %v", preset, text, got, err, want)
				}
			})
		}
		wg.Wait()
	}
	network, _ := goldenWhiteBox("tuned")
	// The latents change places, and one constant is named once or repeated.
	a, errA := whiteBoxAnswer(network, "v := 9; x ~ N(0, v); y ~ N(5, v); obs(N(mm(x), 4), 1)")
	b, errB := whiteBoxAnswer(network, "y ~ N(5, 9); x ~ N(0, 9); obs(N(mm(x), 4), 1)")
	if errA != nil || errB != nil || a.Names[0] != b.Names[1] || a.Mean[0] != b.Mean[1] ||
		a.SD[1] != b.SD[0] || a.Mean[0] == a.Mean[1] {
		t.Errorf("got %v (%v) and %v (%v)", a, errA, b, errB)
	}
}

// whiteBoxSites hides a proposal's column form.
type whiteBoxSites struct{ sampler.Proposal }

func TestWhiteBoxProposalIsCorrectedToTheExactAnswer(t *testing.T) {
	network, _ := goldenWhiteBox("tuned")
	p, _ := ppl.Parse(whiteBoxPgm19)
	twin, _ := ppl.Parse(whiteBoxPgm19)
	proposal, err := network.Propose(p)
	if err != nil {
		t.Fatal(err)
	}
	for name, sample := range map[string]func() (*sampler.Draws, error){
		"columns": func() (*sampler.Draws, error) {
			return sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 100_000, Proposal: proposal})
		},
		"sites": func() (*sampler.Draws, error) {
			return sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Proposal: whiteBoxSites{proposal}})
		},
		"another program": func() (*sampler.Draws, error) {
			return sampler.Importance(t.Context(), twin, sampler.ImportanceConfig{Proposal: proposal})
		},
		"SMC": func() (*sampler.Draws, error) {
			return sampler.SMC(t.Context(), p, sampler.SMCConfig{Particles: 10_000, Proposal: proposal})
		},
	} {
		draws, err := sample()
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		z1, _ := draws.Var("z1")
		z2, _ := draws.Var("z2")
		logEvidence, _ := draws.LogEvidence()
		// Errors in standard deviations, from quadrature. The prior's ESS is 1.4%.
		misses := []float64{
			(z1.Mean() - 45.619664) / 7.651038, z1.SD()/7.651038 - 1, (z2.Mean() - 52.331215) / 3.679570,
			z2.SD()/3.679570 - 1, logEvidence + 9.748643,
		}
		if floats.Norm(misses, math.Inf(1)) > 6/math.Sqrt(draws.ESS()) || draws.ESS() < 0.2*float64(draws.Len()) {
			t.Errorf("%s: errors of %.3f with an ESS of %.0f", name, misses, draws.ESS())
		}
	}
	for site, prior := range map[string]ppl.Dist{"other": ppl.Normal(0, 1), "z1": ppl.Poisson(2)} {
		if got := proposal.Propose(ppl.Site{Label: site}, prior, sampler.History{}); got.LogProb(1) != prior.LogProb(1) {
			t.Errorf("%s ~ %v got the proposal %v", site, prior, got)
		}
	}
}

func TestWhiteBoxSaysWhatItCannotRead(t *testing.T) {
	for _, preset := range []string{"tuned", "paper", "corrects", "residual"} {
		network, _ := goldenWhiteBox(preset)
		for text, want := range map[string]string{
			"a ~ N(0, 1); b ~ N(a, 1); c ~ N(b, 1)":                             "3 latents, and the network reads at most 2",
			"a ~ N(0, 1); for i in range(0, 100000) { obs(N(a, 1), i) }":        "100000 observations",
			"a ~ N(0, 1); obs(N(mm(mm(mm(mm(mm(a))))), 1), 0)":                  "9 variables",
			"a ~ N(0, 1); obs(N(sum(mm(a) * i for i in range(0, 2000)), 1), 0)": "variables",
			"a ~ N(0, 1); obs(N(nl(a), 1), 0)":                                  `"call nl"`,
			"a ~ N(0, 1); obs(N(own(a), 1), 0)":                                 `"call own"`,
			"a ~ N(0, 1); obs(N(if (a > 0) a else 0, 1), 0)":                    `"if"`,
			"a ~ N(0, 1)\nb ~ gamma(1, 1)": "line 2, column 1: a white-box network " +
				"cannot read b ~ gamma",
			"a ~ N(0, 1); obs(poisson(a), 1)": "poisson",
			"a ~ N(0, 1); factor(a)":          "factor",
			"a ~ N(1e300, 1e300); b ~ N(a, 1e-300); obs(N(b, 1e-300), [-1e300, 1])": "too large",
		} {
			_, err := whiteBoxAnswer(network, text, ppl.WithUnary("own", math.Sin, nil))
			if !errors.Is(err, infer.ErrUnsupported) || !strings.Contains(err.Error(), want) {
				t.Errorf("%s, %s: want an ErrUnsupported with %q, got %v", preset, text, want, err)
			}
		}
	}
}

func TestWhiteBoxMisuseIsAnError(t *testing.T) {
	network, _ := goldenWhiteBox("tuned")
	p, _ := ppl.Parse(whiteBoxPgm19)
	unbound, _ := ppl.Parse("data m; z ~ N(m, 1)")
	for _, p := range []*ppl.Program{nil, {}, unbound} {
		if q, err := network.Propose(p); q != nil || err == nil {
			t.Errorf("got the proposal %v", q)
		}
	}
	for _, empty := range []*infer.WhiteBox{nil, {}} {
		_, inferErr := empty.Infer(p)
		if _, err := empty.WriteTo(io.Discard); err == nil || inferErr == nil ||
			empty.Save(filepath.Join(t.TempDir(), "w")) == nil {
			t.Error("an empty network must refuse all work")
		}
	}
	if _, err := network.WriteTo(nil); err == nil {
		t.Error("wrote to nil")
	}
	if _, err := whiteBoxAnswer(network, "z ~ N(0, 1); obs(N(bad(z), 1), 0)",
		ppl.WithUnary("bad", func(float64) float64 { panic("bad") }, nil)); err == nil {
		t.Error("a procedure that panics gave an answer")
	}
}
