package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pkg/errors"
	"gonum.org/v1/gonum/floats"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/posteriordb"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("hierarchies", "infer.Posterior against CmdStan on groups and series; parts: the models' names", raceHierarchies)
}

var cmdStan = func() peer {
	p := pythonPeer("CmdStan", "cmdstanpy")
	p.install = "micromamba create -p DIR -c conda-forge cmdstan=2.39 cmdstanpy, and run bench under micromamba run -p DIR"
	p.probe = []string{"-c", "import cmdstanpy; print(*cmdstanpy.cmdstan_version(), sep='.')"}
	return p
}()

// twin is a model that has the program peers/cmdstan/NAME.stan, in which the latents have the same names.
type twin struct {
	name string
	// compile parses our text and binds the data, which dataFile holds in Stan's JSON.
	compile  func() (*ppl.Program, error)
	dataFile string
}

var hierarchies = []string{
	"eight_schools", "radon_mn", "radon_all", "radon_slopes", "election88", "pilots", "rats", "seeds", "surgical", "glmm",
	"glmm_poisson", "irt", "lsat", "gp_poisson", "uk_drivers",
}

func raceHierarchies(b *bench) ([]experiment.Table, error) {
	const eachTarget, meanTarget = 3, 30
	twins, err := b.realTwins(hierarchies)
	if err != nil {
		return nil, err
	}
	return b.raceTwins(twins, eachTarget, meanTarget)
}

// realTwins returns those of some real models that are wanted.
func (b *bench) realTwins(names []string) (twins []twin, _ error) {
	for _, name := range names {
		if !b.Wants(name) {
			continue
		}
		m, err := posteriordb.Load(name)
		if err != nil {
			return nil, err
		}
		twins = append(twins, twin{name, m.Compile, m.DataFile})
	}
	return twins, nil
}

// raceTwins times infer.Posterior, with its parsing and checks, against CmdStan's defaults. The targets are speed-ups, for
// each model and for their geometric mean, or 0.
func (b *bench) raceTwins(twins []twin, eachTarget, meanTarget float64) ([]experiment.Table, error) {
	t := experiment.Table{Title: "Time to 1,000 effective samples of the worst latent", Columns: []string{
		"Model", "Latents", "Method", "metappl, ms", "CmdStan, ms", "Its divergences", "Speed-up", "Target",
	}}
	var logRatios []float64
	for _, m := range twins {
		p, err := m.compile()
		if err != nil {
			return []experiment.Table{t}, err
		}
		var method infer.Method
		records, err := b.byTurns(3, b.posterior(m.compile, func(r *infer.Result) (figures, error) {
			method = r.Method
			return moments(r.Draws)
		}))
		if err != nil {
			return []experiment.Table{t}, errors.WithMessage(err, m.name)
		}
		ours := records[0]
		row := []experiment.Cell{
			experiment.Text(m.name), experiment.Number(float64(len(p.Latents()))), experiment.Text(string(method)),
			experiment.Number(ours.median(msTo1000.key)), {}, {}, {}, {},
		}
		theirs, err := b.cmdStan(m, p)
		if err == nil {
			ratio := theirs[msTo1000.key] / ours.median(msTo1000.key)
			row[4], row[5] = experiment.Number(theirs[msTo1000.key]), experiment.Number(theirs["divergences"])
			row[6], row[7] = experiment.Number(ratio), reached(ratio, eachTarget)
			logRatios = append(logRatios, math.Log(ratio))
			// A chain that diverged may be the one that is wrong.
			if gap, name := meanGap(ours, theirs); gap > mostGap+4/math.Sqrt(theirs["ess"]) && theirs["divergences"] == 0 {
				err = errors.Errorf("the answers differ: the means of %s are %.2g sd apart", name, gap)
			}
		}
		t.Add(row...)
		if err != nil && !errors.Is(err, errMissing) {
			return []experiment.Table{t}, errors.WithMessage(err, m.name)
		}
	}
	if len(logRatios) > 1 {
		var blank experiment.Cell
		mean := math.Exp(floats.Sum(logRatios) / float64(len(logRatios)))
		t.Add(experiment.Text("Geometric mean"), blank, blank, blank, blank, blank, experiment.Number(mean), reached(mean, meanTarget))
	}
	return []experiment.Table{t}, nil
}

// mostGap is how far, in sds, a mean of 1,000 effective samples may be from the truth.
const mostGap = 0.15

func reached(ratio, target float64) experiment.Cell {
	if target == 0 {
		return experiment.Cell{}
	}
	return verdict(fmt.Sprint(target), ratio >= target)
}

// cmdStan runs a twin once. settings are the draws a chain and the target acceptance.
func (b *bench) cmdStan(m twin, p *ppl.Program, settings ...string) (figures, error) {
	if _, err := b.find(cmdStan); err != nil {
		return nil, err
	}
	source, err := b.unpack("cmdstan/" + m.name + ".stan")
	if err != nil {
		return nil, err
	}
	var arrays []string
	for _, name := range p.Latents() {
		base, _, _ := strings.Cut(name, "[")
		arrays = append(arrays, base)
	}
	slices.Sort(arrays)
	args := append([]string{source, m.dataFile, strings.Join(slices.Compact(arrays), ",")}, settings...)
	return b.script(cmdStan, "cmdstan.py", args...).turn(1)
}

// moments returns each latent's mean and sd.
func moments(draws *sampler.Draws) (figures, error) {
	f := figures{}
	for _, name := range draws.Latents() {
		v, err := draws.Var(name)
		if err != nil {
			return nil, err
		}
		f["mean."+name], f["sd."+name] = v.Mean(), v.SD()
	}
	return f, nil
}

// meanGap returns the greatest distance of a mean in any turn from a peer's, in the peer's sds, and the latent that has it.
func meanGap(ours record, theirs figures) (gap float64, worst string) {
	for _, f := range ours.turns {
		for key, want := range theirs {
			name, isMean := strings.CutPrefix(key, "mean.")
			if got, ok := f[key]; isMean && ok && math.Abs(got-want)/theirs["sd."+name] > gap {
				gap, worst = math.Abs(got-want)/theirs["sd."+name], name
			}
		}
	}
	return gap, worst
}
