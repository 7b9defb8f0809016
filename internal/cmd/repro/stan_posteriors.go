package main

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/stat"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/running/engine"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// stanPosterior is a program of posteriordb with its data.
type stanPosterior struct {
	Name      string
	Model     string `json:"model_name"`
	Data      string `json:"data_name"`
	Reference string `json:"reference_posterior_name"`

	files fs.FS
}

func (run stanRun) list() (all []stanPosterior, _ error) {
	files, err := folderFrom("STAN_POSTERIORS_DIR", "the folder posterior_database of stan-dev/posteriordb")
	if err != nil {
		return nil, err
	}
	names, err := fs.Glob(files, "posteriors/*.json")
	for _, name := range names {
		p := stanPosterior{files: files}
		text, err := fs.ReadFile(files, name)
		if err == nil {
			err = json.Unmarshal(text, &p)
		}
		if err != nil {
			return nil, errors.WithMessage(err, name)
		}
		if len(run.chosen) == 0 || slices.ContainsFunc(run.chosen, func(start string) bool { return strings.HasPrefix(p.Name, start) }) {
			all = append(all, p)
		}
	}
	return all, err
}

// unzip returns the one file of an archive.
func (p stanPosterior) unzip(name string) ([]byte, error) {
	packed, err := fs.ReadFile(p.files, name+".json.zip")
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return nil, err
	}
	file, err := archive.File[0].Open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

func (p stanPosterior) read() (source string, data ppl.Data, _ error) {
	text, err := fs.ReadFile(p.files, "models/stan/"+p.Model+".stan")
	if err != nil {
		return "", nil, err
	}
	file, err := p.unzip("data/data/" + p.Data)
	if err == nil {
		data, err = ppl.ReadJSON(bytes.NewReader(file))
	}
	return string(text), data, err
}

type parseFunc func(string, ...ppl.Option) (*ppl.Program, error)

func (parse parseFunc) bind(source string, data ppl.Data) (*ppl.Program, error) {
	p, err := parse(source)
	if err != nil {
		return nil, err
	}
	return p.Bind(data)
}

// firstGradient goes from text to a gradient, and returns the number of nodes and a function that takes another.
func (parse parseFunc) firstGradient(source string, data ppl.Data) (nodes int, again func(), _ error) {
	p, err := parse.bind(source, data)
	if err != nil {
		return 0, nil, err
	}
	g, _ := (*program.Program)(p).Graph()
	density, err := engine.NewDensity(g)
	if err != nil {
		return 0, nil, err
	}
	at, gradient := make([]float64, density.Dim()), make([]float64, density.Dim())
	for k := range at {
		at[k] = math.Sin(float64(k+1)) / 4
	}
	density.Gradient(at, gradient)
	return len(g.Nodes), func() { density.Gradient(at, gradient) }, nil
}

// meanTime returns the CPU seconds of one call, the collector's included, from calls that take about so long in all.
func meanTime(about time.Duration, call func()) float64 {
	runtime.GC()
	start, calls := experiment.CPUTime(), 0
	for batch := 1; experiment.CPUTime()-start < about; batch *= 2 {
		for range batch {
			call()
		}
		calls += batch
	}
	return (experiment.CPUTime() - start).Seconds() / float64(calls)
}

func middle(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	return stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(values)), nil)
}

func (run stanRun) load() ([]experiment.Table, error) {
	all, err := run.list()
	if err != nil {
		return nil, err
	}
	table := experiment.Table{
		Title: "From text to the first gradient", Columns: []string{"Posterior", "Nodes", "First gradient, ms", "Each later one, µs"},
	}
	// A program's time is that of its first posterior.
	programs, times := map[string]bool{}, map[string]float64{}
	for _, p := range all {
		programs[p.Model] = true
		source, data, err := p.read()
		var nodes int
		var again func()
		if err == nil {
			first := meanTime(20*time.Millisecond, func() { nodes, again, err = parseFunc(ppl.ParseStan).firstGradient(source, data) })
			if err == nil {
				table.AddNumbers(p.Name, float64(nodes), first*1e3, meanTime(4*time.Millisecond, again)*1e6)
			}
			if _, timed := times[p.Model]; !timed && err == nil {
				times[p.Model] = first * 1e3
			}
		}
		if err != nil {
			fmt.Fprintln(run.Log, p.Name, err)
		}
		if run.ctx.Err() != nil {
			return []experiment.Table{table}, run.ctx.Err()
		}
	}
	total := experiment.Table{Title: "Programs", Columns: []string{"", "In all", "That run", "Median first gradient, ms"}}
	total.AddNumbers("posteriordb", float64(len(programs)), float64(len(times)), middle(slices.Collect(maps.Values(times))))
	return []experiment.Table{table, total}, nil
}

