package main

import (
	"math/rand/v2"
	"time"

	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/meta"
)

func init() { register("marginaliser", "one query of the marginaliser", raceMarginaliser) }

// raceMarginaliser barely trains the network, since the time does not depend on the weights.
func raceMarginaliser(b *bench) ([]experiment.Table, error) {
	m, err := b.trainMarginaliser(meta.UM3, 20, 1)
	if err != nil {
		return nil, err
	}
	r := rand.New(rand.NewPCG(1, 1))
	evidence := chain32.Named(chain32.Reveal(chain32.Sample(r), len(chain32.Nodes)/2, r))
	seconds, err := b.cpuSeconds(time.Second, func() error {
		_, err := m.Marginals(evidence)
		return err
	})
	t := experiment.Table{Title: "One query of the marginaliser", Columns: []string{"Work", "µs", "Target"}}
	t.Add(experiment.Text("UM3 on "+chain32.Name+": all marginals, given half the nodes"),
		experiment.Number(seconds*1e6), verdict("under 50", seconds < 50e-6))
	return []experiment.Table{t}, err
}
