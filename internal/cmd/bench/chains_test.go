package main

import (
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/internal/evidence/recipes"
	"github.com/metappl/metappl/sampler"
)

func TestEachModelHasBothTwins(t *testing.T) {
	names := slices.Concat(posteriordb.Names(), posteriordb.Harder())
	for _, r := range recipes.All(1) {
		names = append(names, "recipe_"+r.Name)
	}
	files, _ := fs.Glob(scripts, "peers/numpyro/*.py")
	python := ""
	for _, file := range files {
		text, _ := scripts.ReadFile(file)
		python += string(text)
	}
	for _, name := range names {
		if _, err := fs.Stat(scripts, "peers/cmdstan/"+name+".stan"); err != nil || !strings.Contains(python, "\ndef "+name+"(d):") {
			t.Errorf("%s lacks a twin", name)
		}
	}
	for _, name := range denseTwins {
		if !slices.Contains(names, name) {
			t.Errorf("%s is not a model", name)
		}
	}
}

func TestChainsAgreeOnlyWithTheSameDistribution(t *testing.T) {
	cauchy := func(seed uint64, n, chains int, location, scale float64) *sampler.Draws {
		r, x := par.Rand(seed, 0), make([]float64, n)
		for i := range x {
			x[i] = location + scale*r.NormFloat64()/r.NormFloat64()
		}
		d, err := sampler.NewDraws(sampler.Table{Names: []string{"x"}, Columns: [][]float64{x}, Chains: chains})
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	c, err := judgeChains(cauchy(1, 4000, 4, 0, 1), 2, []string{"x"})
	if err != nil || math.Abs(c.msTo1000()/500-1) > 0.25 {
		t.Fatalf("4,000 independent draws in 2 s: %v ms, error %v", c.msTo1000(), err)
	}
	for _, ours := range []struct {
		location, scale float64
		agrees          bool
	}{{0, 1, true}, {0.7, 1, false}, {0, 0.4, false}} {
		if err := c.agreeWith(cauchy(2, 1000, 0, ours.location, ours.scale)); (err == nil) != ours.agrees {
			t.Errorf("%+v: %v", ours, err)
		}
	}
	if _, err := judgeChains(c.Draws, 2, []string{"x", "y"}); err == nil {
		t.Error("a peer that lacks a latent must fail")
	}
}

func TestOneTwinsFailureLeavesTheOthersPublished(t *testing.T) {
	page := filepath.Join(t.TempDir(), "page.md")
	if err := os.WriteFile(page, []byte("<!-- bench race -->\n<!-- end -->\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	only := []string{"recipe_survival", "recipe_ordinal", "recipe_slopes"}
	b := &bench{Options: experiment.Options{Only: only, Out: filepath.Dir(page), Log: io.Discard}, name: "race", ctx: t.Context()}
	defer func() { os.RemoveAll(b.dir) }()
	holds := func(wants ...string) {
		text, _ := os.ReadFile(page)
		for _, want := range wants {
			if !strings.Contains(string(text), want) {
				t.Errorf("want %q in\n%s", want, text)
			}
		}
	}
	var heats []heat
	_, err := b.eachTwin(func(m twin) error {
		switch m.name {
		case only[0]:
			heats = append(heats, heat{twin: m, ms: 10, peers: [2]peerTime{{400, 4000, 1}, {20, 1000, 0}}})
		case only[1]:
			holds("interrupted after 1 of 3")
			return errors.New("broken")
		default:
			heats = append(heats, heat{twin: m, ms: 10, peers: [2]peerTime{{80, 4000, 0}, {}}})
		}
		return nil
	}, func() []experiment.Table { return []experiment.Table{heatsTable(heats), heatsSummary(heats)} })
	if err == nil {
		t.Error("the race must fail")
	}
	holds("| 10 | 400 | 1 of 4000 | 20 | 0 of 1000 | 2 |", "| 10 | 80 | 0 of 4000 |  |  | 8 |", "recipe_ordinal failed: broken",
		"| The faster peer | 2 | 4 | 100, missed | 2 | recipe_survival | 3, missed on 1 |")
}
