package main

import (
	"fmt"
	"math"
	"time"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("sweep", "the sweep network on pgm19", func(b *bench) ([]experiment.Table, error) {
		races := newVersus("The sweep network")
		latency := experiment.Table{Title: "One call of the sweep network", Columns: []string{"Work", "µs", "Target"}}
		err := b.sweepPgm19(&races, &latency)
		return []experiment.Table{latency, races}, err
	})
}

var essPerMicrosecond = measure{key: "ess_per_us", unit: "ESS/µs", rate: true}

func (b *bench) sweepPgm19(races, latency *experiment.Table) error {
	p, err := ppl.Parse(pgm19)
	if err != nil {
		return err
	}
	// weigh proposes afresh on each call, unless network is nil.
	weigh := func(network infer.Network, samples int) func(seed uint64) (figures, error) {
		return func(seed uint64) (figures, error) {
			var draws *sampler.Draws
			seconds, err := b.cpuSeconds(200*time.Millisecond, func() (err error) {
				cfg := sampler.ImportanceConfig{Samples: samples, Seed: seed}
				if network != nil {
					cfg.Proposal, err = network.Propose(p)
					if err != nil {
						return err
					}
				}
				draws, err = sampler.Importance(b.ctx, p, cfg)
				return err
			})
			if err != nil {
				return nil, err
			}
			z1, err := draws.Var("z1")
			logEvidence, _ := draws.LogEvidence()
			return figures{
				essPerMicrosecond.key: draws.ESS() / seconds / 1e6, "us": seconds * 1e6,
				"ess": draws.ESS(), "mean_z1": z1.Mean(), "log_evidence": logEvidence,
			}, err
		}
	}
	records, err := b.byTurns(5,
		library(weigh(infer.Pretrained(), pgm19Samples)), entrant{"The prior", weigh(nil, pgm19Samples)},
		library(weigh(infer.Pretrained(), 1024)))
	if err != nil {
		return err
	}
	compare(races, "pgm19, proposal and 100,000 draws", essPerMicrosecond, records[:2], 15)
	call, verdict := records[2], "under 100, missed"
	if call.median("us") < 100 && call.median("ess") >= 1000 {
		verdict = "under 100, met"
	}
	work := fmt.Sprintf("pgm19, proposal and 1,024 draws: an ESS of %.0f", math.Floor(call.median("ess")))
	latency.Add(experiment.Text(work), experiment.Number(call.median("us")), experiment.Text(verdict))
	return agreeOnPgm19(records)
}
