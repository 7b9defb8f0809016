package main

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/metappl/metappl/gen"
	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/par"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/graph/ir"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/sweep"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/nn"
	"github.com/metappl/metappl/ppl"
)

func init() {
	experiments["sweep-weights"] = experiment.Experiment{
		About: "train the weights of infer.Pretrained, and write them to -out (default infer/sweep.weights)",
		Run:   trainPretrained,
	}
}

func trainPretrained(ctx context.Context, o experiment.Options) ([]experiment.Table, error) {
	class, err := without(gen.Structures(6), gen.Ext1(), gen.Ext2(), gen.Mulmod(), gen.RB(), gen.Cluster())
	if err != nil {
		return nil, err
	}
	out := cmp.Or(o.Out, "infer/sweep.weights")
	var last meta.Progress
	cfg := meta.SweepConfig{Steps: 40_000, Batch: 128, Seed: 1, Workers: o.Workers, Progress: func(p meta.Progress) {
		last = p
		if p.Step%2000 == 0 {
			fmt.Fprintln(o.Log, p)
		}
	}}
	if o.Quick {
		// A trial must not replace the shipped weights.
		cfg.Steps, out = 200, o.Out
	}
	start := experiment.CPUTime()
	network, err := meta.TrainSweep(ctx, class, cfg)
	if err != nil {
		return nil, err
	}
	table := experiment.Table{
		Title: "Training the sweep network", Columns: []string{"Network", "Weights", "Steps", "Final loss", "CPU seconds"},
	}
	inner := (*sweep.Network)(network)
	table.AddNumbers("Sweep", float64(inner.Params().Count()),
		float64(cfg.Steps), last.Loss, (experiment.CPUTime() - start).Seconds())
	if out != "" {
		err = atomicfile.Write(out, func(w io.Writer) error { return inner.Write(w, nn.Float16) })
	}
	return []experiment.Table{table}, err
}

// without returns the programs of a class whose structure is in none of the others.
func without(class gen.Class, others ...gen.Class) (gen.Class, error) {
	held, r := map[uint64]bool{}, par.Rand(0, 0)
	for _, other := range others {
		// Enough to meet each of a class's twelve types or fewer.
		for range 300 {
			_, key, err := sampleStructure(other, r)
			if err != nil {
				return nil, err
			}
			held[key] = true
		}
	}
	return gen.ClassFunc(func(r *rand.Rand) (*ppl.Program, error) {
		for {
			if p, key, err := sampleStructure(class, r); err != nil || !held[key] {
				return p, err
			}
		}
	}), nil
}

// sampleStructure returns a program and a hash of its structure. The hash ignores
// names, order and constants, and commands that only shift or scale one value.
// Programs that differ may share a hash, which only holds more of them out.
func sampleStructure(class gen.Class, r *rand.Rand) (*ppl.Program, uint64, error) {
	p, err := class.Sample(r)
	if err != nil {
		return nil, 0, err
	}
	g, err := (*program.Program)(p).Flat()
	if err != nil {
		return nil, 0, err
	}
	keys, total := make([]uint64, len(g.Nodes)), uint64(0)
	for i := range g.Nodes {
		n := &g.Nodes[i]
		random := 0
		for _, arg := range n.Args {
			keys[i] += keys[arg]
			if keys[arg] != 0 {
				random++
			}
		}
		name := fnv.New64a()
		if n.Op == ir.Call {
			io.WriteString(name, n.Proc.Name)
		}
		if n.Known() || n.Op == ir.Copy ||
			n.Op == ir.Call && random == 1 && slices.Contains([]string{"+", "-", "*"}, n.Proc.Name) {
			continue
		}
		keys[i] = par.Split(keys[i]^name.Sum64(), int(n.Op))
		total += keys[i]
	}
	return p, total, nil
}