// stanOutcome is what became of a posterior.
type stanOutcome struct {
	Verdict, Method, Detail string
	Seconds                 float64
	// Agreement is empty if there are no reference draws.
	Agreement string
}

// stanLimit is the CPU time that a posterior may take, unless -longer multiplies it.
const stanLimit = 5 * time.Second

// withinCPU returns a context that ends when the process has used so much more CPU time.
func withinCPU(ctx context.Context, allowed time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	end := experiment.CPUTime() + allowed
	go func() {
		for ctx.Err() == nil && experiment.CPUTime() < end {
			time.Sleep(20 * time.Millisecond)
		}
		cancel()
	}()
	return ctx, cancel
}

func (run stanRun) answer(p stanPosterior) (out stanOutcome) {
	source, data, err := p.read()
	if err != nil {
		return stanOutcome{Verdict: "no data", Detail: err.Error()}
	}
	bound, err := parseFunc(ppl.ParseStan).bind(source, data)
	if err != nil {
		return stanOutcome{Verdict: "refused", Detail: err.Error()}
	}
	ctx, cancel := withinCPU(run.ctx, stanLimit*time.Duration(run.Longer))
	defer cancel()
	start := experiment.CPUTime()
	result, err := infer.Posterior(ctx, bound, infer.Config{Workers: 1})
	out.Seconds = (experiment.CPUTime() - start).Seconds()
	switch {
	case err == nil:
		out.Verdict = "passed"
	case errors.Is(err, context.Canceled):
		out.Verdict = "out of time"
	case errors.Is(err, infer.ErrUnreliable):
		out.Verdict, out.Detail = "flagged", fmt.Sprintf("%.200s", err)
	default:
		out.Verdict, out.Detail = "failed", err.Error()
	}
	if result != nil && result.Draws.Len() > 0 {
		out.Method, out.Agreement = string(result.Method), p.compare(result.Draws)
	}
	return out
}

// compare says whether some draws agree with the reference's. For the asinh of each variable, their mean must be
// within a quarter of an sd, and their sd within a quarter of itself.
func (p stanPosterior) compare(draws *sampler.Draws) string {
	text, err := p.unzip("reference_posteriors/draws/draws/" + p.Reference)
	var chains []map[string][]float64
	if err != nil || json.Unmarshal(text, &chains) != nil {
		return p.compareMoments(draws)
	}
	asinh := func(values []float64) []float64 {
		for i, x := range values {
			values[i] = math.Asinh(x)
		}
		return values
	}
	weights := draws.LogWeights()
	for i, top := 0, slices.Max(append(weights, math.Inf(-1))); i < len(weights); i++ {
		weights[i] = math.Exp(weights[i] - top)
	}
	for _, name := range slices.Sorted(maps.Keys(chains[0])) {
		var reference []float64
		for _, chain := range chains {
			reference = append(reference, chain[name]...)
		}
		v, err := draws.Var(strings.ReplaceAll(name, ",", "]["))
		if err != nil {
			return err.Error()
		}
		values := asinh(v.Values())
		for i, w := range weights {
			if w == 0 {
				values[i] = 0
			}
		}
		wantMean, wantSD := stat.PopMeanStdDev(asinh(reference), nil)
		mean, sd := stat.PopMeanStdDev(values, weights)
		if !(math.Abs(mean-wantMean) <= wantSD/4 && math.Abs(sd-wantSD) <= wantSD/4) {
			return fmt.Sprintf("asinh(%s) is %.3g ± %.2g, not %.3g ± %.2g", name, mean, sd, wantMean, wantSD)
		}
	}
	return "agrees"
}

// compareMoments is compare without the asinh, for a reference of which there are only summaries.
func (p stanPosterior) compareMoments(draws *sampler.Draws) string {
	var moments struct {
		Names   []string
		Means   []float64 `json:"mean_value"`
		Squares []float64 `json:"mean_squared_value"`
	}
	for _, kind := range []string{"mean_value", "mean_squared_value"} {
		text, err := fs.ReadFile(p.files, path.Join("reference_posteriors/summary_statistics", kind, kind, p.Reference+".json"))
		if err != nil || json.Unmarshal(text, &moments) != nil {
			return ""
		}
	}
	for k, name := range moments.Names {
		v, err := draws.Var(strings.ReplaceAll(name, ",", "]["))
		if err != nil {
			return err.Error()
		}
		mean, sd := moments.Means[k], math.Sqrt(moments.Squares[k]-moments.Means[k]*moments.Means[k])
		if !(math.Abs(v.Mean()-mean) <= sd/4 && math.Abs(v.SD()-sd) <= sd/4) {
			return fmt.Sprintf("%s is %.3g ± %.2g, not %.3g ± %.2g", name, v.Mean(), v.SD(), mean, sd)
		}
	}
	return "agrees"
}

