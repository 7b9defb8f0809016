package sampler

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
)

func csvOf(t testing.TB, d *Draws) string {
	t.Helper()
	var b bytes.Buffer
	if err := d.WriteCSV(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func fromCSV(file string) (*Draws, error) { return ReadCSV(strings.NewReader(file), ReadOptions{}) }

// contents prints all that draws tell their user.
func contents(t testing.TB, d *Draws) string {
	evidence, known := d.LogEvidence()
	s := fmt.Sprintf("%d %d %q %v %v %v %v", d.Len(), d.Chains(), d.Latents(), d.LogWeights(), evidence, known, d.Stats())
	for _, name := range d.Names() {
		s += fmt.Sprintf("\n%q %v", name, variableOf(t, d, name).Values())
	}
	return s
}

func wantRoundTrip(t testing.TB, d *Draws) *Draws {
	t.Helper()
	back := succeed(t)(fromCSV(csvOf(t, d)))
	if got, want := contents(t, back), contents(t, d); got != want {
		t.Fatalf("read back\n%.500s\nwant\n%.500s", got, want)
	}
	return back
}

func goldenDraws() *Draws {
	return &Draws{
		n: 4, chains: 2, names: []string{"mu", "theta[0][2]", "=x#1"}, logWeights: []float64{0, -1.5, math.Inf(-1), 0},
		columns:     [][]float64{{0.1, -2, 1e-300, 3}, {1, 2, 3, math.Inf(1)}, {math.NaN(), 1, 0, 1}},
		derived:     newStoredDerived([]string{"twice"}, [][]float64{{0.2, -4, 2e-300, 6}}, fingerprints{graph: 0xabc}),
		logEvidence: -0.25, hasEvidence: true,
		stats: Stats{Invalid: 1, Divergences: 2, MaxDepthHits: 3, Gradients: 4, Resamples: 5, Acceptance: 0.75},
	}
}

func TestCSVGoldenFile(t *testing.T) {
	golden, err := os.ReadFile("testdata/draws_v1.csv")
	if file := csvOf(t, goldenDraws()); err != nil || file != strings.ReplaceAll(string(golden), "\r", "") {
		t.Fatalf("%v: wrote\n%s", err, file)
	}
	wantRoundTrip(t, goldenDraws())
	file := csvOf(t, goldenDraws())
	for cut := range len(file) {
		if _, err := fromCSV(file[:cut]); !errors.Is(err, ppl.ErrData) {
			t.Errorf("cut to %d bytes: %v", cut, err)
		}
	}
	for _, edit := range [][2]string{
		{"format = 1", "format = 2"}, {"latents = 3", "latents = 5"}, {"invalid = 1", "invalid = -1"}, {"= -0.25", "= NaN"},
		{"-1.5", "NaN"}, {"0.1,", "zero,"}, {"mu,", "twice,"}, {"1,2,2\n", "2,2,2\n"}, {"%3D", "%zz"},
	} {
		if _, err := fromCSV(strings.Replace(file, edit[0], edit[1], 1)); !errors.Is(err, ppl.ErrData) {
			t.Errorf("with %s for %s: %v", edit[1], edit[0], err)
		}
	}
	if _, err := ReadCSV(strings.NewReader("x\n"+strings.Repeat("1\n", 100)), ReadOptions{MaxMemory: 500}); !errors.Is(err, ppl.ErrLimit) {
		t.Errorf("over the limit: %v", err)
	}
}

func TestSavedRunsMergeAsTheOriginalsDo(t *testing.T) {
	ok := succeed(t)
	run := func(y float64, seed uint64) *Draws {
		return ok(Importance(t.Context(), bindText(t, conjugateText, ppl.Data{"y": y}), ImportanceConfig{Samples: 50, Seed: seed}))
	}
	a, b := run(2, 1), run(2, 2)
	want := contents(t, ok(Merge(a, b)))
	for _, first := range []*Draws{a, wantRoundTrip(t, a)} {
		if got := contents(t, wantRoundTrip(t, ok(Merge(first, wantRoundTrip(t, b))))); got != want {
			t.Errorf("merged %.200s, want %.200s", got, want)
		}
	}
	if _, err := Merge(wantRoundTrip(t, a), wantRoundTrip(t, run(3, 3))); err == nil {
		t.Error("merged the files of runs on different data")
	}
}

func TestAnyNameSurvivesAndIsText(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pieces := strings.Fields(`x μ _ __ . .1 [0] [01] [ ] # = + - @ , " ' % 1 e5 _2 v_ TRUE sept2 .chain (Default)`)
	pieces = append(pieces, "", " ", "\n", "\t", "\xff")
	safe := regexp.MustCompile(`^\pL[\pL\d_.]*$`)
	for range 100 {
		var table Table
		for range 30 {
			var name string
			for range 1 + r.IntN(3) {
				name += pieces[r.IntN(len(pieces))]
			}
			if !slices.Contains(table.Names, name) {
				table.Names, table.Columns = append(table.Names, name), append(table.Columns, []float64{math.Float64frombits(r.Uint64())})
			}
		}
		d := wantRoundTrip(t, succeed(t)(NewDraws(table)))
		if back := throughChains(t, d).Names(); !slices.Equal(slices.Sorted(slices.Values(back)), slices.Sorted(slices.Values(table.Names))) {
			t.Errorf("the files of chains have %q, want %q", back, table.Names)
		}
		for _, heading := range (naming{}).headings(table.Names) {
			if !safe.MatchString(heading) || heading == "TRUE" || heading == "sept2" {
				t.Errorf("a spreadsheet may misread %q", heading)
			}
		}
	}
}

const cmdStanFile = `# method = sample (Default)
#     save_warmup = 1
#         max_depth = 10 (Default)
lp__,accept_stat__,treedepth__,n_leapfrog__,divergent__,mu,b.2.1
-90,0,1,1,1,50,50
# Adaptation terminated
# Diagonal elements of inverse mass matrix:
# 1.5, 0.25
-7,1,10,1023,0,0.5,nan
-8,0.5,2,3,1,1.5,-inf
#
#  Elapsed Time: 0.01 seconds (Warm-up)
`

func TestReadCmdStanFile(t *testing.T) {
	want := &Draws{n: 2, chains: 1, names: []string{"mu", "b[1][0]"}, columns: [][]float64{{0.5, 1.5}, {math.NaN(), math.Inf(-1)}},
		stats: Stats{Divergences: 1, MaxDepthHits: 1, Gradients: 1026, Acceptance: 0.75}}
	if got := contents(t, succeed(t)(fromCSV(cmdStanFile))); got != contents(t, want) {
		t.Errorf("read %s", got)
	}
	if _, err := fromCSV(strings.Replace(cmdStanFile, "sample", "optimize", 1)); !errors.Is(err, ppl.ErrData) {
		t.Errorf("an optimiser's output: %v", err)
	}
}

func TestRLoadsTheSameSummaries(t *testing.T) {
	ok, dir := succeed(t), t.TempDir()
	if _, err := exec.LookPath("Rscript"); err != nil {
		t.Skip(err)
	}
	p := bindText(t, "for i in range(2) { x[i] ~ normal(i, 1) }; obs(normal(x[1], 1), 4)", nil)
	runs := []*Draws{ok(NUTS(t.Context(), p, NUTSConfig{Samples: 100})), ok(Importance(t.Context(), p, ImportanceConfig{Samples: 500}))}
	for i, d := range runs {
		if err := os.WriteFile(fmt.Sprintf("%s/%d.csv", dir, i), []byte(csvOf(t, d)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	r := exec.CommandContext(t.Context(), "Rscript", "-")
	r.Dir, r.Stdin = dir, strings.NewReader(`
		if (!requireNamespace("posterior", quietly = TRUE)) quit(status = 3)
		for (file in c("0.csv", "1.csv")) {
			d <- posterior::as_draws_df(read.csv(file, comment.char = "#"))
			w <- weights(d)
			s <- if (is.null(w)) c(mean(d$x.2), sd(d$x.2)) else { m <- sum(w * d$x.2); c(m, sqrt(sum(w * (d$x.2 - m)^2))) }
			cat(posterior::nchains(d), posterior::ndraws(d), posterior::variables(d), sprintf("%.9f", s), "\n")
		}
	`+"\n")
	got, err := r.Output()
	if r.ProcessState.ExitCode() == 3 {
		t.Skip("R has no posterior package")
	}
	var want string
	for _, d := range runs {
		v := variableOf(t, d, "x[1]")
		want += fmt.Sprintf("%d %d x.1 x.2 %.9f %.9f \n", max(d.Chains(), 1), d.Len(), v.Mean(), v.SD())
	}
	if err != nil || strings.ReplaceAll(string(got), "\r", "") != want {
		t.Errorf("R printed\n%s(%v), want\n%s", got, err, want)
	}
}

func TestJSONHasNullForWhatIsNotFinite(t *testing.T) {
	d := succeed(t)(NewDraws(Table{Names: []string{"x", "far", "absent"}, Columns: [][]float64{{1, 2, 3}, {0, 0, math.Inf(1)}, {math.NaN(), math.NaN(), math.NaN()}}}))
	got, err := json.Marshal(d)
	want := `{"draws":3,"chains":0,"variables":[{"name":"x","mean":2,"sd":1,"q5":1,"median":2,"q95":3,"presence":1},` +
		`{"name":"far","mean":null,"sd":null,"q5":0,"median":0,"q95":null,"presence":1},` +
		`{"name":"absent","mean":null,"sd":null,"q5":null,"median":null,"q95":null,"presence":0}]}`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	if got, err := json.Marshal([]any{goldenDraws(), Variable{}, new(Draws)}); err != nil || !bytes.Contains(got, []byte(`"log_evidence":-0.25`)) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestDamagedDrawsFiles(t *testing.T) {
	const alphabet = "\n\",#=._-019e"
	r := rand.New(rand.NewPCG(3, 4))
	for _, file := range []string{csvOf(t, goldenDraws()), cmdStanFile, chainsOf(t, goldenDraws())[0]} {
		for range 1500 {
			damaged := []byte(file)
			for range 1 + r.IntN(3) {
				damaged[r.IntN(len(file))] = alphabet[r.IntN(len(alphabet))]
			}
			checkAnyDrawsFile(t, string(damaged))
		}
	}
}

func FuzzReadCSV(f *testing.F) {
	f.Add(csvOf(f, goldenDraws()))
	f.Add(cmdStanFile)
	f.Add(chainsOf(f, goldenDraws())[0])
	f.Fuzz(checkAnyDrawsFile)
}

func checkAnyDrawsFile(t *testing.T, file string) {
	d, err := fromCSV(file)
	if err != nil {
		if !errors.Is(err, ppl.ErrData) {
			t.Fatal(err)
		}
		return
	}
	chainsOf(t, d)
	if _, err := json.Marshal(wantRoundTrip(t, d)); err != nil {
		t.Fatal(err)
	}
}
