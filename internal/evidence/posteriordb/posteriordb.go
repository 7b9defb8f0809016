// Package posteriordb loads thirty real posteriors for tests and benchmarks.
//
// The models are embedded. Their data and reference answers come from
// posteriordb (Magnusson, Bürkner, Vehtari and contributors) and are not part
// of this module: POSTERIORDB_DIR names a folder with data/NAME.json in Stan's
// format, and reference.json, which maps each NAME to its variables' "mean" and
// "sd". Its subfolder harder has the same for the eighteen that Harder lists,
// of which some have no reference.
package posteriordb

import (
	"embed"
	"encoding/json"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

//go:embed models/*.ppl harder/*.ppl
var models embed.FS

// ErrUnset means that there is no folder of data to read.
var ErrUnset = errors.New("POSTERIORDB_DIR is not set")

// Moments summarises a variable's reference posterior.
type Moments struct{ Mean, SD float64 }

// Model is one posterior.
type Model struct {
	Name, Source, DataFile string
	Data                   ppl.Data
	// Program is bound to Data.
	Program   *ppl.Program
	Reference map[string]Moments
}

// Names lists twelve models, most of them regressions.
func Names() []string { return namesIn("models") }

// Harder lists the others, which have groups, series or differential equations.
func Harder() []string { return namesIn("harder") }

func namesIn(folder string) (names []string) {
	entries, _ := models.ReadDir(folder)
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), ".ppl"))
	}
	return names
}

// Load reads the named model.
func Load(name string) (Model, error) {
	dir := os.Getenv("POSTERIORDB_DIR")
	if dir == "" {
		return Model{}, ErrUnset
	}
	folder := "models"
	if slices.Contains(Harder(), name) {
		folder, dir = "harder", filepath.Join(dir, "harder")
	}
	source, err := models.ReadFile(folder + "/" + name + ".ppl")
	if err != nil {
		return Model{}, err
	}
	m := Model{Name: name, Source: string(source), DataFile: filepath.Join(dir, "data", name+".json")}
	file, err := os.Open(m.DataFile)
	if err != nil {
		return m, err
	}
	defer file.Close()
	m.Data, err = ppl.ReadJSON(file)
	if err != nil {
		return m, err
	}
	m.Program, err = m.Compile()
	if err != nil {
		return m, err
	}
	text, err := os.ReadFile(filepath.Join(dir, "reference.json"))
	if err != nil {
		return m, err
	}
	var references map[string]map[string]Moments
	if err := json.Unmarshal(text, &references); err != nil {
		return m, err
	}
	m.Reference = references[name]
	if len(m.Reference) == 0 && folder == "models" {
		return m, errors.Errorf("reference.json has nothing for %s", name)
	}
	return m, nil
}

// Compile parses the source and binds the data afresh.
func (m Model) Compile() (*ppl.Program, error) {
	p, err := ppl.Parse(m.Source)
	if err != nil {
		return nil, err
	}
	return p.Bind(m.Data)
}

// Agrees returns an error unless every mean is within 0.15 reference sd of the
// reference's, and every sd within 20%.
func (m Model) Agrees(draws *sampler.Draws) error {
	for _, name := range slices.Sorted(maps.Keys(m.Reference)) {
		v, err := draws.Var(name)
		if err != nil {
			return err
		}
		if want := m.Reference[name]; !(math.Abs(v.Mean()-want.Mean) <= 0.15*want.SD && math.Abs(v.SD()/want.SD-1) <= 0.2) {
			return errors.Errorf("%s: %s has mean %.5g and sd %.5g, want %.5g and %.5g", m.Name, name, v.Mean(), v.SD(), want.Mean, want.SD)
		}
	}
	return nil
}

// Each runs a subtest for each model, or skips if there are no data.
func Each(t *testing.T, test func(*testing.T, Model)) {
	for _, name := range Names() {
		model, err := Load(name)
		if errors.Is(err, ErrUnset) {
			t.Skip(err)
		} else if err != nil {
			t.Fatal(err)
		}
		t.Run(name, func(t *testing.T) { test(t, model) })
	}
}
