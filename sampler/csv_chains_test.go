package sampler

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/label"
	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/ppl"
)

func chainsOf(t testing.TB, d *Draws) (files []string) {
	t.Helper()
	var buffers []*bytes.Buffer
	if err := d.WriteChains(func(int) (io.Writer, error) {
		buffers = append(buffers, new(bytes.Buffer))
		return buffers[len(buffers)-1], nil
	}); err != nil {
		t.Fatal(err)
	}
	for _, b := range buffers {
		files = append(files, b.String())
	}
	return files
}

func throughChains(t testing.TB, d *Draws) *Draws {
	t.Helper()
	var runs []*Draws
	for _, file := range chainsOf(t, d) {
		runs = append(runs, succeed(t)(fromCSV(file)))
	}
	return succeed(t)(Merge(runs...))
}

func TestChainGoldenFile(t *testing.T) {
	d := succeed(t)(NewDraws(Table{
		Names:   []string{"b[0][1]", "mu", "b[1][0]", "b[0][0]", "far[5000]", "mu[0]", "=x"},
		Columns: [][]float64{{1, 2}, {0.5, math.Inf(1)}, {3, 4}, {5, 6}, {7, 8}, {9, 10}, {math.NaN(), 1}}, Chains: 1,
	}))
	d.labels = &label.Set{Levels: map[string][]string{"g": {"=1+1", "a, \"b\"\n/"}}, Axes: map[string][]string{"b": {"", "g"}}}
	golden, err := os.ReadFile("testdata/chain_v1.csv")
	file := chainsOf(t, d)[0]
	if err != nil || file != strings.ReplaceAll(string(golden), "\r", "") {
		t.Fatalf("%v: wrote\n%s", err, file)
	}
	back := succeed(t)(fromCSV(file))
	for _, name := range d.Names() {
		if got := variableOf(t, back, d.Label(name)); fmt.Sprint(got.Values()) != fmt.Sprint(variableOf(t, d, name).Values()) {
			t.Errorf("%s is %v", d.Label(name), got.Values())
		}
	}
	if len(back.Names()) != len(d.Names()) || back.Chains() != 1 {
		t.Errorf("read %v in %d chains", back.Names(), back.Chains())
	}
	for cut := range strings.Index(file, "# \n#  Elapsed") {
		if _, err := fromCSV(file[:cut]); !errors.Is(err, ppl.ErrData) {
			t.Errorf("cut to %d bytes: %v", cut, err)
		}
	}
}

func TestChainFilesHaveEqualWeightsAndNoMoreESS(t *testing.T) {
	ok, p := succeed(t), bindText(t, conjugateText, ppl.Data{"y": 2})
	weighted := ok(Importance(t.Context(), p, ImportanceConfig{Samples: 4000}))
	for name, d := range map[string]*Draws{
		"weights": weighted, "resampled": ok(weighted.Resample(20_000, 1)), "particles": ok(SMC(t.Context(), p, SMCConfig{Particles: 4000})),
	} {
		back := throughChains(t, d)
		x, own := variableOf(t, back, "x"), variableOf(t, d, "x")
		ess := stats.BulkESS(x.values, back.Chains())
		if back.Chains() != 4 || back.LogWeights() != nil || float64(back.Len()) > d.ESS() || ess > 1.2*d.ESS() || ess < d.ESS()/3 {
			t.Errorf("%s: %d chains of %d draws with an ESS of %.0f, from %.0f", name, back.Chains(), back.Len(), ess, d.ESS())
		}
		if math.Abs(x.Mean()-own.Mean()) > 4*own.MCSE() || !slices.Equal(back.Latents(), d.Latents()) || !slices.Equal(back.Names(), d.Names()) {
			t.Errorf("%s: the mean is %v for %v, among %v", name, x.Mean(), own.Mean(), back.Names())
		}
	}
	chains := ok(NUTS(t.Context(), p, NUTSConfig{Samples: 50}))
	if got := contents(t, throughChains(t, chains)); got != contents(t, chains) {
		t.Errorf("chains came back as %.200s", got)
	}

	prefix := filepath.Join(t.TempDir(), "fit")
	if paths, err := weighted.SaveChains(prefix); err != nil || len(paths) != 4 || paths[3] != prefix+"_4.csv" {
		t.Fatal(paths, err)
	}
	if _, err := autoregression(t, 2, 10, 0, 1).SaveChains(prefix); err == nil || !strings.Contains(err.Error(), "fit_3.csv is left") {
		t.Errorf("beside the files of more chains: %v", err)
	}
}

