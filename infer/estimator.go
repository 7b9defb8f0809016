package infer

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"

	"github.com/pkg/errors"

	"github.com/metappl/metappl/internal/base/atomicfile"
	"github.com/metappl/metappl/internal/base/envelope"
	"github.com/metappl/metappl/internal/base/limit"
	"github.com/metappl/metappl/internal/fault"
	"github.com/metappl/metappl/internal/method/table"
	"github.com/metappl/metappl/internal/network/estimate"
	"github.com/metappl/metappl/ppl"
	"github.com/metappl/metappl/sampler"
)

// Estimator gives the posterior of a gen.Simulator's latents, for any data that it might have
// produced. meta.TrainSimulator makes it. It is immutable and safe to share.
//
// Its answer is not corrected. With no likelihood there are no weights and no chains, so
// the network's error stays in the draws however many are taken. Report says how it did on
// held-out simulations.
type Estimator estimate.Network

func (e *Estimator) network() *estimate.Network { return (*estimate.Network)(e) }

// LoadEstimator reads an Estimator that Save or WriteTo wrote. The file holds the prior's text and data,
// and opts must give any procedures of your own that it calls. For a file that is damaged or holds
// another kind of network, or whose prior does not parse, the error is an nn.ErrFormat.
func LoadEstimator(r io.Reader, opts ...ppl.Option) (*Estimator, error) {
	n, err := estimate.Load(r, opts)
	return (*Estimator)(n), err
}

// WriteTo writes the network, its prior and its report as a weight file.
func (e *Estimator) WriteTo(w io.Writer) (int64, error) {
	return envelope.WriteTo(w, e.network().Write)
}

// Save writes the network to a file, which is replaced atomically.
func (e *Estimator) Save(path string) error { return atomicfile.Write(path, e.network().Write) }

// SampleConfig configures Estimator.Sample. The zero value works.
type SampleConfig struct {
	// Samples is the number of draws. The default is 1,000.
	Samples int
	// MaxMemory is the most bytes that the draws may take. The default is 4 GiB.
	MaxMemory int64
	// Seed fixes the result, for any number of workers.
	Seed uint64
	// Workers is the most goroutines to use. The default is one per core.
	Workers int
	// Progress, if set, is told how many draws are done, one call at a time.
	Progress func(done, total int)
}

// Sample returns independent draws from the network's posterior for some data, which have the names and
// shapes of the simulator's outputs; other names are ignored. The draws lie in the prior's support, and
// have its derived variables. They are not corrected: see Estimator.
//
// Two errors come with the draws, and both match ErrUnreliable: an *AtypicalError for data unlike any
// simulation, and one for a network whose 90% regions missed far too many held-out simulations.
// Data that are missing, not finite or of another shape give a ppl.ErrData. If ctx ends, Sample returns the
// draws so far with its error.
func (e *Estimator) Sample(ctx context.Context, data ppl.Data, cfg SampleConfig) (_ *sampler.Draws, err error) {
	defer fault.Recover(&err)
	if cfg.Samples < 0 {
		return nil, errors.New("Samples may not be negative")
	}
	posterior, err := e.network().Read(data)
	if err != nil {
		return nil, err
	}
	samples := cmp.Or(cfg.Samples, 1000)
	if err := limit.Memory(len(e.network().Latents), samples, cfg.MaxMemory); err != nil {
		return nil, err
	}
	prior, err := posterior.Program()
	if err != nil {
		return nil, err
	}
	columns, err := posterior.Sample(ctx, samples, cfg.Seed, cfg.Workers, cfg.Progress)
	t := table.Table{Columns: columns, Rows: len(columns[0]), LogEvidence: math.NaN()}
	draws := table.Draws((*ppl.Program)(prior), t, cfg.MaxMemory).(*sampler.Draws)
	switch worst := e.network().Record.Overconfident(); {
	case err != nil:
		return draws, err
	case posterior.Unlike != nil:
		return draws, (*AtypicalError)(posterior.Unlike)
	case worst != nil:
		return draws, errors.WithMessage(ErrUnreliable, overconfidence(worst))
	}
	return draws, nil
}

// AtypicalError means that data are unlike the simulations that an Estimator was trained on, so its answer
// rests on nothing. Either the simulator does not describe them, or the prior makes them very rare.
// It matches ErrUnreliable.
type AtypicalError struct {
	// Summary names the first that is out of range, as "y[3]" or "the length of waits". It is empty if only
	// their combination is unusual.
	Summary string
	// Value is that summary's, and Least and Most are its extremes in training.
	Value, Least, Most float64
	// Distance is from all the summaries together to those of the nearest simulation. It is at most 1 for
	// nearly every simulation.
	Distance float64
}

// Error says how the data differ.
func (e *AtypicalError) Error() string {
	const lead = "the data are unlike any simulation: "
	if e.Summary == "" {
		return lead + fmt.Sprintf("each summary is in range, but together they are %.3g times as far off as a simulation may be",
			e.Distance)
	}
	return lead + fmt.Sprintf("%s is %.6g, and was from %.6g to %.6g in training", e.Summary, e.Value, e.Least, e.Most)
}

// Unwrap returns ErrUnreliable.
func (e *AtypicalError) Unwrap() error { return ErrUnreliable }
