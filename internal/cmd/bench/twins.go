package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/evidence/recipes"
	"github.com/metappl/metappl/ppl"
)

// twin is a model that the peers have too, under the same name and with the same names for its latents: as
// peers/cmdstan/NAME.stan, and as a function in peers/numpyro.
type twin struct {
	name string
	// compile parses our text and binds the data, which dataFile holds in Stan's JSON.
	compile  func() (*ppl.Program, error)
	dataFile string
	// natural is set if ours is the text of posteriordb.Model.Natural.
	natural, recipe bool
}

// label names the twin in a table.
func (m twin) label() experiment.Cell {
	if m.natural {
		return experiment.Text(m.name + " †")
	}
	return experiment.Text(m.name)
}

// twins returns those that are wanted: the recipes, and then posteriordb's models unless their data are absent.
func (b *bench) twins() (twins []twin, _ error) {
	for _, r := range recipes.All(1) {
		name := "recipe_" + r.Name
		if !b.Wants(name) {
			continue
		}
		file, err := b.writeJSON(name, stanData(r))
		if err != nil {
			return nil, err
		}
		twins = append(twins, twin{name: name, compile: r.Compile, dataFile: file, recipe: true})
	}
	for _, name := range slices.Concat(posteriordb.Names(), posteriordb.Harder()) {
		if !b.Wants(name) {
			continue
		}
		m, err := realTwin(name, slices.Contains(posteriordb.Workarounds(), name))
		if errors.Is(err, posteriordb.ErrUnset) {
			b.note("The real models were skipped: %v.", err)
			break
		} else if err != nil {
			return nil, err
		}
		twins = append(twins, m)
	}
	return twins, nil
}

func realTwin(name string, natural bool) (twin, error) {
	m, err := posteriordb.Load(name)
	if err == nil && natural {
		m, err = m.Natural()
	}
	return twin{name: name, compile: m.Compile, dataFile: m.DataFile, natural: natural}, err
}

// writeJSON makes a file that lasts as long as the race.
func (b *bench) writeJSON(name string, value any) (path string, _ error) {
	path, err := b.unpack(name + ".json")
	if err != nil {
		return "", err
	}
	text, err := json.Marshal(value)
	if err != nil {
		return "", err
	}
	return path, os.WriteFile(path, text, 0o600)
}

// stanData adds the sizes that Stan must be told: the length N of the vectors, and the other side of a matrix.
// A vector with missing cells gets another name, and leaves its own to the cells' draws.
func stanData(r recipes.Recipe) map[string]any {
	data := map[string]any{}
	for name, value := range r.Data {
		data[name] = value
		switch v := value.(type) {
		case [][]float64:
			data["C"], data["P"] = len(v), len(v[0])
		case []int:
			data["N"] = len(v)
		case []float64:
			data["N"] = len(v)
			cells, missing := make([]any, len(v)), false
			for i, x := range v {
				if cells[i] = x; math.IsNaN(x) {
					cells[i], missing = "NaN", true
				}
			}
			if missing {
				delete(data, name)
				data[name+"_or_nan"] = cells
			}
		}
	}
	return data
}

// eachTwin runs a race on each twin in turn. One's failure is noted, and does not stop the others. The tables are published
// after each, so that an interrupted race keeps the rows that it finished.
func (b *bench) eachTwin(race func(twin) error, tables func() []experiment.Table) ([]experiment.Table, error) {
	twins, err := b.twins()
	if err != nil {
		return nil, err
	}
	var failed []string
	for k, m := range twins {
		err := race(m)
		if b.ctx.Err() != nil {
			return tables(), b.ctx.Err()
		}
		if err != nil {
			failed = append(failed, m.name)
			b.note("%s failed: %v.", m.name, err)
		}
		finished := tables()
		fmt.Fprintln(b.Log, m.name, lastRow(finished[0]), err)
		if k+1 < len(twins) {
			finished[0].Notes = []string{fmt.Sprintf("The race was interrupted after %d of %d models.", k+1, len(twins))}
		}
		if _, err := b.finish(finished, nil); err != nil {
			return tables(), err
		}
	}
	if failed != nil {
		return tables(), errors.Errorf("these failed: %v", failed)
	}
	return tables(), nil
}

func lastRow(t experiment.Table) []experiment.Cell {
	if len(t.Rows) == 0 {
		return nil
	}
	return t.Rows[len(t.Rows)-1]
}
