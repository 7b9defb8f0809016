package contract

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"

	"github.com/metappl/metappl/diag"
	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

const (
	// Every network reads this program.
	programText = "a ~ N(0, 4); b ~ N(a, 1); c := nl(b); obs(N(c, 1), 0.5); obs(N(a, 2), 1)"
	plateText   = "data y; mu ~ normal(0, 3); " +
		"for i in range(len(y)) { z[i] ~ normal(mu, 1); e[i] := exp(z[i]); obs(normal(z[i], 1), y[i]) }"
	exprText = "(let [a (sample (normal 0 2)) b (sample (normal a 1))] (observe (normal b 0.5) 1) (+ a (sample (normal b 1))))"
	// This one has no Program.
	recursiveText = "(defn count-up [n] (if (sample (flip 0.5)) n (count-up (inc n)))) (let [n (count-up 0)] (observe (normal n 2) 1) n)"
)

func must[T any](x T, err error) T {
	if err != nil {
		panic(err)
	}
	return x
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func newProgram() *ppl.Program { return must(ppl.Parse(programText)) }

func newPlate() *ppl.Program {
	return must(must(ppl.Parse(plateText)).Bind(ppl.Data{"y": []float64{1, -1, 2}}))
}

func goModel(r *ppl.Run) { r.Observe("y", ppl.Normal(r.Sample("a", ppl.Normal(0, 1)), 1), 1) }

func newClass() gen.Class { return must(gen.Template(programText, nil)) }

func newSimulator() gen.Simulator {
	return gen.Simulator{Prior: must(ppl.Parse("a ~ N(0, 4); b ~ N(a, 1)")), Sets: []string{"y"},
		Run: func(_ context.Context, r *rand.Rand, latents map[string]float64) (ppl.Data, error) {
			return ppl.Data{"y": []float64{latents["a"] + r.NormFloat64(), latents["b"]}[r.IntN(2):]}, nil
		}}
}

var simulated = ppl.Data{"y": []float64{0.5, 1}}

func newDraws(model ppl.Model) *sampler.Draws {
	return must(sampler.Importance(context.Background(), model, sampler.ImportanceConfig{Samples: 1500}))
}

func weighting(ctx context.Context, p *ppl.Program, seed uint64) (*sampler.Draws, error) {
	return sampler.Importance(ctx, p, sampler.ImportanceConfig{Samples: 50, Seed: seed})
}

// The trainers' batches are large enough for several shards.
var (
	whiteBoxConfig     = meta.WhiteBoxConfig{Programs: 100, Validation: 8, Steps: 4, Batch: 96, Width: 4, ReferenceSamples: 256}
	sweepConfig        = meta.SweepConfig{Steps: 3, Batch: 4, Hidden: []int{4}}
	maskedConfig       = meta.MaskedConfig{Layers: 1, Width: 4, Heads: 1, Steps: 3, Batch: 48}
	marginaliserConfig = meta.MarginaliserConfig{Depth: 1, Width: 4, Components: 1, Steps: 3, Batch: 384, Runs: 3000}
	simulatorConfig    = meta.SimulatorConfig{Simulations: 100, Steps: 3, Hidden: []int{4}}
)

// network is one kind of network: the file of a small one, and its loader.
type network struct {
	file func() []byte
	load func(io.Reader) (io.WriterTo, error)
}

func newNetwork[N io.WriterTo, In, Config any](
	load func(io.Reader) (N, error), train func(context.Context, In, Config) (N, error), in In, cfg Config,
) network {
	return network{
		file: sync.OnceValue(func() []byte { return []byte(describe(must(train(context.Background(), in, cfg)))) }),
		load: func(r io.Reader) (io.WriterTo, error) { return load(r) },
	}
}

// fresh returns a network that nothing has used.
func (n network) fresh() io.WriterTo { return must(n.load(bytes.NewReader(n.file()))) }

var networks = map[string]network{
	"WhiteBox":     newNetwork(infer.LoadWhiteBox, meta.TrainWhiteBox, newClass(), whiteBoxConfig),
	"Sweep":        newNetwork(infer.LoadSweep, meta.TrainSweep, newClass(), sweepConfig),
	"Masked":       newNetwork(infer.LoadMasked, meta.TrainMasked, newClass(), maskedConfig),
	"Marginaliser": newNetwork(infer.LoadMarginaliser, meta.TrainMarginaliser, ppl.Model(newProgram()), marginaliserConfig),
	"Refiner": {
		file: func() []byte { return []byte(describe(infer.DefaultRefiner())) },
		load: func(r io.Reader) (io.WriterTo, error) { return infer.LoadRefiner(r) },
	},
	"Estimator": newNetwork(func(r io.Reader) (*infer.Estimator, error) { return infer.LoadEstimator(r) },
		meta.TrainSimulator, newSimulator(), simulatorConfig),
}

// describe returns all of a result but its timings, to the last bit.
func describe(result any) string {
	var b bytes.Buffer
	switch r := result.(type) {
	case *sampler.Draws:
		must(0, r.WriteCSV(&b))
	case *infer.Result:
		return r.String() + describe(r.Draws)
	case sampler.Proposal:
		fmt.Fprint(&b, r.Propose(ppl.Site{Label: "a"}, ppl.Normal(0, 2), sampler.History{}).LogProb(1))
	case io.WriterTo:
		must(r.WriteTo(&b))
	case diag.Divergence:
		fmt.Fprint(&b, r.Lo, r.Hi, r.InferenceLogWeights, r.ReferenceLogWeights)
	case diag.Profile:
		for _, point := range r {
			b.WriteString(describe(point.Divergence))
		}
	default:
		fmt.Fprintf(&b, "%#v", r)
	}
	return b.String()
}
