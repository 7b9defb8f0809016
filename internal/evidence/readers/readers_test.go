package readers

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cmdStan returns CmdStan's folder.
func cmdStan(t *testing.T) string {
	if os.Getenv("OUTSIDE_READERS") == "" {
		t.Skip("OUTSIDE_READERS is not set: run .ci/readers")
	}
	return os.Getenv("CMDSTAN")
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	var complaints bytes.Buffer
	command := exec.CommandContext(t.Context(), program, args...)
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, out, &complaints)
	}
	return string(out)
}

// figures is what a reader makes of one variable. ess is NaN if it gives none.
type figures struct{ mean, ess float64 }

func number(s string) float64 {
	x, err := strconv.ParseFloat(s, 64)
	if err != nil {
		return math.NaN()
	}
	return x
}

// stanSummary returns stansummary's figures by heading.
func stanSummary(t *testing.T, paths []string) map[string]figures {
	table := filepath.Join(t.TempDir(), "summary.csv")
	run(t, filepath.Join(cmdStan(t), "bin", "stansummary"), append([]string{"--sig_figs=15", "--csv_filename=" + table}, paths...)...)
	reader := csv.NewReader(bytes.NewReader(sure(os.ReadFile(table))))
	reader.Comment = '#'
	rows, read := sure(reader.ReadAll()), map[string]figures{}
	for _, row := range rows[1:] {
		heading := strings.NewReplacer("[", ".", ",", ".", "]", "").Replace(row[0])
		read[heading] = figures{number(row[slices.Index(rows[0], "Mean")]), number(row[slices.Index(rows[0], "ESS_bulk")])}
	}
	return read
}

// readAll returns each reader's figures by heading.
func readAll(t *testing.T, paths []string) map[string]map[string]figures {
	all := map[string]map[string]figures{"stansummary": stanSummary(t, paths), "cmdstanpy": {}, "ArviZ": {}, "pandas": {}, "posterior": {}}
	out := run(t, "python", append([]string{"testdata/read.py"}, paths...)...) + run(t, "Rscript", append([]string{"testdata/read.R"}, paths...)...)
	for line := range strings.Lines(out) {
		if words := strings.Fields(line); len(words) == 4 && all[words[0]] != nil {
			all[words[0]][words[1]] = figures{number(words[2]), number(words[3])}
		}
	}
	return all
}

// headingOf returns Stan's heading for a name that counts from 0.
func headingOf(name string) string {
	return regexp.MustCompile(`\[\d+\]`).ReplaceAllStringFunc(name, func(index string) string {
		return fmt.Sprint(".", number(strings.Trim(index, "[]"))+1)
	})
}

// The model has a matrix, an array with holes, and labels that would be formulas or would end a cell.
const model = `data shop: category, y
level ~ normal(0, 2); noise ~ lognormal(0, 0.3)
for j in range(levels(shop)) {
  effect[j] ~ normal(0, 1)
  for k in range(2) { grid[j][k] := effect[j] + 10 * j + 100 * k }
}
for i in range(len(y)) { obs(studentt(5, level + effect[shop[i]], noise), y[i]) }
late[2] := exp(level / 4)`

func TestOthersReadOurFiles(t *testing.T) {
	cmdStan(t)
	p := sure(sure(ppl.Parse(model)).Bind(ppl.Data{"shop": []string{"=1+1", "a,\"b\"\n#", "Århus"}, "y": []float64{2, 3, 1}}))
	for name, d := range map[string]*sampler.Draws{
		"Posterior": sure(infer.Posterior(t.Context(), p, infer.Config{})).Draws,
		// Without its weights, this is the prior.
		"Importance": sure(sampler.Importance(t.Context(), p, sampler.ImportanceConfig{Samples: 30_000})),
		"NUTS":       sure(sampler.NUTS(t.Context(), p, sampler.NUTSConfig{Samples: 500})),
	} {
		paths := sure(d.SaveChains(filepath.Join(t.TempDir(), "fit")))
		written := readChains(paths)
		for reader, read := range readAll(t, paths) {
			var worstMean, mostESS float64
			for _, own := range diag.Check(d).Variables {
				got, found := read[headingOf(own.Name)]
				if want := sure(written.Var(own.Name)).Mean(); !found || !(math.Abs(got.mean-want) < 1e-9) {
					t.Errorf("%s, %s: %s has the mean %v, and the files have %v", name, reader, own.Name, got.mean, want)
				}
				worstMean = max(worstMean, math.Abs(got.mean-own.Mean)/own.MCSE)
				if !math.IsNaN(got.ess) {
					mostESS = max(mostESS, got.ess/own.BulkESS)
				}
			}
			t.Logf("%s, %s: means within %.2f MCSE of ours; ESS at most %.2f times ours, or 0 if it has none", name, reader, worstMean, mostESS)
			// An ESS that is estimated from a thousand rows has an error of some 7%.
			if worstMean > 3 || mostESS > 1.15 {
				t.Errorf("%s, %s: the means or the ESS are not ours", name, reader)
			}
		}
	}
}

