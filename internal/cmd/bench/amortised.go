package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/infer"
	"github.com/metappl/metappl/internal/evidence/experiment"
	"github.com/metappl/metappl/internal/evidence/repeated"
	"github.com/metappl/metappl/meta"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

func init() {
	register("amortised", "100,000 data sets of one model against NumPyro, training included; parts: drug, dose", raceAmortised)
}

const (
	// manySets is the number of data sets to which the samples' times are scaled.
	manySets, ourSample, peerSample = 100_000, 300, 100
	amortisedTarget                 = 100
	// The network trains on data sets of one seed, and all sides answer those of another.
	pastSeed, servedSeed = 1, 2
)

// service is one way to answer a sample of data sets.
type service struct {
	name   string
	config infer.Config
	// training and each, which is for one data set, are CPU seconds.
	training, each     float64
	byNetwork, flagged int
	// answers has nil for a data set that was flagged.
	answers []*sampler.Draws
}

func (s service) total() float64 { return s.training + manySets*s.each }

func raceAmortised(b *bench) ([]experiment.Table, error) {
	t := experiment.Table{Title: "100,000 data sets of one model, each to 1,000 effective samples", Columns: []string{
		"Model", "Answered with", "Answers by the trained network", "Flagged", "Training, s", "ms each", "In all, s", "Break-even, data sets",
		"Speed-up", "Target",
	}}
	for _, class := range []repeated.Class{repeated.Drug, repeated.Dose} {
		if !b.Wants(class.Name) {
			continue
		}
		if err := b.amortise(&t, class); err != nil {
			return []experiment.Table{t}, errors.WithMessage(err, class.Name)
		}
		if _, err := b.finish([]experiment.Table{t}, nil); err != nil {
			return []experiment.Table{t}, err
		}
	}
	return []experiment.Table{t}, nil
}

func (b *bench) amortise(t *experiment.Table, class repeated.Class) error {
	model, err := ppl.Parse(class.Text)
	if err != nil {
		return err
	}
	sets := make([]ppl.Data, b.size(ourSample, peerSample))
	for i := range sets {
		sets[i] = class.Case(servedSeed, i, false).Data
	}
	trained, err := b.train(class)
	if err != nil {
		return err
	}
	services := []service{
		{name: "No network", config: infer.Config{Refiner: new(infer.Refiner)}},
		{name: "The shipped refiner"},
		trained,
	}
	if err := b.serve(services, model, sets); err != nil {
		return err
	}
	peerSeconds, err := b.serveByNumPyro(class, model, sets[:peerSample], services)
	if err != nil && !errors.Is(err, errMissing) {
		return err
	}
	text, number, blank := experiment.Text, experiment.Number, experiment.Cell{}
	for _, s := range services {
		row := []experiment.Cell{text(class.Name), text(s.name), text(fmt.Sprintf("%d of %d", s.byNetwork, len(sets))),
			number(float64(s.flagged)), number(s.training), number(1e3 * s.each), number(s.total()), breakEven(s, services[1]), blank, blank}
		if ratio := manySets * peerSeconds / s.total(); err == nil {
			row[8], row[9] = number(ratio), reached(ratio, amortisedTarget)
		}
		t.Add(row...)
	}
	if err == nil {
		t.Add(text(class.Name), text(numPyro.name), blank, blank, blank,
			number(1e3*peerSeconds), number(manySets*peerSeconds), blank, blank, blank)
	}
	return nil
}

// breakEven is the number of data sets over which training pays for itself, against the default config.
func breakEven(s, plain service) experiment.Cell {
	switch {
	case s.training == 0:
		return experiment.Cell{}
	case s.each >= plain.each:
		return experiment.Text("never")
	}
	return experiment.Number(math.Ceil(s.training / (plain.each - s.each)))
}

func (b *bench) train(class repeated.Class) (service, error) {
	start := experiment.CPUTime()
	like, err := class.Like(pastSeed)
	if err != nil {
		return service{}, err
	}
	network, err := meta.Train(b.ctx, like, meta.Config{Steps: b.size(0, 20)})
	seconds := (experiment.CPUTime() - start).Seconds()
	return service{name: "A trained network", config: infer.Config{Network: network}, training: seconds}, err
}

// serve has the services take turns on stretches of the data sets. Their time includes binding, and the calls that are flagged.
func (b *bench) serve(services []service, model *ppl.Program, sets []ppl.Data) error {
	const stretch = 20
	for some := range slices.Chunk(sets, stretch) {
		for k := range services {
			s, start := &services[k], experiment.CPUTime()
			s.config.MinESS, s.config.Seed = wantedESS, uint64(len(s.answers))
			for r, err := range infer.Posteriors(b.ctx, model, slices.Values(some), s.config) {
				switch {
				case errors.Is(err, infer.ErrUnreliable):
					s.flagged, s.answers = s.flagged+1, append(s.answers, nil)
					continue
				case err != nil:
					return errors.WithMessage(err, s.name)
				case r.Method == infer.ByNetwork:
					s.byNetwork++
				}
				s.answers = append(s.answers, r.Draws)
			}
			s.each += (experiment.CPUTime() - start).Seconds() / float64(len(sets))
		}
	}
	return nil
}

// serveByNumPyro returns the peer's seconds for one data set. They are scaled by the median of the least ESS, which spares
// the peer the data sets on which it mixes badly.
func (b *bench) serveByNumPyro(class repeated.Class, model *ppl.Program, sets []ppl.Data, services []service) (float64, error) {
	// A few latents need far less warm-up than the default. One chain can miss a mode, so a few answers may differ.
	const warmup, mostDiffering = 300, 0.1
	file, writeErr := b.writeJSON(class.Name, sets)
	first, err := model.Bind(sets[0])
	if err := cmp.Or(writeErr, err); err != nil {
		return 0, err
	}
	j := newJob(twin{name: class.Name, dataFile: file})
	j.Chains, j.Warmup, j.Dense = len(sets), warmup, true
	each, f, err := b.runJob(numPyroScript("amortised.py"), j)
	if err != nil {
		return 0, err
	}
	var ess []float64
	diverged, differing := 0, 0
	for i, draws := range each {
		c, err := judgeChains(draws, 0, first.Latents())
		if err != nil {
			return 0, err
		}
		ess, diverged = append(ess, c.leastESS), diverged+min(1, c.Stats().Divergences)
		if slices.ContainsFunc(services, func(s service) bool { return s.answers[i] != nil && c.agreeWith(s.answers[i]) != nil }) {
			differing++
		}
	}
	count := float64(len(sets))
	b.note("On %d data sets of %s, a chain of NumPyro's took %.3g ms alone and %.3g ms under vmap, for a median ESS of %.0f. "+
		"It diverged on %d, and its answer differs from one of ours on %d.",
		len(sets), class.Name, 1e3*f["singly"]/count, 1e3*f["batched"]/count, median(ess), diverged, differing)
	if float64(differing) > mostDiffering*count {
		return 0, errors.Errorf("the answers differ on %d of %d data sets", differing, len(sets))
	}
	return f["seconds"] / count * wantedESS / median(ess), nil
}