// remembered returns the outcome that is saved in the folder -out, or else finds it and saves it there.
func (run stanRun) remembered(p stanPosterior) (out stanOutcome, _ error) {
	if run.Out == "" {
		return run.answer(p), run.ctx.Err()
	}
	file := filepath.Join(run.Out, p.Name+".json")
	if text, err := os.ReadFile(file); err == nil {
		return out, json.Unmarshal(text, &out)
	}
	out = run.answer(p)
	text, err := json.Marshal(out)
	if err != nil || run.ctx.Err() != nil {
		return out, errors.WithStack(cmp.Or(err, run.ctx.Err()))
	}
	return out, errors.WithStack(os.WriteFile(file, text, 0o644))
}

func (run stanRun) posteriors() ([]experiment.Table, error) {
	all, err := run.list()
	table := experiment.Table{Title: "Posteriors", Columns: []string{"Posterior", "Verdict", "Method", "CPU seconds", "Reference"}}
	counts := map[string]float64{}
	for _, p := range all {
		var out stanOutcome
		out, err = run.remembered(p)
		if err != nil {
			break
		}
		fmt.Fprintf(run.Log, "%s %+v\n", p.Name, out)
		text := experiment.Text
		table.Add(text(p.Name), text(out.Verdict), text(out.Method), experiment.Number(out.Seconds), text(out.Agreement))
		counts[out.Verdict]++
		if out.Agreement == "agrees" {
			counts[out.Verdict+", and agrees with its reference"]++
		} else if out.Agreement != "" {
			counts[out.Verdict+", and differs from its reference"]++
		}
	}
	total := experiment.Table{Title: "Verdicts", Columns: []string{"Verdict", "Posteriors"}}
	for _, verdict := range slices.Sorted(maps.Keys(counts)) {
		total.AddNumbers(verdict, counts[verdict])
	}
	return []experiment.Table{table, total}, err
}

// stanTwins gives the posterior that each model of package posteriordb was written after.
var stanTwins = map[string]string{
	"arK": "arK-arK", "arma": "arma-arma11", "earnings": "earnings-earn_height", "garch": "garch-garch11",
	"eight_schools": "eight_schools-eight_schools_noncentered", "kidiq": "kidiq-kidscore_momiq",
	"low_dim_gauss_mix": "low_dim_gauss_mix-low_dim_gauss_mix", "mesquite": "mesquite-logmesquite", "nes2000": "nes2000-nes",
	"radon_mn": "radon_mn-radon_variable_intercept_noncentered", "sblrc": "sblrc-blr", "wells_data": "wells_data-wells_dist100ars_model",
}

// twins times each Stan program against the same model in the program language.
func (run stanRun) twins() ([]experiment.Table, error) {
	all, err := run.list()
	if err != nil {
		return nil, err
	}
	table := experiment.Table{
		Title:   "A Stan program's CPU time over its twin's",
		Columns: []string{"Model", "Text to first gradient", "Gradient", "Text to posterior"},
	}
	var ratios [3][]float64
	for _, name := range posteriordb.Names() {
		k := slices.IndexFunc(all, func(p stanPosterior) bool { return p.Name == stanTwins[name] })
		if k < 0 {
			continue
		}
		twin, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		source, data, err := all[k].read()
		if err != nil {
			return nil, err
		}
		own, err := run.timesOf(ppl.ParseStan, source, data)
		other, otherErr := run.timesOf(ppl.Parse, twin.Source, twin.Data)
		if err := cmp.Or(err, otherErr); err != nil {
			return []experiment.Table{table}, errors.WithMessage(err, name)
		}
		for i := range own {
			ratios[i] = append(ratios[i], own[i]/other[i])
		}
		table.AddNumbers(name, own[0]/other[0], own[1]/other[1], own[2]/other[2])
	}
	table.AddNumbers("Median", middle(ratios[0]), middle(ratios[1]), middle(ratios[2]))
	return []experiment.Table{table}, nil
}

func (run stanRun) timesOf(parse parseFunc, source string, data ppl.Data) (times [3]float64, err error) {
	const each = 100 * time.Millisecond
	var again func()
	times[0] = meanTime(each, func() { _, again, err = parse.firstGradient(source, data) })
	if err != nil {
		return times, err
	}
	times[1] = meanTime(each/4, again)
	seed := uint64(0)
	times[2] = meanTime(3*each, func() {
		p, _ := parse.bind(source, data)
		_, failure := infer.Posterior(run.ctx, p, infer.Config{Workers: 1, Seed: seed})
		if !errors.Is(failure, infer.ErrUnreliable) {
			err = cmp.Or(err, failure)
		}
		seed++
	})
	return times, err
}
