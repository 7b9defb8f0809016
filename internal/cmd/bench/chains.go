package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/method/stats"
	"github.com/metappl/metappl/sampler"
)

// job asks a peer for chains of NUTS on a twin, one after another. Chain K goes to Folder/K.csv, in Stan's format.
type job struct {
	Name   string `json:"name"`
	Data   string `json:"data"`
	Folder string `json:"folder"`
	// Chains is the most to run. None starts once those before it have taken Seconds of CPU time.
	Chains     int     `json:"chains"`
	Seconds    float64 `json:"seconds"`
	Warmup     int     `json:"warmup"`
	Draws      int     `json:"draws"`
	Acceptance float64 `json:"acceptance"`
	Dense      bool    `json:"dense"`
	// Radius bounds each unconstrained coordinate of a chain's first point.
	Radius float64 `json:"radius"`
}

// denseTwins have few latents, which stay correlated in the peers' parameterisation.
var denseTwins = []string{
	"arma", "dugongs", "garch", "glmm_poisson", "gp_poisson", "hmm", "lynx_hare", "one_compartment", "seeds", "seeds_centred",
	"wells_data", "recipe_epidemic", "recipe_gp", "recipe_hmm", "recipe_marketing", "recipe_ordinal", "recipe_survival",
}

// newJob returns Stan's defaults, but for the metric, the limit on time and the radius. The default radius of 2 leaves some
// chains of the series and the equations by a lesser mode.
func newJob(m twin) job {
	return job{Name: m.name, Data: m.dataFile, Chains: 4, Seconds: 12, Warmup: 1000, Draws: 1000, Acceptance: 0.8,
		Dense: slices.Contains(denseTwins, m.name), Radius: 0.3}
}

// chainPeer is a peer that runs jobs. Its figures are "chains" and their CPU "seconds".
type chainPeer struct {
	name string
	run  func(*bench, job) (figures, error)
}

var (
	stanChains    = chainPeer{cmdStan.name, (*bench).sampleStan}
	numPyroChains = numPyroScript("sample.py")
)

var numPyro = func() peer {
	p := pythonPeer("NumPyro", "numpyro")
	p.install = condaInstall
	p.probe = []string{"-c", "import jax, numpyro; print(numpyro.__version__, 'on JAX', jax.__version__)"}
	return p
}()

func numPyroScript(file string) chainPeer {
	return chainPeer{numPyro.name, func(b *bench, j job) (figures, error) {
		text, err := json.Marshal(j)
		if err != nil {
			return nil, err
		}
		return b.script(numPyro, "numpyro/"+file, string(text)).turn(1)
	}}
}

// chains is a peer's answer to a job. Both peers' draws are judged by the same estimators.
type chains struct {
	*sampler.Draws
	seconds float64
	// ess has the bulk ESS of each of our latents that is not constant.
	ess                map[string]float64
	leastESS, mostRHat float64
}

// runJob returns each chain's draws, and the peer's figures.
func (b *bench) runJob(p chainPeer, j job) (each []*sampler.Draws, _ figures, err error) {
	j.Folder, err = os.MkdirTemp("", "metappl-chains")
	if err != nil {
		return nil, nil, err
	}
	defer os.RemoveAll(j.Folder)
	f, err := p.run(b, j)
	if err != nil {
		return nil, nil, err
	}
	each = make([]*sampler.Draws, int(f["chains"]))
	for k := range each {
		each[k], err = readDraws(j.file(k))
		if err != nil {
			return nil, nil, err
		}
	}
	return each, f, nil
}

func (b *bench) runChains(p chainPeer, j job, latents []string) (c chains, _ error) {
	each, f, err := b.runJob(p, j)
	if err != nil {
		return c, err
	}
	draws, err := sampler.Merge(each...)
	if err != nil {
		return c, err
	}
	return judgeChains(draws, f["seconds"], latents)
}

func (j job) file(chain int) string { return filepath.Join(j.Folder, fmt.Sprint(chain, ".csv")) }

func readDraws(path string) (*sampler.Draws, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return sampler.ReadCSV(file, sampler.ReadOptions{})
}

func judgeChains(draws *sampler.Draws, seconds float64, latents []string) (chains, error) {
	c := chains{Draws: draws, seconds: seconds, ess: map[string]float64{}, leastESS: math.Inf(1)}
	for _, name := range latents {
		// The elements of a correlation matrix's factor stand for the latents from which we derive them.
		name = strings.Replace(name, ".noise", "", 1)
		v, err := draws.Var(name)
		if err != nil {
			return c, err
		}
		if x := v.Values(); slices.Min(x) < slices.Max(x) {
			c.ess[name] = stats.BulkESS(x, draws.Chains())
			c.leastESS, c.mostRHat = min(c.leastESS, c.ess[name]), max(c.mostRHat, stats.RHat(x, draws.Chains()))
		}
	}
	if len(c.ess) == 0 || math.IsNaN(c.leastESS) {
		return c, errors.New("the chains have no effective sample size")
	}
	return c, nil
}

// msTo1000 scales the chains' time, so it charges them only a share of their warm-up.
func (c chains) msTo1000() float64 { return 1e3 * c.seconds * wantedESS / c.leastESS }

// mostErrors is how many standard errors apart two answers may be. The race makes some 50,000 comparisons.
const mostErrors = 5

// agreeWith compares three quantiles of each latent, by the share of the chains' draws below ours. Unlike moments, those
// have a known error however heavy the tails are.
func (c chains) agreeWith(ours *sampler.Draws) error {
	worst, difference := 0.0, ""
	for name, ess := range c.ess {
		v, err := ours.Var(name)
		if err != nil {
			return err
		}
		theirs, err := c.Var(name)
		if err != nil {
			return err
		}
		// NUTS's antithetic draws can give a bulk ESS above their number, which a quantile's never is.
		x, ess := theirs.Values(), min(ess, float64(c.Len())/2)
		slices.Sort(x)
		for _, p := range []float64{0.1, 0.5, 0.9} {
			below, _ := slices.BinarySearch(x, v.Quantile(p))
			share := float64(below) / float64(len(x))
			if apart := math.Abs(share-p) / math.Sqrt(p*(1-p)*(1/ess+1.0/wantedESS)); apart > worst {
				worst, difference = apart, fmt.Sprintf("%.3g of its draws of %s are below our %v quantile", share, name, p)
			}
		}
	}
	if worst > mostErrors {
		return errors.Errorf("the answers differ: %s", difference)
	}
	return nil
}