func readFile(text string, opts sampler.ReadOptions) (*sampler.Draws, error) {
	return sampler.ReadCSV(strings.NewReader(text), opts)
}

func readChains(paths []string) *sampler.Draws {
	var runs []*sampler.Draws
	for _, path := range paths {
		runs = append(runs, sure(readFile(string(sure(os.ReadFile(path))), sampler.ReadOptions{})))
	}
	return sure(sampler.Merge(runs...))
}

func TestWeReadCmdStansFiles(t *testing.T) {
	home, dir := cmdStan(t), t.TempDir()
	sample := filepath.Join(dir, "grid")
	if err := os.WriteFile(sample+".stan", sure(os.ReadFile("testdata/grid.stan")), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, "make", "-C", home, "O=0", "PRECOMPILED_HEADERS=false", sample)
	chain := func(seed int, settings string) string {
		path := filepath.Join(dir, fmt.Sprint(seed, ".csv"))
		run(t, sample, strings.Fields(fmt.Sprintf("sample %s random seed=%d output file=%s", settings, seed, path))...)
		return path
	}
	// check compares draws with the model's means, and with stansummary's if there are any.
	check := func(what string, d *sampler.Draws, chains, draws int, summary map[string]figures) {
		if d.Chains() != chains || d.Len() != draws || len(d.Names()) != 7 {
			t.Errorf("%s: %d chains with %d draws of %v", what, d.Chains(), d.Len(), d.Names())
		}
		for name, want := range map[string]float64{"mu": 5, "b[0][0]": 11, "b[1][0]": 21, "b[0][2]": 13} {
			mean := sure(d.Var(name)).Mean()
			if math.Abs(mean-want) > 0.4 || summary != nil && math.Abs(mean-summary[headingOf(name)].mean) > 1e-9 {
				t.Errorf("%s: %s has the mean %v, want %v", what, name, mean, want)
			}
		}
	}
	paths := []string{chain(1, ""), chain(2, ""), chain(3, ""), chain(4, "")}
	summary, file := stanSummary(t, paths), string(sure(os.ReadFile(paths[0])))
	if !strings.Contains(file, "stan_version_minor = 39") {
		t.Errorf("this is not CmdStan 2.39:\n%.100s", file)
	}
	check("four files", readChains(paths), 4, 4000, summary)
	table := run(t, "python", append([]string{"testdata/table.py"}, paths...)...)
	check("cmdstanpy's table", sure(readFile(table, sampler.ReadOptions{FromOne: true})), 4, 4000, summary)
	check("thinned, with warm-up", readChains([]string{chain(5, "num_samples=1001 thin=3 save_warmup=true")}), 1, 334, nil)
	check("without adaptation", readChains([]string{chain(6, "num_warmup=70 save_warmup=true adapt engaged=false")}), 1, 1000, nil)
	check("a dense metric", readChains([]string{chain(7, "algorithm=hmc metric=dense_e")}), 1, 1000, nil)

	lastRow := strings.LastIndex(file, "\n# \n#  Elapsed")
	for _, length := range []int{len(strings.Join(strings.SplitAfter(file, "\n")[:400], "")), lastRow - 5, lastRow} {
		if _, err := readFile(file[:length], sampler.ReadOptions{}); !errors.Is(err, ppl.ErrData) || !strings.Contains(err.Error(), "cut short") {
			t.Errorf("cut to %d of %d bytes: %v", length, len(file), err)
		}
	}
}
