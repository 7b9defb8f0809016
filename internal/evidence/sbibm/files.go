// Package sbibm has seven tasks of Lueckmann and others, "Benchmarking Simulation-Based Inference", as
// simulators. Their constants, observations and reference draws are read from a checkout of
// github.com/sbi-benchmark/sbibm.
package sbibm

import (
	"compress/bzip2"
	"context"
	"encoding/binary"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/ppl"
)

// Observations is the number that each task has. They count from 1.
const Observations = 10

// Task is a simulator whose latents are the array theta, and whose one output is the vector x.
type Task struct {
	Name string
	gen.Simulator
	folder, definition string
}

// Open reads a task from a checkout.
func Open(checkout, name string) (_ *Task, err error) {
	defer fault.Recover(&err)
	t := &Task{Name: name, folder: filepath.Join(checkout, "sbibm", "tasks", name)}
	t.definition = string(t.file("task.py"))
	prior, simulate := definitions[name](t)
	if t.Prior, err = ppl.Parse(prior); err != nil {
		return nil, err
	}
	names := t.Latents()
	t.Run = func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
		theta := make([]float64, len(names))
		for k, name := range names {
			theta[k] = latents[name]
		}
		return ppl.Data{"x": simulate(r, theta)}, nil
	}
	return t, nil
}

// Latents names the latents, in the order of the reference's columns.
func (t *Task) Latents() (names []string) {
	for k := range t.Prior.Latents() {
		names = append(names, fmt.Sprintf("theta[%d]", k))
	}
	return names
}

func (t *Task) file(path string) []byte {
	content, err := os.ReadFile(filepath.Join(t.folder, path))
	if err != nil {
		fault.Throw(errors.WithStack(err))
	}
	return content
}

var numeral = regexp.MustCompile(`-?\b[0-9]+(\.[0-9]*)?(e-?[0-9]+)?`)

// constants returns the numbers that follow the first label in the task's definition, on its line.
func (t *Task) constants(label string, count int) (values []float64) {
	_, rest, _ := strings.Cut(t.definition, label)
	line, _, _ := strings.Cut(rest, "\n")
	for _, text := range numeral.FindAllString(line, count) {
		x, _ := strconv.ParseFloat(text, 64)
		values = append(values, x)
	}
	if len(values) < count {
		fault.Throw(errors.Errorf("the task %s does not have %d numbers after %q", t.Name, count, label))
	}
	return values
}

func (t *Task) constant(label string) float64 { return t.constants(label, 1)[0] }

// tensor returns the cells of a float32 tensor in PyTorch's old format, which ends with their number and them.
func (t *Task) tensor(path string, count int) []float32 {
	content, cells := t.file(path), make([]float32, count)
	start := len(content) - 4*count
	if start < 8 || binary.LittleEndian.Uint64(content[start-8:]) != uint64(count) {
		fault.Throw(errors.Errorf("%s does not end with %d numbers", path, count))
	}
	for i := range cells {
		cells[i] = math.Float32frombits(binary.LittleEndian.Uint32(content[start+4*i:]))
	}
	return cells
}

// columns reads one of an observation's tables.
func (t *Task) columns(observation int, name string) (columns [][]float64, _ error) {
	file, err := os.Open(filepath.Join(t.folder, "files", fmt.Sprint("num_observation_", observation), name))
	if err != nil {
		return nil, errors.WithStack(err)
	}
	defer file.Close()
	var r io.Reader = file
	if filepath.Ext(name) == ".bz2" {
		r = bzip2.NewReader(file)
	}
	records, err := csv.NewReader(r).ReadAll()
	if err != nil || len(records) < 2 {
		return nil, errors.Errorf("%s has no rows (%v)", file.Name(), err)
	}
	columns = make([][]float64, len(records[0]))
	for _, record := range records[1:] {
		for k, text := range record {
			x, err := strconv.ParseFloat(text, 64)
			if err != nil {
				return nil, errors.Wrap(err, file.Name())
			}
			columns[k] = append(columns[k], x)
		}
	}
	return columns, nil
}

// Observation returns the value of x.
func (t *Task) Observation(number int) ([]float64, error) {
	columns, err := t.columns(number, "observation.csv")
	return slices.Concat(columns...), err
}

// Reference returns a column of posterior draws for each latent.
func (t *Task) Reference(observation int) ([][]float64, error) {
	return t.columns(observation, "reference_posterior_samples.csv.bz2")
}
