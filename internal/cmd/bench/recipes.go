package main

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/evidence/recipes"
)

func init() {
	register("recipes", "infer.Posterior against CmdStan on the models of docs/recipes.md; parts: their names", raceRecipes)
	register("natural", "posteriordb's workarounds against the same models in today's language; parts: their names", raceNatural)
}

func raceRecipes(b *bench) ([]experiment.Table, error) {
	const eachTarget = 10
	dir, err := os.MkdirTemp("", "recipes")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	var twins []twin
	for _, r := range recipes.All(1) {
		if !b.Wants(r.Name) {
			continue
		}
		file := filepath.Join(dir, r.Name+".json")
		data, err := json.Marshal(stanData(r))
		if err == nil {
			err = os.WriteFile(file, data, 0o600)
		}
		if err != nil {
			return nil, err
		}
		twins = append(twins, twin{name: "recipe_" + r.Name, compile: r.Compile, dataFile: file})
	}
	return b.raceTwins(twins, eachTarget, 0)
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

func raceNatural(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Time to 1,000 effective samples of the worst latent", Columns: []string{
		"Model", "By hand, ms", "Natural, ms", "Method", "Speed-up",
	}}
	for _, name := range posteriordb.Workarounds() {
		if !b.Wants(name) {
			continue
		}
		byHand, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		natural, err := byHand.Natural()
		if err != nil {
			return nil, err
		}
		var method infer.Method
		agrees := func(r *infer.Result) (figures, error) {
			method = r.Method
			if err := natural.Agrees(r.Draws); err != nil {
				return nil, err
			}
			return moments(r.Draws)
		}
		records, err := b.byTurns(9, b.posterior(byHand.Compile, agrees), b.posterior(natural.Compile, agrees))
		if err != nil {
			return []experiment.Table{t}, errors.WithMessage(err, name)
		}
		// That is the only check of a model without a reference. Both sides have Monte Carlo error.
		if gap, latent := meanGap(records[1], records[0].turns[0]); gap > 2*mostGap && len(byHand.Reference) == 0 {
			return []experiment.Table{t}, errors.Errorf("%s: the means of %s are %.2g sd apart", name, latent, gap)
		}
		before, after := records[0].median(msTo1000.key), records[1].median(msTo1000.key)
		t.Add(experiment.Text(name), experiment.Number(before), experiment.Number(after), experiment.Text(string(method)),
			experiment.Number(before/after))
	}
	return []experiment.Table{t}, nil
}
