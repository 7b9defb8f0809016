package plot_test

import (
	"bytes"
	"encoding/xml"
	"flag"
	"image/png"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/diag/plot"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

var (
	svgDir = flag.String("svg", "", "a folder in which to keep the tests' pictures as SVG")
	pngDir = flag.String("png", "", "the same for PNG")
)

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// svgText checks that the figure is well-formed SVG, and returns its labels.
func svgText(t *testing.T, f *plot.Figure) (labels []string) {
	t.Helper()
	var svg bytes.Buffer
	if err := f.WriteSVG(&svg); err != nil || bytes.Contains(svg.Bytes(), []byte("NaN")) || bytes.Contains(svg.Bytes(), []byte("Inf")) {
		t.Fatalf("the SVG has numbers that are not finite, or failed: %v", err)
	}
	for decoder := xml.NewDecoder(&svg); ; {
		token, err := decoder.Token()
		if err == io.EOF {
			return labels
		} else if err != nil {
			t.Fatal(err)
		}
		if text, ok := token.(xml.CharData); ok {
			labels = append(labels, string(text))
		}
	}
}

// inspect checks that the figure has the labels in SVG, and colour in PNG.
func inspect(t *testing.T, name string, f *plot.Figure, labels ...string) {
	t.Helper()
	found := svgText(t, f)
	for _, label := range labels {
		if !slices.Contains(found, label) {
			t.Errorf("%s lacks the label %q", name, label)
		}
	}
	scratch := filepath.Join(t.TempDir(), "figure.PNG")
	for _, path := range []string{scratch, filepath.Join(*svgDir, name+".svg"), filepath.Join(*pngDir, name+".png")} {
		if strings.HasPrefix(path, name+".") {
			continue
		}
		if err := f.Save(path); err != nil {
			t.Fatal(err)
		}
	}
	picture, coloured := sure(png.Decode(bytes.NewReader(sure(os.ReadFile(scratch))))), 0
	for y := range picture.Bounds().Dy() {
		for x := range picture.Bounds().Dx() {
			if r, _, b, _ := picture.At(x, y).RGBA(); b > r+0x2000 {
				coloured++
			}
		}
	}
	if coloured < 500 {
		t.Errorf("%s has only %d blue pixels", name, coloured)
	}
}

func TestPictures(t *testing.T) {
	r, ctx := rand.New(rand.NewPCG(1, 1)), t.Context()
	mixed := sure(ppl.Parse("k ~ poisson(3); coin ~ bernoulli(0.02); wild ~ cauchy(0, 1); μ ~ normal(1000, 0.01); tiny ~ exponential(1e7)"))
	prior := func(n int) *sampler.Draws {
		return sure(sampler.Importance(ctx, mixed, sampler.ImportanceConfig{Samples: n, Seed: uint64(n)}))
	}
	reference := plot.Reference{Draws: prior(20_000), Densities: map[string]func(float64) float64{"k": distuv.Poisson{Lambda: 3}.Prob}}
	inspect(t, "reference", sure(plot.Marginals(prior(1000), reference)), "μ", "draws", "reference", "exact")

	funnel := sure(ppl.Parse("v ~ normal(0, 1.5); x ~ normal(0, exp(v))"))
	inspect(t, "traces", sure(plot.Traces(sure(sampler.NUTS(ctx, funnel, sampler.NUTSConfig{Samples: 300})))), "v", "chain 4")

	training, validation := plot.Curve{Name: "training"}, plot.Curve{Name: "held out"}
	for step := 1; step <= 3000; step++ {
		loss := 0.2 + 40*math.Exp(-float64(step)/250)
		if training.Losses = append(training.Losses, loss*math.Exp(0.07*r.NormFloat64())); step%100 == 0 {
			validation.Steps, validation.Losses = append(validation.Steps, step), append(validation.Losses, loss+0.1)
		}
	}
	inspect(t, "loss", sure(plot.Loss(training, validation)), "held out", "10", "3000")

	profiles := map[string]diag.Profile{}
	for name, cost := range map[string]time.Duration{"prior": time.Microsecond, "fitted": 5 * time.Microsecond} {
		for effort := 1; effort <= 1000; effort *= 3 {
			d := 12 / math.Sqrt(float64(effort)) / float64(cost.Microseconds())
			profiles[name] = append(profiles[name], diag.ProfilePoint{Effort: effort, Time: cost * time.Duration(effort), Divergence: diag.Divergence{Estimate: d, Lo: 0.8*d - 0.1, Hi: 1.2*d + 0.1}})
		}
	}
	profiles["prior"][0].Divergence.Estimate = math.Inf(1)
	inspect(t, "profiles", sure(plot.Profiles(profiles)), "fitted", "prior (infinite points left out)")

	c := diag.Calibration{Variables: []diag.Ranks{{Name: "right", P: 0.42}, {Name: "narrow", P: 1e-30}, {Name: "biased", P: 1e-20}}}
	for range 500 {
		for i, z := range []float64{r.NormFloat64(), 1.6 * r.NormFloat64(), 0.5 + r.NormFloat64()} {
			c.Variables[i].Values = append(c.Variables[i].Values, distuv.UnitNormal.CDF(z))
		}
	}
	inspect(t, "ranks", sure(plot.Ranks(c)), "right, p = 0.42", "99% band")

	lines := []string{"a ~ normal(0, 1)", "b ~ normal(a, 2)", "c := if (a > b) a else b", "obs(normal(c, 1), 3)"}
	inspect(t, "attention", sure(plot.Attention([][]float64{{0.1, 0.6, 0.1, 0.2}, {0.3, 0, 0.2, 0.5}}, []string{"a", "theta[1]"}, lines)), lines[2], "0.6")
}

func TestOddValuesGiveAPictureOrAnError(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	for _, c := range []struct {
		values   []float64
		drawable bool
	}{
		{[]float64{0}, true}, {[]float64{2.5, 2.5}, true}, {[]float64{1, nan, 2.5, inf}, true}, {[]float64{1e-320, 2e-320}, true},
		{[]float64{1e17, 1e17 + 16}, true}, {[]float64{1e-99, 1e99}, true}, {[]float64{0, 1e8}, true},
		{[]float64{nan, nan}, false}, {[]float64{inf, -inf}, false}, {[]float64{-1e308, 1e308}, false},
	} {
		const name = "<a\x00&\xff>"
		d := sure(sampler.NewDraws(sampler.Table{Names: []string{name}, Columns: [][]float64{c.values}, Chains: 1}))
		for kind, figure := range map[string]func() (*plot.Figure, error){
			"marginals": func() (*plot.Figure, error) {
				return plot.Marginals(d, plot.Reference{Draws: d, Densities: map[string]func(float64) float64{name: math.Log}})
			},
			"traces": func() (*plot.Figure, error) { return plot.Traces(d) },
			"loss":   func() (*plot.Figure, error) { return plot.Loss(plot.Curve{Name: name, Losses: c.values}) },
		} {
			if f, err := figure(); (err == nil) != c.drawable {
				t.Errorf("%s of %v: %v", kind, c.values, err)
			} else if err == nil {
				svgText(t, f)
			}
		}
	}
}

func TestBadInputIsAnError(t *testing.T) {
	d, one := sure(sampler.NewDraws(sampler.Table{Names: []string{"x"}, Columns: [][]float64{{1, 2}}})), []string{"a"}
	failure := func(_ *plot.Figure, err error) error { return err }
	for i, err := range []error{
		failure(plot.Marginals(nil, plot.Reference{})),
		failure(plot.Marginals(d, plot.Reference{}, "y")),
		failure(plot.Marginals(d, plot.Reference{Densities: map[string]func(float64) float64{"x": func(float64) float64 { panic("no") }}})),
		failure(plot.Traces(d)),
		failure(plot.Loss()),
		failure(plot.Loss(plot.Curve{Steps: []int{1}, Losses: []float64{1, 2}})),
		failure(plot.Profiles(nil)),
		failure(plot.Ranks(diag.Calibration{})),
		failure(plot.Attention(nil, nil, nil)),
		failure(plot.Attention([][]float64{{1, 2}}, one, one)),
		failure(plot.Attention([][]float64{{math.NaN()}}, one, one)),
		new(plot.Figure).WritePNG(io.Discard),
		sure(plot.Marginals(d, plot.Reference{})).WriteSVG(nil),
		sure(plot.Marginals(d, plot.Reference{})).Save(filepath.Join(t.TempDir(), "x.pdf")),
	} {
		if err == nil {
			t.Errorf("case %d succeeded", i)
		}
	}
}

func TestNoOtherPackageLinksPlottingCode(t *testing.T) {
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "./ppl", "./nn", "./gen", "./sampler", "./diag", "./infer", "./meta")
	list.Dir = "../.."
	linked, err := list.Output()
	if err != nil || !bytes.Contains(linked, []byte("metappl/infer\n")) {
		t.Fatalf("go list: %v", err)
	}
	for path := range strings.Lines(string(linked)) {
		if strings.Contains(path, "plot") || strings.Contains(path, "font") || strings.HasPrefix(path, "image") {
			t.Errorf("the library links %s", path)
		}
	}
}
