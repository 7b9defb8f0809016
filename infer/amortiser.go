package infer

import (
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/lang/program"
	"github.com/metappl/metappl/internal/network/amortise"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Amortiser is a Network for the programs of one class, such as one model bound to each
// patient's data. meta.Train makes it. As Config.Network it starts Posterior's adaptive
// mixture, and on data like those it was trained on it may shorten the search that checks
// the answer. It is immutable and safe to share.
type Amortiser amortise.Network

func (a *Amortiser) network() *amortise.Network { return (*amortise.Network)(a) }

// LoadAmortiser reads an Amortiser that Save or WriteTo wrote. For a file that is damaged or
// holds another kind of network, the error is an nn.ErrFormat.
func LoadAmortiser(r io.Reader) (*Amortiser, error) {
	n, err := amortise.Load(r)
	return (*Amortiser)(n), err
}

// WriteTo writes the network as a weight file.
func (a *Amortiser) WriteTo(w io.Writer) (int64, error) {
	return envelope.WriteTo(w, a.network().Write)
}

// Save writes the network to a file, which is replaced atomically.
func (a *Amortiser) Save(path string) error { return atomicfile.Write(path, a.network().Write) }

// Propose returns the network's mixture for a bound program, as it is before any refit. For
// a program that lacks the latents of the network's class, or has others, or observes another
// distribution, the error is an ErrUnsupported.
func (a *Amortiser) Propose(p *ppl.Program) (_ sampler.Proposal, err error) {
	defer fault.Recover(&err)
	g, err := (*program.Program)(p).Graph()
	if err != nil {
		return nil, err
	}
	guess, err := a.network().Read(context.Background(), g)
	if err != nil {
		return nil, err
	}
	mixture, err := guess.Mixture(g)
	if err != nil {
		return nil, err
	}
	return (*sampler.Fitted)(mixture), nil
}

// TrainingReport is what meta.Train measured of an Amortiser.
type TrainingReport struct {
	// Simulations counts those of training. Dropped counts those of them, as estimated from
	// a sample, that overflowed or had an invalid parameter.
	Simulations, Dropped int
	// HeldOut counts the fresh simulations on which the next two were measured. It is 0 if
	// training was cancelled.
	HeldOut int
	// ESSFraction is the median ESS per draw of the network's own proposal, before any refit.
	ESSFraction float64
	// MissedMass is the share of the posterior that answers from the network would miss if no
	// search checked them. Under 0.004, the search may be short.
	MissedMass float64
	// Training is the time that training took, summed over its workers. With and Without are
	// the mean times of Posterior on one core. A weight file keeps no times, so all three are
	// 0 after LoadAmortiser.
	Training, With, Without time.Duration
	// BreakEven is the number of data sets after which the time saved exceeds Training. It is
	// +Inf if no time is saved, and 0 if the times are not known.
	BreakEven float64
	// Advice says what to change if training did little good, and is otherwise empty.
	Advice string
}

// Report returns what training measured.
func (a *Amortiser) Report() TrainingReport {
	if a == nil {
		return TrainingReport{}
	}
	r := &a.network().Record
	report := TrainingReport{
		Simulations: r.Simulations, Dropped: int(math.Round(r.DroppedShare * float64(r.Simulations))),
		HeldOut: r.HeldOut, ESSFraction: r.ESSFraction, MissedMass: r.MissedMass,
		Training: r.Training, With: r.With, Without: r.Without, Advice: r.Advice,
	}
	if r.With > 0 {
		report.BreakEven = math.Ceil(r.Training.Seconds() / max(r.Without-r.With, 0).Seconds())
	}
	return report
}

// String returns the report in a few lines.
func (r TrainingReport) String() string {
	text := fmt.Sprintf("trained on %d simulations, of which %d were dropped", r.Simulations, r.Dropped)
	if r.HeldOut > 0 {
		text += fmt.Sprintf("\non %d held-out ones: ESS fraction %.2f, missed mass %.2f%%", r.HeldOut, r.ESSFraction, 100*r.MissedMass)
	}
	if r.With > 0 {
		const precision = 10 * time.Microsecond
		text += fmt.Sprintf("\nan answer takes %v with the network and %v without", r.With.Round(precision), r.Without.Round(precision))
	}
	if math.IsInf(r.BreakEven, 1) {
		text += ", so training never pays"
	} else if r.BreakEven > 0 {
		text += fmt.Sprintf(", so training breaks even after %.0f data sets", r.BreakEven)
	}
	if r.Advice != "" {
		text += "\nadvice: " + r.Advice
	}
	return text
}