func TestReadOtherToolsFiles(t *testing.T) {
	const rows = "1,0.1\n1,0.2\n2,5.1\n2,5.2\n"
	stan := func(settings, rows string) string {
		return "# method = sample\n" + settings + "lp__,stepsize__,x\n" + rows
	}
	for _, c := range []struct {
		file string
		opts ReadOptions
		want string
	}{
		{"chain__,mu\n" + rows, ReadOptions{}, "2 chains of 4 [mu]"},
		{".Chain,mu\n" + rows, ReadOptions{}, "2 chains of 4 [mu]"},
		{"\"\";.CHAIN;mu;\na;1;0,5;\nb;2;1,5;\n", ReadOptions{}, "2 chains of 2 [mu]"},
		{"mu\ttau\n1\t2\n", ReadOptions{}, "0 chains of 1 [mu tau]"},
		{"chain,draw,mu\n0,0,1\n1,0,2\n", ReadOptions{}, "2 chains of 2 [mu]"},
		{"chain__,iter__,lp__,\"b[1,2]\"\n1.0,1,0,5\n2.0,1,0,6\n", ReadOptions{FromOne: true}, "2 chains of 2 [b[0][1]]"},
		{"theta[1],theta[2]\n10,20\n", ReadOptions{}, "0 chains of 1 [theta[1] theta[2]]"},
		{"theta[1],theta[2],b.1\n10,20,1\n", ReadOptions{FromOne: true}, "0 chains of 1 [theta[0] theta[1] b[0]]"},
		{"theta[1],b.1.2\n10,20\n", ReadOptions{NamesFromOne: true}, "0 chains of 1 [theta[1] b[1][2]]"},
		{"theta[0]\n10\n", ReadOptions{FromOne: true}, "does not count from 1"},
		{stan("# num_samples = 3\n", "0,1,1\n0,1,2\n"), ReadOptions{}, "num_samples calls for 3"},
		{stan("# num_samples = 2\n", "0,1,1\n0,1,0.333"), ReadOptions{}, "middle of a line"},
		{stan("# num_samples = 3\n# thin = 2\n", "0,1,1\n0,1,2\n"), ReadOptions{}, "1 chains of 2 [x]"},
		{stan("# num_samples = 1\n# num_warmup = 2\n# save_warmup = true\n", "0,1,1\n0,1,2\n0,1,3\n"), ReadOptions{}, "1 chains of 1 [x]"},
		{stan("# num_samples = 1\n# num_warmup = 2\n# save_warmup = true\n", "0,1,1\n0,1,2\n"), ReadOptions{}, "has 0 draws"},
	} {
		d, err := ReadCSV(strings.NewReader(c.file), c.opts)
		if got := fmt.Sprint(d.Chains(), " chains of ", d.Len(), " ", d.Names(), err); !strings.Contains(got, c.want) {
			t.Errorf("%q: got %s, want %s", c.file, got, c.want)
		}
	}
}

func TestNamesThatCountFromOne(t *testing.T) {
	ok := succeed(t)
	read := func(opts ReadOptions) *Draws {
		return ok(ReadCSV(strings.NewReader("theta[1],theta[2]\n10,20\n"), opts))
	}
	d := read(ReadOptions{NamesFromOne: true})
	for _, d := range []*Draws{d, wantRoundTrip(t, d), throughChains(t, d), ok(d.Resample(1, 1)), ok(Merge(d, d))} {
		theta, err := d.Array("theta")
		if err != nil || !d.CountsFromOne() || len(theta) != 2 || theta[0].Mean() != 10 || !strings.Contains(csvOf(t, d), "\ntheta.1,theta.2,") {
			t.Errorf("theta is %v, %v, in\n%s", theta, err, csvOf(t, d))
		}
	}
	if _, err := Merge(d, read(ReadOptions{})); err == nil || !strings.Contains(err.Error(), "count from 1") {
		t.Errorf("merged with names from 0: %v", err)
	}
	p := bindText(t, "for j in range(2) { theta[j] ~ normal(0, 1) }; obs(normal(theta[0], 1), 0)", nil)
	for _, d := range []*Draws{d, read(ReadOptions{FromOne: true})} {
		if got := variableOf(t, ok(Predictive(t.Context(), p, d, PredictiveConfig{})), "theta[0]").Mean(); got != 10 {
			t.Errorf("theta[0] is %v", got)
		}
	}
	if _, err := Predictive(t.Context(), p, read(ReadOptions{}), PredictiveConfig{}); err == nil || !strings.Contains(err.Error(), "FromOne") {
		t.Errorf("read as counting from 0: %v", err)
	}
}

func TestMergeCountsNoRunTwice(t *testing.T) {
	ok := succeed(t)
	for _, text := range []string{"x ~ normal(0, 1); obs(normal(x, 1), 1)", "x ~ bernoulli(0.5); obs(normal(x, 1), 1)"} {
		run := func(seed uint64) *Draws {
			return ok(Importance(t.Context(), bindText(t, text, nil), ImportanceConfig{Samples: 500, Seed: seed}))
		}
		a, b, c := run(1), run(2), run(3)
		otherBuild := wantRoundTrip(t, a)
		for i := range otherBuild.columns[0] {
			otherBuild.columns[0][i] *= 1 + 1e-15
		}
		for name, runs := range map[string][]*Draws{
			"rounding": {a, otherBuild}, "a part": {ok(Merge(a, b)), b}, "through files": {wantRoundTrip(t, ok(Merge(a, b))), ok(Merge(c, b))},
			"resampled": {ok(a.Resample(100, 1)), ok(a.Resample(100, 2))},
		} {
			if _, err := Merge(runs...); err == nil || !strings.Contains(err.Error(), "same draws") {
				t.Errorf("%s, %s: %v", text, name, err)
			}
		}
		ok(Merge(ok(Merge(a, b)), c))
	}
	chains := autoregression(t, 4, 100, 0.5, 1)
	if _, err := Merge(chains, ok(fromCSV(chainsOf(t, chains)[2]))); err == nil {
		t.Error("merged chains with one of them")
	}
}
